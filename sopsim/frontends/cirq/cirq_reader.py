"""Reading a Cirq circuit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np

from sopsim.circuits.angles import QUARTER
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates, literal
from sopsim.circuits.statements import (
    Assign,
    Block,
    Equals,
    Exit,
    Expression,
    If,
    Log,
    Measure,
    Reset,
    Scope,
    Statement,
)
from sopsim.circuits.synthesis import write_state
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.cirq.cirq_gates import pauli_axes
from sopsim.frontends.cirq.operations import PieceCache, check_qubit, describe, is_while
from sopsim.frontends.cirq.pieces import Calls, Piece, check_size
from sopsim.frontends.cirq.records import RecordBits
from sopsim.limits import MAX_MATRIX_QUBITS, MAX_QUBITS, check_limit


def read_cirq(
    circuit: cirq.AbstractCircuit, qubit_order: cirq.QubitOrderOrList | None = None
) -> Circuit:
    """Qubit i is the i-th of `qubit_order`, which is Cirq's sorted order by default."""
    used = circuit.all_qubits()
    check_limit("qubits", len(used), MAX_QUBITS)
    try:
        order = cirq.QubitOrder.DEFAULT if qubit_order is None else qubit_order
        qubits = cirq.QubitOrder.as_qubit_order(order).order_for(used)
    except ValueError as error:
        raise InputError(f"qubit_order does not fit the circuit: {error}") from None
    check_limit("qubits", len(qubits), MAX_QUBITS)
    for qubit in qubits:
        if not isinstance(qubit, cirq.Qid):
            raise InputError(f"qubit_order must list Cirq qubits, not {qubit!r}")
        check_qubit(qubit)
    return _Reader(qubits).read(circuit)


@dataclass
class _Branch:
    condition: Expression
    body: _Draft


@dataclass
class _Loop:
    body: _Draft


# A block whose gates are not yet expanded: the number of wires is known only at the end.
_Draft = list[Statement | Calls | _Branch | _Loop]


class _Reader:
    def __init__(self, qubits: Sequence[cirq.Qid]) -> None:
        self._qubits = tuple(qubits)
        self._wire_of = {qubit: wire for wire, qubit in enumerate(qubits)}
        self._num_wires = len(qubits)
        self._pieces = PieceCache()
        self._records = RecordBits()
        self._draft: _Draft = []
        self._inexact: object = None
        self._loops = 0

    def read(self, circuit: cirq.AbstractCircuit) -> Circuit:
        operations = list(circuit.all_operations())
        pieces = [self._pieces.piece(operation) for operation in operations]
        check_size(sum(p.size for p in pieces), sum(p.measured_bits for p in pieces))
        for operation, piece in zip(operations, pieces, strict=True):
            self._add(operation, piece)
        num_wires = self._num_wires + max((piece.scratch for piece in pieces), default=0)
        check_limit("qubits, with ancillas,", num_wires, MAX_QUBITS)
        return Circuit(
            len(self._qubits),
            self._records.num_bits,
            tuple(self._expanded(self._draft, num_wires)),
            big_endian=True,
            qubit_names=self._qubits,
            scratch_wires=num_wires - len(self._qubits),
            inexact_gate=None if self._inexact is None else describe(self._inexact),
        )

    def _expanded(self, draft: _Draft, num_wires: int) -> Iterator[Statement]:
        for entry in draft:
            if isinstance(entry, Calls):
                if len(gates := entry.expand(self._num_wires, num_wires)):
                    yield gates
            elif isinstance(entry, _Branch | _Loop):
                body: Block = tuple(self._expanded(entry.body, num_wires))
                yield Scope(body, True) if isinstance(entry, _Loop) else If(entry.condition, body)
            else:
                yield entry

    def _add_all(self, operations: Iterable[cirq.Operation]) -> None:
        for operation in operations:
            for qubit in operation.qubits:
                if qubit not in self._wire_of:  # An ancilla of a decomposition.
                    (self._wire_of[qubit],) = self._new_wires(1)
            self._add(operation, self._pieces.piece(operation))

    def _add(self, operation: cirq.Operation, piece: Piece) -> None:
        wires = tuple(map(self._wire_of.__getitem__, operation.qubits))
        if piece.source is not None:
            self._call(piece, wires)
            return
        operation = operation.untagged
        gate = operation.gate
        if isinstance(gate, cirq.MeasurementGate):
            self._measure(gate, wires)
        elif isinstance(gate, cirq.PauliMeasurementGate):
            self._measure_pauli(gate, wires)
        elif isinstance(gate, cirq.ResetChannel):
            self._draft.append(Reset(wires))
        elif isinstance(gate, cirq.StatePreparationChannel):
            self._draft.append(Reset(wires))
            writer = GateWriter()
            exact = write_state(writer, gate.state, range(len(wires))[::-1])
            self._write(writer.finish(len(wires)), wires, None if exact else gate)
        elif is_while(operation):
            self._while(operation)
        elif operation.classical_controls:
            self._conditional(operation)
        elif isinstance(operation, cirq.CircuitOperation):
            self._subcircuit(operation)
        else:
            parts = self._pieces.decomposition(operation)
            if parts is None or isinstance(operation, cirq.ControlledOperation):
                raise UnsupportedError(f"{describe(operation)} is controlled but not unitary")
            self._add_all(parts)

    def _call(self, piece: Piece, wires: Iterable[int]) -> None:
        if not (self._draft and isinstance(calls := self._draft[-1], Calls)):
            self._draft.append(calls := Calls())
        calls.add(piece, wires)
        if self._inexact is None:
            self._inexact = piece.inexact

    def _write(self, gates: Gates, wires: Sequence[int], inexact: object = None) -> None:
        self._call(Piece(len(wires), gates, len(gates), inexact=inexact), wires)

    def _new_wires(self, count: int) -> tuple[int, ...]:
        self._num_wires += count
        return tuple(range(self._num_wires - count, self._num_wires))

    def _measure(self, gate: cirq.MeasurementGate, wires: tuple[int, ...]) -> None:
        bits = self._records.new_record(gate.key, len(wires))
        self._draft.append(Measure(wires, bits))
        for indices, matrix in gate.confusion_map.items():
            self._confuse(gate, matrix, [wires[i] for i in indices], [bits[i] for i in indices])
        self._log(gate.key, bits, gate.full_invert_mask())

    def _confuse(self, gate: cirq.Gate, matrix: Any, wires: list[int], bits: list[int]) -> None:
        """Draw what is reported from scratch wires, prepared by the row of the true outcome."""
        width = len(wires)
        check_limit("qubits under one confusion matrix", width, MAX_MATRIX_QUBITS)
        rows = np.asarray(matrix, float)
        if rows.shape != (1 << width, 1 << width) or not (
            (rows >= 0).all() and np.allclose(rows.sum(axis=1), 1)
        ):
            raise InputError(
                f"a confusion matrix on {width} qubits must have {1 << width} rows and columns, "
                "and each row must hold probabilities that sum to 1"
            )
        writer, exact = GateWriter(), True
        for outcome, row in enumerate(rows):
            seen = [literal(width - 1 - place, outcome >> place & 1) for place in range(width)]
            exact &= write_state(writer, np.sqrt(row), range(width, 2 * width)[::-1], seen)
        scratch = self._new_wires(width)
        if self._loops:
            self._draft.append(Reset(scratch))
        self._write(writer.finish(2 * width), [*wires, *scratch], None if exact else gate)
        self._draft.append(Measure(scratch, tuple(bits)))

    def _measure_pauli(self, gate: cirq.PauliMeasurementGate, wires: tuple[int, ...]) -> None:
        """Gather the Pauli's eigenvalue on the first wire, measure that, and undo the gathering."""
        writer = GateWriter()
        for wire, axis in pauli_axes(gate.observable(), range(len(wires))).items():
            if axis == "Y":
                writer.phase(-QUARTER, (literal(wire),))
            if axis != "Z":
                writer.h(wire)
            if wire:
                writer.x(0, (literal(wire),))
        gather = writer.finish(len(wires))
        bits = self._records.new_record(gate.key, 1)
        self._write(gather, wires)
        self._draft.append(Measure(wires[:1], bits))
        self._log(gate.key, bits, [gate.observable().coefficient != 1])
        self._write(gather.dagger(), wires)

    def _log(self, key: str, bits: tuple[int, ...], inverted: Sequence[bool]) -> None:
        for bit, invert in zip(bits, inverted, strict=True):
            if invert:
                self._draft.append(Assign((bit,), Equals((bit,), 0)))
        self._draft.append(Log(key, bits))

    def _conditional(self, operation: cirq.Operation) -> None:
        outer = self._draft
        for condition in sorted(operation.classical_controls, key=repr):
            branch = _Branch(self._records.expression(condition), [])
            self._draft.append(branch)
            self._draft = branch.body
        self._add_all([operation.without_classical_controls()])
        self._draft = outer

    def _subcircuit(self, operation: cirq.CircuitOperation) -> None:
        if operation.repeat_until is None:
            self._add_all(operation.mapped_circuit().all_operations())
            return
        with self._loop(operation):
            self._add_all(operation.replace(repeat_until=None).mapped_circuit().all_operations())
            # Cirq has no public way to the condition with its keys mapped and scoped.
            condition = operation._mapped_repeat_until
            assert condition is not None
            self._draft.append(If(self._records.expression(condition), (Exit(),)))

    def _while(self, operation: Any) -> None:
        with self._loop(operation):
            for condition in operation.conditions:
                self._draft.append(If(self._records.expression(condition), (), (Exit(),)))
            self._add_all([operation.sub_operation])

    @contextmanager
    def _loop(self, operation: cirq.Operation) -> Iterator[None]:
        self._records.enter_loop(cirq.measurement_key_objs(operation))
        outer, loop = self._draft, _Loop([])
        outer.append(loop)
        self._draft = loop.body
        self._loops += 1
        yield
        self._loops -= 1
        self._draft = outer
