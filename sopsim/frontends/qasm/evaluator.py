"""What the names and expressions of a program stand for at the point that is being read.

An index, a bound or an exponent must be a number before its statement can be written. If it depends
on outcomes, the statement is read once for each value that it can have, under a condition.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from openqasm3 import ast

from sopsim.circuits.statements import Assign
from sopsim.errors import InputError, LimitError, UnsupportedError
from sopsim.frontends.classical import ExpressionTree, combine
from sopsim.frontends.qasm import typed_values as values
from sopsim.frontends.qasm.dialects import JOIN_FUNCTION, Dialect
from sopsim.frontends.qasm.regions import Action, Flow
from sopsim.frontends.qasm.source import Source
from sopsim.frontends.qasm.syntax import nodes
from sopsim.frontends.qasm.typed_values import BOOL, DURATION, FLOAT, INT, Type, Value, constant
from sopsim.frontends.qasm.variables import Reference, Variable, VariableStore, expression
from sopsim.limits import MAX_CASES, MAX_CLBITS, check_limit


class Qubits(NamedTuple):
    wires: Sequence[int]
    is_register: bool = True


class Array(NamedTuple):
    cells: NDArray[Any]  # of `Variable`
    writable: bool = True


class Selected(NamedTuple):
    """An alias whose index depended on outcomes: it stands for `options[selector]`."""

    selector: Reference
    options: list[Any]


class Undecided(Exception):
    """The value of `tree` is needed. All that is worth trying is in `domain`, if that is given."""

    def __init__(self, key: object, tree: ExpressionTree, domain: range | None, what: str) -> None:
        self.key, self.tree, self.domain, self.what = key, tree, domain, what


@dataclass
class _StatementReading:
    """One reading of a statement. Nodes are keyed by identity."""

    decided: dict[int, tuple[ExpressionTree, Any]] = field(default_factory=dict)
    # Subroutines that have run already, in a reading that was broken off, with their results.
    results: dict[int, Reference | None] = field(default_factory=dict)
    # The decisions since anything last ran, whose trees therefore still have those values.
    given: list[tuple[ExpressionTree, Any]] = field(default_factory=list)


_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
_CONSTANTS |= {"euler": math.e, "ℇ": math.e}
_KINDS = {
    ast.BoolType: "bool",
    ast.BitType: "bit",
    ast.IntType: "int",
    ast.UintType: "uint",
    ast.FloatType: "float",
    ast.AngleType: "angle",
    ast.ComplexType: "complex",
    ast.DurationType: "duration",
    ast.StretchType: "duration",
}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
DEVICE_TIME = ("unknown", "a device's timing")


class Evaluator:
    def __init__(self, source: Source, dialect: Dialect, memory: VariableStore) -> None:
        self.source, self.dialect = source, dialect
        self.memory, self.flow = memory, Flow(memory)
        self.line: int | None = None
        # The global scope first. Gates have a table of their own.
        self.scopes: list[dict[str, Any]] = [{}]
        self.subroutines: dict[str, ast.SubroutineDefinition | ast.ExternDeclaration] = {}
        self.in_gate = False
        self._attempt = _StatementReading()

    def call(self, subroutine: ast.SubroutineDefinition, arguments: list[Any]) -> Reference | None:
        raise NotImplementedError

    def physical_qubit(self, index: int) -> Qubits:
        raise NotImplementedError

    def bind(self, name: str, meaning: Any) -> None:
        if name in self.scopes[-1]:
            raise InputError(f"{name} is already declared")
        self.scopes[-1][name] = meaning

    @contextmanager
    def within(self, scopes: list[dict[str, Any]]) -> Iterator[None]:
        """A new scope inside these."""
        outer, self.scopes = self.scopes, [*scopes, {}]
        try:
            yield
        finally:
            self.scopes = outer

    def attempt(self, action: Action, attempt: _StatementReading | None = None) -> None:
        """Run an action that does nothing, but to call subroutines, before it is decided."""
        outer, self._attempt = self._attempt, attempt or _StatementReading()
        try:
            action()
        except Undecided as undecided:
            self._split(action, undecided)
        finally:
            self._attempt = outer

    def resume(self, action: Action) -> None:
        """`attempt`, without calling again the subroutines that the current one has called."""
        self.attempt(action, self._attempt)

    def _split(self, action: Action, undecided: Undecided) -> None:
        tree, attempt, line = undecided.tree, self._attempt, self.line
        expression(tree)
        cases = self.memory.cases(tree, attempt.given)
        if cases is None:
            if (domain := undecided.domain) is None or len(domain) > 2 * MAX_CASES:
                raise LimitError(
                    f"{undecided.what} depends on outcomes, and may have more than the limit of "
                    f"{MAX_CASES:,} values"
                )
            cases = {number: ("EQUAL", tree, constant(number)) for number in domain}
            cases[None] = values.negated(("one_of", tree, constant(domain)))
        failures: list[tuple[InputError, int | None]] = []

        def arm(value: Any) -> None:
            self.line = line
            decided = attempt.decided | {id(undecided.key): (tree, value)}
            given = [*attempt.given, (tree, value)]
            try:
                if value is None:
                    raise InputError(f"{undecided.what} is out of range or has no value")
                self.attempt(action, _StatementReading(decided, dict(attempt.results), given))
            except InputError as error:  # No shot may ever have this value.
                failures.append((error, self.line))
                self.fail(str(error))

        self.flow.branch([(condition, partial(arm, value)) for value, condition in cases.items()])
        if len(failures) == len(cases):
            error, self.line = failures[0]
            raise error

    def fail(self, message: str) -> None:
        """An error at this line, which is raised only if a shot comes here."""
        located = self.source.located(InputError(message), self.line)
        bits = tuple(self.memory.bits_of(self.memory.declare(values.BIT)))
        self.memory.tape.statement(Assign(bits, expression(("fail", constant(str(located))))))

    def decide(
        self, key: object, tree: ExpressionTree, what: str, domain: range | None = None
    ) -> Any:
        if tree[0] == "constant":
            return tree[1]
        if id(key) not in self._attempt.decided:
            raise Undecided(key, tree, domain, what)
        return self._attempt.decided[id(key)][1]

    def integer(self, node: Any, what: str, domain: range | None = None) -> int:
        if type(node) is ast.IntegerLiteral:
            return node.value
        kind, tree = self.value(node)
        number = self.decide(node, tree, what, domain) if kind.kind in values.WHOLE else None
        if not isinstance(number, int):
            raise InputError(f"{what} must be an integer")
        return int(number)

    def fixed(self, node: Any, what: str, least: float = -math.inf) -> int:
        """An integer that may not depend on outcomes."""
        try:
            number = self.integer(node, what)
        except Undecided:
            raise InputError(f"{what} must be a constant") from None
        if number < least:
            raise InputError(f"{what} must be at least {least}, not {number}")
        return number

    def condition(self, node: Any) -> ExpressionTree:
        """The truth of an expression, evaluated anew, for a caller that is not an attempt."""
        outer, self._attempt = self._attempt, _StatementReading()
        try:
            return values.truth(self.value(node))
        except Undecided:
            result = self.memory.declare(BOOL)
            self.resume(lambda: self.memory.store(result, self.value(node)))
            return self.memory.read(result).tree
        finally:
            self._attempt = outer

    def type_of(self, node: Any) -> Type:
        kind, size = _KINDS[type(node)], getattr(node, "size", None)
        # Qiskit exports empty registers.
        least = 0 if kind == "bit" else 1
        width = None if size is None else self.fixed(size, f"the size of {kind}", least)
        check_limit("classical bits", width or 0, MAX_CLBITS)
        return Type(kind, width)

    def value(self, node: Any) -> Value:
        meaning = self.meaning(node)
        if isinstance(meaning, Value):
            return meaning
        if not isinstance(meaning, Reference):
            found = "an array" if isinstance(meaning, Array) else "a qubit"
            raise InputError(f"{found} is used where a classical value is needed")
        value = self.memory.read(meaning)
        # pytket does arithmetic on registers in wide integers.
        is_wide = self.dialect is Dialect.EXTENDED_2 and value.type.size > 1
        return Value(INT, value.tree) if is_wide else value

    def meaning(self, node: Any) -> Value | Reference | Array | Qubits:
        match node:
            case ast.Identifier():
                return self._named(node)
            case ast.IndexedIdentifier():
                meaning = self._named(node.name)
                for index in node.indices:
                    meaning = self.indexed(meaning, index, node.name.name)
                return meaning
            case ast.IndexExpression():
                name = getattr(node.collection, "name", None)
                name = name if isinstance(name, str) else "this value"
                return self.indexed(self.meaning(node.collection), node.index, name)
            case ast.Concatenation():
                return _joined(self.meaning(node.lhs), self.meaning(node.rhs))
            case ast.FunctionCall(ast.Identifier(name), parts) if name == JOIN_FUNCTION and parts:
                return reduce(_joined, map(self.meaning, parts))
        return self._computed(node)

    def _computed(self, node: Any) -> Value:
        match node:
            case ast.FloatLiteral():
                return Value(FLOAT, constant(node.value))
            case ast.IntegerLiteral():
                return Value(INT, constant(node.value))
            case ast.BinaryExpression():
                return self._chain(node)
            case ast.UnaryExpression():
                return values.unary(node.op.name, self.value(node.expression))
            case ast.BooleanLiteral():
                return Value(BOOL, constant(node.value))
            case ast.BitstringLiteral():
                return Value(Type("bit", node.width), constant(node.value))
            case ast.ImaginaryLiteral():
                return Value(values.COMPLEX, constant(complex(0, node.value)))
            case ast.DurationLiteral(length, ast.TimeUnit.dt):
                return Value(DURATION, ("MUL", constant(length), DEVICE_TIME))
            case ast.DurationLiteral(length, unit):
                return Value(DURATION, constant(length * _SECONDS[unit.name]))
            case ast.DurationOf():
                return Value(DURATION, DEVICE_TIME)
            case ast.Cast() if type(node.type) in _KINDS:
                value, kind = self.value(node.argument), self.type_of(node.type)
                if value.type == kind == INT:  # A negative power may have left a fraction.
                    return Value(INT, combine("to_uint", value.tree))
                return values.cast(value, kind)
            case ast.SizeOf():
                return Value(INT, constant(self._size_of(node)))
            case ast.FunctionCall(ast.Identifier(name), arguments):
                if name not in self.subroutines:
                    return values.built_in(name, [self.value(argument) for argument in arguments])
                if (result := self.result_of(node)) is None:
                    raise InputError(f"{name} returns no value")
                return self.memory.read(result)
            case ast.QuantumCallExpression(ast.Identifier(name)):
                raise UnsupportedError(f"{name} is called as a measurement, which takes pulses")
        raise InputError("a single value is needed here")

    def result_of(self, node: ast.FunctionCall) -> Reference | None:
        subroutine = self.subroutines[node.name.name]
        if isinstance(subroutine, ast.ExternDeclaration):
            raise UnsupportedError(
                f"{node.name.name} is an extern function, whose code is not in the file"
            )
        return self._once(node, lambda: self.call(subroutine, node.arguments))

    def _once(self, node: Any, run: Callable[[], Reference | None]) -> Reference | None:
        attempt = self._attempt
        if id(node) not in attempt.results:
            attempt.results[id(node)] = run()
            attempt.given = []
        return attempt.results[id(node)]

    def _chain(self, node: Any) -> Value:
        links = []
        while isinstance(node, ast.BinaryExpression):
            links.append(node)
            node = node.lhs
        value = self.value(node)
        for link in reversed(links):
            if link.op.name in ("&&", "||"):
                value = Value(BOOL, self._logic(link, values.truth(value)))
            else:
                value = values.binary(link.op.name, value, self.value(link.rhs))
        return value

    def _logic(self, link: ast.BinaryExpression, left: ExpressionTree) -> ExpressionTree:
        """`&&` or `||`, whose right side counts only if the left does not settle it."""
        settling = link.op.name == "||"
        if left[0] == "constant":
            return left if bool(left[1]) == settling else values.truth(self.value(link.rhs))
        calls = (node.name.name for node in nodes(link.rhs) if isinstance(node, ast.FunctionCall))
        if not any(name in self.subroutines for name in calls):
            try:
                right = values.truth(self.value(link.rhs))
            except Undecided:
                pass
            else:
                if right[0] == "constant":
                    return right if bool(right[1]) == settling else left
                return combine("LOGIC_OR" if settling else "LOGIC_AND", left, right)

        def in_a_branch() -> Reference:
            result = self.memory.declare(BOOL)
            self.memory.store(result, Value(BOOL, constant(settling)))
            self.flow.when(
                values.negated(left) if settling else left,
                lambda: self.memory.store(result, Value(BOOL, self.condition(link.rhs))),
            )
            return result

        result = self._once(link, in_a_branch)
        assert result is not None
        return self.memory.read(result).tree

    def _named(self, node: ast.Identifier) -> Any:
        name = node.name
        for scope in reversed(self.scopes):
            if (meaning := scope.get(name)) is not None:
                is_constant = isinstance(meaning, Value)
                if self.in_gate and scope is self.scopes[0] and not is_constant:
                    raise InputError(f"{name} is not a constant, so a gate's body cannot use it")
                if isinstance(meaning, Selected):
                    tree, options = self.memory.read(meaning.selector).tree, meaning.options
                    number = self.decide(node, tree, f"the alias {name}", range(len(options)))
                    return options[number]
                return meaning
        if name in _CONSTANTS:
            return Value(FLOAT, constant(_CONSTANTS[name]))
        if name.startswith("$"):
            return self.physical_qubit(int(name[1:40]))
        raise InputError(f"{name} is not declared")

    def _size_of(self, node: ast.SizeOf) -> int:
        meaning = self.meaning(node.target)
        if isinstance(meaning, Array):
            shape = meaning.cells.shape
        else:
            shape = (len(meaning.wires) if isinstance(meaning, Qubits) else meaning.type.size,)
        axis = self.integer(node.index, "a dimension", range(len(shape))) if node.index else 0
        if not 0 <= axis < len(shape):
            raise InputError(f"sizeof asks for dimension {axis} of {len(shape)}, counted from 0")
        return shape[axis]

    def indexed(self, meaning: Any, index: Any, name: str) -> Any:
        indices = index if isinstance(index, list) else [index]
        shape = meaning.cells.shape if isinstance(meaning, Array) else (None,)
        if len(indices) > len(shape):
            raise InputError(f"{name} is given {len(indices)} indices, but takes {len(shape)}")
        if isinstance(meaning, Qubits):
            if not meaning.is_register:
                raise InputError(f"{name} is a single qubit, which has no index")
            chosen = self._positions(indices[0], len(meaning.wires), name)
            if isinstance(chosen, int):
                return Qubits((meaning.wires[chosen],), False)
            return Qubits(_taken(meaning.wires, chosen))
        if isinstance(meaning, Array):
            cells: Any = meaning.cells
            for axis in reversed(range(len(indices))):
                cells = cells.take(self._positions(indices[axis], shape[axis], name), axis)
            if isinstance(cells, Variable):
                return Reference.to(cells, meaning.writable)
            return meaning._replace(cells=cells)
        if meaning.type.kind not in values.WHOLE | {"angle"}:
            raise InputError(f"{name} is of type {meaning.type}, which has no index")
        chosen = self._positions(indices[0], meaning.type.size, name)
        kind = values.BIT if isinstance(chosen, int) else Type("bit", len(chosen))
        chosen = range(chosen, chosen + 1) if isinstance(chosen, int) else chosen
        if isinstance(meaning, Value):
            copy = self.memory.declare(meaning.type)
            self.memory.store(copy, meaning)
            meaning = copy._replace(writable=False)
        if len(meaning.parts) == 1:
            [(variable, positions)] = meaning.parts
            return Reference(kind, ((variable, _taken(positions, chosen)),), meaning.writable)
        singles = [(variable, (p,)) for variable, positions in meaning.parts for p in positions]
        return Reference(kind, tuple(_taken(singles, chosen)), meaning.writable)

    def _positions(self, index: Any, size: int, name: str) -> int | Sequence[int]:
        """A negative index counts from the end, and a range includes both of its ends."""

        def position(node: Any) -> int:
            number = self.integer(node, f"an index of {name}", range(-size, size))
            return number + size if -size <= number < 0 else number

        chosen: Sequence[int]
        if isinstance(index, ast.RangeDefinition):
            step = self.integer(index.step, "a step") if index.step else 1
            first, last = (0, size - 1) if step > 0 else (size - 1, 0)
            first = position(index.start) if index.start else first
            chosen = inclusive(first, step, position(index.end) if index.end else last)
            if not chosen:
                raise InputError(f"this range of {name} is empty")
            extremes: Sequence[int] = chosen[0], chosen[-1]
        else:
            extremes = chosen = [position(node) for node in getattr(index, "values", [index])]
        for number in extremes:
            if not 0 <= number < size:
                raise InputError(f"index {number} is out of range for {name}, of size {size}")
        return chosen if isinstance(index, ast.RangeDefinition | ast.DiscreteSet) else chosen[0]


def inclusive(first: int, step: int, last: int) -> range:
    if not step:
        raise InputError("the step of a range cannot be 0")
    return range(first, last + (1 if step > 0 else -1), step)


def _taken(items: Sequence[Any], positions: Sequence[int]) -> Sequence[Any]:
    if isinstance(positions, range) and positions.step == 1:
        return items[positions.start : positions.stop]
    return [items[position] for position in positions]


def _joined(left: Any, right: Any) -> Any:
    if isinstance(left, Qubits) and isinstance(right, Qubits):
        if not set(left.wires).isdisjoint(right.wires):
            raise InputError("a register cannot be joined to a part of itself")
        return Qubits([*left.wires, *right.wires])
    if isinstance(left, Array) and isinstance(right, Array):
        if left.cells.shape[1:] != right.cells.shape[1:]:
            raise InputError("arrays can be joined only if their rows have the same shape")
        return Array(np.concatenate([left.cells, right.cells]), writable=False)
    if all(isinstance(side, Reference) and side.type.kind == "bit" for side in (left, right)):
        kind = Type("bit", left.type.size + right.type.size)
        return Reference(kind, left.parts + right.parts, left.writable and right.writable)
    raise InputError("++ joins two registers of qubits, two of bits or two arrays")
