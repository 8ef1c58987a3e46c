"""Choosing the form of each Qiskit operation. Classes decide; names cannot be trusted."""

from __future__ import annotations

import cmath
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlledGate,
    ControlModifier,
    Delay,
    Gate,
    InverseModifier,
    Measure,
    QuantumCircuit,
    Reset,
)
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    MCMTGate,
    PauliEvolutionGate,
    PermutationGate,
    QFTGate,
    UGate,
    UnitaryGate,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from sopsim.circuits.gate_table import CODE_OF_NAME, GATES
from sopsim.circuits.synthesis import write_diagonal, write_matrix
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.classical import Scratch
from sopsim.frontends.expansion.forms import (
    Controlled,
    Deferred,
    Form,
    Measurements,
    Power,
    Resets,
    Standard,
    Step,
    Steps,
    Synthesised,
    reusable,
)
from sopsim.frontends.expansion.slots import Linear, angle_of
from sopsim.frontends.qiskit.body import Body
from sopsim.frontends.qiskit.control_flow import STATEMENTS
from sopsim.frontends.qiskit.evolution import evolution_form, hamiltonian_form
from sopsim.frontends.qiskit.macros import parsed_calls, shared_body
from sopsim.frontends.qiskit.noise_errors import NOISE_INSTRUCTIONS, ErrorReader
from sopsim.frontends.qiskit.parameters import ParameterReader, UnboundError, number
from sopsim.frontends.qiskit.scan import Stop, scan
from sopsim.frontends.qiskit.standard_gates import CODE_OF_CLASS
from sopsim.limits import MAX_GATES, MAX_MATRIX_QUBITS, MAX_NESTING, check_limit

# How many sets of angles to remember the form of, for each gate that a file defines.
_REMEMBERED_INSTANCES = 16


class Resolver:
    """Lives for one reading. An operation that is used many times is resolved once."""

    def __init__(self, scratch: Scratch, reader: ParameterReader, depth: int = 0) -> None:
        self.scratch, self.reader, self.depth = scratch, reader, depth
        self._errors = ErrorReader()
        # Each entry keeps its operation alive, so that the id is not reused.
        self._by_identity: dict[int, tuple[Any, Form]] = {}
        self._by_body: dict[Hashable, tuple[Any, Form, dict[tuple[float, ...], Form]]] = {}

    def circuit(self, circuit: QuantumCircuit) -> Form:
        check_limit("levels of nesting", self.depth, MAX_NESTING)
        scanned = scan(circuit, self.reader)
        self.depth += 1
        try:
            parts, size = [], 0
            for stop in scanned.stops:
                parts.append(self._instruction(stop, circuit))
                size += parts[-1].size
                check_limit("gates after expansion", size, MAX_GATES)
        finally:
            self.depth -= 1
        return Body(scanned, parts, len(circuit.data), self.reader.global_phase(circuit))

    def _instruction(self, stop: Stop, circuit: QuantumCircuit) -> Form:
        if (operation := stop.operation) is None:
            return Measurements()
        if operation.num_qubits != len(stop.qubits):
            raise InputError(f"{operation.name} is not applied to as many qubits as it acts on")
        if (statement := STATEMENTS.get(getattr(operation, "base_class", object))) is not None:
            return statement(operation, circuit, self.scratch, self._block)
        return self.operation(operation)

    def _block(self, block: QuantumCircuit) -> Form:
        # Loops bind a new body for each pass, and those must not pile up in our memory.
        return Resolver(self.scratch, self.reader, self.depth).circuit(block)

    def operation(self, operation: Any) -> Form:
        if (body := shared_body(operation)) is not None:
            return self._instance(operation, body)
        if id(operation) not in self._by_identity:
            self._by_identity[id(operation)] = operation, reusable(self._resolve(operation))
        return self._by_identity[id(operation)][1]

    def _instance(self, operation: Any, body: Hashable) -> Form:
        """Only the first instance of a defined gate is resolved at once; that gives every size."""
        params: tuple[Any, ...] = tuple(map(self.reader.real, operation.params))
        if Linear in map(type, params):
            return self._by_definition(operation)
        if body not in self._by_body:
            first = reusable(self._defined(operation))
            self._by_body[body] = operation, first, {params: first}
        _, first, instances = self._by_body[body]
        if params not in instances:
            if len(instances) == _REMEMBERED_INSTANCES:
                instances.clear()
            instances[params] = reusable(Deferred(first, lambda: self._defined(operation)))
        return instances[params]

    def _defined(self, operation: Any) -> Form:
        try:
            calls = list(parsed_calls(operation))
        except AttributeError:
            return self._by_definition(operation)
        except (QiskitError, ArithmeticError, ValueError) as error:
            raise InputError(f"an angle in gate {operation.name} has no value: {error}") from None
        check_limit("levels of nesting", self.depth, MAX_NESTING)
        self.depth += 1
        steps: list[Step] = []
        for constructor, params, qubits in calls:
            if (code := CODE_OF_CLASS.get(constructor)) is not None:
                steps.append((code, params, qubits))
            else:
                steps.append((self.operation(constructor(*params)), (), qubits))
        self.depth -= 1
        return Steps(steps)

    def _resolve(self, operation: Any) -> Form:
        if isinstance(operation, ControlledGate):
            return self._controlled(operation)
        if (code := CODE_OF_CLASS.get(getattr(operation, "base_class", object))) is not None:
            return self._standard(code, operation.params)
        match operation:
            case Measure():
                return Measurements()
            case Reset():
                return Resets()
            case Barrier() | Delay():
                return Steps([])
            case AnnotatedOperation():
                return self._annotated(operation.base_op, operation.modifiers)
            case UnitaryGate():
                return self._matrix(operation, operation.to_matrix)
            case DiagonalGate():
                return _diagonal(operation.params)
            case PermutationGate():
                return _permutation(operation.pattern)
            case PauliEvolutionGate():
                return evolution_form(operation, self.reader.real(operation.time))
            case HamiltonianGate():
                return hamiltonian_form(operation, self.reader.real(operation.params[1]))
            case Clifford():
                return self.circuit(operation.to_circuit())
            case QFTGate():
                check_limit("gates after expansion", operation.num_qubits**2 // 2, MAX_GATES)
        return self._by_definition(operation)

    def _by_definition(self, operation: Any) -> Form:
        name = operation.name
        if name in NOISE_INSTRUCTIONS and not isinstance(operation, Gate):
            return self._errors.instruction(operation)
        try:
            definition = operation.definition if hasattr(type(operation), "definition") else None
        except (QiskitError, TypeError, ArithmeticError) as error:
            self.reader.require_numbers(operation)
            raise InputError(f"Qiskit cannot build the definition of {name}: {error}") from error
        if definition is not None:
            shape = definition.num_qubits, definition.num_clbits
            if shape != (operation.num_qubits, operation.num_clbits):
                raise InputError(f"the definition of {name} does not have its number of bits")
            return self.circuit(definition)
        if hasattr(operation, "__array__"):
            return self._matrix(operation, lambda: np.asarray(operation))
        raise UnsupportedError(f"{name} is opaque: it has neither a definition nor a matrix")

    def _controlled(self, gate: Any) -> Form:
        count, state, base = gate.num_ctrl_qubits, gate.ctrl_state, gate.base_gate
        if isinstance(base, UGate) and len(gate.params) == 4:
            # The fourth parameter of CU is a phase on the target, which its base gate lacks.
            params = list(map(self.reader.real, gate.params))
            u = CODE_OF_NAME["u"], params[:3], [0]
            phase = CODE_OF_NAME["global_phase"], params[3:], ()
            return Controlled(Steps([u, phase]), count, state)
        groups = gate.num_target_qubits if isinstance(gate, MCMTGate) else 1
        # Any further qubits are ancillas, which only the definition knows the use of.
        if base is not None and gate.num_qubits == count + groups * base.num_qubits:
            if getattr(base, "base_class", None) in CODE_OF_CLASS:
                return Controlled(self._nested(base), count, state, groups)
            # Assigning parameters reaches the definition, but not that of a custom base gate.
            # So a parameter that is met in the base gate may since have been replaced.
            with suppress(UnboundError):
                bound = Resolver(self.scratch, ParameterReader(), self.depth)
                resolver = bound if self.reader.slots.names else self
                return Controlled(resolver._nested(base), count, state, groups)
        return self._by_definition(gate)

    def _nested(self, operation: Any) -> Form:
        check_limit("levels of nesting", self.depth, MAX_NESTING)
        self.depth += 1
        try:
            return self.operation(operation)
        finally:
            self.depth -= 1

    def _annotated(self, base: Any, modifiers: Sequence[Any]) -> Form:
        form = self._nested(base)
        for index, modifier in enumerate(modifiers):
            if isinstance(modifier, ControlModifier):
                form = Controlled(form, modifier.num_ctrl_qubits, modifier.ctrl_state)
            elif isinstance(modifier, InverseModifier):
                form = Power(form, -1)
            elif number(modifier.power).is_integer():
                form = Power(form, int(modifier.power))
            else:
                root = AnnotatedOperation(base, list(modifiers[: index + 1]))
                form = self._matrix(root, lambda root=root: Operator(root).data)
        return form

    def _standard(self, code: int, params: Sequence[Any]) -> Form:
        gate = GATES[code]
        if len(params) != gate.num_params:
            raise InputError(f"{gate.name} takes {gate.num_params} parameters, not {len(params)}")
        return Standard(code, list(map(self.reader.real, params)))

    def _matrix(self, operation: Any, build: Any) -> Form:
        width = operation.num_qubits
        check_limit(f"qubits under the matrix of {operation.name}", width, MAX_MATRIX_QUBITS)
        self.reader.require_numbers(operation)
        return Synthesised(
            4**width, lambda out, wires, controls: write_matrix(out, build(), wires, controls)
        )


def _diagonal(entries: Sequence[complex]) -> Form:
    def write(out: GateWriter, wires: Sequence[int], controls: Sequence[int]) -> bool:
        if len(wires) <= MAX_MATRIX_QUBITS:
            return write_matrix(out, np.diag(entries), wires, controls)
        angles = [angle_of(cmath.phase(entry)) for entry in entries]
        return write_diagonal(out, angles, wires, controls)

    return Synthesised(len(entries), write)


def _permutation(pattern: Sequence[int]) -> Form:
    """Qubit `pattern[i]` moves to position i."""
    swaps: list[Step] = []
    seen = set()
    for start in range(len(pattern)):
        position = start
        while position not in seen:
            seen.add(position)
            if (source := int(pattern[position])) != start:
                swaps.append((CODE_OF_NAME["swap"], (), (position, source)))
                position = source
    return Steps(swaps)
