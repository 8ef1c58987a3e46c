"""Expectation values of observables."""

import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.circuits.angles import QUARTER
from sopsim.circuits.circuit import Circuit, PauliProduct
from sopsim.circuits.gates import Gates, literal
from sopsim.circuits.parameters import Points
from sopsim.circuits.readout import bound
from sopsim.circuits.writer import GateWriter
from sopsim.contraction.prepared import NO_SLOTS, Price
from sopsim.dynamic.averages import Average, average_methods
from sopsim.dynamic.deferred_measurement import Wiring
from sopsim.dynamic.weights import only_branch, weighted_branches
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.load import read_circuit
from sopsim.frontends.observables import read_observable
from sopsim.noise.density import DensityMethods
from sopsim.observables.cone_batches import Means
from sopsim.observables.mean_methods import Demand, mean_methods, settled
from sopsim.planning.choose import Choice, Method, admit, cheapest, choose
from sopsim.queries.compiled import Compiled, EachPoint, at_each_point
from sopsim.reduction.build import build_seconds
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run

# The axis of each projector that is not diagonal, and what it is once that axis is turned to Z.
_AXIS = {"+": "X", "-": "X", "r": "Y", "l": "Y"}
_TURNED = {"+": "0", "-": "1", "r": "0", "l": "1"}
_MOST_MEANS = 1 << 22  # held at once, over points and products


def expectation(
    circuit: Any, observable: Any, *, noise: Any = None, **options: Unpack[Options]
) -> float:
    """The expectation value of an observable, on the state before the final measurements.

    `observable` is a Pauli label, a dict of labels and weights, or an operator of Qiskit or Cirq.
    Mid-circuit measurements and resets are averaged over, and so is `noise`: an Aer `NoiseModel`,
    or what Cirq's `noise=` takes.
    """
    return float(expectations(circuit, [observable], noise=noise, **options)[0])


def expectations(
    circuit: Any, observables: Iterable[Any], *, noise: Any = None, **options: Unpack[Options]
) -> NDArray[np.float64]:
    """`expectation` for each of several observables, sharing work among them."""
    with Run(options, "expectation") as run:
        # A single operator iterates over its terms, which would silently answer another question.
        single = isinstance(observables, str | Mapping) or hasattr(observables, "__neg__")
        if not isinstance(observables, np.ndarray) and (single or not np.iterable(observables)):
            raise InputError(f"expected a list of observables, not {reprlib.repr(observables)}")
        loaded = read_circuit(circuit, run, noise=noise)
        sums = [read_observable(loaded, observable) for observable in observables]
        products = list(dict.fromkeys(product for terms in sums for product in terms))
        value_of = dict(zip(products, mean_values(loaded, products, run).tolist(), strict=True))
        return np.array(
            [math.fsum(weight * value_of[p] for p, weight in terms.items()) for terms in sums]
        )


def mean_values(
    circuit: Circuit, products: Sequence[PauliProduct], run: Run
) -> NDArray[np.float64]:
    """The expectation value of each product, averaged over the circuit's branches."""
    if (wiring := only_branch(circuit, run)) is None:
        return _choose_average(circuit, products, run).candidate.values()
    return _summed_means(circuit, [wiring], products, run)


def mean_choices(circuit: Circuit, products: Sequence[PauliProduct], run: Run) -> list[Choice[Any]]:
    """What `mean_values` would run."""
    if (wiring := only_branch(circuit, run)) is None:
        return [_choose_average(circuit, products, run)]
    return [reading.choice(run) for reading in readings(circuit, wiring, products)]


def _choose_average(
    circuit: Circuit, products: Sequence[PauliProduct], run: Run
) -> Choice[Average]:
    by_branches = partial(_summed_means, circuit, weighted_branches(circuit, run), products, run)
    return choose(average_methods(circuit, products, by_branches, run), run)


def _summed_means(
    circuit: Circuit, wirings: Iterable[Wiring], products: Sequence[PauliProduct], run: Run
) -> NDArray[np.float64]:
    values = np.zeros(len(products))
    for wiring in wirings:
        for reading in readings(circuit, wiring, products):
            plan = reading.choice(run).candidate
            admit(plan, run)
            values[reading.places] += plan.values(NO_SLOTS, run)[0]
    return values


class Reading(NamedTuple):
    """Some of a query's products, as Paulis and projectors onto 0 and 1 after some gates."""

    gates: Gates
    products: Sequence[PauliProduct]
    places: NDArray[np.int64]
    is_mixed: bool  # some wires only carry off noise or outcomes

    def methods(
        self, run: Run, points: int = 1, gradients: bool = False, calls: int = 1
    ) -> list[Method[Means]]:
        other = DensityMethods(run) if self.is_mixed or run.method == "density" else None
        return mean_methods(self.gates, self.products, Demand(points, gradients, calls, other), run)

    def choice(self, run: Run) -> Choice[Means]:
        name, plan = choose(self.methods(run), run)
        return Choice(name, settled(plan))


def readings(circuit: Circuit, wiring: Wiring, products: Sequence[PauliProduct]) -> list[Reading]:
    """The products that can have a mean in one branch, grouped by the axes of their projectors."""
    letters = {letter for _, letter in set[tuple[int, str]]().union(*products)}
    is_mixed = wiring.gates().num_wires > circuit.num_wires
    if not (is_mixed or letters & _AXIS.keys() or wiring.measured.any()):
        return [Reading(wiring.gates(), products, np.arange(len(products)), False)][: len(products)]
    by_axes: dict[PauliProduct, list[int]] = {}
    for place, product in enumerate(products):
        axes = tuple((qubit, _AXIS[letter]) for qubit, letter in product if letter in _AXIS)
        by_axes.setdefault(axes, []).append(place)
    found = []
    for axes, places in by_axes.items():
        turned = _turned(wiring, axes)
        wire_of, measured = turned.wire_of.tolist(), turned.measured.tolist()
        # A measurement leaves no coherence on its qubit for X or Y to see.
        places = [i for i in places if not any(measured[q] and p in "XY" for q, p in products[i])]
        moved = [tuple((wire_of[q], _TURNED.get(p, p)) for q, p in products[i]) for i in places]
        if places:
            found.append(Reading(turned.gates(), moved, np.array(places), is_mixed))
    return found


def _turned(wiring: Wiring, axes: PauliProduct) -> Wiring:
    """The state with the given axis of each qubit turned to Z."""
    if not axes:
        return wiring
    writer = GateWriter()
    for qubit, axis in axes:
        if axis == "Y":
            writer.phase(-QUARTER, (literal(qubit),))
        writer.h(qubit)
    turned = wiring.fork()
    turned.apply(writer.finish(len(wiring.wire_of)))
    return turned


def compile_expectation(
    circuit: Any, observable: Any, *, noise: Any = None, **options: Unpack[Options]
) -> "CompiledExpectation":
    """Read a circuit with free parameters once, for `expectation` at any number of points.

    `observable` may also be a list of observables, which gives every result one more axis.
    The options apply to every call, unless the call gives its own.
    """
    with Run(options, "expectation") as run:
        loaded = read_circuit(circuit, run, keep_parameters=True, noise=noise)
        return CompiledExpectation(loaded, observable, options, run)


class CompiledExpectation(Compiled):
    """What `compile_expectation` returns. It keeps its plans, pickles, and is safe between threads.

    `values` follow the order of `parameters`, or are a mapping. A matrix has a row for each point.
    """

    def __init__(self, circuit: Circuit, observable: Any, options: Options, run: Run) -> None:
        super().__init__(circuit, options, "expectation")
        self._is_list = isinstance(observable, list | tuple)
        place_of: dict[PauliProduct, int] = {}
        self._sums = []
        for each in observable if self._is_list else [observable]:
            terms = read_observable(circuit, each)
            places = [place_of.setdefault(product, len(place_of)) for product in terms]
            self._sums.append((np.array(places, np.int64), np.array(list(terms.values()), float)))
        self._products = list(place_of)
        wiring = only_branch(circuit, run)
        self._readings = None if wiring is None else readings(circuit, wiring, self._products)

    def __call__(self, values: Any = None, **options: Unpack[Options]) -> Any:
        """The expectation value: a float at one point, or an array."""
        with self._run(options) as run:
            points, is_batch = self._circuit.parameters.read(values)
            slot_values = self._circuit.parameters.slot_values(points)
            results = np.empty((len(points), len(self._sums)))
            size = max(1, _MOST_MEANS // (len(self._products) + 1))
            for start in range(0, len(points), size):
                means = self._means(slot_values[start : start + size], run)
                for column, (places, weights) in enumerate(self._sums):
                    results[start : start + size, column] = means[:, places] @ weights
            return self._shaped(results, is_batch)

    def value_and_gradient(self, values: Any = None, **options: Unpack[Options]) -> tuple[Any, Any]:
        """The value, and its exact derivative by each parameter, along a last axis."""
        with self._run(options) as run:
            parameters = self._circuit.parameters
            points, is_batch = parameters.read(values)
            slot_values = parameters.slot_values(points)
            if self._readings is None:
                raise UnsupportedError(
                    "this circuit has no gradient, because its control flow has to branch on a "
                    "measurement; its values can still be computed"
                )
            results = np.zeros((len(points), len(self._sums)))
            gradients = np.zeros((*results.shape, points.shape[1]))
            for column, (places, weights) in enumerate(self._sums if len(points) else ()):
                every, slopes = np.zeros(len(self._products)), np.zeros(slot_values.shape)
                every[places] = weights
                for index, reading in enumerate(self._readings):
                    plan = self._admitted_plan(index, reading, slot_values, True, run)
                    value, own = plan.values_and_gradients(slot_values, every[reading.places], run)
                    results[:, column] += value
                    slopes += own
                gradients[:, column] = parameters.gradient(slot_values, slopes)
            return self._shaped(results, is_batch), self._shaped(gradients, is_batch)

    def _shaped(self, results: NDArray[np.float64], is_batch: bool) -> Any:
        results = results if self._is_list else results[:, 0]
        return results if is_batch else float(results[0]) if results.ndim == 1 else results[0]

    def _means(self, slot_values: Points, run: Run) -> Points:
        if self._readings is None:
            return at_each_point(partial(self._bound_means, run), slot_values, run)
        means = np.zeros((len(slot_values), len(self._products)))
        for index, reading in enumerate(self._readings):
            plan = self._admitted_plan(index, reading, slot_values, False, run)
            if plan is None:
                return at_each_point(partial(self._bound_means, run), slot_values, run)
            means[:, reading.places] = plan.values(slot_values, run)
        return means

    def _bound_means(self, run: Run, point: Points) -> NDArray[np.float64]:
        return mean_values(bound(self._circuit, point.tolist()), self._products, run)

    def _admitted_plan(
        self, index: int, reading: Reading, slot_values: Points, gradients: bool, run: Run
    ) -> Any:
        points = len(slot_values)

        def price_one(point: Points, stake: float) -> Means | None:
            one = reading._replace(gates=reading.gates.bound(point.tolist()))
            return (choice := cheapest(one.methods(run), run, stake)) and choice.candidate

        def make(calls: int) -> Means | None:
            methods: list[Method[Any]] = reading.methods(run, points, gradients, calls)
            if slot_values.size and not gradients:
                look_seconds = 2 * build_seconds(reading.gates) + costs.CONE_SHAPE * len(
                    reading.products
                )
                methods.append(EachPoint.method(price_one, look_seconds, slot_values, calls, run))
            chosen = choose(methods, run).candidate
            return None if isinstance(chosen, EachPoint) else settled(chosen)

        def seconds_of(plan: Means) -> float:
            return plan.seconds_for(points, gradients)

        if (plan := self._plan((index, gradients), points, seconds_of, make, run)) is not None:
            admit(Price(seconds_of(plan), plan.memory, plan.width), run)
        return plan
