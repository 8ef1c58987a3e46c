"""Classical expressions as pure functions of bits.

A tree is a tuple of an operator's name and its operands. Bools and unsigned integers are ints,
and a float is stored as its 64 bits.
"""

import math
import operator
import struct
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from sopsim.circuits.statements import Equals, Expression, Formula
from sopsim.errors import InputError
from sopsim.limits import MAX_CLBITS, check_limit

Tree = tuple[Any, ...]


def _divide(left: Any, right: Any) -> Any:
    if not right:
        raise InputError("a classical expression divides by zero")
    return left / right if isinstance(left, float) else left // right


def _truncate(value: Any, width: int) -> int:
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"a classical expression casts {value} to an integer")
    return int(value) & (1 << width) - 1


def checked_index(index: int, width: int) -> int:
    if index >= width:
        raise InputError(f"a classical expression asks for bit {index} of {width} bits")
    return index


_OPERATORS: dict[str, Callable[..., Any]] = {
    "BIT_NOT": operator.invert,
    "LOGIC_NOT": operator.not_,
    "NEGATE": operator.neg,
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": _divide,
    "SHIFT_LEFT": lambda value, count, width: value << min(count, width),
    "bit": lambda value, index, width: value >> checked_index(index, width) & 1,
    "with_bit": lambda value, index, width, bit: (
        value & ~(1 << checked_index(index, width)) | bit << index
    ),
    "to_bool": bool,
    "to_uint": _truncate,
    "to_float": float,
    "pack": lambda value: struct.unpack("Q", struct.pack("d", value))[0],
    "unpack": lambda word: struct.unpack("d", struct.pack("Q", word))[0],
    "one_of": lambda value, choices: value in choices,
}


def _evaluate(tree: Tree, number: int) -> Any:
    name, *operands = tree
    if name == "constant":
        return operands[0]
    if name == "read":
        return sum((number >> position & 1) << i for i, position in enumerate(operands))
    if name in ("LOGIC_AND", "LOGIC_OR"):
        left = bool(_evaluate(operands[0], number))
        return left if left == (name == "LOGIC_OR") else bool(_evaluate(operands[1], number))
    return _OPERATORS[name](*[_evaluate(operand, number) for operand in operands])


@dataclass(frozen=True)
class TreeFunction:
    tree: Tree

    def __call__(self, number: int) -> int:
        return int(_evaluate(self.tree, number))


def expression_of(tree: Tree) -> Expression:
    """The tree as an `Equals` if it is one, and else as a function of just the bits it reads."""
    match tree:
        case ("read", bit):
            return Equals((bit,), 1)
        case ("to_bool", ("read", *bits)):
            return Equals(tuple(bits), 0, negated=True)
        case ("EQUAL" | "NOT_EQUAL" as name, ("read", *bits), ("constant", value)):
            if 0 <= value < 1 << len(bits):
                return Equals(tuple(bits), int(value), negated=name == "NOT_EQUAL")
        case ("LOGIC_NOT", operand):
            if isinstance(inner := expression_of(operand), Equals):
                return Equals(inner.bits, inner.value, not inner.negated)
    positions: dict[int, int] = {}

    def renumber(node: Tree) -> Tree:
        name, *operands = node
        if name == "read":
            return (name, *[positions.setdefault(bit, len(positions)) for bit in operands])
        return node if name == "constant" else (name, *map(renumber, operands))

    function = TreeFunction(renumber(tree))
    return Formula(tuple(positions), function)


def one_of(tree: Tree, values: Sequence[int]) -> Expression:
    if len(values) == 1:
        return expression_of(("EQUAL", tree, ("constant", values[0])))
    return expression_of(("one_of", tree, ("constant", frozenset(values))))


class Scratch:
    """The bits that hold variables, numbered after the circuit's own."""

    def __init__(self, first: int) -> None:
        self.first = self.end = first
        self._variables: dict[Hashable, tuple[int, ...]] = {}

    def allocate(self, width: int) -> tuple[int, ...]:
        self.end += width
        check_limit("classical bits", self.end, MAX_CLBITS)
        return tuple(range(self.end - width, self.end))

    def bits_of(self, variable: Hashable, width: int) -> tuple[int, ...]:
        if variable not in self._variables:
            self._variables[variable] = self.allocate(width)
        return self._variables[variable]
