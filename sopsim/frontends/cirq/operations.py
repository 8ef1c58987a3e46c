"""Choosing the form of each Cirq operation. A form's wires are the operation's qubits, in order."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import cirq
import numpy as np
from cirq.ops import AbstractControlValues

from sopsim.circuits.angles import EntryAngles, from_radians
from sopsim.errors import InputError, LimitError, UnsupportedError
from sopsim.frontends.cirq.arithmetic_gates import arithmetic_form, is_plain_arithmetic
from sopsim.frontends.cirq.cirq_gates import (
    FAITHFUL_DECOMPOSITIONS,
    SMALL_GATES,
    TRANSLATIONS,
    unitary_form,
)
from sopsim.frontends.cirq.cirq_noise import channel_form
from sopsim.frontends.cirq.keyed_forms import (
    Conditional,
    KeyedChannel,
    KeyedMeasurement,
    Loop,
    PauliMeasurement,
    Unrolled,
)
from sopsim.frontends.cirq.records import RecordBits
from sopsim.frontends.cirq.symbol_reader import SymbolReader, describe, without_constants
from sopsim.frontends.expansion.foreign_code import stoppable
from sopsim.frontends.expansion.forms import (
    NOTHING,
    Controlled,
    Form,
    GateSequence,
    GateUse,
    Place,
    Power,
    Resets,
    RowRun,
    Standard,
    WithScratch,
    reusable,
)
from sopsim.frontends.expansion.library_forms import state_form
from sopsim.frontends.expansion.slots import Linear, no_free_angles
from sopsim.frontends.expansion.tape import Tape
from sopsim.limits import MAX_MATRIX_QUBITS, MAX_NESTING, check_limit
from sopsim.runtime.run import Run

_PLAIN_VALUES = (int, float, complex, str, type(None))
_PLAIN_OPERATIONS = (cirq.GateOperation, cirq.SingleQubitPauliStringGateOperation)
_DECOMPOSITION_TOLERANCE = 1e-13
_OPERATIONS_BETWEEN_CHECKS = 64
# What `cirq.inverse` makes of a gate that has a decomposition but no powers.
_INVERSE_GATE = type(cirq.inverse(cirq.QuantumFourierTransformGate(2)))


class OperationResolver:
    """Lives for one reading. A gate or a subcircuit that is used many times is resolved once."""

    def __init__(self, symbols: SymbolReader, run: Run) -> None:
        self.symbols, self.run, self.records = symbols, run, RecordBits()
        # Keys hold ids, so each entry keeps the objects behind them alive.
        self._known: dict[Hashable, tuple[Form, Any]] = {}
        self._context = cirq.DecompositionContext(cirq.SimpleQubitManager(prefix="sopsim"))
        self._depth = -1

    def sequence(self, operations: Iterable[cirq.Operation], qubits: Sequence[cirq.Qid]) -> Form:
        """Operations on `qubits`. Any other qubit that they use is an ancilla."""
        self._depth += 1
        check_limit("levels of nesting", self._depth, MAX_NESTING)
        wire_of = _Wires(zip(qubits, range(len(qubits)), strict=True))
        wire, own = wire_of.__getitem__, range(len(qubits))
        steps: list[GateUse] = []
        # Only a whole circuit is long enough, and written on its own wires, for rows to pay.
        run = RowRun() if not self._depth else None
        for count, operation in enumerate(operations):
            if not count % _OPERATIONS_BETWEEN_CHECKS:
                self.run.check()
            known = type(operation) in _PLAIN_OPERATIONS and self._known.get(id(operation.gate))
            form = known[0] if known else self._form(operation)
            if run is not None and type(form) is Standard and not form.params:
                if not run.size:
                    steps.append((run, (), own))
                run.rows.fromlist([form.code, 0, *map(wire, operation.qubits)])
                run.size += 1
            elif form is not NOTHING:
                run = RowRun() if run is not None and run.size else run
                steps.append((form, (), list(map(wire, operation.qubits))))
        self._depth -= 1
        if not steps:
            return NOTHING
        ancillas = len(wire_of) - len(qubits)
        return WithScratch(GateSequence(steps), ancillas) if ancillas else GateSequence(steps)

    def _form(self, operation: cirq.Operation) -> Form:
        operation = operation.untagged
        if not isinstance(operation, cirq.GateOperation):
            return reusable(self._form_without_gate(operation))
        gate = operation.gate
        if known := self._known.get(id(gate)):
            return known[0]
        if type(gate) in SMALL_GATES:
            form = self._translated(gate)
        elif known := self._known.get(key := _fingerprint(gate)):
            form = known[0]
        else:
            held = gate, list(vars(gate).values())
            form = reusable(self._gate_form(operation))
            self._known[key] = form, held
        self._known[id(gate)] = form, gate
        return form

    def _form_without_gate(self, operation: Any) -> Form:
        if isinstance(operation, cirq.ControlledOperation):
            return self._controlled(operation, operation.sub_operation, operation.control_values)
        if isinstance(operation, cirq.CircuitOperation):
            return self._subcircuit(operation)
        if isinstance(operation, cirq.PauliString):
            return self._form(cirq.GateOperation(operation.gate, operation.qubits))
        if _is_a(operation, "While"):
            body = self.sequence([operation.sub_operation], operation.qubits)
            return Loop(operation, self.records, body, before=operation.conditions)
        if conditions := operation.classical_controls:
            body = self.sequence([operation.without_classical_controls()], operation.qubits)
            return Conditional(conditions, self.records, body)
        if _is_a(operation, "SetVariable"):
            raise UnsupportedError("cirq.SetVariable is not supported; use classical controls")
        return self._general(operation)

    def _gate_form(self, operation: cirq.GateOperation) -> Form:
        gate, qubits = operation.gate, operation.qubits
        if isinstance(gate, cirq.MeasurementGate):
            return KeyedMeasurement(gate, self.records, len(qubits))
        if isinstance(gate, cirq.PauliMeasurementGate):
            return PauliMeasurement(gate, self.records, 1)
        if isinstance(gate, cirq.ResetChannel):
            return Resets()
        if isinstance(gate, cirq.StatePreparationChannel):
            lowest_first = range(len(qubits))[::-1]
            prepare = _Named(state_form(gate.state), gate)
            return GateSequence([(Resets(), (), range(len(qubits))), (prepare, (), lowest_first)])
        if type(gate) is cirq.ControlledGate:
            inner = cirq.GateOperation(gate.sub_gate, qubits[gate.num_controls() :])
            return self._controlled(operation, inner, gate.control_values)
        if type(gate) in TRANSLATIONS:
            self.symbols.is_symbolic(gate)
            return self._translated(gate)
        if type(gate) is _INVERSE_GATE and type(original := gate**-1) in TRANSLATIONS:
            return Power(self._form(original.on(*qubits)), -1)
        if is_plain_arithmetic(gate):
            return _Named(arithmetic_form(gate), gate)
        return self._general(operation)

    def _translated(self, gate: cirq.Gate) -> Form:
        try:
            form = TRANSLATIONS[type(gate)](gate, self.symbols)
        except (InputError, LimitError, UnsupportedError) as error:
            self.symbols.is_symbolic(gate)
            raise type(error)(f"{describe(gate)}: {error}") from None
        # Only a gate that is not exact has to be named later.
        if form is NOTHING or (type(form) is Standard and not any(map(_is_rounded, form.params))):
            return form
        return _Named(form, gate)

    def _controlled(
        self, whole: cirq.Operation, inner: cirq.Operation, values: AbstractControlValues
    ) -> Form:
        base = self._form(inner)
        if not base.unitary:
            if (channels := channel_form(whole)) is not None:
                return channels
            raise UnsupportedError(f"{describe(whole)} is controlled but not unitary")
        products: Iterable[dict[int, int]]
        if isinstance(values, cirq.ProductOfSums):
            # A control that accepts either value is no control, and one that accepts none is off.
            sums = list(values)
            product = {i: allowed[0] for i, allowed in enumerate(sums) if len(allowed) == 1}
            products = [product] if all(sums) else []
        else:
            products = (dict(enumerate(product)) for product in values.expand())
        targets = range(cirq.num_qubits(values), len(whole.qubits))
        steps: list[GateUse] = []
        for product in products:
            state = sum(int(value) << place for place, value in enumerate(product.values()))
            steps.append((Controlled(base, len(product), state), (), (*product, *targets)))
        return GateSequence(steps)

    def _subcircuit(self, operation: cirq.CircuitOperation) -> Form:
        circuit, resolver = operation.circuit, operation.param_resolver
        key = id(circuit), frozenset(resolver.param_dict.items())
        if key not in self._known:
            resolved = cirq.resolve_parameters(circuit, resolver, recursive=False)
            inside = sorted(resolved.all_qubits())
            body = reusable(self.sequence(resolved.all_operations(), inside))
            self._known[key] = body, (circuit, inside)
        body, (_, inside) = self._known[key]

        def mapped() -> Form:
            once = operation.replace(repeat_until=None) if operation.repeat_until else operation
            return self.sequence(
                stoppable(self.run, once.mapped_circuit).all_operations(), operation.qubits
            )

        if operation.repeat_until is not None:
            # Cirq has no public way to the condition with its keys mapped and scoped.
            until: Any = operation._mapped_repeat_until
            return Loop(operation, self.records, Unrolled(body, 1, mapped), after=[until])
        repetitions: Any = operation.repetitions
        if cirq.parameter_names(repetitions):
            kind = UnsupportedError if self.symbols.keeps_symbols else InputError
            raise kind(f"a subcircuit repeats {repetitions} times: give it a value")
        if repetitions != int(repetitions):
            raise InputError(f"a subcircuit cannot repeat {repetitions} times")
        if not repetitions or body is NOTHING:
            return NOTHING
        if not body.unitary:
            return Unrolled(body, abs(int(repetitions)), mapped)
        body = body if repetitions == 1 else Power(body, int(repetitions))
        outside = tuple(operation.qubit_map.get(qubit, qubit) for qubit in inside)
        if outside == operation.qubits:
            return body
        position = {qubit: i for i, qubit in enumerate(operation.qubits)}
        return GateSequence([(body, (), [position[qubit] for qubit in outside])])

    def _general(self, operation: cirq.Operation) -> Form:
        """Any other operation: by its decomposition if that has its matrix, or else the matrix."""
        qubits, gate = operation.qubits, operation.gate
        subject: Any = operation if gate is None else gate
        if not (is_symbolic := self.symbols.is_symbolic(subject)):
            subject = without_constants(subject)
            operation = subject if gate is None else cirq.GateOperation(subject, qubits)
        if not is_symbolic and (channels := channel_form(operation)) is not None:
            if not cirq.is_measurement(subject):
                return channels
            return KeyedChannel(cirq.measurement_key_name(operation), self.records, channels)
        parts = stoppable(
            self.run, lambda: cirq.decompose_once(operation, None, context=self._context)
        )
        has_matrix = hasattr(subject, "_unitary_") or hasattr(subject, "_apply_unitary_")
        if parts is None and is_symbolic:
            raise no_free_angles(describe(subject))
        if parts is None and has_matrix:
            check_limit(f"qubits under {describe(subject)}", len(qubits), MAX_MATRIX_QUBITS)
        form = None if parts is None else self.sequence(parts, qubits)
        trusted = type(subject) in FAITHFUL_DECOMPOSITIONS or len(qubits) > MAX_MATRIX_QUBITS
        if form is not None and (trusted or not has_matrix or not form.unitary):
            return form
        if form is not None and is_symbolic:
            if _keeps_phase(subject, parts, qubits):
                return form
            raise no_free_angles(describe(subject))
        matrix = stoppable(self.run, lambda: cirq.unitary(subject, None)) if has_matrix else None
        if matrix is None:
            raise UnsupportedError(f"{describe(subject)} has neither a unitary nor a decomposition")
        if parts is not None and (phase := _missing_phase(parts, qubits, matrix)) is not None:
            rest = cirq.GlobalPhaseGate(np.exp(2j * np.pi * float(EntryAngles().of_entry(phase))))
            return self.sequence([*parts, rest.on()], qubits)
        return _Named(unitary_form(describe(subject), len(qubits), lambda: matrix), subject)


class _Wires(dict[cirq.Qid, int]):
    """A qubit that is not yet known is an ancilla, and takes the next wire."""

    def __missing__(self, qubit: cirq.Qid) -> int:
        check_qubit(qubit)
        return self.setdefault(qubit, len(self))


class _Named(Form):
    """A unitary form, with the gate that messages about it should name."""

    def __init__(self, form: Form, subject: object) -> None:
        self.form, self.subject, self.size = form, subject, form.size

    def write(self, tape: Tape, place: Place) -> None:
        tape.source = self.subject
        try:
            self.form.write(tape, place)
        except (InputError, LimitError) as error:
            raise type(error)(f"{describe(self.subject)}: {error}") from None


def _is_a(value: object, name: str) -> bool:
    """`isinstance`, for a class that is new in Cirq 1.8."""
    return isinstance(value, getattr(cirq, name, ()))


def _is_rounded(radians: Any) -> bool:
    constant = radians.constant if isinstance(radians, Linear) else radians
    return bool(constant) and isinstance(from_radians(constant), float)


def check_qubit(qubit: cirq.Qid) -> None:
    if qubit.dimension != 2:
        raise UnsupportedError(f"{qubit!r} is a qudit; only qubits, of dimension 2, are supported")
    if _is_a(qubit, "VariableQid"):
        raise UnsupportedError(f"{qubit!r} is a VariableQid; resolve it to a fixed qubit first")


def _fingerprint(gate: cirq.Gate) -> Hashable:
    """Equal only for gates that are built alike. Cirq's own equality can overlook a phase."""
    kind = type(gate)
    if kind.__basicsize__ != cirq.Gate.__basicsize__ or kind.__itemsize__:
        return id(gate)  # It keeps state outside its dictionary.
    state = vars(gate).items()
    return kind, *((k, v) if isinstance(v, _PLAIN_VALUES) else (k, None, id(v)) for k, v in state)


def _keeps_phase(subject: Any, parts: Any, qubits: Sequence[cirq.Qid]) -> bool:
    """Whether a decomposition with symbols has its gate's matrix, at a few arbitrary points."""
    names = sorted(cirq.parameter_names(subject))
    for values in np.random.default_rng(0).uniform(0.1, 3, (4, len(names))) * [
        [1],
        [-1],
        [5],
        [-5],
    ]:
        point = dict(zip(names, values.tolist(), strict=True))
        matrix = cirq.unitary(cirq.resolve_parameters(subject, point), None)
        resolved = cirq.resolve_parameters(parts, point)
        phase = None if matrix is None else _missing_phase(resolved, qubits, matrix)
        if phase is None or abs(phase - 1) > _DECOMPOSITION_TOLERANCE:
            return False
    return True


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
