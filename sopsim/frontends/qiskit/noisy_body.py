"""A Qiskit circuit under a noise model, which must see every instruction's name and label."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit.circuit import Barrier, ControlledGate, Delay, Gate, QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford

from sopsim.circuits.gate_table import CODE_OF_NAME, GATES
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.expansion.forms import Form, Measurements, Place, Resets
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.qiskit.body import Classical
from sopsim.frontends.qiskit.control_flow import STATEMENTS
from sopsim.frontends.qiskit.noise_errors import NOISE_INSTRUCTIONS
from sopsim.frontends.qiskit.noise_model import AttachedErrors
from sopsim.frontends.qiskit.resolver import Resolver
from sopsim.frontends.qiskit.standard_gates import CODE_OF_CLASS
from sopsim.limits import MAX_GATES, MAX_NESTING, check_limit

# What Aer runs whole, besides standard gates. It gives errors to the first by label, if they
# have one, and to the second by name.
_LABELLED = frozenset(
    "unitary pauli mcp mcphase mcr mcrx mcry mcrz mcswap mcsx mcu mcu1 mcu2 mcu3 mcx mcx_gray "  # noqa: SIM905
    "mcy mcz cu2".split()
)
_UNLABELLED = frozenset({"diagonal", "multiplexer", "initialize"})
_STEPS_BETWEEN_CHECKS = 4096


class _BodyInstruction(NamedTuple):
    # A standard gate's code, or any form.
    action: int | Form
    params: Sequence[float]
    qubits: list[int]
    clbits: list[int]
    # What the model knows the instruction by; None if it takes no error of its own.
    name: str | None


class _Wait(Form):
    def __init__(self, delay: Delay) -> None:
        self.duration, self.unit = delay.duration, delay.unit


def noisy_form(circuit: QuantumCircuit, resolver: Resolver, errors: AttachedErrors) -> Form:
    return _NoisyResolver(resolver, errors).circuit(errors.with_other_passes(circuit))


class _NoisyResolver:
    """Any instruction that Aer cannot run whole, and that the model does not name, is opened,
    so that the gates of its definition take their own errors."""

    def __init__(self, resolver: Resolver, errors: AttachedErrors) -> None:
        self.resolver, self.errors = resolver, errors
        self._opened: dict[int, tuple[Any, Form]] = {}

    def circuit(self, circuit: QuantumCircuit) -> Form:
        check_limit("levels of nesting", self.resolver.depth, MAX_NESTING)
        index = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
        steps: list[_BodyInstruction] = []
        size = 0
        self.resolver.depth += 1
        for count, instruction in enumerate(circuit.data):
            if not count % _STEPS_BETWEEN_CHECKS:
                self.resolver.run.check()
            qubits = [index[qubit] for qubit in instruction.qubits]
            if instruction.is_standard_gate():
                name, params = instruction.name, instruction.params
                code = CODE_OF_NAME.get(name)
                if code is not None and _is_row(code, qubits, params):
                    steps.append(
                        _BodyInstruction(code, params, qubits, [], instruction.label or name)
                    )
                    continue
            clbits = [index[clbit] for clbit in instruction.clbits]
            for form, name, own in self._parts(instruction.operation, circuit):
                size += form.size
                check_limit("gates after expansion", size, MAX_GATES)
                self._append(steps, _BodyInstruction(form, (), qubits[own], clbits, name))
        self.resolver.depth -= 1
        return _NoisyBody(steps, self.errors)

    @staticmethod
    def _append(steps: list[_BodyInstruction], step: _BodyInstruction) -> None:
        """Measurements in a row become one step, so that their errors do not come between them."""
        if (
            isinstance(step.action, Measurements)
            and steps
            and isinstance(steps[-1].action, Measurements)
            and steps[-1].name == step.name
        ):
            steps[-1].qubits.extend(step.qubits)
            steps[-1].clbits.extend(step.clbits)
        else:
            steps.append(step)

    def _parts(
        self, operation: Any, circuit: QuantumCircuit
    ) -> list[tuple[Form, str | None, slice]]:
        """Forms, each with the name of its error and the operands that it takes."""
        name, every = operation.name, slice(None)
        base_class = getattr(operation, "base_class", object)
        label = getattr(operation, "label", None) or name
        if (statement := STATEMENTS.get(base_class)) is not None:
            form = statement(operation, circuit, self.resolver.scratch, self.circuit)
            return [(form, None, every)]
        if isinstance(operation, Barrier):
            return []
        if isinstance(operation, Delay):
            return [(_Wait(operation), label, every)]
        if _has_open_controls(operation) and not self.errors.names(name):
            # Aer flips each open control before and after, and those X gates take errors too.
            x = self.resolver.operation(XGate())
            opened = [
                i for i in range(operation.num_ctrl_qubits) if (~operation.ctrl_state >> i) & 1
            ]
            flips = [(x, "x", slice(i, i + 1)) for i in opened]
            closed = operation.to_mutable()
            closed.ctrl_state = None
            return [*flips, *self._parts(closed, circuit), *flips]
        is_gate = isinstance(operation, Gate)
        if name in NOISE_INSTRUCTIONS and not is_gate:
            return [(self.resolver.operation(operation), None, every)]
        if name in _UNLABELLED or (not is_gate and _is_primitive(operation)):
            return [(self.resolver.operation(operation), name, every)]
        if base_class in CODE_OF_CLASS or name in _LABELLED or self.errors.names(label):
            return [(self.resolver.operation(operation), label, every)]
        if self.errors.names(name) or (is_gate and not self.errors.touches_gates):
            return [(self.resolver.operation(operation), name, every)]
        if id(operation) not in self._opened:
            self._opened[id(operation)] = operation, self._open(operation)
        return [(self._opened[id(operation)][1], None, every)]

    def _open(self, operation: Any) -> Form:
        if isinstance(operation, Clifford):
            return self.circuit(operation.to_circuit())
        try:
            definition = getattr(operation, "definition", None)
        except (QiskitError, TypeError, ArithmeticError) as error:
            raise InputError(
                f"Qiskit cannot build the definition of {operation.name}: {error}"
            ) from error
        if definition is None:
            whole = self.resolver.operation(operation)
            if not self.errors.touches_gates:
                return whole
            raise UnsupportedError(
                f"{operation.name} has no definition for the noise model's errors to attach to; "
                "transpile the circuit to the model's gates first"
            )
        shape = definition.num_qubits, definition.num_clbits
        if shape != (operation.num_qubits, operation.num_clbits):
            raise InputError(f"the definition of {operation.name} does not have its number of bits")
        return self.circuit(definition)


class _NoisyBody(Form):
    """A global phase is left out: no query that takes noise can see it."""

    def __init__(self, steps: list[_BodyInstruction], errors: AttachedErrors) -> None:
        self.steps, self.errors = steps, errors
        forms = [step.action for step in steps if isinstance(step.action, Form)]
        self.enclose(forms, own_size=max(len(steps) - len(forms), 1))
        self.unitary = False

    def write(self, tape: Tape, place: Place) -> None:
        errors, wire_of, bit_of = self.errors, place.wires, place.bits
        for count, (action, params, qubits, clbits, name) in enumerate(self.steps):
            if not count % _STEPS_BETWEEN_CHECKS:
                tape.run.check()
            wires = [wire_of[qubit] for qubit in qubits]
            if isinstance(action, int):
                tape.gate(action, wires, params, ())
            else:
                here = Place(wires, [bit_of[clbit] for clbit in clbits], (), place.loop)
                if name is not None and _write_with_errors(tape, action, here, name, errors):
                    continue
                if isinstance(action, Classical):
                    action.write_within(tape, here, bit_of)
                else:
                    action.write(tape, here)
            if name is not None:
                errors.after(tape, name, wires)


def _write_with_errors(
    tape: Tape, form: Form, place: Place, name: str, errors: AttachedErrors
) -> bool:
    """Write a form if it is one whose errors do not simply follow it."""
    if isinstance(form, Measurements):
        errors.measure(tape, place.wires, place.bits, name)
    elif isinstance(form, Resets):
        errors.reset(tape, place.wires, name)
    elif isinstance(form, _Wait):
        errors.delay(tape, place.wires[0], form.duration, form.unit, name)
    return isinstance(form, Measurements | Resets | _Wait)


def _is_row(code: int, qubits: Sequence[int], params: Sequence[Any]) -> bool:
    fits = (len(qubits), len(params)) == (GATES[code].num_qubits, GATES[code].num_params)
    return fits and (not params or all(type(value) is float for value in params))


def _is_primitive(operation: Any) -> bool:
    """Whether it is a measurement or a reset, under Qiskit's name or one like IBM's `measure_2`."""
    return operation.name.split("_")[0] in ("measure", "reset") and operation.definition is None


def _has_open_controls(operation: Any) -> bool:
    if not isinstance(operation, ControlledGate):
        return False
    is_open = operation.ctrl_state != (1 << operation.num_ctrl_qubits) - 1
    closed_name = operation.name.rpartition("_o")[0]
    return is_open and (closed_name in CODE_OF_NAME or closed_name in _LABELLED)
