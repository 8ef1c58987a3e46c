"""The methods that find ⟨ψ|P|ψ⟩ for products P, where ψ is some gates on all zeros."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import BitRows
from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.circuit import PauliProduct
from sopsim.circuits.gates import Gates
from sopsim.circuits.lifting import lifted_if_lowered
from sopsim.contraction.prepared import NO_OUTPUTS, NO_SLOTS, sum_methods
from sopsim.contraction.term_method import term_method
from sopsim.forward.table_means import plan_means
from sopsim.observables.angle_slots import AngleSlots, count_numbers, with_angle_slots
from sopsim.observables.cone_batches import ConeMeans, ConePricing, Means
from sopsim.observables.cone_shapes import Cones, ConeShape
from sopsim.observables.doubled_terms import TermMeans, doubled_term, switched_term, switches
from sopsim.planning.choose import Method, admit, choose, mapped
from sopsim.reduction.build import build_seconds, count_non_clifford, is_small, term_seconds
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

_FEWEST_SWITCHED = 4  # products
_FEWEST_WITH_SLOTS = 12  # products, and different numbers among the angles
_FEWEST_CONE_WIRES = 15  # on fewer, a light cone saves a forward pass less than it costs to find


@dataclass(frozen=True)
class Demand:
    """What a plan is priced for: so many calls, each at so many points."""

    points: int = 1
    gradients: bool = False
    calls: int = 1
    # A method from a higher layer, which is tried on each cone before its term is built.
    other_method: Callable[[Gates, Sequence[PauliProduct], "Demand"], Method[Means]] | None = None

    def repriced(self, plan: Any) -> Any:
        """A plan that was priced for one call."""
        if plan is not None and self.calls > 1:
            plan.seconds += (self.calls - 1) * plan.seconds_for(self.points, self.gradients)
        return plan


def _direct_methods(
    gates: Gates, products: Sequence[PauliProduct], demand: Demand, run: Run
) -> list[Method[Means]]:
    """Those that need no term, if they apply."""
    methods: list[Method[Means]] = []
    table = plan_means(gates, products, points=demand.points, gradients=demand.gradients)
    if table is not None and run.has_room_for(table.memory):
        demand.repriced(table)
        is_one_off = demand.points * demand.calls == 1 and not demand.gradients
        waits = is_one_off and len(products) < _FEWEST_SWITCHED and is_small(gates)
        look_seconds = costs.CONE_SHAPE if waits else 0.0
        methods.append(Method("forward", lambda _: table, look_seconds, bounds_planning=True))
    if demand.other_method is not None:
        methods.append(demand.other_method(gates, products, demand))
    return methods


def _term_methods(
    outputs: BitRows, demand: Demand, run: Run, term: PackedTerm
) -> list[Method[Means]]:
    count = len(outputs) * (1 if term.free is None else demand.points)
    methods = sum_methods(term, count, run, with_gradient=demand.gradients, calls=demand.calls)
    return [mapped(method, lambda prepared: TermMeans(prepared, outputs)) for method in methods]


def _product_methods(
    gates: Gates, product: PauliProduct, demand: Demand, run: Run
) -> list[Method[Means]]:
    methods = _direct_methods(gates, [product], demand, run)
    if run.method in ("forward", "density"):
        return [method for method in methods if method.name == run.method]
    can_bind = not demand.gradients and FreeAngle in map(type, gates.angles)
    doubled = term_method(
        partial(doubled_term, gates, product, run),
        partial(_term_methods, NO_OUTPUTS, demand, run),
        2 * term_seconds(gates) + sum(m.look_seconds for m in methods if m.name != "forward"),
        run,
        has_rival=bool(methods) or can_bind,
    )
    return [*methods, doubled]


def _shape_methods(demand: Demand, run: Run, shape: ConeShape) -> list[Method[Means]]:
    points = demand.points * len(shape.slots) if shape.slots.size else 1
    return _product_methods(shape.gates, shape.product, replace(demand, points=points), run)


def _cone_methods(
    cones: Callable[[], Cones],
    gates: Gates,
    products: Sequence[PauliProduct],
    demand: Demand,
    look: float,
    run: Run,
) -> list[Method[Means]]:
    """Cones with their own numbers share no plan. With slots for those, they do, but then no rule
    can fire because numbers add up to a Clifford angle. So both ways get a price."""

    def method(found: Callable[[], tuple[Cones, AngleSlots | None]], look: float) -> Method[Means]:
        pricing = ConePricing(found, products, partial(_shape_methods, demand, run), run)
        return Method(run.method or "tables", pricing.price, look, searches=True)

    def with_slots() -> tuple[Cones, AngleSlots]:
        freed, slots = with_angle_slots(cones().gates)
        return Cones(freed), slots

    is_worth_slots = demand.other_method is None and len(products) >= _FEWEST_WITH_SLOTS
    if not is_worth_slots or count_numbers(gates) < _FEWEST_WITH_SLOTS:
        return [method(lambda: (cones(), None), look)]
    planning = costs.CONE_SHAPE * len(products)
    return [method(with_slots, look), method(lambda: (cones(), None), look + planning)]


def _switched_method(
    cones: Callable[[], Cones],
    products: Sequence[PauliProduct],
    demand: Demand,
    look: float,
    run: Run,
) -> Method[Means]:
    """One reduction for all pays where products are many and the gates nearly Clifford."""
    listed = cache(partial(switches, products))
    return term_method(
        lambda: switched_term(cones().joint(listed()[0]), listed()[0], run),
        lambda term: _term_methods(listed()[1], demand, run, term),
        look,
        run,
        has_rival=True,
    )


def mean_methods(
    gates: Gates, products: Sequence[PauliProduct], demand: Demand, run: Run
) -> list[Method[Means]]:
    """For at least one product. The one that is chosen must be `settled` before it runs."""
    if demand.other_method is None:
        gates = lifted_if_lowered(gates, run)
    cones, letters = cache(partial(Cones, gates)), set[tuple[int, str]]().union(*products)
    is_narrow = gates.num_wires < _FEWEST_CONE_WIRES and demand.other_method is None
    joint = gates if is_narrow else cones().joint(letters)
    if len(products) == 1:
        return _product_methods(joint, products[0], demand, run)
    methods = _direct_methods(joint, products, demand, run)
    finding = len(products) * (costs.CONE + costs.CONE_GATE * len(gates))
    look = costs.CONE_LOOKS * (finding + build_seconds(gates))
    methods += _cone_methods(cones, gates, products, demand, look, run)
    if len(products) >= _FEWEST_SWITCHED and all(letter in "XYZ" for _, letter in letters):
        evaluations = len(products) * demand.points * demand.calls
        look += costs.SWITCHED_LOOKS * term_seconds(gates)
        look += costs.LANE_LEAF * evaluations * count_non_clifford(gates)
        methods.append(_switched_method(cones, products, demand, look, run))
    return methods


def settled(plan: Means) -> Means:
    return plan.finish() if isinstance(plan, ConeMeans) and plan.finish else plan


def pauli_weights(
    gates: Gates, products: Sequence[Mapping[int, str]], run: Run, demand: Demand | None = None
) -> NDArray[np.float64]:
    """⟨ψ|P|ψ⟩ for products that map wires to letters. ψ is not normalised."""
    listed = [tuple(product.items()) for product in products]
    methods = mean_methods(gates, listed, demand or Demand(), run)
    plan = settled(choose(methods, run).candidate)
    admit(plan, run)
    return plan.values(NO_SLOTS, run)[0]
