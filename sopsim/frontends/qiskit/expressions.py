"""Qiskit's classical expressions as pure functions of bits.

A tree is a tuple of an operator's name and its operands. Bools and unsigned integers are ints,
and a float is stored as its 64 bits.
"""

import math
import operator
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr, types
from qiskit.circuit.exceptions import CircuitError

from sopsim.circuits.statements import Assign, Equals, Expression, Formula
from sopsim.errors import InputError, UnsupportedError
from sopsim.limits import MAX_CLBITS, MAX_NESTING, check_limit

Tree = tuple[Any, ...]


def _divide(left: Any, right: Any) -> Any:
    if not right:
        raise InputError("a classical expression divides by zero")
    return left / right if isinstance(left, float) else left // right


def _truncate(value: Any, width: int) -> int:
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"a classical expression casts {value} to an integer")
    return int(value) & (1 << width) - 1


def _checked_index(index: int, width: int) -> int:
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
    "bit": lambda value, index, width: value >> _checked_index(index, width) & 1,
    "with_bit": lambda value, index, width, bit: (
        value & ~(1 << _checked_index(index, width)) | bit << index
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
class _Function:
    tree: Tree

    def __call__(self, number: int) -> int:
        return int(_evaluate(self.tree, number))


def _expression(tree: Tree) -> Expression:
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
            if isinstance(inner := _expression(operand), Equals):
                return Equals(inner.bits, inner.value, not inner.negated)
    positions: dict[int, int] = {}

    def renumber(node: Tree) -> Tree:
        name, *operands = node
        if name == "read":
            return (name, *[positions.setdefault(bit, len(positions)) for bit in operands])
        return node if name == "constant" else (name, *map(renumber, operands))

    function = _Function(renumber(tree))
    return Formula(tuple(positions), function)


def one_of(tree: Tree, values: Sequence[int]) -> Expression:
    if len(values) == 1:
        return _expression(("EQUAL", tree, ("constant", values[0])))
    return _expression(("one_of", tree, ("constant", frozenset(values))))


def width_of(kind: types.Type) -> int:
    if kind.kind is types.Uint:
        return kind.width
    if kind.kind is types.Bool:
        return 1
    if kind.kind is types.Float:
        return 64
    raise UnsupportedError(f"classical values of type {kind} are not supported")


class Scratch:
    """The bits that hold variables, numbered after the circuit's own."""

    def __init__(self, first: int) -> None:
        self.first = self.end = first
        self._variables: dict[expr.Var, tuple[int, ...]] = {}

    def allocate(self, width: int) -> tuple[int, ...]:
        self.end += width
        check_limit("classical bits", self.end, MAX_CLBITS)
        return tuple(range(self.end - width, self.end))

    def bits_of(self, variable: expr.Var) -> tuple[int, ...]:
        if variable not in self._variables:
            self._variables[variable] = self.allocate(width_of(variable.type))
        return self._variables[variable]


@dataclass(frozen=True)
class Translator:
    """Translates the expressions of `circuit`, whose clbit i is our `bits[i]`."""

    circuit: QuantumCircuit
    bits: Sequence[int]
    scratch: Scratch

    def condition(self, condition: Any, negated: bool = False) -> Expression:
        if isinstance(condition, expr.Expr):
            tree = self.tree(condition)
        else:
            target, value = condition
            value = bool(value) if isinstance(target, Clbit) else value
            tree = ("EQUAL", self.tree(target), ("constant", int(value)))
        return _expression(("LOGIC_NOT", tree) if negated else tree)

    def store(self, target: expr.Expr, value: expr.Expr) -> Assign:
        tree = self.tree(value)
        if isinstance(target, expr.Index) and self.tree(target)[0] != "read":
            _, whole, index, width = self.tree(target)
            return self.assign(whole[1:], ("with_bit", whole, index, width, tree))
        if target.type.kind is types.Float:
            return self.assign(self.scratch.bits_of(target), ("pack", tree))
        return self.assign(self.tree(target)[1:], tree)

    @staticmethod
    def assign(bits: Sequence[int], tree: Tree) -> Assign:
        return Assign(tuple(bits), _expression(tree))

    def tree(self, node: Any, depth: int = 0) -> Tree:
        """The tree of an expression, a clbit or a register, reading our bits."""
        check_limit("levels of nesting in an expression", depth, 2 * MAX_NESTING)
        if isinstance(node, Clbit | ClassicalRegister):
            return ("read", *map(self._bit, [node] if isinstance(node, Clbit) else node))
        width = width_of(node.type)
        is_float = node.type.kind is types.Float
        if isinstance(node, expr.Var):
            if not node.standalone:
                return self.tree(node.var)
            read = ("read", *self.scratch.bits_of(node))
            return ("unpack", read) if is_float else read
        if isinstance(node, expr.Value):
            return ("constant", float(node.value) if is_float else int(node.value))
        if isinstance(node, expr.Index):
            whole, index = self.tree(node.target, depth + 1), self.tree(node.index, depth + 1)
            size = width_of(node.target.type)
            if whole[0] == "read" and index[0] == "constant":
                bit = whole[1 + _checked_index(index[1], size) :][:1]
                return ("read", *bit) if bit else ("constant", 0)
            return ("bit", whole, index, ("constant", size))
        if isinstance(node, expr.Cast):
            result = self.tree(node.operand, depth + 1)
            if is_float or node.type.kind is types.Bool:
                return ("to_float" if is_float else "to_bool", result)
            if result[0] == "read":
                return result[: 1 + width]
        elif isinstance(node, expr.Unary):
            result = (node.op.name, self.tree(node.operand, depth + 1))
        elif isinstance(node, expr.Binary):
            left, right = self.tree(node.left, depth + 1), self.tree(node.right, depth + 1)
            limit = [("constant", width)] if node.op is expr.Binary.Op.SHIFT_LEFT else []
            result = (node.op.name, left, right, *limit)
        else:
            raise UnsupportedError(f"the classical expression {node} is not supported")
        wraps = isinstance(node, expr.Cast) or node.op.name in _WRAPPING
        return ("to_uint", result, ("constant", width)) if wraps and not is_float else result

    def _bit(self, clbit: Clbit) -> int:
        try:
            return self.bits[self.circuit.find_bit(clbit).index]
        except CircuitError:
            raise InputError(f"a condition reads {clbit}, which is not in its circuit") from None


# The operators whose integer result can fall outside its width.
_WRAPPING = frozenset({"BIT_NOT", "NEGATE", "ADD", "SUB", "MUL", "SHIFT_LEFT"})
