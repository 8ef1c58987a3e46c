"""Reading blocks, branches, loops and subroutine calls.

What is known while reading is followed there and then, so that loops are unrolled and subroutines
are written in place. Only what depends on outcomes becomes control flow in the circuit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from openqasm3 import ast

from sopsim.circuits.gates import Gates
from sopsim.errors import InputError
from sopsim.frontends.classical import ExpressionTree
from sopsim.frontends.expansion.forms import repeat
from sopsim.frontends.qasm import typed_values as values
from sopsim.frontends.qasm.dialects import Dialect
from sopsim.frontends.qasm.evaluator import Array, Evaluator, Qubits, inclusive
from sopsim.frontends.qasm.regions import Jump, Region
from sopsim.frontends.qasm.source import Source
from sopsim.frontends.qasm.syntax import nodes
from sopsim.frontends.qasm.typed_values import INT, Value, binary, constant, negated
from sopsim.frontends.qasm.variables import Reference, VariableStore, reads_bits
from sopsim.limits import (
    MAX_GATES,
    MAX_LOOP_ITERATIONS,
    MAX_NESTING,
    MAX_UNROLLED_PASSES,
    check_limit,
)

# A loop that some shots have left is unrolled this much further, in case it soon ends for all.
_PASSES_AFTER_AN_EXIT = 64
# With up to this many possible bounds, a `for` is unrolled for each, and its variable is known.
_UNROLLED_BOUNDS = 32
# From this many passes on, it pays to see whether a pass can be copied.
_MANY_PASSES = 16


class _LoopContents(NamedTuple):
    """What a loop's body holds."""

    continues: bool
    may_leave: bool
    names: frozenset[str]


class _Targets(NamedTuple):
    """Where each kind of jump goes from here."""

    on_break: Region | None = None
    on_continue: Region | None = None
    on_return: Region | None = None
    result: Reference | None = None


class ControlReader(Evaluator):
    def __init__(self, source: Source, dialect: Dialect, memory: VariableStore) -> None:
        super().__init__(source, dialect, memory)
        self.program_end: Region | None = None
        self._targets = _Targets()
        self._bodies: dict[int, _LoopContents] = {}
        self._calls = 0
        self._spent = 0
        # How often the loops around the current statement are sure to pass through it.
        self._passes = 1

    def execute(self, statement: Any) -> None:
        raise NotImplementedError

    def spend(self, gates: int) -> None:
        """Count gates, before they are written."""
        self._spent += gates
        check_limit("gates after expansion", max(self._spent, gates * self._passes), MAX_GATES)

    def block(self, statements: Sequence[Any]) -> None:
        with self.within(self.scopes):
            for statement in statements:
                self.execute(statement)

    @contextmanager
    def _setting(self, targets: _Targets, passes: int) -> Iterator[None]:
        outer = self._targets, self._passes
        self._targets, self._passes = targets, passes
        try:
            yield
        finally:
            self._targets, self._passes = outer

    def _arm(self, statements: Sequence[Any]) -> None:
        with self._setting(self._targets, 1):
            self.block(statements)

    def if_else(self, node: ast.BranchingStatement) -> None:
        arms = partial(self._arm, node.if_block), partial(self._arm, node.else_block)
        self.flow.when(self.condition(node.condition), *arms)

    def switch(self, node: ast.SwitchStatement) -> None:
        kind, tree = self.value(node.target)
        if kind.kind not in values.WHOLE:
            raise InputError(f"a switch needs an integer, not a value of type {kind}")
        default = node.default.statements if node.default else []
        arms: list[tuple[ExpressionTree, Callable[[], None]]] = []
        seen: dict[int, list[Any]] = {}
        for labels, body in node.cases:
            numbers = [self.fixed(label, "a case") for label in labels]
            for number in numbers:
                if number in seen:
                    raise InputError(f"this switch has the case {number} twice")
                seen[number] = body.statements
            arms.append((_one_of(tree, numbers), partial(self._arm, body.statements)))
        if tree[0] == "constant" or not arms:
            self._arm(seen.get(tree[1], default) if arms else default)
        else:
            others = negated(_one_of(tree, list(seen)))
            self.flow.branch([*arms, (others, partial(self._arm, default))])

    def jump(self, node: Any) -> None:
        targets = self._targets
        if isinstance(node, ast.EndStatement):
            raise Jump(self.program_end)
        raise Jump(
            targets.on_break if isinstance(node, ast.BreakStatement) else targets.on_continue
        )

    def _body_of(self, loop: ast.ForInLoop | ast.WhileLoop) -> _LoopContents:
        if id(loop) not in self._bodies:
            own = set(map(type, nodes(loop.block, (ast.ForInLoop, ast.WhileLoop))))
            inner = list(nodes(loop.block))
            ways_out = {ast.ReturnStatement, ast.EndStatement}
            ways_out |= {ast.FunctionCall} if self.program_end else set()
            self._bodies[id(loop)] = _LoopContents(
                ast.ContinueStatement in own,
                ast.BreakStatement in own or not ways_out.isdisjoint(map(type, inner)),
                frozenset(node.name for node in inner if isinstance(node, ast.Identifier)),
            )
        return self._bodies[id(loop)]

    def _pass(self, loop: Any, region: Region | None, item: Value | None = None) -> None:
        """One pass through a loop that `break` leaves by `region`."""
        self.memory.tape.run.check()

        def run(own: Region | None) -> None:
            targets = self._targets._replace(on_break=region, on_continue=own)
            with self._setting(targets, self._passes), self.within(self.scopes):
                if item is not None:
                    variable = self.memory.declare(self.type_of(loop.type))
                    self.memory.store(variable, item)
                    self.bind(loop.identifier.name, variable)
                self.block(loop.block)

        line = self.line
        if self._body_of(loop).continues:
            self.flow.scope(run)
        else:
            run(None)
        self.line = line

    def while_loop(self, node: ast.WhileLoop) -> None:
        """Unrolled for as long as a counter in its condition is known, and then a true loop."""
        test, memory = node.while_condition, self.memory
        names = {part.name for part in nodes(test) if isinstance(part, ast.Identifier)}

        def each_pass(region: Region) -> None:
            self._pass(node, region)
            self.flow.when(negated(self.condition(test)), partial(_leave, region))

        def unroll(region: Region) -> None:
            passes, patience, changes = 0, _PASSES_AFTER_AN_EXIT, -1
            counters: dict[str, int] = {}
            while (condition := self.condition(test)) != constant(False):
                if condition[0] != "constant" or region.is_left:
                    patience, before, counters = patience - 1, counters, self._known_values(names)
                    if patience < 0 or not counters or counters == before:
                        break
                elif changes == memory.changes:  # Every further pass is like the last.
                    break
                passes, changes = passes + 1, memory.changes
                check_limit("passes through a loop", passes, MAX_UNROLLED_PASSES)
                self.flow.when(negated(condition), partial(_leave, region))
                self._pass(node, region)
            self.flow.when(condition, partial(self.flow.repeat, each_pass))

        with self._setting(self._targets, 1):
            self.flow.scope(unroll)

    def _known_values(self, names: set[str]) -> dict[str, int]:
        """Those of the integer variables with these names whose values are known."""
        known = {}
        for name in names:
            meaning = next((scope[name] for scope in self.scopes[::-1] if name in scope), None)
            variable = meaning.whole if isinstance(meaning, Reference) else None
            is_integer = variable is not None and variable.type.kind in ("int", "uint")
            if variable and is_integer and variable.state.known.bit_count() == variable.type.size:
                known[name] = variable.state.value
        return known

    def for_loop(self, node: ast.ForInLoop) -> None:
        collection = node.set_declaration
        if not isinstance(collection, ast.RangeDefinition):
            items = self._items(collection)
            self._leavable(node, partial(self._unroll, node, items, len(items)))
            return
        if collection.start is None or collection.end is None:
            raise InputError("the range of a loop needs both of its ends")
        step = self.integer(collection.step, "a step") if collection.step else 1
        ends = self.value(collection.start), self.value(collection.end)
        if any(end.type.kind not in values.WHOLE for end in ends):
            raise InputError("the ends of a range must be integers")
        both = ("ADD", ends[0].tree, ends[1].tree)
        if step and reads_bits(both) and self.memory.cases(both, most=_UNROLLED_BOUNDS) is None:
            self._count(node, ends[0], step, ends[1])
            return
        first = self.integer(collection.start, "the start of a range")
        numbers = inclusive(first, step, self.integer(collection.end, "the end of a range"))
        count = (numbers[-1] - first) // step + 1 if numbers else 0
        self._leavable(node, partial(self._unroll, node, numbers, count))

    def _leavable(self, loop: Any, run: Callable[[Region | None], None]) -> None:
        if self._body_of(loop).may_leave:
            with self._setting(self._targets, 1):
                self.flow.scope(run)
        else:
            run(None)

    def _items(self, collection: Any) -> list[Reference]:
        """Copies, since the loop may change what they were read from."""
        if isinstance(collection, ast.DiscreteSet):
            items = list(map(self.value, collection.values))
        elif isinstance(meaning := self.meaning(collection), Array) and meaning.cells.ndim == 1:
            items = [self.memory.read(Reference.to(cell)) for cell in meaning.cells]
        elif isinstance(meaning, Reference | Value) and meaning.type.kind == "bit":
            indices = [[ast.IntegerLiteral(i)] for i in range(meaning.type.size)]
            items = [self.memory.read(self.indexed(meaning, index, "")) for index in indices]
        else:
            raise InputError("a loop runs over a range, a set, bits or an array of one dimension")
        copies = [self.memory.declare(item.type) for item in items]
        for copy, item in zip(copies, items, strict=True):
            self.memory.store(copy, item)
        return copies

    def _unroll(self, node: Any, items: Sequence[Any], count: int, region: Region | None) -> None:
        body, memory = self._body_of(node), self.memory
        passes = self._passes * count if region is None and not body.continues else 1
        if region is None:
            check_limit("gates after expansion", self._passes * count, MAX_GATES)
        is_used = node.identifier.name in body.names
        may_copy = region is None and not is_used and not self.in_gate and count >= _MANY_PASSES
        with self._setting(self._targets, passes):
            for done, item in enumerate(items):
                value = Value(INT, constant(item)) if isinstance(item, int) else memory.read(item)
                if region is not None:
                    check_limit("passes through a loop", done, MAX_UNROLLED_PASSES)
                    if region.is_left and isinstance(items, range) and count > MAX_LOOP_ITERATIONS:
                        self._count(node, value, items.step, Value(INT, constant(items[-1])))
                        return
                if not (may_copy and done == 1):
                    self._pass(node, region, value if is_used else None)
                elif self._copy_pass(node, count - done):
                    return

    def _copy_pass(self, node: Any, times: int) -> bool:
        """Make one pass. If it changes no variable, all are alike: make `times` of it in all."""
        changes, spent, tape = self.memory.changes, self._spent, self.memory.tape
        block = self.flow.aside(partial(self._pass, node, None))
        is_alike = self.memory.changes == changes
        if is_alike:
            with self._setting(self._targets, 1):
                self.spend((self._spent - spent) * (times - 1))
        if is_alike and len(block) == 1 and isinstance(block[0], Gates):
            tape.gates(repeat(block[0], times))
            return True
        for _ in range(times if is_alike and block else 1):
            tape.run.check()
            for statement in block:
                tape.statement(statement)
        return is_alike

    def _count(self, node: ast.ForInLoop, first: Value, step: int, last: Value) -> None:
        """A `for` as a loop in the circuit, with a counter."""
        memory = self.memory
        counter, end = memory.declare(INT), memory.declare(INT)
        memory.store(counter, first)
        memory.store(end, last)
        is_used = node.identifier.name in self._body_of(node).names

        def each_pass(region: Region) -> None:
            is_past = binary(">" if step > 0 else "<", memory.read(counter), memory.read(end))
            self.flow.when(is_past.tree, partial(_leave, region))
            self._pass(node, region, memory.read(counter) if is_used else None)
            memory.store(counter, binary("+", memory.read(counter), Value(INT, constant(step))))

        with self._setting(self._targets, 1):
            self.flow.repeat(each_pass)

    def call(self, subroutine: ast.SubroutineDefinition, arguments: list[Any]) -> Reference | None:
        name, parameters = subroutine.name.name, subroutine.arguments
        if len(arguments) != len(parameters):
            raise InputError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}")
        meanings = [self._passed(*pair) for pair in zip(parameters, arguments, strict=True)]
        wires = [wire for meaning in meanings if isinstance(meaning, Qubits) for wire in meaning[0]]
        if len(set(wires)) < len(wires):
            raise InputError(f"{name} is given a duplicate qubit")
        check_limit("levels of nesting", self._calls, MAX_NESTING)
        result, line = None, self.line

        def run(region: Region | None) -> None:
            with self._setting(_Targets(on_return=region, result=result), self._passes):
                for statement in subroutine.body:
                    self.execute(statement)
            if result is not None and not (region is None and returns):
                message = f"{name} ends without returning a value"
                if region is None or not region.ends:
                    raise InputError(message)
                self.fail(message)

        returns = [node for node in nodes(subroutine.body) if isinstance(node, ast.ReturnStatement)]
        self._calls += 1
        try:
            with self.within(self.scopes[:1]):
                if subroutine.return_type is not None:
                    result = self.memory.declare(self.type_of(subroutine.return_type))
                for parameter, meaning in zip(parameters, meanings, strict=True):
                    self.bind(parameter.name.name, meaning)
                if all(node is subroutine.body[-1] for node in returns):
                    run(None)
                else:
                    self.flow.scope(run)
        finally:
            self._calls -= 1
        self.line = line
        return result

    def _passed(self, parameter: Any, argument: Any) -> Any:
        """Qubits and arrays are passed by reference, and the rest by value."""
        name, kind = parameter.name.name, getattr(parameter, "type", None)
        by_value = kind is not None and not isinstance(kind, ast.ArrayReferenceType)
        meaning = self.value(argument) if by_value else self.meaning(argument)
        with self.within(self.scopes[:1]):
            if isinstance(meaning, Value) and by_value:
                copy = self.memory.declare(self.type_of(kind))
                self.memory.store(copy, meaning)
                return copy
            if kind is None:
                size = self.fixed(parameter.size, "a size") if parameter.size else 1
                if not isinstance(meaning, Qubits) or len(meaning.wires) != size:
                    raise InputError(f"the argument {name} must be {size} qubits")
                return Qubits(meaning.wires, parameter.size is not None)
            element = self.type_of(kind.base_type)
            if isinstance(kind.dimensions, list):
                shape: Any = tuple(self.fixed(size, "a size") for size in kind.dimensions)
                wanted = f"the shape {shape}"
            else:
                shape = self.fixed(kind.dimensions, "the number of dimensions")
                wanted = f"{shape} dimensions"
        if not (
            isinstance(meaning, Array)
            and shape in (meaning.cells.shape, meaning.cells.ndim)
            and all(cell.type == element for cell in meaning.cells.flat[:1])
        ):
            raise InputError(f"the argument {name} must be an array of {element} with {wanted}")
        is_mutable = parameter.access is ast.AccessControl.mutable
        if is_mutable and not meaning.writable:
            raise InputError(f"the argument {name} is mutable, but this array is read-only")
        return meaning._replace(writable=is_mutable)

    def return_from(self, node: ast.ReturnStatement, assign: Callable[[Any, Any], None]) -> None:
        result, region = self._targets.result, self._targets.on_return
        if (result is None) != (node.expression is None):
            raise InputError("this return does not match its subroutine, which has a type or none")
        if result is not None:
            assign(result, node.expression)
        if region is not None:
            raise Jump(region)


def _leave(region: Region) -> None:
    raise Jump(region)


def _one_of(tree: ExpressionTree, numbers: Sequence[int]) -> ExpressionTree:
    if len(numbers) == 1:
        return ("EQUAL", tree, constant(numbers[0]))
    return ("one_of", tree, constant(frozenset(numbers)))
