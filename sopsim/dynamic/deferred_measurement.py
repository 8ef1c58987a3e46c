"""The static gates that stand for a dynamic circuit so far.

A measured wire is never changed again, so it serves as the record of its outcome. If a later gate
would change it, the qubit moves on to a copy. A reset qubit moves to a new wire. Every wire left
behind is summed over, which is all that measurement and reset do to the other qubits.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.gates import PHASE, SWAP, Gates, H, X, concatenate, literal
from sopsim.circuits.writer import GateWriter
from sopsim.dynamic.logic import ONE, ZERO, XorOfAnds
from sopsim.limits import MAX_GATES, check_limit


class Wiring:
    def __init__(self, num_qubits: int) -> None:
        self.wire_of = np.arange(num_qubits, dtype=np.int32)
        # By qubit: whether its wire is a record, and whether it may hold anything but |0⟩.
        self.measured = np.zeros(num_qubits, bool)
        self._touched = np.zeros(num_qubits, bool)
        self._num_wires = num_qubits
        self._runs: list[Gates] = []
        self._length = 0
        self._writer = GateWriter()
        # Each literal of a postselected wire, with the constant that it now is.
        self._constant_of: dict[int, int] = {}
        self._wire_holding: dict[XorOfAnds, int] = {}
        self._conjunction_on: dict[int, tuple[int, ...]] = {}

    def fork(self) -> Wiring:
        self._flush()
        forked = copy.copy(self)
        vars(forked).update({name: copy.copy(value) for name, value in vars(self).items()})
        forked._writer = GateWriter()
        return forked

    def gates(self) -> Gates:
        self._flush()
        if len(self._runs) != 1:
            joined = concatenate(self._runs) if self._runs else GateWriter().finish(0)
            self._runs = [_without_repeated_angles(joined)]
        if self._runs[0].num_wires != self._num_wires:
            self._runs = [replace(self._runs[0], num_wires=self._num_wires)]
        return self._runs[0]

    def apply(self, gates: Gates, controls: Sequence[int] = ()) -> None:
        """Append gates on qubits, to act where all the `controls`, literals on records, hold."""
        qubits = gates.literals >> 1
        if self.measured.any():
            # Under controls every operand moves on, so that no gate names one wire twice.
            self._leave_records(qubits if controls else _changed_qubits(gates))
        self._touched[qubits] = True
        if controls:
            self._write_controlled(gates, controls)
        else:
            self._flush()
            moved = self._num_wires > len(self.wire_of)
            self._runs.append(gates.on_wires(self.wire_of, self._num_wires) if moved else gates)
            self._length += len(gates)
        check_limit("gates in one shot", self._length + len(self._writer), MAX_GATES)

    def measure(self, qubits: Sequence[int]) -> NDArray[np.int32]:
        """The outcome for each qubit, as a literal or a constant."""
        indices = np.array(qubits, np.intp)
        touched = self._touched[indices]
        self.measured[indices] = touched
        return np.where(touched, 2 * self.wire_of[indices], np.int32(ZERO))

    def reset(self, qubits: Iterable[int]) -> None:
        for qubit in qubits:
            if self._touched[qubit]:
                self.wire_of[qubit] = self._new_wire()
                self._touched[qubit] = self.measured[qubit] = False

    def settled(self, value: int) -> int:
        """The constant that a literal is if its wire is postselected, or else the literal."""
        return self._constant_of.get(value, value)

    def all_settled(self, values: NDArray[np.int32]) -> NDArray[np.int32]:
        if not self._constant_of:
            return values
        return np.array(list(map(self.settled, values.tolist())), np.int32)

    def compute(self, function: XorOfAnds) -> int:
        """A literal or a constant that equals `function`, on a new record if need be."""
        terms = tuple(term for term in function if term)
        negated = (len(function) - len(terms)) & 1
        if not terms:
            return ZERO ^ negated
        if len(terms) == 1 and len(terms[0]) == 1:
            return terms[0][0] ^ negated
        if terms not in self._wire_holding:
            wire = self._wire_holding[terms] = self._new_wire()
            for term in terms:
                self._writer.x(wire, term)
            if len(terms) == 1:
                self._conjunction_on[wire] = terms[0]
        return self.settled(literal(self._wire_holding[terms]) ^ negated)

    def postselect(self, wire: int, value: int) -> None:
        """Keep only the part of the state where the record `wire` holds `value`."""
        pending = [literal(wire, value)]
        while pending:
            holding = pending.pop()
            if self.settled(holding) == ONE:
                continue
            self._writer.project(holding >> 1, ~holding & 1)
            self._constant_of[holding], self._constant_of[holding ^ 1] = ONE, ZERO
            if holding == literal(holding >> 1):
                pending += self._conjunction_on.get(holding >> 1, ())

    def _new_wire(self) -> int:
        self._num_wires += 1
        return self._num_wires - 1

    def _flush(self) -> None:
        if len(self._writer):
            self._runs.append(self._writer.finish(self._num_wires))
            self._length += len(self._writer)
            self._writer = GateWriter()

    def _leave_records(self, qubits: NDArray[np.int32]) -> None:
        for qubit in dict.fromkeys(qubits[self.measured[qubits]].tolist()):
            record = self.settled(literal(int(self.wire_of[qubit])))
            self.wire_of[qubit] = wire = self._new_wire()
            self.measured[qubit] = False
            if record != ZERO:
                self._writer.x(wire, () if record == ONE else (record,))

    def _write_controlled(self, gates: Gates, controls: Sequence[int]) -> None:
        # Where the controls fail only the H gates are left, so pairs of them need no control.
        unpaired = set(self.wire_of[unpaired_hadamards(gates)].tolist())
        for kind, operands, angle in gates.on_wires(self.wire_of, self._num_wires):
            if angle is not None:
                self._writer.phase(angle, (*controls, *operands))
                continue
            target = operands[-1] >> 1
            if kind == X:
                self._writer.x(target, (*controls, *operands[:-1]))
            elif kind == H:
                self._writer.h(target, controls if target in unpaired else ())
                unpaired.discard(target)
            else:
                self._writer.swap(operands[0] >> 1, target, controls)


def unpaired_hadamards(gates: Gates) -> NDArray[np.intp]:
    """The wires that get an odd number of H gates."""
    wires = gates.literals[gates.starts[:-1][gates.kinds == H]] >> 1
    return np.flatnonzero(np.bincount(wires) & 1)


def _changed_qubits(gates: Gates) -> NDArray[np.int32]:
    """The targets: controls and phases commute with a measurement."""
    last = gates.starts[1:][gates.kinds != PHASE] - 1
    first = gates.starts[:-1][gates.kinds == SWAP]
    return gates.literals[np.concatenate((last, first))] >> 1


def _without_repeated_angles(gates: Gates) -> Gates:
    """Every pass of a loop brings the same angle objects again."""
    distinct = {id(angle): angle for angle in gates.angles}
    if len(distinct) == len(gates.angles):
        return gates
    position = {key: i for i, key in enumerate(distinct)}
    new_ids = np.array([position[id(angle)] for angle in gates.angles], np.int32)
    angle_ids = new_ids.take(gates.angle_ids, mode="clip")
    return replace(gates, angle_ids=angle_ids, angles=tuple(distinct.values()))
