"""Qiskit's control flow and stores, as statements."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qiskit.circuit import (
    CASE_DEFAULT,
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ForLoopOp,
    IfElseOp,
    Parameter,
    QuantumCircuit,
    Store,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr

from sopsim.circuits.gates import Gates
from sopsim.circuits.statements import Assign, Block, Exit, If, Measure, Scope
from sopsim.errors import InputError
from sopsim.frontends.classical import one_of
from sopsim.frontends.expansion.forms import Form, Place, repeat
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.qiskit.body import Classical
from sopsim.frontends.qiskit.expressions import BitFinder, ExpressionTranslator, width_of

ResolveBlock = Callable[[QuantumCircuit], Form]


class _Statement(Classical):
    """An operation of `circuit`. The bits of its blocks are its operands, by position."""

    def __init__(
        self, operation: Any, circuit: QuantumCircuit, scratch: BitFinder, resolve: ResolveBlock
    ) -> None:
        self.operation, self.circuit, self.scratch = operation, circuit, scratch
        self.resolve = resolve
        self.prepare()

    def prepare(self) -> None:
        self.blocks = [self.resolve(block) for block in getattr(self.operation, "blocks", ())]
        self.enclose(self.blocks)

    def write_within(self, tape: Tape, place: Place, outer_bits: Sequence[int]) -> None:
        self.lower(tape, place, ExpressionTranslator(self.circuit, outer_bits, self.scratch))

    def lower(self, tape: Tape, place: Place, translate: ExpressionTranslator) -> None:
        raise NotImplementedError


class _Store(_Statement):
    def lower(self, tape: Tape, place: Place, translate: ExpressionTranslator) -> None:
        tape.statement(translate.store(self.operation.lvalue, self.operation.rvalue))


class _Box(_Statement):
    def lower(self, tape: Tape, place: Place, translate: ExpressionTranslator) -> None:
        self.blocks[0].write(tape, place)


class _IfElse(_Statement):
    def lower(self, tape: Tape, place: Place, translate: ExpressionTranslator) -> None:
        branches = [block.expand(tape, place) for block in self.blocks]
        tape.statement(If(translate.condition(self.operation.condition), *branches))


class _Switch(_Statement):
    """One `If` for each case, side by side, so that many cases do not nest deeply."""

    def lower(self, tape: Tape, place: Place, translate: ExpressionTranslator) -> None:
        labels = [values for values, _ in self.operation.cases_specifier()]
        bodies = [block.expand(tape, place) for block in self.blocks]
        target = self.operation.target
        tree = translate.tree(target)
        if any(_writes(body, set(one_of(tree, ()).bits)) for body in bodies):
            copy = self.scratch.allocate(width_of(expr.lift(target).type))
            tape.statement(translate.assign(copy, tree))
            tree = ("read", *copy)
        earlier: list[int] = []
        for values, body in zip(labels, bodies, strict=True):
            if CASE_DEFAULT in values:
                tape.statement(If(one_of(tree, earlier), (), body))
            else:
                numbers = [int(value) for value in values]
                tape.statement(If(one_of(tree, numbers), body))
                earlier += numbers


class _BreakOrContinue(_Statement):
    def prepare(self) -> None:
        self.breaks = isinstance(self.operation, BreakLoopOp)
        self.continues = not self.breaks

    def lower(self, tape: Tape, place: Place, translate: ExpressionTranslator) -> None:
        if place.loop is None:
            raise InputError(f"{self.operation.name} is outside any loop")
        tape.statement(Exit(place.loop[self.continues]))


class _While(_Statement):
    def prepare(self) -> None:
        super().prepare()
        self.breaks = self.continues = False

    def lower(self, tape: Tape, place: Place, translate: ExpressionTranslator) -> None:
        leave = If(translate.condition(self.operation.condition, negated=True), (Exit(),))
        tape.statement(Scope((leave, *_iteration(self.blocks[0], tape, place)), repeat=True))


class _For(_Statement):
    """Unrolled. The loop variable is a gate parameter, a classical variable, or unused."""

    def prepare(self) -> None:
        self.values, self.variable, self.body = self.operation.params
        self.binds = isinstance(self.variable, Parameter) and self.variable in self.body.parameters
        self.first = self._body_at(self.values[0]) if self.values else Form()
        self.enclose([self.first], times=_length(self.values))
        self.breaks = self.continues = False

    def _body_at(self, value: int) -> Form:
        bound = self.body.assign_parameters({self.variable: value}) if self.binds else self.body
        return self.resolve(bound)

    def lower(self, tape: Tape, place: Place, translate: ExpressionTranslator) -> None:
        if self.first.breaks:
            tape.statement(Scope(tape.block(lambda aside: self._unroll(aside, place, translate))))
        elif self.values:
            self._unroll(tape, place, translate)

    def _unroll(self, tape: Tape, place: Place, translate: ExpressionTranslator) -> None:
        block = _iteration(self.first, tape, place)
        counts = isinstance(self.variable, expr.Var)
        if not self.binds and not counts and all(isinstance(s, Gates) for s in block):
            for gates in block:
                assert isinstance(gates, Gates)
                tape.gates(repeat(gates, len(self.values)))
            return
        for index, value in enumerate(self.values):
            tape.tick()
            if counts:
                bits = translate.bits_of(self.variable)
                tape.statement(
                    ExpressionTranslator.assign(bits, ("constant", value % (1 << len(bits))))
                )
            if self.binds and index:
                block = _iteration(self._body_at(value), tape, place)
            for statement in block:
                tape.statement(statement)


def _length(values: Sequence[int]) -> int:
    """`len`, for ranges of any size."""
    if isinstance(values, range) and values:
        return (values[-1] - values[0]) // values.step + 1
    return len(values)


def _iteration(body: Form, tape: Tape, place: Place) -> Block:
    """One pass through a loop whose own scope, if it has one, is directly around it."""
    if body.continues:
        return (Scope(body.expand(tape, place._replace(loop=(2, 1)))),)
    return body.expand(tape, place._replace(loop=(1, 0)))


def _writes(block: Block, bits: set[int]) -> bool:
    for statement in block:
        if isinstance(statement, Measure | Assign) and not bits.isdisjoint(statement.bits):
            return True
        if isinstance(statement, If) and _writes(statement.then + statement.otherwise, bits):
            return True
        if isinstance(statement, Scope) and _writes(statement.body, bits):
            return True
    return False


STATEMENTS: dict[type, type[_Statement]] = {
    Store: _Store,
    BoxOp: _Box,
    IfElseOp: _IfElse,
    SwitchCaseOp: _Switch,
    BreakLoopOp: _BreakOrContinue,
    ContinueLoopOp: _BreakOrContinue,
    WhileLoopOp: _While,
    ForLoopOp: _For,
}
