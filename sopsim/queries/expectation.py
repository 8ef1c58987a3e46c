"""Expectation values of observables."""

import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.angles import QUARTER
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import literal
from sopsim.circuits.writer import GateWriter
from sopsim.dynamic.deferred_measurement import Wiring
from sopsim.dynamic.weights import weighted_branches
from sopsim.errors import InputError
from sopsim.frontends.load import read_circuit
from sopsim.frontends.observables import Product, read_observable
from sopsim.observables.weights import pauli_weights
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run

# The axis of each projector that is not diagonal, and what it is once that axis is turned to Z.
_AXIS = {"+": "X", "-": "X", "r": "Y", "l": "Y"}
_TURNED = {"+": "0", "-": "1", "r": "0", "l": "1"}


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


def mean_values(circuit: Circuit, products: Sequence[Product], run: Run) -> NDArray[np.float64]:
    """The expectation value of each product, averaged over the circuit's branches."""
    by_axes: dict[Product, list[int]] = {}
    for index, product in enumerate(products):
        axes = tuple((qubit, _AXIS[letter]) for qubit, letter in product if letter in _AXIS)
        by_axes.setdefault(axes, []).append(index)
    values = np.zeros(len(products))
    for wiring in weighted_branches(circuit, run):
        for axes, indices in by_axes.items():
            values[indices] += _weights(_turned(wiring, axes), [products[i] for i in indices], run)
    return values


def _turned(wiring: Wiring, axes: Product) -> Wiring:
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


def _weights(wiring: Wiring, products: list[Product], run: Run) -> NDArray[np.float64]:
    wire_of, measured = wiring.wire_of.tolist(), wiring.measured.tolist()
    # A measurement leaves no coherence on its qubit for X or Y to see.
    coherent = [
        index
        for index, product in enumerate(products)
        if not any(measured[qubit] and letter in "XY" for qubit, letter in product)
    ]
    paulis = [
        {wire_of[qubit]: _TURNED.get(letter, letter) for qubit, letter in products[index]}
        for index in coherent
    ]
    weights = np.zeros(len(products))
    if paulis:
        weights[coherent] = pauli_weights(wiring.gates(), paulis, run)
    return weights
