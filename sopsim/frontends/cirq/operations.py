"""Turning each distinct Cirq operation into a piece, once."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import cirq
import numpy as np
import sympy
from cirq.ops import AbstractControlValues

from sopsim.circuits.gates import literal
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError, LimitError, UnsupportedError
from sopsim.frontends.cirq.cirq_gates import FAITHFUL_DECOMPOSITIONS, WRITERS, Write, write_unitary
from sopsim.frontends.cirq.pieces import Calls, Piece
from sopsim.limits import MAX_MATRIX_QUBITS, MAX_NESTING, check_limit

# The value that each control must hold. A piece has its control wires first.
Controls = tuple[int, ...]

_MEASUREMENTS = (cirq.MeasurementGate, cirq.PauliMeasurementGate)
_RESETS = (cirq.ResetChannel, cirq.StatePreparationChannel)
_PLAIN_VALUES = (int, float, complex, str, type(None))
# Cirq skips resolution when given no values, but only resolution turns sympy constants to numbers.
_NO_VALUES = cirq.ParamResolver({sympy.Symbol("unused"): 0})
_DECOMPOSITION_TOLERANCE = 1e-13
# What `cirq.inverse` makes of a gate that has a decomposition but no powers.
_INVERSE_GATE = type(cirq.inverse(cirq.QuantumFourierTransformGate(2)))


class PieceCache:
    def __init__(self) -> None:
        # Keys hold ids, so each entry keeps the objects behind them alive.
        self._known: dict[Hashable, tuple[Piece, Any]] = {}
        self._context = cirq.DecompositionContext(cirq.SimpleQubitManager(prefix="sopsim"))
        self._depth = 0

    def decomposition(self, operation: cirq.Operation) -> list[cirq.Operation] | None:
        return cirq.decompose_once(operation, None, context=self._context)

    def piece(self, operation: cirq.Operation, controls: Controls = ()) -> Piece:
        """The piece for an operation, on its controls and then its qubits."""
        operation = operation.untagged
        if not isinstance(operation, cirq.GateOperation):
            return self._piece_without_gate(operation, controls)
        gate = operation.gate
        if known := self._known.get((id(gate), controls)):
            return known[0]
        key = _fingerprint(gate), controls
        if known := self._known.get(key):
            piece = known[0]
        else:
            held = gate, list(vars(gate).values())
            piece = self._gate_piece(operation, controls)
            self._known[key] = piece, held
        self._known[id(gate), controls] = piece, gate
        return piece

    def _piece_without_gate(self, operation: cirq.Operation, controls: Controls) -> Piece:
        if isinstance(operation, cirq.ControlledOperation):
            return self._controlled(operation.sub_operation, operation.control_values, controls)
        if isinstance(operation, cirq.CircuitOperation):
            return self._subcircuit(operation, controls)
        if isinstance(operation, cirq.PauliString):
            return self.piece(cirq.GateOperation(operation.gate, operation.qubits), controls)
        if is_while(operation):
            inner = operation.sub_operation  # type: ignore[attr-defined]
        elif operation.classical_controls:
            inner = operation.without_classical_controls()
        elif isinstance(operation, getattr(cirq, "SetVariable", ())):
            raise UnsupportedError("cirq.SetVariable is not supported; use classical controls")
        else:
            return self._general(_without_symbols(operation), controls)
        piece = self._sequence([inner], inner.qubits, controls)
        return replace(piece, source=None, size=piece.size + 1)

    def _gate_piece(self, operation: cirq.Operation, controls: Controls) -> Piece:
        gate, qubits = operation.gate, operation.qubits
        if isinstance(gate, _MEASUREMENTS):
            return Piece(len(qubits), None, size=1, measured_bits=len(qubits))
        if isinstance(gate, _RESETS):
            return Piece(len(qubits), None, size=1)
        if type(gate) is cirq.ControlledGate:
            inner = cirq.GateOperation(gate.sub_gate, qubits[gate.num_controls() :])
            return self._controlled(inner, gate.control_values, controls)
        gate = _without_symbols(gate)
        if write := WRITERS.get(type(gate)):
            return _written(write, gate, gate, len(qubits), controls)
        if type(gate) is _INVERSE_GATE and type(original := gate**-1) in WRITERS:
            return self.piece(original.on(*qubits), controls).repeated(-1)
        return self._general(cirq.GateOperation(gate, qubits), controls)

    def _controlled(
        self, inner: cirq.Operation, values: AbstractControlValues, controls: Controls
    ) -> Piece:
        products: Iterable[dict[int, int]]
        if isinstance(values, cirq.ProductOfSums):
            # A control that accepts either value is no control, and one that accepts none is off.
            sums = list(values)
            product = {i: allowed[0] for i, allowed in enumerate(sums) if len(allowed) == 1}
            products = [product] if all(sums) else []
        else:
            products = (dict(enumerate(product)) for product in values.expand())
        first_target = len(controls) + cirq.num_qubits(values)
        width = first_target + len(inner.qubits)
        calls = Calls()
        for product in products:
            piece = self.piece(inner, (*controls, *map(int, product.values())))
            used = (len(controls) + i for i in product)
            calls.add(piece, (*range(len(controls)), *used, *range(first_target, width)))
        if len(calls.pieces) == 1 and calls.pieces[0].width == width:
            return calls.pieces[0]
        return calls.as_piece(width)

    def _subcircuit(self, operation: cirq.CircuitOperation, controls: Controls) -> Piece:
        circuit, resolver = operation.circuit, operation.param_resolver
        key = id(circuit), frozenset(resolver.param_dict.items()), controls
        if key not in self._known:
            resolved = cirq.resolve_parameters(circuit, resolver, recursive=False)
            inside = sorted(resolved.all_qubits())
            body = self._sequence(resolved.all_operations(), inside, controls)
            self._known[key] = body, (circuit, inside)
        body, (_, inside) = self._known[key]
        if operation.repeat_until is not None:
            return replace(body, source=None)
        if cirq.parameter_names(operation.repetitions):
            raise InputError(f"a subcircuit repeats {operation.repetitions} times: give it a value")
        if operation.repetitions != int(operation.repetitions):
            raise InputError(f"a subcircuit cannot repeat {operation.repetitions} times")
        if operation.repetitions != 1:
            body = body.repeated(int(operation.repetitions))
        outside = tuple(operation.qubit_map.get(qubit, qubit) for qubit in inside)
        if outside == operation.qubits:
            return body
        position = {qubit: i for i, qubit in enumerate(operation.qubits, len(controls))}
        calls = Calls([body], [*range(len(controls)), *(position[qubit] for qubit in outside)])
        return calls.as_piece(len(controls) + len(position))

    def _general(self, operation: cirq.Operation, controls: Controls) -> Piece:
        """Any other operation: by its decomposition if that has its matrix, or else the matrix."""
        subject = operation if operation.gate is None else operation.gate
        qubits = operation.qubits
        if any(hasattr(subject, method) for method in ("_kraus_", "_mixture_")) and not (
            cirq.has_unitary(subject)
        ):
            raise UnsupportedError(f"{describe(subject)} is a noise channel, which is unsupported")
        parts = self.decomposition(operation)
        has_matrix = hasattr(subject, "_unitary_") or hasattr(subject, "_apply_unitary_")
        if parts is None and has_matrix:
            check_limit(f"qubits under {describe(subject)}", len(qubits), MAX_MATRIX_QUBITS)
        piece = None if parts is None else self._sequence(parts, qubits, controls)
        trusted = type(subject) in FAITHFUL_DECOMPOSITIONS or len(qubits) > MAX_MATRIX_QUBITS
        if piece is not None and (trusted or not has_matrix or piece.source is None):
            return piece
        matrix = cirq.unitary(subject, None) if has_matrix else None
        if matrix is None:
            raise UnsupportedError(f"{describe(subject)} has neither a unitary nor a decomposition")
        if parts is not None and (phase := _missing_phase(parts, qubits, matrix)) is not None:
            return self._sequence([*parts, cirq.global_phase_operation(phase)], qubits, controls)
        return _written(write_unitary, matrix, subject, len(qubits), controls)

    def _sequence(
        self, operations: Iterable[cirq.Operation], qubits: Sequence[cirq.Qid], controls: Controls
    ) -> Piece:
        """Operations on `qubits`. Any other qubit that they use is an ancilla."""
        self._depth += 1
        check_limit("levels of nesting", self._depth, MAX_NESTING)
        wire_of = {qubit: wire for wire, qubit in enumerate(qubits, len(controls))}
        calls = Calls()
        for operation in operations:
            wires = list(range(len(controls)))
            for qubit in operation.qubits:
                if qubit not in wire_of:
                    check_qubit(qubit)
                    wire_of[qubit] = len(controls) + len(wire_of)
                wires.append(wire_of[qubit])
            calls.add(self.piece(operation, controls), wires)
        self._depth -= 1
        return calls.as_piece(len(controls) + len(qubits), len(wire_of) - len(qubits))


def is_while(operation: cirq.Operation) -> bool:
    """`cirq.While` is new in Cirq 1.8."""
    return isinstance(operation, getattr(cirq, "While", ()))


def check_qubit(qubit: cirq.Qid) -> None:
    if qubit.dimension != 2:
        raise UnsupportedError(f"{qubit!r} is a qudit; only qubits, of dimension 2, are supported")
    if isinstance(qubit, getattr(cirq, "VariableQid", ())):
        raise UnsupportedError(f"{qubit!r} is a VariableQid; resolve it to a fixed qubit first")


def describe(subject: object) -> str:
    """A gate or an operation, in a few words."""
    text = str(subject)
    unhelpful = len(text) > 80 or "\n" in text or " object at 0x" in text
    return type(subject).__name__ if unhelpful else text


def _written(write: Write, value: Any, subject: object, width: int, controls: Controls) -> Piece:
    writer, total = GateWriter(), len(controls) + width
    literals = [literal(wire, value) for wire, value in enumerate(controls)]
    try:
        exact = write(writer, value, range(len(controls), total), literals)
    except (InputError, LimitError) as error:
        raise type(error)(f"{describe(subject)}: {error}") from None
    return Piece(total, writer.finish(total), len(writer), inexact=None if exact else subject)


def _fingerprint(gate: cirq.Gate) -> Hashable:
    """Equal only for gates that are built alike. Cirq's own equality can overlook a phase."""
    kind = type(gate)
    if kind.__basicsize__ != cirq.Gate.__basicsize__ or kind.__itemsize__:
        return id(gate)  # It keeps state outside its dictionary.
    state = vars(gate).items()
    return kind, *((k, v) if isinstance(v, _PLAIN_VALUES) else (k, None, id(v)) for k, v in state)


def _without_symbols(subject: Any) -> Any:
    if not cirq.is_parameterized(subject):
        return subject
    if names := cirq.parameter_names(subject):
        raise InputError(
            f"some symbols were not specified in {describe(subject)}: {', '.join(sorted(names))}; "
            "give them values with cirq.resolve_parameters"
        )
    return cirq.resolve_parameters(subject, _NO_VALUES)


def _missing_phase(
    parts: list[cirq.Operation], qubits: Sequence[cirq.Qid], matrix: np.ndarray
) -> complex | None:
    """The factor that makes `parts` equal to `matrix`, if there is one."""
    if not all(set(part.qubits) <= set(qubits) for part in parts):
        return None
    start = cirq.ApplyUnitaryArgs.for_unitary(len(qubits))
    product = cirq.apply_unitaries(parts, qubits, start, None)
    if product is None or product.size != matrix.size:
        return None
    product = product.reshape(matrix.shape)
    largest = np.abs(product).argmax()
    phase = np.exp(1j * np.angle(matrix.flat[largest] / product.flat[largest]))
    return phase if np.abs(phase * product - matrix).max() < _DECOMPOSITION_TOLERANCE else None
