"""Choosing the form of each Qiskit operation. Classes decide; names cannot be trusted."""

from __future__ import annotations

import operator
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ControlModifier,
    Gate,
    InverseModifier,
    QuantumCircuit,
)
from qiskit.circuit.library import (
    HamiltonianGate,
    MCMTGate,
    MCXGate,
    PauliEvolutionGate,
    RVGate,
    StatePreparation,
    UGate,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from sopsim.circuits.angles import has_specks
from sopsim.circuits.gate_table import CODE_OF_NAME, GATES
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.expansion.foreign_code import stoppable
from sopsim.frontends.expansion.forms import (
    Controlled,
    Deferred,
    Form,
    GateSequence,
    GateUse,
    Measurements,
    Power,
    Standard,
    reusable,
)
from sopsim.frontends.expansion.library_forms import matrix_form, rounded
from sopsim.frontends.expansion.slots import Linear
from sopsim.frontends.qiskit.body import Body
from sopsim.frontends.qiskit.control_flow import STATEMENTS
from sopsim.frontends.qiskit.direct_library import (
    amplitudes_of,
    hardware_form,
    is_rounded,
    library_form,
)
from sopsim.frontends.qiskit.evolution import evolution_form, hamiltonian_form
from sopsim.frontends.qiskit.expressions import BitFinder
from sopsim.frontends.qiskit.macros import parsed_calls, shared_body
from sopsim.frontends.qiskit.noise_errors import NOISE_INSTRUCTIONS, ErrorReader
from sopsim.frontends.qiskit.parameter_reader import ParameterReader, UnboundError, number
from sopsim.frontends.qiskit.preparations import Preparation
from sopsim.frontends.qiskit.scan import Stop, scan
from sopsim.frontends.qiskit.standard_gates import CODE_OF_CLASS
from sopsim.limits import MAX_GATES, MAX_NESTING, check_limit
from sopsim.runtime.run import Run

# How many sets of angles to remember the form of, for each gate that a file defines.
_REMEMBERED_INSTANCES = 16
_STOPS_BETWEEN_CHECKS = 16


class Resolver:
    """Lives for one reading. An operation that is used many times is resolved once."""

    def __init__(
        self, scratch: BitFinder, reader: ParameterReader, run: Run, depth: int = 0
    ) -> None:
        self.scratch, self.reader, self.run, self.depth = scratch, reader, run, depth
        self.has_preparations = False
        # Each entry keeps its operation alive, so that the id is not reused.
        self._by_identity: dict[int, tuple[Any, Form]] = {}
        self._by_body: dict[Hashable, tuple[Any, Form, dict[tuple[float, ...], Form]]] = {}

    @cached_property
    def _errors(self) -> ErrorReader:
        return ErrorReader()

    def circuit(self, circuit: QuantumCircuit) -> Form:
        check_limit("levels of nesting", self.depth, MAX_NESTING)
        scanned = scan(circuit, self.reader)
        self.depth += 1
        try:
            parts: list[Form] = []
            size = 0
            for stop in scanned.stops:
                if not len(parts) % _STOPS_BETWEEN_CHECKS:
                    self.run.check()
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
        return Resolver(self.scratch, self.reader, self.run, self.depth).circuit(block)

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
        steps: list[GateUse] = []
        for constructor, params, qubits in calls:
            if (code := CODE_OF_CLASS.get(constructor)) is not None:
                steps.append((code, params, qubits))
            else:
                steps.append((self.operation(constructor(*params)), (), qubits))
        self.depth -= 1
        return GateSequence(steps)

    def _resolve(self, operation: Any) -> Form:
        if isinstance(operation, ControlledGate):
            return self._controlled(operation)
        if (code := CODE_OF_CLASS.get(getattr(operation, "base_class", object))) is not None:
            return self._standard(code, operation.params)
        match operation:
            case AnnotatedOperation():
                return self._annotated(operation.base_op, operation.modifiers)
            case PauliEvolutionGate():
                return evolution_form(operation, self.reader.real(operation.time), self.run.check)
            case HamiltonianGate():
                return hamiltonian_form(operation, self.reader.real(operation.params[1]))
            case Clifford():
                return self.circuit(stoppable(self.run, operation.to_circuit))
            case RVGate():
                self.reader.require_numbers(operation)
            case StatePreparation() if not operation._inverse and amplitudes_of(operation):
                self.has_preparations = True
                return Preparation(
                    operation.params, lambda: reusable(self._by_definition(operation))
                )
        return library_form(operation) or self._by_definition(operation)

    def _by_definition(self, operation: Any) -> Form:
        name = operation.name
        if name in NOISE_INSTRUCTIONS and not isinstance(operation, Gate):
            return self._errors.instruction(operation)
        try:
            has_definition = hasattr(type(operation), "definition")
            definition = (
                stoppable(self.run, lambda: operation.definition) if has_definition else None
            )
        except (QiskitError, TypeError, ArithmeticError) as error:
            self.reader.require_numbers(operation)
            raise InputError(f"Qiskit cannot build the definition of {name}: {error}") from error
        if definition is not None:
            width = operation.num_qubits
            # Qiskit leaves out the ancillas that a short chain has no use for.
            fits = operator.le if isinstance(operation, MCXGate) else operator.eq
            if (
                not fits(definition.num_qubits, width)
                or definition.num_clbits != operation.num_clbits
            ):
                raise InputError(f"the definition of {name} does not have its number of bits")
            form = self.circuit(definition)
            return rounded(form, width) if is_rounded(operation) else form
        if hasattr(operation, "__array__"):
            return self._matrix(operation, lambda: np.asarray(operation))
        if (known := hardware_form(operation)) is not None:
            return known
        raise UnsupportedError(f"{name} is opaque: it has neither a definition nor a matrix")

    def _controlled(self, gate: Any) -> Form:
        count, state, base = gate.num_ctrl_qubits, gate.ctrl_state, gate.base_gate
        if isinstance(base, UGate) and len(gate.params) == 4:
            # The fourth parameter of CU is a phase on the target, which its base gate lacks.
            params = list(map(self.reader.real, gate.params))
            u = CODE_OF_NAME["u"], params[:3], [0]
            phase = CODE_OF_NAME["global_phase"], params[3:], ()
            return Controlled(GateSequence([u, phase]), count, state)
        if _borrows_ancillas(gate):
            return GateSequence(
                [(Controlled(self._nested(base), count, state), (), range(count + 1))]
            )
        groups = gate.num_target_qubits if isinstance(gate, MCMTGate) else 1
        # Any further qubits are ancillas, which only the definition knows the use of.
        if base is not None and gate.num_qubits == count + groups * base.num_qubits:
            if getattr(base, "base_class", None) in CODE_OF_CLASS:
                return Controlled(self.operation(base), count, state, groups)
            # Assigning parameters reaches the definition, but not that of a custom base gate.
            # So a parameter that is met in the base gate may since have been replaced.
            with suppress(UnboundError):
                bound = Resolver(self.scratch, ParameterReader(), self.run, self.depth)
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
                # Taking the root would hide a tiny rotation, and a tiny power may come to none.
                if abs(modifier.power) < 1e-9 or has_specks(
                    stoppable(self.run, lambda: Operator(base).data)
                ):
                    form = rounded(form, root.num_qubits)
        return form

    def _standard(self, code: int, params: Sequence[Any]) -> Form:
        gate = GATES[code]
        if len(params) != gate.num_params:
            raise InputError(f"{gate.name} takes {gate.num_params} parameters, not {len(params)}")
        return Standard(code, list(map(self.reader.real, params)))

    def _matrix(self, operation: Any, build: Any) -> Form:
        self.reader.require_numbers(operation)
        return matrix_form(operation.name, operation.num_qubits, build)


def _borrows_ancillas(gate: Any) -> bool:
    """Whether it is a plain multi-controlled X, whatever state its ancillas are in."""
    if not getattr(gate, "_dirty_ancillas", False):
        return False
    return isinstance(gate, MCXGate) and not (gate._relative_phase or gate._action_only)
