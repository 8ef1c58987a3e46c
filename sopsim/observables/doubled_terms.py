"""⟨ψ|P|ψ⟩ as the term U†·P·U."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sopsim.bit_arrays import BitRows
from sopsim.circuits.angles import HALF, QUARTER
from sopsim.circuits.circuit import PauliProduct
from sopsim.circuits.gates import Gates, concatenate, literal
from sopsim.circuits.parameters import Points
from sopsim.circuits.writer import GateWriter
from sopsim.contraction.prepared import NO_OUTPUTS, PreparedSum
from sopsim.reduction.build import OPEN, reduce_gates
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

_MOST_SLOPES = 1 << 20  # held at once, over products and slots


def _sandwich(cone: Gates, middle: Gates, run: Run) -> PackedTerm:
    """Wires that `middle` adds stay open."""
    ends = np.repeat([0, OPEN], [cone.num_wires, middle.num_wires - cone.num_wires])
    return reduce_gates(concatenate([cone, middle, cone.dagger()]), ends, run)


def doubled_term(cone: Gates, product: PauliProduct, run: Run) -> PackedTerm:
    writer = GateWriter()
    for wire, letter in product:
        if letter in "01":
            writer.project(wire, int(letter))
        if letter in "YZ":
            writer.phase(HALF, (literal(wire),))
        if letter in "XY":
            writer.x(wire)
        if letter == "Y":
            writer.phase(QUARTER)
    return _sandwich(cone, writer.finish(cone.num_wires), run)


def switches(products: Sequence[PauliProduct]) -> tuple[list[tuple[int, str]], BitRows]:
    """The Paulis that some products have, by wire and in the order Z, Y, X, and who has which."""
    paulis = sorted(set[tuple[int, str]]().union(*products), key=lambda p: (p[0], -ord(p[1])))
    column_of = {pauli: column for column, pauli in enumerate(paulis)}
    exponents = np.zeros((len(products), len(paulis)), np.uint8)
    for row, product in zip(exponents, products, strict=True):
        row[[column_of[pauli] for pauli in product]] = 1
    return paulis, exponents


def switched_term(cone: Gates, paulis: list[tuple[int, str]], run: Run) -> PackedTerm:
    """One term for all products of these Paulis, with an output that switches on each."""
    writer = GateWriter()
    for switch, (wire, letter) in enumerate(paulis, cone.num_wires):
        writer.h(switch)
        if letter in "YZ":
            writer.phase(HALF, (literal(switch), literal(wire)))
        if letter in "XY":
            writer.x(wire, (literal(switch),))
        if letter == "Y":
            writer.phase(QUARTER, (literal(switch),))
    term = _sandwich(cone, writer.finish(cone.num_wires + len(paulis)), run)
    return replace(term, root_twos=term.root_twos + len(paulis))


class TermMeans:
    """The means of products from one prepared term, at whose `outputs` each is found."""

    def __init__(self, prepared: PreparedSum, outputs: BitRows = NO_OUTPUTS) -> None:
        self.prepared, self._outputs = prepared, outputs
        self.seconds, self.memory, self.width = prepared.seconds, prepared.memory, prepared.width
        self.pieces, self.remark = prepared.pieces, prepared.remark

    def seconds_for(self, points: int, gradients: bool = False) -> float:
        points = 1 if self.prepared.term.free is None else points
        return self.prepared.seconds_for(points * len(self._outputs), gradients)

    def values(self, slot_values: Points, run: Run) -> Points:
        return self.prepared.at_each_point(self._outputs, slot_values, run).real

    def values_and_gradients(
        self, slot_values: Points, weights: Points, run: Run
    ) -> tuple[Points, Points]:
        if self.prepared.term.free is None:
            return (self.values(slot_values, run) * weights).sum(1), np.zeros_like(slot_values)
        points, count = len(slot_values), len(self._outputs)
        if count == 1:
            values, slopes = self.prepared.gradients(self._outputs, run, slot_values)
            return values * weights[..., 0], slopes * weights
        values, slopes = np.zeros(points), np.zeros(slot_values.shape)
        size = max(1, _MOST_SLOPES // slot_values.shape[1])
        for point, own in enumerate(np.broadcast_to(weights, (points, count))):
            for rows in (slice(start, start + size) for start in range(0, count, size)):
                means, by_slot = self.prepared.gradients(
                    self._outputs[rows], run, slot_values[[point]]
                )
                values[point] += own[rows] @ means
                slopes[point] += own[rows] @ by_slot
        return values, slopes
