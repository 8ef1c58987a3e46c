"""Reading gate definitions and gate calls, and writing the calls with any noise that they get."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from openqasm3 import ast

from sopsim.circuits.gate_table import CODE_OF_NAME, STANDARD_GATES
from sopsim.circuits.gates import Gates
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.classical import ExpressionTree
from sopsim.frontends.expansion.forms import Place
from sopsim.frontends.expansion.slots import Slots
from sopsim.frontends.qasm.definitions import Call, FormBuilder, Gate
from sopsim.frontends.qasm.evaluator import Evaluator, Qubits
from sopsim.frontends.qasm.known_gates import definition_of, table_name
from sopsim.frontends.qasm.open_angles import OpenAngles
from sopsim.frontends.qasm.syntax import parse_program
from sopsim.frontends.qasm.typed_values import FLOAT, Value, cast, constant
from sopsim.frontends.qasm.variables import Reference, reads_bits
from sopsim.limits import MAX_NESTING, MAX_QUBITS, check_limit

# Qiskit names a loop's variable so, and means it as a real number where it is in an angle.
_QISKIT_LOOP_VARIABLE = re.compile(r"_loop_i_\d+")
_INVERSE = constant(-1)


class GateCalls:
    def __init__(
        self,
        evaluator: Evaluator,
        slots: Slots,
        spend: Callable[[int], None],
        opaque: set[str],
        noise: Any,
    ) -> None:
        self.evaluator, self.memory, self.spend = evaluator, evaluator.memory, spend
        self.opaque, self.noise = opaque, noise
        self.angles = OpenAngles(slots, evaluator)
        self.forms = FormBuilder(self.angles.param_of, spend)
        self.defined: dict[str, Gate] = {}
        self._known: dict[str, Gate] = {}
        self._table = {gate.name: Gate.standard(CODE_OF_NAME[gate.name]) for gate in STANDARD_GATES}
        # While a body is read: the gate's name, and its calls so far.
        self._body: tuple[str, list[Call]] | None = None
        self._is_in_library = False

    def define(self, node: ast.QuantumGateDefinition, run: Callable[[list[Any]], None]) -> None:
        name = node.name.name
        if name in self.defined or name == "U":
            raise InputError(f"the gate {name} is already defined")
        gate = self._read_definition(node, run)
        self.defined[name] = self._table["cx"] if _is_qiskits_cx(node, gate) else gate

    def _read_definition(self, node: Any, run: Callable[[list[Any]], None]) -> Gate:
        """The body is read once, with symbols for the parameters."""
        evaluator, calls = self.evaluator, []  # type: ignore[var-annotated]
        outer = self._body, evaluator.in_gate
        self._body, evaluator.in_gate = (node.name.name, calls), True
        try:
            with evaluator.within([{}] if self._is_in_library else evaluator.scopes[:1]):
                for index, parameter in enumerate(node.arguments):
                    evaluator.bind(parameter.name, Value(FLOAT, ("argument", index)))
                for index, qubit in enumerate(node.qubits):
                    evaluator.bind(qubit.name, Qubits((index,), False))
                run(node.body)
        finally:
            self._body, evaluator.in_gate = outer
        return Gate.defined(node.name.name, len(node.arguments), len(node.qubits), calls)

    def _gate_named(self, name: str) -> Gate:
        if self._is_in_library:
            return self._table[table_name(name)]
        if self._body is not None and self._body[0] == name:
            raise InputError(f"the gate {name} cannot call itself")
        if gate := self.defined.get(name) or self._known.get(name):
            return gate
        if name in self.evaluator.subroutines:
            raise InputError(f"{name} is a subroutine, not a gate: call it as {name}(arguments)")
        if text := definition_of(name, self.evaluator.dialect):
            [node] = parse_program(f"gate {name} {text}", self.evaluator.source, lambda: None)
            self._is_in_library = True
            gate = self._read_definition(node, lambda body: list(map(self.apply, body)))  # type: ignore[arg-type]
            self._is_in_library = False
        elif (gate := self._table.get(table_name(name))) is None:
            if name in self.opaque:
                raise UnsupportedError(f"{name} is opaque: it has no definition")
            raise InputError(f"the gate {name} is not defined")
        self._known[name] = gate
        return gate

    def apply(self, node: ast.QuantumGate | ast.QuantumPhase) -> None:
        if isinstance(node, ast.QuantumGate):
            name, argument_nodes = node.name.name, node.arguments
        else:
            name, argument_nodes = "gphase", [node.argument]
        gate = self._gate_named(name)
        if len(argument_nodes) != gate.num_params:
            count = len(argument_nodes)
            raise InputError(f"{name} takes {gate.num_params} parameters, not {count}")
        arguments = tuple(map(self._radians, argument_nodes))
        call = Call(gate, arguments)
        if node.modifiers or gate.needs_numbers:
            call = self._modified(call, node.modifiers, argument_nodes)
        operands = list(map(self.qubits, node.qubits))
        width = len(call.controls) + gate.num_qubits
        if name == "gphase" and len(operands) > width:  # It may name the qubits that it is for.
            operands = operands[:width]
        if len(operands) != width:
            raise InputError(f"{name} acts on {width} qubits here, not {len(operands)}")
        count, applications = _broadcast(operands, name)
        if self._body is not None:
            self._body[1].extend(call._replace(qubits=wires) for wires in applications)
            return
        self.spend(count * call.size)
        check_limit("levels of nesting", call.depth - 1, MAX_NESTING)
        for wires in applications:
            if self.noise is None:
                self._write(call, wires)
            else:
                self._write_with_noise(call, wires)

    def qubits(self, node: Any) -> Qubits:
        meaning = self.evaluator.meaning(node)
        if not isinstance(meaning, Qubits):
            raise InputError("a classical value is used where a qubit is needed")
        return meaning

    def _radians(self, node: Any) -> ExpressionTree:
        evaluator = self.evaluator
        if len(evaluator.scopes) > 1:
            reals = {
                name: cast(self.memory.read(meaning), FLOAT)
                for scope in evaluator.scopes[1:]
                for name, meaning in scope.items()
                if isinstance(meaning, Reference) and _QISKIT_LOOP_VARIABLE.fullmatch(name)
            }
            if reals:
                with evaluator.within([*evaluator.scopes, reals]):
                    return cast(evaluator.value(node), FLOAT).tree
        tree = cast(evaluator.value(node), FLOAT).tree
        if tree[0] == "constant" and not math.isfinite(tree[1]):
            raise InputError(f"an angle must be a finite number, not {tree[1]}")
        return tree

    def _modified(self, call: Call, modifiers: Sequence[Any], argument_nodes: list[Any]) -> Call:
        evaluator = self.evaluator
        powers: list[ExpressionTree] = []
        controls: list[int] = []
        for modifier in modifiers:
            kind, node = modifier.modifier.name, modifier.argument
            if kind == "inv":
                powers.insert(0, _INVERSE)
            elif kind == "pow":
                value = evaluator.value(node)
                tree = value.tree if value.type.kind in ("int", "uint") else cast(value, FLOAT).tree
                powers.insert(0, self._settled(node, tree, "an exponent"))
            else:
                count = evaluator.fixed(node, "the number of controls", 1) if node else 1
                check_limit("controls", len(controls) + count, MAX_QUBITS)
                controls += [int(kind == "ctrl")] * count
        if call.arguments and call._replace(powers=tuple(powers)).needs_numbers:
            pairs = zip(argument_nodes, call.arguments, strict=True)
            call = call._replace(arguments=tuple(self._settled(*p, "an angle") for p in pairs))
        return call._replace(controls=tuple(controls)).raised(powers)

    def _settled(self, node: Any, tree: ExpressionTree, what: str) -> ExpressionTree:
        return constant(self.evaluator.decide(node, tree, what)) if reads_bits(tree) else tree

    def _write(self, call: Call, wires: Sequence[int]) -> None:
        gate, tape = call.gate, self.memory.tape
        is_open = any(map(reads_bits, call.arguments))
        if gate.code is not None and not (call.powers or call.controls or is_open):
            tape.gate(gate.code, wires, list(map(self.angles.param_of, call.arguments)), ())
            return
        tape.source = gate
        form, place = self.forms.form(call), Place(wires)
        if is_open:
            for gates in form.expand(tape, place):
                assert isinstance(gates, Gates)
                self.angles.write(gates)
        else:
            form.write(tape, place)
        tape.source = None

    def _write_with_noise(self, call: Call, wires: Sequence[int]) -> None:
        """A defined gate that the model does not name is opened, so that its parts get theirs."""
        gate, noise = call.gate, self.noise
        name = "c" * len(call.controls) + gate.name
        if call.powers or not all(call.controls) or (call.controls and name not in self._table):
            if noise.touches_gates:
                raise UnsupportedError(
                    f"a noise model has no name for {gate.name} with these modifiers; "
                    "transpile the circuit to the model's gates first"
                )
        elif gate.code is None and not call.controls and not noise.names(name):
            self.memory.tape.run.check()
            for part in gate.calls:
                self._write_with_noise(part.bound(call.arguments), [wires[q] for q in part.qubits])
            return
        self._write(call, wires)
        noise.after(self.memory.tape, name, wires)


def _broadcast(operands: Sequence[Qubits], name: str) -> tuple[int, Iterator[Sequence[int]]]:
    """How many times a gate is applied, and to which wires. Registers are taken in step."""
    sizes = {len(operand.wires) for operand in operands if operand.is_register}
    if len(sizes) > 1:
        listed = " and ".join(map(str, sorted(sizes)))
        raise InputError(f"{name} is given registers of different sizes, {listed}")
    count = sizes.pop() if sizes else 1
    return count, map(partial(_wires, operands, name), range(count))


def _wires(operands: Sequence[Qubits], name: str, index: int) -> list[int]:
    wires = [wires[index if is_register else 0] for wires, is_register in operands]
    if len(wires) > 1 and len(set(wires)) < len(wires):
        raise InputError(f"{name} is given a duplicate qubit")
    return wires


def _is_qiskits_cx(node: ast.QuantumGateDefinition, gate: Gate) -> bool:
    """Without stdgates.inc, Qiskit defines `cx` in just these words, by a `U` with no phase."""
    if not re.fullmatch(r"cx(_\d+)?", gate.name) or [q.name for q in node.qubits] != ["c", "t"]:
        return False
    wanted = "U", tuple(map(constant, (math.pi, 0.0, math.pi))), (), (1,), [0, 1]
    return [(call.gate.name, *call[1:]) for call in gate.calls] == [wanted]
