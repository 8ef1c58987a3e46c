"""A program in OpenQASM 3, or in an extension of version 2, read statement by statement."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from openqasm3 import ast

from sopsim.circuits.circuit import Circuit
from sopsim.circuits.statements import Block, If, Measure, Parity
from sopsim.dynamic.blocks import walk
from sopsim.errors import InputError, LimitError, SopsimError, UnsupportedError
from sopsim.frontends.expansion.forms import Form, Place
from sopsim.frontends.expansion.slots import Slots
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.qasm import typed_values as values
from sopsim.frontends.qasm.control import ControlReader
from sopsim.frontends.qasm.dialects import Dialect, in_reference_grammar
from sopsim.frontends.qasm.evaluator import DEVICE_TIME, Array, Qubits, Selected, Undecided
from sopsim.frontends.qasm.gate_calls import GateCalls
from sopsim.frontends.qasm.inputs import Inputs
from sopsim.frontends.qasm.pragmas import operation_of
from sopsim.frontends.qasm.regions import Jump, Region
from sopsim.frontends.qasm.results import OutputVariables, with_bits_first
from sopsim.frontends.qasm.source import Source
from sopsim.frontends.qasm.syntax import (
    assigned_names,
    nodes,
    operand,
    parse_program,
    whole_register_uses,
)
from sopsim.frontends.qasm.typed_values import Type, Value, constant
from sopsim.frontends.qasm.variables import Reference, VariableStore, reads_bits
from sopsim.limits import MAX_CLBITS, MAX_GATES, MAX_QUBITS, check_limit
from sopsim.runtime.run import Run

_PHYSICAL_QUBIT = re.compile(r"\$0*(\d{1,30})")
_MAX_DIMENSIONS = 7


class ProgramReader(ControlReader):
    def __init__(
        self,
        source: Source,
        dialect: Dialect,
        run: Run,
        noise: Any,
        inputs: Mapping[str, Any],
        keep_parameters: bool,
    ) -> None:
        super().__init__(source, dialect, VariableStore(Tape(0, run)))
        text, opaque = in_reference_grammar(source.text, dialect)
        self.statements = parse_program(text, source, run.check)
        try:
            self.inputs = Inputs(self.statements, inputs, keep_parameters)
        except InputError as error:
            raise source.located(error, None) from None
        self.noise, self.slots = noise, Slots(self.inputs.free)
        self.gates = GateCalls(self, self.slots, self.spend, opaque, noise)
        self.results = OutputVariables(self.memory)
        self.num_qubits, self._is_physical = 0, False
        self._num_statements = text.count(";")
        self._assigned = (
            assigned_names(self.statements) if self.inputs.given or self.inputs.free else ()
        )
        self._handlers = self._list_handlers()

    def _list_handlers(self) -> dict[type, Callable[[Any], object]]:
        return {
            ast.QuantumGate: self.gates.apply,
            ast.QuantumPhase: self.gates.apply,
            ast.QuantumGateDefinition: lambda node: self.gates.define(node, self.block),
            ast.QuantumMeasurementStatement: self._measurement,
            ast.QuantumReset: self._reset,
            ast.QuantumBarrier: lambda node: list(map(self.meaning, node.qubits)),
            ast.DelayInstruction: self._delay,
            ast.Pragma: self._pragma,
            ast.QubitDeclaration: self._declare_qubits,
            ast.ClassicalDeclaration: self._declare,
            ast.IODeclaration: self._declare,
            ast.ConstantDeclaration: self._declare_constant,
            ast.AliasStatement: self._alias,
            ast.SubroutineDefinition: self._declare_subroutine,
            ast.ExternDeclaration: self._declare_subroutine,
            ast.ClassicalAssignment: self._assignment,
            ast.ExpressionStatement: self._expression,
            ast.CompoundStatement: lambda node: self.block(node.statements),
            ast.Box: lambda node: self.block(node.body),
            ast.BranchingStatement: self.if_else,
            ast.SwitchStatement: self.switch,
            ast.ForInLoop: self.for_loop,
            ast.WhileLoop: self.while_loop,
            ast.BreakStatement: self.jump,
            ast.ContinueStatement: self.jump,
            ast.EndStatement: self.jump,
            ast.ReturnStatement: lambda node: self.return_from(node, self._assign),
            ast.CalibrationDefinition: _refuse_pulses,
            ast.CalibrationStatement: _refuse_pulses,
            ast.CalibrationGrammarDeclaration: lambda node: None,
            ast.QuantumNop: lambda node: None,
        }

    def read(self) -> Circuit:
        memory, tape = self.memory, self.memory.tape
        try:
            self._run_program()
            self.line = None
            bits, registers = self.results.write()
            body = self._with_a_measurement(tape.finish(), bits)
            body = with_bits_first(body, bits, memory.num_bits)
        except SopsimError as error:
            raise self.source.located(error, self.line) from None
        except ValueError as error:
            if "digits" not in str(error):  # Python's refusal to put a huge integer in a message.
                raise
            raise self.source.located(InputError("a number is far too large"), self.line) from None
        except RecursionError:
            raise self.source.located(LimitError("this is nested too deeply"), self.line) from None
        return Circuit(
            self.num_qubits,
            len(bits),
            body,
            registers=registers,
            scratch_wires=tape.num_wires - self.num_qubits,
            scratch_bits=memory.num_bits - len(bits),
            inexact_gate=tape.inexact_gate,
            parameters=self.slots.finish(),
        )

    def _run_program(self) -> None:
        pending = iter(self.statements)

        def run(region: Region | None) -> None:
            self.program_end = region
            for statement in pending:
                self.execute(statement)

        with suppress(Jump):
            if re.search(r"\bend\s*;", self.source.text):
                self.flow.scope(run)
            else:
                run(None)
        # No shot reaches what is left, but its qubits and bits are still the program's.
        for node in pending:
            if isinstance(node, ast.ClassicalDeclaration):
                node.init_expression = None
            if isinstance(node, _DECLARATIONS):
                self.execute(node)

    def _with_a_measurement(self, body: Block, bits: Sequence[int]) -> Block:
        """A program that has a measurement reports its bits, even if no shot comes to it."""
        if not (bits and self.num_qubits) or any(isinstance(s, Measure) for s in walk(body)):
            return body
        if not any(isinstance(node, ast.QuantumMeasurement) for node in nodes(self.statements)):
            return body
        return (*body, If(Parity(()), (Measure((0,), (bits[0],)),)))

    def execute(self, statement: Any) -> None:
        if statement.span is not None:
            self.line = statement.span.start_line
        self.memory.tape.run.check()
        if (handler := self._handlers.get(type(statement))) is None:
            raise InputError("an include must name a file, and be outside any block")
        self.attempt(partial(handler, statement))

    def _add_qubits(self, count: int) -> range:
        check_limit("qubits", self.num_qubits + count, MAX_QUBITS)
        self.memory.tape.new_wires(count)
        self.num_qubits += count
        return range(self.num_qubits - count, self.num_qubits)

    def _declare_qubits(self, node: ast.QubitDeclaration) -> None:
        if self._is_physical:
            raise InputError("a program with physical qubits cannot declare qubits")
        name = node.qubit.name
        size = self.fixed(node.size, "the size of a register", 0) if node.size else 1
        wires = self._add_qubits(size)
        if size * self._num_statements > MAX_GATES:
            uses = whole_register_uses(self.statements, name)
            check_limit("gates after expansion", size * uses, MAX_GATES)
        self.bind(name, Qubits(wires, node.size is not None))

    def physical_qubit(self, index: int) -> Qubits:
        if self.in_gate:
            raise InputError("a gate's body cannot use a physical qubit")
        if not self._is_physical:
            if self.num_qubits:
                raise InputError("a program that declares qubits cannot use physical ones")
            self._is_physical = True
            self._add_qubits(1 + max(map(int, _PHYSICAL_QUBIT.findall(self.source.text))))
        return Qubits((index,), False)

    def _declare(self, node: Any) -> None:
        name, is_global = node.identifier.name, len(self.scopes) == 1
        is_array = isinstance(node.type, ast.ArrayType)
        kind = self.type_of(node.type.base_type if is_array else node.type)
        shape = [self.fixed(n, "a size", 0) for n in node.type.dimensions] if is_array else []
        role = node.io_identifier.name if isinstance(node, ast.IODeclaration) else None
        initial = getattr(node, "init_expression", None)
        if role == "input":
            initial = self.inputs.value(name, kind, shape, self)
            if not is_array and name not in self._assigned:  # Then gate definitions may use it.
                self.bind(name, initial)
                return
        elif isinstance(node.type, ast.StretchType):
            initial = Value(kind, DEVICE_TIME)
        meaning = self._new_array(kind, shape) if is_array else self.memory.declare(kind, is_global)
        if initial is not None:
            self.attempt(partial(self._assign, meaning, initial, is_first=True))
        self.bind(name, meaning)
        if is_global and role != "input":
            self.results.add(name, meaning, role == "output")

    def _new_array(self, kind: Type, shape: Sequence[int]) -> Array:
        if len(shape) > _MAX_DIMENSIONS:
            raise InputError(f"an array has at most {_MAX_DIMENSIONS} dimensions")
        check_limit("classical bits", math.prod(max(n, 1) for n in shape) * kind.size, MAX_CLBITS)
        cells = np.empty(math.prod(shape), object)
        for index in range(len(cells)):
            self.memory.tape.run.check()
            cells[index] = self.memory.declare(kind, is_global=True).parts[0][0]
        return Array(cells.reshape(shape))

    def _declare_constant(self, node: ast.ConstantDeclaration) -> None:
        name, kind = node.identifier.name, self.type_of(node.type)
        value = None
        if not isinstance(node.init_expression, ast.QuantumMeasurement):
            with suppress(Undecided):
                value = self.value(node.init_expression)
        if value is None or reads_bits(value.tree):
            raise InputError(f"the constant {name} cannot depend on outcomes")
        self.bind(name, _fitted(value, kind, name))

    def _alias(self, node: ast.AliasStatement) -> None:
        name = node.target.name
        try:
            meaning: Any = self.meaning(node.value)
        except Undecided:
            meaning = Selected(self.memory.declare(values.INT), [])

            def select() -> None:
                meaning.options.append(self.meaning(node.value))
                number = Value(values.INT, constant(len(meaning.options) - 1))
                self.memory.store(meaning.selector, number)

            self.resume(select)
        if isinstance(meaning, Value):
            raise InputError("an alias names qubits, bits or an array, not a value")
        self.bind(name, meaning)
        if len(self.scopes) == 1:
            self.results.add_alias(name, meaning)

    def _declare_subroutine(self, node: Any) -> None:
        if node.name.name in self.subroutines:
            raise InputError(f"{node.name.name} is already declared")
        self.subroutines[node.name.name] = node

    def _expression(self, node: ast.ExpressionStatement) -> None:
        call = node.expression
        if isinstance(call, ast.FunctionCall) and call.name.name in self.subroutines:
            self.result_of(call)
        elif isinstance(call, ast.FunctionCall) and call.name.name in self.gates.defined:
            raise InputError(f"{call.name.name} is a gate, whose qubits go after any brackets")
        else:
            self.meaning(call)

    def _target(self, node: Any) -> Reference | Array:
        target = self.meaning(node)
        if not isinstance(target, Reference | Array) or not target.writable:
            name = node.name if isinstance(node, ast.Identifier) else node.name.name
            what = "made of qubits" if isinstance(target, Qubits) else "constant"
            raise InputError(f"{name} is {what}, so nothing can be assigned to it")
        return target

    def _assignment(self, node: ast.ClassicalAssignment) -> None:
        target, symbol = self._target(node.lvalue), node.op.name[:-1]
        if not symbol:
            self._assign(target, node.rvalue)
        elif isinstance(target, Array):
            raise InputError(f"{node.op.name} does not apply to an array")
        else:
            right = self.value(node.rvalue)
            self.memory.store(target, values.binary(symbol, self.memory.read(target), right))

    def _assign(self, target: Reference | Array, source: Any, is_first: bool = False) -> None:
        """`source` is an expression or a measurement, or what `Inputs` gives."""
        memory = self.memory
        if isinstance(target, Reference):
            if isinstance(source, ast.QuantumMeasurement):
                self._measure(source, target)
                return
            value = source if isinstance(source, Value) else self.value(source)
            is_checked = is_first and target.type.kind == "bit" and value.type == values.INT
            memory.store(target, _fitted(value, target.type, "these bits") if is_checked else value)
            return
        elements = self._elements(source, target.cells.shape)
        if any(reads_bits(element.tree) for element in elements):  # They may read the target.
            copies = [memory.declare(element.type) for element in elements]
            for copy, element in zip(copies, elements, strict=True):
                memory.store(copy, element)
            elements = list(map(memory.read, copies))
        for cell, element in zip(target.cells.flat, elements, strict=True):
            memory.store(Reference.to(cell), element)

    def _elements(self, source: Any, shape: tuple[int, ...]) -> list[Value]:
        if not shape:
            return [source if isinstance(source, Value) else self.value(source)]
        if isinstance(source, list | ast.ArrayLiteral):
            rows = source if isinstance(source, list) else source.values
            if len(rows) == shape[0]:
                return [element for row in rows for element in self._elements(row, shape[1:])]
        elif isinstance(array := self.meaning(source), Array) and array.cells.shape == shape:
            return [self.memory.read(Reference.to(cell)) for cell in array.cells.flat]
        raise InputError(f"an array with the shape {shape} is needed here")

    def _wires(self, node: Any, what: str) -> Sequence[int]:
        if self.in_gate:
            raise InputError(f"a gate's body cannot {what}")
        wires = self.gates.qubits(node).wires
        self.spend(len(wires))
        return wires

    def _measurement(self, node: ast.QuantumMeasurementStatement) -> None:
        if not isinstance(node.measure, ast.QuantumMeasurement):
            name = node.measure.name.name
            if name in self.subroutines:
                raise InputError(f"{name} is a subroutine: call it as {name}(arguments)")
            raise UnsupportedError(f"{name} is called as a measurement, which takes pulses")
        if node.target is None:
            self._measure(node.measure, None)
        elif isinstance(target := self._target(node.target), Reference):
            self._measure(node.measure, target)
        else:
            raise InputError("a measurement is stored in bits, not in an array")

    def _measure(self, node: ast.QuantumMeasurement, target: Reference | None) -> None:
        wires, memory = self._wires(node.qubit, "measure"), self.memory
        kind = Type("bit", len(wires))
        if target is not None and target.type.kind == "bit" and target.type.size != len(wires):
            # As in version 2, a single qubit may be measured into each bit of a register.
            if len(wires) != 1:
                raise InputError(f"{len(wires)} qubits are measured into {target.type.size} bits")
            wires = [*wires] * target.type.size
        is_direct = target is not None and target.type.kind != "float"
        own = target if is_direct and target.type.size == len(wires) else memory.declare(kind)  # type: ignore[union-attr]
        assert own is not None
        bits = memory.overwrite(own)
        if self.noise is None:
            memory.tape.measure(wires, bits)
        else:
            self.noise.measure(memory.tape, wires, bits)
        if target is not None and own is not target:
            memory.store(target, memory.read(own))

    def _reset(self, node: ast.QuantumReset) -> None:
        wires = self._wires(node.qubits, "reset")
        if self.noise is None:
            self.memory.tape.reset(wires)
        else:
            self.noise.reset(self.memory.tape, wires)

    def _delay(self, node: ast.DelayInstruction) -> None:
        tree = self.value(node.duration).tree
        wires = [wire for qubits in node.qubits for wire in self.gates.qubits(qubits).wires]
        if self.noise is None or self.in_gate:
            return
        match tree:
            case ("constant", seconds):
                length = seconds, "s"
            case ("MUL", ("constant", steps), time) if time == DEVICE_TIME and steps % 1 == 0:
                length = int(steps), "dt"
            case _:
                raise UnsupportedError("under a noise model, a delay needs a fixed length")
        for wire in wires if node.qubits else range(self.num_qubits):
            self.noise.delay(self.memory.tape, wire, *length)

    def _pragma(self, node: ast.Pragma) -> None:
        if (operation := operation_of(node.command.strip())) is not None:
            effect, texts = operation
            operands = [self.gates.qubits(operand(text)).wires for text in texts]
            wires = [wire for own in operands for wire in own]
            if len(set(wires)) != len(operands) or len(wires) != len(operands):
                raise InputError("this pragma needs single qubits, all different")
            if isinstance(effect, Form):
                self.spend(effect.size)
                effect.write(self.memory.tape, Place(wires))
            else:
                self.memory.tape.channel(effect, wires)


_DECLARATIONS = (
    ast.QubitDeclaration | ast.ClassicalDeclaration | ast.IODeclaration | ast.ConstantDeclaration
)


def _refuse_pulses(node: Any) -> None:
    what = f"defcal {node.name.name}" if hasattr(node, "name") else "a cal block"
    raise UnsupportedError(f"{what} describes pulses, which sopsim does not simulate")


def _fitted(value: Value, kind: Type, name: str) -> Value:
    """The cast, but that a whole number must keep its value."""
    result = values.cast(value, kind)
    if value.type == values.INT and value.tree[0] == "constant" and kind.kind in values.WHOLE:
        kept = values.from_bits(kind, values.to_bits(result))
        if kept.tree != value.tree and kind != values.BOOL:
            raise InputError(f"{value.tree[1]} does not fit the type of {name}")
    return result
