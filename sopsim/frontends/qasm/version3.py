"""OpenQASM 3, through Qiskit's importer.

The importer is extended where it would allocate without bound, expand a gate as it reads it, round
an exact gate to a matrix, or refuse what files commonly hold.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from openqasm3 import ast
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    InverseModifier,
    PowerModifier,
    QuantumCircuit,
)
from qiskit.circuit.library import CXGate, GlobalPhaseGate
from qiskit_qasm3_import import ConversionError, types
from qiskit_qasm3_import.converter import ConvertVisitor, GateBuilder
from qiskit_qasm3_import.data import Scope, Symbol
from qiskit_qasm3_import.state import LocalScope, State

from sopsim.errors import InputError, SopsimError
from sopsim.frontends.qasm.conditions import condition_of
from sopsim.frontends.qasm.library import LIBRARY, LibraryGate
from sopsim.frontends.qasm.source import Source
from sopsim.frontends.qasm.syntax import (
    declared_names,
    jumps,
    needs_constant,
    parse_program,
    whole_register_uses,
)
from sopsim.frontends.qiskit.macros import MacroGate
from sopsim.frontends.qiskit.standard_gates import CODE_OF_CLASS
from sopsim.limits import MAX_CLBITS, MAX_GATES, MAX_QUBITS, check_limit

_POSITION = re.compile(r"^\d+,\d+: ")
_PHYSICAL_QUBIT = re.compile(r"\$(\d{7,30})")


def parse(source: Source) -> QuantumCircuit:
    for physical in _PHYSICAL_QUBIT.finditer(source.text):
        with source.at(physical.start()):
            check_limit("qubits", int(physical[1]) + 1, MAX_QUBITS)
    program, converter = parse_program(source), _Converter()
    try:
        return converter.convert(program).circuit
    except SopsimError as error:
        raise source.located(error, converter.line) from None
    except MemoryError:
        raise
    except Exception as error:  # The importer lets errors of any type out on a faulty program.
        message = _POSITION.sub("", str(getattr(error, "message", error)))
        raise source.located(InputError(message), converter.line) from error


class _Modified(AnnotatedOperation):
    # Qiskit looks for this on every operation that it binds an expression in.
    _definition = None

    def copy(self) -> "_Modified":
        return _Modified(self.base_op.copy(), list(self.modifiers))


class _Converter(ConvertVisitor):
    def __init__(self) -> None:
        super().__init__()
        self.line: int | None = None
        self._gates = 0
        self._broadcasts: Counter[str] = Counter()
        # How often the loops that are being unrolled pass through the current statement.
        self._passes = 1

    def visit(self, node: ast.QASMNode, context: Any = None) -> State:
        if isinstance(node, ast.Statement) and node.span is not None:
            self.line = node.span.start_line
        return super().visit(node, context)

    def visit_Program(self, node: ast.Program, context: State) -> State:
        own, self._broadcasts = set(declared_names(node)), whole_register_uses(node)
        for name, gate in {**LIBRARY, "CX": LibraryGate(CXGate, 0, 2)}.items():
            if name not in own:
                self._define_gate(
                    name, partial(_library_gate, name, gate), *gate[1:], node, context
                )
        return super().visit_Program(node, context)

    def visit_QubitDeclaration(self, node: ast.QubitDeclaration, context: State) -> State:
        size = self._size(node.size, context)
        check_limit("qubits", context.circuit.num_qubits + size, MAX_QUBITS)
        check_limit("gates after expansion", size * self._broadcasts[node.qubit.name], MAX_GATES)
        return super().visit_QubitDeclaration(node, context)

    def visit_ClassicalDeclaration(self, node: Any, context: State) -> State:
        size = self._size(getattr(node.type, "size", None), context)
        check_limit("classical bits", context.circuit.num_clbits + size, MAX_CLBITS)
        value = node.init_expression
        if value is None or isinstance(value, ast.QuantumMeasurement):
            return super().visit_ClassicalDeclaration(node, context)
        bare = ast.ClassicalDeclaration(node.type, node.identifier, None)
        super().visit_ClassicalDeclaration(bare, context)
        number, _ = self._resolve_generic(value, context, strict=True)
        if not isinstance(number, int) or not 0 <= number < 1 << size:
            raise ConversionError(f"{node.identifier.name} must start as a constant of {size} bits")
        if number:
            target = self._resolve_carg(node.identifier, context)
            context.circuit.store(target, number if node.type.size else True)
        return context

    def visit_ConstantDeclaration(self, node: ast.ConstantDeclaration, context: State) -> State:
        kind: types.Type
        if isinstance(node.type, ast.FloatType):
            value = float(self._resolve_constant_float(node.init_expression, context))
            kind = types.Float(const=True)
        elif isinstance(node.type, ast.IntType | ast.UintType):
            value = self._resolve_constant_int(node.init_expression, context)
            kind = types.Int(const=True)
            signed = isinstance(node.type, ast.IntType)
            width = self._size(node.type.size, context) if node.type.size else 64
            if (value < 0 and not signed) or max(value, ~value).bit_length() + signed > width:
                raise ConversionError(f"{value} does not fit the type of {node.identifier.name}")
        else:
            raise ConversionError("only int, uint and float constants are supported")
        context.symbol_table.insert(Symbol(node.identifier.name, value, kind, context.scope, node))
        return context

    def visit_QuantumPhase(self, node: Any, context: State) -> State:
        """As a gate, because a circuit's own phase is a rounded sum."""
        gate = GlobalPhaseGate(self._resolve_angle(node.argument, context))
        for modifier in reversed(node.modifiers):
            gate = self._apply_gate_modifier(modifier, gate, context)
        if not gate.num_qubits:
            context.circuit.append(gate, [])
            return context
        operands = [self._resolve_qarg(qubit, context) for qubit in node.qubits]
        for qubits in self._broadcast_gate(operands, node):
            context.circuit.append(gate, qubits[: gate.num_qubits])
        return context

    def visit_ForInLoop(self, node: Any, context: State) -> State:
        if not isinstance(node.type, ast.IntType | ast.UintType) or not needs_constant(node):
            return super().visit_ForInLoop(node, context)
        if jumps(node.block):
            raise ConversionError(
                "a loop with break or continue may use its variable only in angles"
            )
        values, _ = self._resolve_generic(node.set_declaration, context, strict=True)
        if isinstance(values, slice) and None not in (values.start, values.stop):
            values = range(values.start, values.stop, values.step or 1)
        elif not isinstance(values, tuple):
            raise ConversionError("a loop runs over a set of integers or a range with both ends")
        outer = self._passes
        self._passes *= len(values[: 1 << 62])
        check_limit("gates after expansion", self._passes * len(node.block), MAX_GATES)
        for value in values:
            with LocalScope(context) as inner:
                symbol = Symbol(node.identifier.name, value, types.Int(True), Scope.LOCAL, node)
                inner.symbol_table.insert(symbol)
                for statement in node.block:
                    self.visit(statement, inner)
        self._passes = outer
        return context

    def _size(self, size: ast.Expression | None, context: State) -> int:
        return 1 if size is None else self._resolve_constant_int(size, context)

    def _define_gate(self, name: str, definition: Any, *details: Any) -> State:
        if isinstance(definition, GateBuilder):
            definition = partial(_macro_gate, name, definition._definition, definition._order)
        return super()._define_gate(name, definition, *details)

    def _apply_gate_modifier(self, modifier: Any, gate: Any, context: State) -> Any:
        name = modifier.modifier.name
        if name == "inv":
            return _Modified(gate, InverseModifier())
        if name == "pow":
            power = self._resolve_constant_float(modifier.argument, context)
            if power != int(power) and getattr(gate, "base_class", None) in CODE_OF_CLASS:
                return gate.power(power)
            return _Modified(gate, PowerModifier(power))
        count = self._size(modifier.argument, context)
        check_limit("controls", count, MAX_QUBITS)
        return _Modified(gate, ControlModifier(count, None if name == "ctrl" else 0))

    def _broadcast_gate(self, arguments: Sequence[Any], node: ast.QASMNode) -> Iterator[Any]:
        widths = [len(operand) for operand in arguments if hasattr(operand, "__len__")]
        self._gates += max(widths, default=1)
        check_limit("gates after expansion", self._gates, MAX_GATES)
        return super()._broadcast_gate(arguments, node)

    def _resolve_condition(self, node: ast.Expression, context: State) -> Any:
        return condition_of(node, lambda leaf: self._resolve_generic(leaf, context, True)[0])


def _check_params(name: str, params: Sequence[Any], expected: int) -> None:
    if len(params) != expected:
        raise ConversionError(f"{name} takes {expected} parameters, not {len(params)}")


def _library_gate(name: str, gate: LibraryGate, *params: Any) -> Any:
    _check_params(name, params, gate.num_params)
    return gate.constructor(*params)


def _macro_gate(name: str, body: QuantumCircuit, symbols: Sequence[Any], *params: Any) -> MacroGate:
    _check_params(name, params, len(symbols))
    return MacroGate(name, body, symbols, params)
