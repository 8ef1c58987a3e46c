"""Classical expressions as pure functions of bits.

A tree is a tuple of an operator's name and its operands. Its leaves are `("constant", value)` and
`("read", *bits)`, the number that those bits spell. Pickled circuits hold trees, so an operator
never changes its name or its meaning.
"""

import cmath
import math
import operator
import struct
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

from sopsim.circuits.angles import from_radians
from sopsim.circuits.statements import Equals, Expression, Formula, Parity
from sopsim.errors import InputError, SopsimError
from sopsim.limits import MAX_CLBITS, check_limit

ExpressionTree = tuple[Any, ...]


def _divisor(value: Any) -> Any:
    if not value:
        raise InputError("a classical expression divides by zero")
    return value


def _quotient(left: Any, right: Any) -> Any:
    """Integers are rounded towards zero, as in C."""
    if not (isinstance(left, int) and isinstance(right, int)):
        return left / _divisor(right)
    size = abs(left) // abs(_divisor(right))
    return size if (left < 0) == (right < 0) else -size


def _remainder(left: Any, right: Any) -> Any:
    if isinstance(left, int) and isinstance(right, int):
        return left - right * _quotient(left, right)
    return math.fmod(left, _divisor(right))


def _power(base: Any, exponent: Any, width: int | None = None) -> Any:
    """An integer result is wanted only up to its low `width` bits."""
    if isinstance(base, complex) or isinstance(exponent, complex):
        return base**exponent
    if not (isinstance(base, int) and isinstance(exponent, int) and exponent >= 0):
        return math.pow(base, exponent)
    if width is not None:
        return pow(base, exponent, 1 << width)
    check_limit("bits in an integer", (abs(base).bit_length() - 1) * exponent, MAX_CLBITS)
    return base**exponent


def _shift_left(value: int, count: int, width: int | None = None) -> int:
    if width is None:
        check_limit("bits in an integer", value.bit_length() + count, MAX_CLBITS)
    return value << (count if width is None else min(count, width))


def _to_uint(value: Any, width: int | None = None) -> int:
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"a classical expression casts {value} to an integer")
    return int(value) if width is None else int(value) & ((1 << width) - 1)


def _to_int(value: Any, width: int) -> int:
    sign = 1 << (width - 1)
    return (_to_uint(value, width) ^ sign) - sign


def _narrowed(value: float, width: int) -> float:
    """The nearest float of 16 or 32 bits."""
    code = "e" if width == 16 else "f"
    return struct.unpack(code, struct.pack(code, value))[0]


def _rotate_left(value: int, count: int, width: int) -> int:
    count %= width
    return _to_uint((value << count) | (value >> (width - count)), width)


def checked_index(index: int, width: int) -> int:
    if index >= width:
        raise InputError(f"a classical expression asks for bit {index} of {width} bits")
    return index


def _fail(message: str) -> None:
    raise InputError(message)


def _chain(pair: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *operands: reduce(pair, operands)


def _real_or_complex(name: str) -> Callable[[Any], Any]:
    return lambda value: getattr(cmath if isinstance(value, complex) else math, name)(value)


_OPERATORS: dict[str, Callable[..., Any]] = {
    "BIT_NOT": operator.invert,
    "LOGIC_NOT": operator.not_,
    "NEGATE": operator.neg,
    "BIT_AND": _chain(operator.and_),
    "BIT_OR": _chain(operator.or_),
    "BIT_XOR": _chain(operator.xor),
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": _shift_left,
    "SHIFT_RIGHT": operator.rshift,
    "ADD": _chain(operator.add),
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": _quotient,
    "remainder": _remainder,
    "power": _power,
    "rotate_left": _rotate_left,
    "popcount": int.bit_count,
    "bit": lambda value, index, width: (value >> checked_index(index, width)) & 1,
    "with_bit": lambda value, index, width, bit: (
        (value & ~(1 << checked_index(index, width))) | (bit << index)
    ),
    "to_bool": bool,
    "to_uint": _to_uint,
    "to_int": _to_int,
    "to_float": float,
    "to_narrow_float": _narrowed,
    "to_complex": complex,
    # The nearest multiple of 2π/2^width, as a number of those steps; a tie goes to the even one.
    "to_angle": lambda radians, width: (
        round(Fraction(from_radians(radians)) * (1 << width)) % (1 << width)
    ),
    # Between a float and its 64 bits.
    "pack": lambda value: struct.unpack("Q", struct.pack("d", value))[0],
    "unpack": lambda word: struct.unpack("d", struct.pack("Q", word))[0],
    "one_of": lambda value, choices: value in choices,
    "fail": _fail,
    "real": lambda value: float(value.real),
    "imag": lambda value: float(value.imag),
    "abs": abs,
    "sign": lambda value: float((value > 0) - (value < 0)),
    "floor": lambda value: float(math.floor(value)),
    "ceiling": lambda value: float(math.ceil(value)),
    **{name: _real_or_complex(name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
    **{"arc" + name: _real_or_complex("a" + name) for name in ("sin", "cos", "tan")},
}
# These take any number of operands, so that a long chain does not make a deep tree.
CHAINED = frozenset({"BIT_AND", "BIT_OR", "BIT_XOR", "ADD", "LOGIC_AND", "LOGIC_OR"})


def calculate(name: str, operands: Sequence[Any]) -> Any:
    """One operator on numbers. Values known at reading time and outcomes both come here."""
    try:
        return _OPERATORS[name](*operands)
    except SopsimError:
        raise
    except (ArithmeticError, TypeError, ValueError):
        shown = ", ".join(f"{v:g}" if abs(v) < 1e300 else "a huge number" for v in operands if v)
        what = name.lower().replace("_", " ")
        raise InputError(f"a classical expression has no value: {what} of {shown or 0}") from None


def evaluate(tree: ExpressionTree, number: int) -> Any:
    """The value of a tree when each bit i that it reads is bit i of `number`."""
    name, *operands = tree
    if name == "constant":
        return operands[0]
    if name == "read":
        return sum(((number >> position) & 1) << i for i, position in enumerate(operands))
    if name in ("LOGIC_AND", "LOGIC_OR"):
        return (all if name == "LOGIC_AND" else any)(evaluate(part, number) for part in operands)
    return calculate(name, [evaluate(operand, number) for operand in operands])


def combine(name: str, *operands: ExpressionTree) -> ExpressionTree:
    """The tree of an operator, which is a constant if its operands are."""
    if all(operand[0] == "constant" for operand in operands):
        return ("constant", evaluate((name, *operands), 0))
    if name in CHAINED and operands[0][0] == name:
        return operands[0] + operands[1:]
    return (name, *operands)


def renumbered(tree: ExpressionTree, positions: dict[int, int]) -> ExpressionTree:
    """The tree reading `positions[bit]` for each bit. A new bit is given the next position."""
    name, *operands = tree
    if name == "read":
        return (name, *[positions.setdefault(bit, len(positions)) for bit in operands])
    if name == "constant":
        return tree
    return (name, *[renumbered(operand, positions) for operand in operands])


@dataclass(frozen=True)
class TreeFunction:
    tree: ExpressionTree

    def __call__(self, number: int) -> int:
        return int(evaluate(self.tree, number))


def expression_of(tree: ExpressionTree) -> Expression:
    """An `Equals` or a `Parity` if the tree is one, and else a function of the bits it reads."""
    match tree:
        case ("read", bit):
            return Equals((bit,), 1)
        case ("to_bool", ("read", *bits)):
            return Equals(tuple(bits), 0, negated=True)
        case ("EQUAL" | "NOT_EQUAL" as name, ("read", *bits), ("constant", int(value))) | (
            "EQUAL" | "NOT_EQUAL" as name,
            ("constant", int(value)),
            ("read", *bits),
        ):
            if 0 <= value < (1 << len(bits)):
                return Equals(tuple(bits), int(value), negated=name == "NOT_EQUAL")
        case ("LOGIC_NOT", operand):
            if isinstance(inner := expression_of(operand), Equals):
                return Equals(inner.bits, inner.value, not inner.negated)
    odd: dict[int | None, None] = {}
    if _is_bit(tree) and _add_lowest_bit(tree, odd):
        negated = None in odd
        parity = tuple(bit for bit in odd if bit is not None)
        return Equals(parity, int(not negated)) if len(parity) == 1 else Parity(parity, negated)
    positions: dict[int, int] = {}
    function = TreeFunction(renumbered(tree, positions))
    return Formula(tuple(positions), function)


def _is_bit(tree: ExpressionTree) -> bool:
    """Whether the value is sure to be 0 or 1."""
    match tree:
        case ("constant", int(value)):
            return value in (0, 1)
        case ("read", _) | ("to_uint", _, ("constant", 1)):
            return True
        case ("LOGIC_NOT" | "to_bool" | "EQUAL" | "NOT_EQUAL", *_):
            return True
        case ("to_uint", operand, *_):
            return _is_bit(operand)
        case ("BIT_XOR" | "BIT_AND" as name, *operands):
            return (all if name == "BIT_XOR" else any)(map(_is_bit, operands))
        case ("remainder", operand, ("constant", 2)):
            terms = operand[1:] if operand[0] == "ADD" else [operand]
            return all(term[0] in ("read", "popcount") or _is_bit(term) for term in terms)
    return False


def _add_lowest_bit(tree: ExpressionTree, odd: dict[int | None, None]) -> bool:
    """Toggle in `odd` the bits, and None for a 1, whose parity is the lowest bit of the value.

    Returns whether there are such bits.
    """
    toggled: Sequence[int | None] = ()
    operands: Sequence[ExpressionTree] = ()
    match tree:
        case ("constant", int(value)):
            toggled = [None] * (value & 1)
        case ("read", *bits):
            toggled = bits[:1]
        case ("popcount", ("read", *bits)):
            toggled = bits
        case ("BIT_XOR" | "ADD" | "SUB" | "BIT_NOT" as name, *operands):
            toggled = [None] * (name == "BIT_NOT")
        case ("to_uint", operand, *_) | ("remainder", operand, ("constant", int(2))):
            operands = [operand]
        case ("BIT_AND", operand, ("constant", 1)) | ("BIT_AND", ("constant", 1), operand):
            operands = [operand]
        case ("LOGIC_NOT" | "to_bool" | "EQUAL" | "NOT_EQUAL" as name, *operands) if all(
            map(_is_bit, operands)
        ):
            toggled = [None] * (name in ("LOGIC_NOT", "EQUAL"))
        case _:
            return False
    for bit in toggled:
        if bit in odd:
            del odd[bit]
        else:
            odd[bit] = None
    return all(_add_lowest_bit(operand, odd) for operand in operands)


def one_of(tree: ExpressionTree, values: Sequence[int]) -> Expression:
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
