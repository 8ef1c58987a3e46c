"""Angles that are not numbers when the file is read: they hold free parameters, or outcomes."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np

from sopsim.circuits.angles import Angle, FreeAngle, from_radians
from sopsim.circuits.gates import Gates
from sopsim.circuits.parameters import FUNCTIONS
from sopsim.circuits.statements import Equals, Expression, If
from sopsim.circuits.writer import GateWriter
from sopsim.errors import LimitError, UnsupportedError
from sopsim.frontends.classical import ExpressionTree, expression_of
from sopsim.frontends.expansion.slots import Slots
from sopsim.frontends.expansion.tape import Param
from sopsim.frontends.qasm.evaluator import Evaluator
from sopsim.frontends.qasm.typed_values import Type, Value, symbols
from sopsim.frontends.qasm.variables import expression, reads_bits
from sopsim.limits import MAX_CASES

# A weight times the number that some bits spell; with `signed`, in two's complement.
WeightedBits = tuple[float, Sequence[int], bool]

_ON_LINEAR: dict[str, Any] = {
    "ADD": lambda *operands: reduce(operator.add, operands),
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": operator.truediv,
    "NEGATE": operator.neg,
    "power": operator.pow,
    "sqrt": lambda value: value**0.5,
    "to_float": lambda value: value,
    "to_narrow_float": lambda value, width: value,
}


class OpenAngles:
    """Gates are first written with a stand-in for each angle that depends on outcomes.

    The stand-in for `_trees[i]` is a `FreeAngle` of slot −1 − i, whose scale multiplies the tree.
    Only the phases that get such an angle are then put under conditions.
    """

    def __init__(self, slots: Slots, evaluator: Evaluator) -> None:
        self.slots, self.evaluator, self.memory = slots, evaluator, evaluator.memory
        self._trees: list[ExpressionTree] = []
        self._index_of: dict[ExpressionTree, int] = {}

    def param_of(self, tree: ExpressionTree) -> Param:
        if tree[0] == "constant":
            return tree[1]
        if not reads_bits(tree):
            return self._free(tree)
        if any(symbols(tree)):
            raise UnsupportedError("an angle cannot depend on both outcomes and free parameters")
        if tree not in self._index_of:
            self._index_of[tree] = len(self._trees)
            self._trees.append(tree)
        return FreeAngle(-1 - self._index_of[tree], 1.0)

    def _free(self, tree: ExpressionTree) -> Any:
        name, *operands = tree
        if name == "constant":
            return operands[0]
        if name == "parameter":
            return self.slots.parameter(operands[0])
        if name not in _ON_LINEAR and name not in FUNCTIONS:
            if all(leaf[0] == "parameter" for leaf in symbols(tree)):
                raise UnsupportedError("a free parameter cannot be rounded or compared")
            expression(tree)
        reals = list(map(self._free, operands))
        if name == "DIV" and reals[1] == 0:
            return float("nan")
        return _ON_LINEAR[name](*reals) if name in _ON_LINEAR else self.slots.apply(name, *reals)

    def write(self, gates: Gates) -> None:
        """Write gates that hold stand-ins."""
        tape, done = self.memory.tape, 0
        for index, (_, literals, angle) in enumerate(gates):
            if not (isinstance(angle, FreeAngle) and angle.slot < 0):
                continue
            self._copy(gates, done, index)
            done = index + 1
            # A phase on no qubit, in shots that differ in their outcomes, cannot be observed.
            tree = self._trees[-1 - angle.slot]
            for condition, turns in self._phases(tree, angle.scale) if literals else ():
                if turns % 1:
                    writer = GateWriter()
                    writer.phase(turns, literals)
                    phase = writer.finish(tape.num_wires)
                    if condition is None:
                        tape.gates(phase)
                    else:
                        block = tape.block(operator.methodcaller("gates", phase))
                        tape.statement(If(condition, block))
        self._copy(gates, done, len(gates))

    def _copy(self, gates: Gates, start: int, end: int) -> None:
        """Write some gates, with none of the angles that they do not use."""
        if end > start:
            part = gates.take(np.arange(start, end))
            used = set(part.angle_ids.tolist())
            angles = [
                angle if i in used and getattr(angle, "slot", 0) >= 0 else Fraction(0)
                for i, angle in enumerate(part.angles)
            ]
            self.memory.tape.gates(replace(part, angles=tuple(angles)))

    def _phases(
        self, tree: ExpressionTree, scale: float
    ) -> Iterator[tuple[Expression | None, Angle]]:
        """Phases that add up to the angle: one for each of its values, or one for each bit."""
        terms = self._terms(tree, scale, may_store=False)
        most = MAX_CASES if terms is None else sum(len(bits) for _, bits, _ in terms)
        cases = self.memory.cases(tree, most=min(most, MAX_CASES))
        if cases is not None and (terms is None or len(cases) <= self._unknown_bits(terms)):
            for radians, condition in cases.items():
                if radians is None:
                    fail = partial(self.evaluator.fail, "an angle has no value")
                    self.evaluator.flow.when(condition, fail)
                else:
                    yield expression_of(condition), from_radians(scale * radians)  # type: ignore[operator]
            return
        if (terms := terms or self._terms(tree, scale, may_store=True)) is None:
            raise LimitError(
                "an angle is not a sum over its bits, and may have more than the limit of "
                f"{MAX_CASES:,} values"
            )
        for weight, bits, signed in terms:
            unit = from_radians(weight)
            if not bits:
                yield None, unit
            for i, bit in enumerate(bits):
                # In fractions, since the large multiples of a negative number must cancel.
                turns = Fraction(unit) * (-1 if signed and i == len(bits) - 1 else 1) * 2**i % 1
                if (known := self.memory.known_bit(bit)) != 0:
                    yield None if known else Equals((bit,), 1), type(unit)(turns)

    def _unknown_bits(self, terms: Sequence[WeightedBits]) -> int:
        return sum(self.memory.known_bit(bit) is None for _, bits, _ in terms for bit in bits)

    def _terms(
        self, tree: ExpressionTree, weight: float, may_store: bool
    ) -> list[WeightedBits] | None:
        """A multiple of the tree as a sum, if it is one. A term with no bits is a constant.

        With `may_store`, an integer that is not a sum is first assigned to bits of its own.
        """
        parts: list[tuple[ExpressionTree, float]]
        match tree:
            case ("constant", number):
                return [(weight * number, (), False)]
            case ("read", *bits):
                return [(weight, bits, False)]
            case ("to_int", ("read", *bits), ("constant", width)) if width == len(bits):
                return [(weight, bits, True)]
            case ("to_uint" | "to_int" | "to_angle" as name, _, ("constant", width)) if may_store:
                copy = self.memory.declare(Type("int" if name == "to_int" else "uint", width))
                self.memory.store(copy, Value(copy.type, tree))
                return self._terms(self.memory.read(copy).tree, weight, False)
            case ("popcount", ("read", *bits)):
                return [(weight, (bit,), False) for bit in bits]
            case ("to_float", operand):
                parts = [(operand, weight)]
            case ("NEGATE", operand):
                parts = [(operand, -weight)]
            case ("ADD", *operands):
                parts = [(operand, weight) for operand in operands]
            case ("SUB", left, right):
                parts = [(left, weight), (right, -weight)]
            case ("MUL", operand, ("constant", factor)) | ("MUL", ("constant", factor), operand):
                parts = [(operand, weight * factor)]
            case ("DIV", operand, ("constant", float(divisor))) if divisor:
                parts = [(operand, weight / divisor)]
            case _:
                return None
        terms: list[WeightedBits] = []
        for operand, factor in parts:
            if (found := self._terms(operand, factor, may_store)) is None:
                return None
            terms += found
        return terms
