"""The ways to sample a circuit, and the choice among them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Bytes, Words
from sopsim.circuits.gates import Gates
from sopsim.circuits.lifting import with_lowering_undone
from sopsim.circuits.readout import Readout, has_loop
from sopsim.circuits.statements import Assign, If, Misread, Noise, Scope
from sopsim.dynamic.branch import Branch
from sopsim.dynamic.interpreted import InterpretedShots, ShotTrials, writing_seconds
from sopsim.dynamic.restarts import OutputValues, Restarts, price_restarts
from sopsim.forward.shot_batches import ForwardPlan
from sopsim.forward.shot_planning import forward_methods
from sopsim.noise.dilation import dilated
from sopsim.noise.fault_patterns import FaultyGates, switch_gates
from sopsim.noise.pattern_terms import PatternPlan
from sopsim.noise.product_shots import ProductStatePlan
from sopsim.planning.choose import Method, admit
from sopsim.runtime.run import Run
from sopsim.sampling.routes import term_shot_methods
from sopsim.sampling.shot_bytes import by_shot, value_rows, wires_of
from sopsim.sampling.shot_plan import ShotPlan

# A plan for shots that may meet different statements. It gives them in `parts`.
BranchingPlan = InterpretedShots | Restarts


def static_methods(gates: Gates, wires: Words, shots: int, run: Run) -> list[Method[ShotPlan]]:
    """For gates with nothing between them. Each plan draws a row for each of the wires."""
    return term_shot_methods(gates, wires.tolist(), shots, run)


def shot_methods(readout: Readout, shots: int, run: Run) -> list[Method[Any]]:
    """Each gives a `ShotPlan`, with a row for each output, or else a `BranchingPlan`."""
    if (plainer := with_lowering_undone(readout.circuit, run)) is not readout.circuit:
        readout = replace(readout, circuit=plainer)
    methods: list[Method[Any]] = []
    if readout.has_fixed_logs:
        methods += _straight_methods(readout, shots, run)
    circuit, branches = readout.circuit, any(kind in readout.kinds for kind in (If, Scope, Assign))
    # A method for static gates that is forced on a circuit with decisions serves each branch.
    is_met = any(method.name == run.method for method in methods)
    name = run.method if run.method not in (None, "forward") and not is_met else "branching"

    def restarts(stake: float) -> Restarts | None:
        plain = dilated(circuit, run)[0] if is_noisy(readout) else circuit
        return price_restarts(plain, static_methods, shots, stake, run)

    if branches or is_noisy(readout):
        # With no control flow it is the last resort, for channels that the others cannot take.
        look = writing_seconds(circuit) + costs.THREADED_JOB if branches else sys.float_info.max
        methods.append(Method("forward", ShotTrials(circuit, shots, run).price, look, True))
    if branches or run.method == "branching":
        look = 4 * (costs.THREADED_JOB + costs.UNFOLDED_STATEMENT * len(readout.statements))
        look += costs.RESTARTED_SITE * _num_sites(readout)
        methods.append(Method(name or "branching", restarts, look, searches=True))
    return methods


def _straight_methods(readout: Readout, shots: int, run: Run) -> list[Method[ShotPlan]]:
    """Those that take all shots through the same statements, with conditions as controls."""
    methods: list[Method[ShotPlan]] = [*forward_methods(readout, shots, run)]
    if is_noisy(readout):
        # Its rivals under noise are dear to plan, and none can make shots free.
        methods = [replace(method, bounds_planning=True) for method in methods]
        return methods + _pattern_methods(readout, shots, run)
    # Unfolding comes before the other methods can even say what a look would cost.
    unfolding = costs.UNFOLDED_STATEMENT * len(readout.statements)
    if run.method in (None, "forward") and unfolding > methods[0].look_seconds:
        plan = methods[0].price(unfolding)
        if plan is not None and plan.seconds < 4 * unfolding:
            return methods
    branch = Branch(readout.circuit, readout.circuit.body)
    if branch.advance(run):
        return methods
    reported = OutputValues.of(branch, readout.outputs)
    for method in static_methods(branch.wiring.gates(), wires_of(reported.values), shots, run):
        methods.append(replace(method, price=partial(_unfolded, method.price, reported, shots)))
    # Arithmetic that a compiler has blurred past recognition still keeps to a few product states.
    for method in _pattern_methods(readout, shots, run):
        if method.name == "products":
            methods.append(replace(method, look_seconds=costs.NOISELESS_PRODUCTS_LOOK))
    return methods


def _pattern_methods(readout: Readout, shots: int, run: Run) -> list[Method[ShotPlan]]:
    """The methods that draw all faults first, and then treat each shot as noiseless."""

    @cache
    def unfolded() -> tuple[FaultyGates, OutputValues] | None:
        circuit, sites = dilated(readout.circuit, run, switch_gates)
        if (branch := Branch(circuit, circuit.body)).advance(run):
            return None
        reported = OutputValues.of(branch, readout.outputs)
        return FaultyGates(branch.wiring.gates(), wires_of(reported.values), sites), reported

    def price(plan: Callable[..., ShotPlan | None], stake: float) -> ShotPlan | None:
        if (found := unfolded()) is None:
            return None
        return _unfolded(partial(plan, found[0], shots, run), found[1], shots, stake)

    # Each pass of a loop would need faults of its own.
    if has_loop(readout.circuit.body):
        return []
    look = costs.PATTERN_LOOK + costs.PATTERN_LOOK_SITE * _num_sites(readout)
    return [
        Method(name, partial(price, plan.of), look, searches=True)
        for name, plan in (("products", ProductStatePlan), ("faults", PatternPlan))
    ]


def _num_sites(readout: Readout) -> int:
    return sum(len(s.places) for s in readout.statements if isinstance(s, Noise))


def is_noisy(readout: Readout) -> bool:
    return Noise in readout.kinds or Misread in readout.kinds


def draw_by_shot(plan: ShotPlan, shots: int, rng: np.random.Generator, run: Run) -> Iterator[Bytes]:
    """Chunks with a row for each shot, packed lowest bit first."""
    if isinstance(plan, ForwardPlan):
        admit(plan := plan.for_shots(shots), run)
        return plan.chunks(rng, run)
    admit(plan, run)
    return by_shot(plan.draw(shots, rng, run), shots)


@dataclass(frozen=True)
class _UnfoldedPlan:
    by_wire: ShotPlan
    reported: OutputValues
    seconds: float

    def __getattr__(self, name: str) -> object:
        """Whatever else describes it is that of the wires."""
        if name.startswith("_") or name == "by_wire":
            raise AttributeError(name)
        return getattr(self.by_wire, name)

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        rows = value_rows(self.reported.values, self.by_wire.draw(shots, rng, run))
        return self.reported.parities(rows)


def _unfolded(
    price: Callable[[float], ShotPlan | None], reported: OutputValues, shots: int, stake: float
) -> ShotPlan | None:
    if (plan := price(stake)) is None:
        return None
    turning = shots * (costs.TURNED_SHOT + costs.TURNED_BIT * len(reported.values))
    return _UnfoldedPlan(plan, reported, plan.seconds + turning)  # type: ignore[return-value]
