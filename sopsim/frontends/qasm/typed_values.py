"""OpenQASM 3's classical types, with its casts, operators and built-in functions.

Each builds a tree (see `classical`), which is a constant if its operands are. So an expression has
one definition, whether it is worked out while reading or from the outcomes of a shot.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sopsim.errors import InputError
from sopsim.frontends.classical import ExpressionTree, combine

MACHINE_BITS = 64


class Type(NamedTuple):
    kind: str
    width: int | None = None

    @property
    def size(self) -> int:
        """How many bits a variable takes. Any float takes those of a double."""
        if self.kind in ("bool", "bit"):
            return 1 if self.width is None else self.width
        if self.kind in ("int", "uint", "angle"):
            return self.width or MACHINE_BITS
        return 2 * MACHINE_BITS if self.kind == "complex" else MACHINE_BITS

    def __str__(self) -> str:
        return self.kind if self.width is None else f"{self.kind}[{self.width}]"


# Arithmetic in `INT` is exact; it is cut to the machine's bits only when it is stored.
BOOL, BIT, INT, FLOAT = Type("bool"), Type("bit"), Type("int"), Type("float")
COMPLEX, DURATION = Type("complex"), Type("duration")
WHOLE = frozenset({"bool", "bit", "int", "uint"})


class Value(NamedTuple):
    """An angle's tree counts steps of 2π/2^size, and a duration's counts seconds."""

    type: Type
    tree: ExpressionTree


def constant(number: Any) -> ExpressionTree:
    return ("constant", number)


def symbols(tree: ExpressionTree) -> Iterator[ExpressionTree]:
    """The leaves that are neither constants nor bits.

    They are ("parameter", name) for a free input, ("argument", i) in the body of a gate, and
    ("unknown", what) for something that no simulation can tell.
    """
    pending = [tree]
    while pending:
        node = pending.pop()
        if node[0] in ("parameter", "argument", "unknown"):
            yield node
        elif node[0] not in ("constant", "read"):
            pending += node[1:]


def wrapped(tree: ExpressionTree, kind: Type) -> ExpressionTree:
    """A number, cut to the bits of an integer or angle type."""
    if tree[0] == "read" and len(tree) - 1 <= kind.size - (kind.kind == "int"):
        return tree
    if tree[0] == "read" and kind.kind != "int":
        return tree[: 1 + kind.size]
    return combine("to_int" if kind.kind == "int" else "to_uint", tree, constant(kind.size))


def to_bits(value: Value) -> ExpressionTree:
    """The unsigned number that a variable holds for this value."""
    kind, tree = value
    if kind.kind == "complex":
        real, imag = (combine("pack", combine(part, tree)) for part in ("real", "imag"))
        return combine("BIT_OR", real, combine("SHIFT_LEFT", imag, constant(MACHINE_BITS)))
    if kind.kind in ("float", "duration"):
        return combine("pack", tree)
    return wrapped(tree, Type("uint", kind.size)) if kind.kind == "int" else tree


def from_bits(kind: Type, tree: ExpressionTree) -> Value:
    if kind.kind == "complex":
        real = combine("unpack", wrapped(tree, Type("uint")))
        imag = combine("unpack", combine("SHIFT_RIGHT", tree, constant(MACHINE_BITS)))
        return Value(kind, combine("to_complex", real, imag))
    if kind.kind in ("float", "duration"):
        return Value(kind, combine("unpack", tree))
    return Value(kind, wrapped(tree, kind) if kind.kind == "int" else tree)


def cast(value: Value, target: Type) -> Value:
    """Casts are as in C. Those of bits to a number of another width, which tools write, are too."""
    source = value.type
    if source == target:
        return value
    is_free = any(leaf[0] == "parameter" for leaf in symbols(value.tree))
    if target == Type("angle") and is_free:
        return value
    tree = None if "duration" in (source.kind, target.kind) else _converted(value, target)
    if tree is None:
        raise InputError(f"a value of type {source} cannot become one of type {target}")
    return Value(target, tree)


def _converted(value: Value, target: Type) -> ExpressionTree | None:
    source, tree = value
    match source.kind, target.kind:
        case "complex", kind:
            return tree if kind == "complex" else None
        case _, "complex":
            return combine("to_complex", cast(value, FLOAT).tree)
        case kind, "bool":
            return tree if kind == "bit" and source.size == 1 else combine("to_bool", tree)
        case kind, "float":
            tree = tree if kind == "float" else combine("to_float", tree)
            if kind == "angle":
                tree = combine("MUL", tree, constant(math.ldexp(math.tau, -source.size)))
            return _rounded(tree, target)
        case "angle", "angle":
            shift = "SHIFT_LEFT" if target.size > source.size else "SHIFT_RIGHT"
            return combine(shift, tree, constant(abs(target.size - source.size)))
        case ("bit", "angle") | ("angle", "bit"):
            return tree if source.size == target.size else None
        case _, "angle":
            return combine("to_angle", cast(value, FLOAT).tree, constant(target.size))
        case ("angle", _) | ("float", "bit"):
            return None
        case "bit", "bit" if source.size != target.size:
            return tree if tree[0] == "constant" and not tree[1] >> target.size else None
    is_signed, takes_sign = source.kind == "int", target.kind == "int"
    room = target.size - (takes_sign and not is_signed)
    fits = source.kind in WHOLE and source != INT and source.size <= room
    return tree if fits and takes_sign >= is_signed else wrapped(tree, target)


def _rounded(tree: ExpressionTree, kind: Type) -> ExpressionTree:
    narrow = kind.kind == "float" and kind.width in (16, 32)
    return combine("to_narrow_float", tree, constant(kind.width)) if narrow else tree


def truth(value: Value) -> ExpressionTree:
    return cast(value, BOOL).tree


def negated(condition: ExpressionTree) -> ExpressionTree:
    return combine("LOGIC_NOT", condition)


def unary(symbol: str, value: Value) -> Value:
    kind, tree = value
    if symbol == "!" or (symbol == "~" and kind == BOOL):
        return Value(BOOL, negated(truth(value)))
    if symbol == "~" and kind.kind not in WHOLE | {"angle"}:
        raise InputError(f"~ does not apply to a value of type {kind}")
    if symbol == "-" and kind.kind in WHOLE and kind.kind != "int":
        kind = _common_integer(kind, INT)
    tree = combine("NEGATE" if symbol == "-" else "BIT_NOT", tree)
    return _result(kind, tree)


def _result(kind: Type, tree: ExpressionTree) -> Value:
    has_width = kind != INT and (kind.kind in WHOLE or kind.kind == "angle")
    return Value(kind, wrapped(tree, kind) if has_width else _rounded(tree, kind))


_COMPARISONS = {
    "==": "EQUAL",
    "!=": "NOT_EQUAL",
    "<": "LESS",
    "<=": "LESS_EQUAL",
    ">": "GREATER",
    ">=": "GREATER_EQUAL",
}
_BITWISE = {"&": "BIT_AND", "|": "BIT_OR", "^": "BIT_XOR"}
_ARITHMETIC = {"+": "ADD", "-": "SUB", "*": "MUL", "/": "DIV", "%": "remainder", "**": "power"}


def binary(symbol: str, left: Value, right: Value) -> Value:
    """Any operator but `&&` and `||`, which may leave their right side alone."""
    kinds = {left.type.kind, right.type.kind}
    result: Value | None
    if "duration" in kinds:
        result = _on_durations(symbol, left, right)
    elif symbol in ("<<", ">>"):
        result = _shifted(symbol, left, right)
    elif "angle" in kinds:
        result = _on_angles(symbol, left, right)
    elif symbol in _COMPARISONS:
        result = Value(BOOL, combine(_COMPARISONS[symbol], left.tree, right.tree))
    elif kinds <= WHOLE:
        result = _on_integers(symbol, left, right)
    elif symbol in _ARITHMETIC:
        widths = [v.type.width or MACHINE_BITS for v in (left, right) if v.type.kind == "float"]
        kind = COMPLEX if "complex" in kinds else Type("float", max(widths))
        operands = cast(left, kind).tree, cast(right, kind).tree
        result = _result(kind, combine(_ARITHMETIC[symbol], *operands))
    else:
        result = None
    if result is None:
        raise InputError(f"{symbol} does not apply to values of types {left.type} and {right.type}")
    return result


def _common_integer(first: Type, second: Type) -> Type:
    """The wider type, and of two that are equally wide, the unsigned one."""

    def rank(kind: Type) -> tuple[float, bool, Type]:
        if kind.width is None or (kind.kind == "bit" and kind.width == 1):
            return MACHINE_BITS - 0.5, False, INT
        is_signed = kind.kind == "int"
        return kind.width, not is_signed, Type("int" if is_signed else "uint", kind.width)

    return max(rank(first), rank(second), key=lambda ranked: ranked[:2])[2]


def _on_integers(symbol: str, left: Value, right: Value) -> Value:
    if symbol in _BITWISE and {left.type.kind, right.type.kind} <= {"bit", "bool"}:
        kind = max(left.type, right.type, key=lambda kind: kind.size)
        return Value(kind, combine(_BITWISE[symbol], left.tree, right.tree))
    kind = _common_integer(left.type, right.type)
    if symbol == "**":
        # A negative exponent gives a fraction, which only `INT` can carry on.
        if kind == INT or right.type.kind == "int":
            return Value(INT, combine("power", left.tree, right.tree))
        return _result(kind, combine("power", left.tree, right.tree, constant(kind.size)))
    operands = [value.tree if kind == INT else cast(value, kind).tree for value in (left, right)]
    if symbol in _BITWISE:
        return Value(kind, combine(_BITWISE[symbol], *operands))
    return _result(kind, combine(_ARITHMETIC[symbol], *operands))


def _shifted(symbol: str, left: Value, right: Value) -> Value | None:
    kind = INT if left.type in (BOOL, Type("uint")) else left.type
    if kind.kind not in WHOLE | {"angle"} or right.type.kind not in WHOLE:
        return None
    if symbol == ">>":
        return Value(kind, combine("SHIFT_RIGHT", left.tree, right.tree))
    width = [] if kind == INT else [constant(kind.size)]
    return _result(kind, combine("SHIFT_LEFT", left.tree, right.tree, *width))


def _on_angles(symbol: str, left: Value, right: Value) -> Value | None:
    """As on unsigned integers. What the language leaves out is worked out in radians."""
    angles = [value.type for value in (left, right) if value.type.kind == "angle"]
    kind = max(angles, key=lambda angle: angle.size)
    scales = right.type.kind in WHOLE or (symbol == "*" and left.type.kind in WHOLE)
    if symbol in ("*", "/") and scales:
        return _result(kind, combine(_ARITHMETIC[symbol], left.tree, right.tree))
    is_ratio = symbol == "/" and len(angles) == 2
    is_symbolic = any(symbols(left.tree)) or any(symbols(right.tree))
    if is_symbolic or (symbol in ("*", "/", "%", "**") and not is_ratio):
        return binary(symbol, cast(left, FLOAT), cast(right, FLOAT))
    if symbol in _BITWISE and not all(v.type.kind in ("angle", "bit") for v in (left, right)):
        return None
    operands = cast(left, kind).tree, cast(right, kind).tree
    if symbol in _COMPARISONS:
        return Value(BOOL, combine(_COMPARISONS[symbol], *operands))
    tree = combine((_ARITHMETIC | _BITWISE)[symbol], *operands)
    return Value(Type("uint", kind.size), tree) if is_ratio else _result(kind, tree)


def _on_durations(symbol: str, left: Value, right: Value) -> Value | None:
    both = left.type == right.type
    if both and symbol in _COMPARISONS:
        return Value(BOOL, combine(_COMPARISONS[symbol], left.tree, right.tree))
    scales = symbol == "*" or (symbol == "/" and left.type == DURATION)
    if not (symbol in ("+", "-", "/") if both else scales):
        return None
    operands = [v.tree if v.type == DURATION else cast(v, FLOAT).tree for v in (left, right)]
    kind = FLOAT if both and symbol == "/" else DURATION
    return Value(kind, combine(_ARITHMETIC[symbol], *operands))


# `abs`, `sign` and the other spellings are what exporters write.
_OF_REALS = {"arccos", "arcsin", "arctan", "ceiling", "floor", "sign"}
_OF_ANY_NUMBER = {"cos", "exp", "log", "sin", "sqrt", "tan", "real", "imag", "abs"}
_SPELLINGS = {"acos": "arccos", "asin": "arcsin", "atan": "arctan", "ln": "log"}
# The grammar reserves `pow` for the modifier, so `dialects` gives the function this name.
POW_FUNCTION = "pow_"
_OF_TWO = {"mod": "%", POW_FUNCTION: "**", "rotl": "", "rotr": ""}


def built_in(name: str, arguments: Sequence[Value]) -> Value:
    name = _SPELLINGS.get(name, name)
    if name not in {*_OF_REALS, *_OF_ANY_NUMBER, *_OF_TWO, "popcount"}:
        raise InputError(f"no function or subroutine named {name} is defined")
    if len(arguments) != (count := 1 + (name in _OF_TWO)):
        raise InputError(f"{name.rstrip('_')} takes {count} arguments, not {len(arguments)}")
    first = arguments[0]
    if _OF_TWO.get(name):
        return binary(_OF_TWO[name], *arguments)
    if name in ("popcount", "rotl", "rotr"):
        if first.type.kind not in WHOLE | {"angle"} or arguments[-1].type.kind == "float":
            raise InputError(f"{name} applies to bits and integers")
        if name == "popcount":
            return Value(INT, combine(name, to_bits(first)))
        steps = arguments[1].tree if name == "rotl" else combine("NEGATE", arguments[1].tree)
        turned = combine("rotate_left", to_bits(first), steps, constant(first.type.size))
        return from_bits(first.type, turned)
    if first.type.kind == "complex" and name in _OF_ANY_NUMBER:
        kind = FLOAT if name in ("real", "imag", "abs") else COMPLEX
        return Value(kind, combine(name, first.tree))
    return Value(FLOAT, combine(name, cast(first, FLOAT).tree))
