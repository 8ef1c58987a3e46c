"""Exact numbers: the ring ℤ[½, e^{iπ/2^k}] for every k at once."""

from __future__ import annotations

import cmath
import operator
from collections.abc import Iterable
from fractions import Fraction
from numbers import Integral

from sopsim import limits
from sopsim.errors import InexactError, InputError
from sopsim.ring import formatting
from sopsim.ring.convolution import negacyclic_product
from sopsim.ring.rounding import to_complex


class Cyclotomic:
    """An exact complex number: a sum of 2^k-th roots of unity with dyadic coefficients.

    Values are immutable. They mix with `int` and with any `Fraction` whose denominator is a
    power of two, and `complex()` rounds them.
    """

    # The value is 2^exponent · Σ c·ζ^j over the items (j, c), where ζ = e^{iπ/2^level} and
    # 0 ≤ j < 2^level. No c is zero, some c is odd, and some j is odd unless the level is 0.
    # Those powers of ζ are a basis, so equal values have equal fields.
    __slots__ = ("_coefficients", "_exponent", "_level")
    _coefficients: dict[int, int]
    _exponent: int
    _level: int

    def __new__(cls, value: int | Fraction | Cyclotomic = 0) -> Cyclotomic:
        number = _coerce(value)
        if number is None:
            raise InputError(f"expected an int or a dyadic Fraction, not {type(value).__name__}")
        return number

    @staticmethod
    def root(turns: Fraction | int) -> Cyclotomic:
        """The root of unity e^{2πi·turns}, for dyadic `turns`."""
        if not isinstance(turns, Fraction | Integral):
            raise InexactError(f"a root of unity needs a dyadic Fraction of a turn, not {turns!r}")
        level = _log2_denominator(turns) - 1
        if level < 0:
            return _ONE
        half_turns, index = divmod(turns.numerator, 1 << level)
        return _make({index: -1 if half_turns & 1 else 1}, level, 0)

    @staticmethod
    def sqrt2(power: int = 1) -> Cyclotomic:
        """√2 to any integer power."""
        exponent, odd = divmod(operator.index(power), 2)
        return _make({1: 1, 3: -1}, 2, exponent) if odd else _make({0: 1}, 0, exponent)

    @staticmethod
    def from_coefficients(coefficients: Iterable[int]) -> Cyclotomic:
        """Σ c_j·e^{iπj/n} for n integers c_j, where n is a power of two."""
        values = [operator.index(c) for c in coefficients]
        if len(values).bit_count() != 1:
            raise InputError(f"expected a power of two of coefficients, not {len(values)}")
        return _canonical(dict(enumerate(values)), len(values).bit_length() - 1, 0)

    def terms(self) -> list[tuple[Fraction, Fraction]]:
        """The unique pairs (turns, c), 0 ≤ turns < ½, that sum to this as Σ c·e^{2πi·turns}."""
        scale = Fraction(2) ** self._exponent
        return [
            (Fraction(index, 2 << self._level), c * scale)
            for index, c in sorted(self._coefficients.items())
        ]

    def conjugate(self) -> Cyclotomic:
        """The complex conjugate."""
        size = 1 << self._level
        mirrored = {-j % size: -c if j else c for j, c in self._coefficients.items()}
        return _make(mirrored, self._level, self._exponent)

    def __add__(self, other: Cyclotomic | int | Fraction) -> Cyclotomic:
        number = other if type(other) is Cyclotomic else _coerce(other)
        return NotImplemented if number is None else _add(self, number, 1)

    __radd__ = __add__

    def __sub__(self, other: Cyclotomic | int | Fraction) -> Cyclotomic:
        number = other if type(other) is Cyclotomic else _coerce(other)
        return NotImplemented if number is None else _add(self, number, -1)

    def __rsub__(self, other: int | Fraction) -> Cyclotomic:
        number = _coerce(other)
        return NotImplemented if number is None else _add(number, self, -1)

    def __neg__(self) -> Cyclotomic:
        return _make({j: -c for j, c in self._coefficients.items()}, self._level, self._exponent)

    def __pos__(self) -> Cyclotomic:
        return self

    def __mul__(self, other: Cyclotomic | int | Fraction) -> Cyclotomic:
        number = other if type(other) is Cyclotomic else _coerce(other)
        if number is None:
            return NotImplemented
        if not (self._coefficients and number._coefficients):
            return _ZERO
        level = max(self._level, number._level)
        product = negacyclic_product(self._at_level(level), number._at_level(level), 1 << level)
        return _canonical(product, level, self._exponent + number._exponent)

    __rmul__ = __mul__

    def __truediv__(self, other: Cyclotomic | int | Fraction) -> Cyclotomic:
        number = _coerce(other)
        return NotImplemented if number is None else self * number._inverse()

    def __rtruediv__(self, other: int | Fraction) -> Cyclotomic:
        number = _coerce(other)
        return NotImplemented if number is None else number * self._inverse()

    def __pow__(self, power: int) -> Cyclotomic:
        if not isinstance(power, Integral):
            return NotImplemented
        base = self if power >= 0 else self._inverse()
        result = _ONE
        for bit in f"{abs(int(power)):b}":
            result *= result
            if bit == "1":
                result *= base
        return result

    def __eq__(self, other: object) -> bool:
        if isinstance(other, float | complex):
            if not cmath.isfinite(other):
                return False
            other = _I * Fraction(other.imag) + Fraction(other.real)
        if isinstance(other, Fraction) and other.denominator.bit_count() != 1:
            return False
        number = _coerce(other)
        if number is None:
            return NotImplemented
        return (
            self._level == number._level
            and self._exponent == number._exponent
            and self._coefficients == number._coefficients
        )

    def __hash__(self) -> int:
        # Values that can equal a built-in number must hash as that number does.
        if self._level == 0:
            return hash(self._coefficients.get(0, 0) * Fraction(2) ** self._exponent)
        if self._level == 1:
            try:
                return hash(complex(self))
            except OverflowError:
                pass
        return hash((self._level, self._exponent, frozenset(self._coefficients.items())))

    def __bool__(self) -> bool:
        return bool(self._coefficients)

    def __complex__(self) -> complex:
        return to_complex(self._coefficients, self._level, self._exponent)

    def __abs__(self) -> float:
        return abs(complex(self))

    def __str__(self) -> str:
        return formatting.text(*self._shortest_form())

    def __repr__(self) -> str:
        return f"<Cyclotomic {self}>"

    def latex(self) -> str:
        """The value as LaTeX, without math delimiters."""
        return formatting.latex(*self._shortest_form())

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"

    def __reduce__(self) -> tuple[object, ...]:
        return _make, (self._coefficients, self._level, self._exponent)

    def _at_level(self, level: int) -> dict[int, int]:
        shift = level - self._level
        if not shift:
            return self._coefficients
        return {j << shift: c for j, c in self._coefficients.items()}

    def _inverse(self) -> Cyclotomic:
        norm = self * self.conjugate()
        if norm._coefficients != {0: 1}:
            raise InputError(f"can only divide by a root of unity times a power of √2, not {self}")
        return self.conjugate() * _make({0: 1}, 0, -norm._exponent)

    def _shortest_form(self) -> tuple[list[tuple[Fraction, int]], int]:
        """Pairs (half turns, integer) and the power of √2 that multiplies their sum."""
        body, power = self, 0
        if 1 < len(self._coefficients) <= limits.MAX_RING_TERMS // 2 and self._level > 1:
            scaled = self * Cyclotomic.sqrt2()
            if len(scaled._coefficients) < len(self._coefficients):
                body, power = scaled, -1
        terms = [(Fraction(j, 1 << body._level), c) for j, c in sorted(body._coefficients.items())]
        return terms, power + 2 * body._exponent


def _make(coefficients: dict[int, int], level: int, exponent: int) -> Cyclotomic:
    number = object.__new__(Cyclotomic)
    number._coefficients = coefficients
    number._level = level
    number._exponent = exponent
    return number


def _canonical(coefficients: dict[int, int], level: int, exponent: int) -> Cyclotomic:
    index_bits, value_bits, has_zero = 1 << level, 0, False
    for j, c in coefficients.items():
        if c:
            index_bits |= j
            value_bits |= c
        else:
            has_zero = True
    if not value_bits:
        return _ZERO
    if index_bits & value_bits & 1 and not has_zero:
        return _make(coefficients, level, exponent)
    drop = (index_bits & -index_bits).bit_length() - 1
    twos = (value_bits & -value_bits).bit_length() - 1
    reduced = {j >> drop: c >> twos for j, c in coefficients.items() if c}
    return _make(reduced, level - drop, exponent + twos)


def _add(left: Cyclotomic, right: Cyclotomic, sign: int) -> Cyclotomic:
    if not right._coefficients:
        return left
    if not left._coefficients:
        return right if sign > 0 else -right
    level, exponent = max(left._level, right._level), min(left._exponent, right._exponent)
    spread, shift = level - left._level, left._exponent - exponent
    total = {j << spread: c << shift for j, c in left._coefficients.items()}
    spread, weight = level - right._level, sign << (right._exponent - exponent)
    for j, c in right._coefficients.items():
        j <<= spread
        total[j] = total.get(j, 0) + c * weight
    return _canonical(total, level, exponent)


def _coerce(value: object) -> Cyclotomic | None:
    if isinstance(value, Cyclotomic):
        return value
    if isinstance(value, int | Integral):
        return _canonical({0: int(value)}, 0, 0)
    if isinstance(value, Fraction):
        return _canonical({0: value.numerator}, 0, -_log2_denominator(value))
    return None


def _log2_denominator(value: Fraction | int) -> int:
    if value.denominator.bit_count() != 1:
        raise InexactError(f"{value} is not dyadic: its denominator must be a power of two")
    return value.denominator.bit_length() - 1


_ZERO = _make({}, 0, 0)
_ONE = _make({0: 1}, 0, 0)
_I = _make({1: 1}, 1, 0)
