"""Angles, in turns: a `Fraction` is exact and dyadic, a `float` is approximate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

from sopsim.errors import InputError

Angle = Fraction | float

HALF = Fraction(1, 2)
QUARTER = Fraction(1, 4)
EIGHTH = Fraction(1, 8)

# Every float is a dyadic number, so only a short numerator is evidence of intent.
_NUMERATOR_BITS = 32
_ULPS = 4


@dataclass(frozen=True, slots=True)
class FreeAngle:
    """`scale` times the value of a slot (see `Parameters`), plus `offset`.

    `GateWriter` gives the offset a gate of its own, so a free angle in `Gates` has none.
    """

    slot: int
    scale: float
    offset: Angle = Fraction(0)

    def __mul__(self, factor: int | Fraction) -> FreeAngle:
        return FreeAngle(self.slot, self.scale * factor, self.offset * factor)

    __rmul__ = __mul__

    def __neg__(self) -> FreeAngle:
        return self * -1

    def __truediv__(self, divisor: int) -> FreeAngle:
        return self * Fraction(1, divisor)


def from_turns(turns: float) -> Angle:
    """The dyadic angle within a few ulps of `turns`, or else `turns` itself."""
    if not math.isfinite(turns):
        raise InputError(f"an angle must be a finite number, not {turns}")
    mantissa, exponent = math.frexp(turns)
    scaled = math.ldexp(mantissa, _NUMERATOR_BITS)
    numerator = round(scaled)
    if abs(scaled - numerator) > _ULPS * 2.0 ** (_NUMERATOR_BITS - 53):
        return turns
    shift = _NUMERATOR_BITS - exponent
    return Fraction(numerator, 1 << shift) if shift > 0 else turns


def from_radians(radians: float) -> Angle:
    """`from_turns` for an angle in radians."""
    return from_turns(radians / math.tau)
