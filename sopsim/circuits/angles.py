"""Angles, in turns: a `Fraction` is exact and dyadic, a `float` is approximate.

This is the one place that decides what a floating-point number stands for. Within a few units in
its own last place of a dyadic angle, it is that angle. Whatever is moved further is not exact.
"""

from __future__ import annotations

import cmath
import math
import sys
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sopsim.errors import InputError

Angle = Fraction | float

HALF = Fraction(1, 2)
QUARTER = Fraction(1, 4)
EIGHTH = Fraction(1, 8)

# Every float is a dyadic number, so only a short numerator is evidence of intent.
_NUMERATOR_BITS = 32
_ULPS = 4
# Past this, dividing by 2π costs digits of the fraction of a turn, which is all that matters.
_LARGE_RADIANS = 1024.0
_BULK = 32
_LAST_BITS, _NEAR_ULPS = 0xFFFF, 128  # of a mantissa, and how far from 0 they may be

# Arithmetic leaves the entries of a matrix this far from their true values.
ENTRY_NOISE = 2e-15
# A few units in the last place of an entry, or one in that of its phase.
_ENTRY_ULPS = 1e-15
# Entries have absolute errors, so their angles are compared with a fixed grid of dyadic angles.
_GRID = 1 << 20
# What sines and cosines give in place of 0 is a small multiple of this, since π is not a float.
_COS_HALF_PI = math.cos(math.pi / 2)


@dataclass(frozen=True, slots=True)
class FreeAngle:
    """`scale` times the value of a slot (see `Parameters`), plus `offset`.

    `GateWriter` gives the offset a gate of its own, so a free angle in `Gates` has none.
    """

    slot: int
    scale: float
    offset: Angle = Fraction(0)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Several times faster than a dataclass's own way."""
        return FreeAngle, (self.slot, self.scale, self.offset)

    def __mul__(self, factor: int | Fraction) -> FreeAngle:
        return FreeAngle(self.slot, self.scale * factor, self.offset * factor)

    __rmul__ = __mul__

    def __neg__(self) -> FreeAngle:
        return self * -1

    def __truediv__(self, divisor: int) -> FreeAngle:
        return self * Fraction(1, divisor)


@dataclass(frozen=True, slots=True)
class AngleSum:
    """An angle that depends on several slots. Each part gets a gate of its own."""

    parts: tuple[AnyAngle, ...]

    def __mul__(self, factor: int | Fraction) -> AngleSum:
        return AngleSum(tuple(part * factor for part in self.parts))

    __rmul__ = __mul__

    def __neg__(self) -> AngleSum:
        return self * -1

    def __truediv__(self, divisor: int) -> AngleSum:
        return self * Fraction(1, divisor)


AnyAngle = Angle | FreeAngle | AngleSum


def summands(angle: AnyAngle) -> tuple[Angle | FreeAngle, ...]:
    """The angles of the gates that together make this one."""
    if isinstance(angle, AngleSum):
        return tuple(summand for part in angle.parts for summand in summands(part))
    if isinstance(angle, FreeAngle) and angle.offset:
        return angle.offset, FreeAngle(angle.slot, angle.scale)
    return (angle,)


def angle_key(angle: Angle | FreeAngle) -> object:
    """For dictionaries: a float equals the Fraction of its value, but only that is exact."""
    return angle if isinstance(angle, (float, FreeAngle)) else angle.as_integer_ratio()


def from_turns(turns: float) -> Angle:
    """The dyadic angle within a few ulps of `turns`, or else `turns` itself."""
    if not math.isfinite(turns):
        raise InputError(f"an angle must be a finite number, not {turns}")
    if 0 < abs(turns) < sys.float_info.min:  # Too few bits to tell.
        return turns
    mantissa, exponent = math.frexp(turns)
    scaled = math.ldexp(mantissa, _NUMERATOR_BITS)
    numerator = round(scaled)
    if abs(scaled - numerator) > _ULPS * 2.0 ** (_NUMERATOR_BITS - 53):
        return turns
    shift = _NUMERATOR_BITS - exponent
    return Fraction(numerator, 1 << shift) if shift > 0 else turns


def from_radians(radians: float) -> Angle:
    """`from_turns` for radians. A large angle is reduced by pairs of turns, so it can be halved."""
    if abs(radians) < _LARGE_RADIANS or not math.isfinite(radians):
        return from_turns(radians / math.tau or radians)
    mantissa, exponent = math.frexp(radians / math.tau)
    if isinstance(dyadic := from_turns(mantissa), Fraction):
        return dyadic * 2**exponent % 2
    return math.atan2(math.sin(radians / 2), math.cos(radians / 2)) / math.pi


def all_from_radians(radians: NDArray[np.float64]) -> list[Angle]:
    """`from_radians` for each, passing quickly over those that are far from dyadic."""
    if len(radians) < _BULK:
        return list(map(from_radians, radians.tolist()))
    turns = radians / math.tau
    # A short numerator leaves the last bits of the mantissa nearly all 0 or all 1.
    is_near = ((turns.view(np.int64) + _NEAR_ULPS) & _LAST_BITS) < 2 * _NEAR_ULPS
    doubtful = np.flatnonzero(is_near | ~(np.abs(radians) < _LARGE_RADIANS))
    angles: list[Angle] = turns.tolist()
    for index, value in zip(doubtful.tolist(), radians[doubtful].tolist(), strict=True):
        angles[index] = from_radians(value)
    return angles


def has_specks(entries: ArrayLike) -> bool:
    """Whether a real or imaginary part is small enough for noise to hide it, yet not zero."""
    parts = np.abs(np.ascontiguousarray(entries, np.complex128).view(np.float64)).ravel()
    small = parts[(parts > 0) & (parts < 4 * ENTRY_NOISE)] / _COS_HALF_PI
    if not len(small):
        return False
    # The zero may have been scaled by a power of 1/√2, so its square is a short dyadic number.
    squares = 64 * small * small
    return bool((np.abs(squares - np.rint(squares)) > 1e-12 * squares).any() or not squares.all())


class EntryAngles:
    """Reads angles off the entries of a matrix or a state, and knows whether all were exact.

    Noise is snapped away, since structure is worth much; but then `exact` is False.
    """

    def __init__(self) -> None:
        self.exact = True

    def note_error(self, distance: float) -> None:
        """An entry is taken for something this far from it."""
        self.exact &= bool(distance <= _ENTRY_ULPS)

    def note_entries(self, entries: ArrayLike) -> None:
        """The smallest of these may be dropped."""
        self.exact &= not has_specks(entries)

    def of_turns(self, turns: float) -> Angle:
        """An angle on the grid, a finer dyadic one, or else a float."""
        nearest = round(turns * _GRID)
        distance = abs(turns - nearest / _GRID) * math.tau
        angle = from_turns(turns)
        if distance <= ENTRY_NOISE and (nearest or isinstance(angle, float)):
            self.note_error(distance)
            return Fraction(nearest, _GRID)
        self.exact &= isinstance(angle, Fraction)
        return angle

    def of_entry(self, entry: complex) -> Angle:
        return self.of_turns(cmath.phase(entry) / math.tau)


def wrapped(angle: Angle) -> Angle:
    """A sum of angles, within half a turn of zero, and on the grid if only noise kept it off."""
    angle -= round(angle)
    if isinstance(angle, Fraction):
        return angle
    nearest = round(angle * _GRID)
    is_near = abs(angle - nearest / _GRID) * math.tau <= ENTRY_NOISE
    return Fraction(nearest, _GRID) if is_near else angle
