"""Arithmetic on fixed-point angles, modulo one turn."""

from sopsim.kernels.jit import helper
from sopsim.kernels.reduction.workspace import LIMB_BITS
from sopsim.kernels.words import Words

LIMB_MASK = (1 << LIMB_BITS) - 1
QUARTER_SHIFT = LIMB_BITS - 2
NOT_CLIFFORD = -1


@helper
def add_angle(target: Words, source: Words, sign: int) -> None:
    carry = 0
    for limb in range(len(target) - 1, -1, -1):
        total = target[limb] + sign * source[limb] + carry
        target[limb] = total & LIMB_MASK
        carry = total >> LIMB_BITS


@helper
def halve_angle(angle: Words) -> None:
    """Exact, as whoever lays out the limbs leaves the lowest bits spare."""
    carry = 0
    for limb in range(len(angle)):
        carry, angle[limb] = angle[limb] & 1, angle[limb] >> 1 | carry << LIMB_BITS - 1


@helper
def whole_quarters(angle: Words, slack: float) -> int:
    """The angle in quarter turns, if it is within `slack` of a whole number; else NOT_CLIFFORD."""
    below = angle[0] >> QUARTER_SHIFT
    rest = angle[0] & (1 << QUARTER_SHIFT) - 1
    unit = 2.0**-LIMB_BITS
    over, under = rest * unit, ((1 << QUARTER_SHIFT) - 1 - rest) * unit
    exact = rest == 0
    for limb in range(1, len(angle)):
        unit *= 2.0**-LIMB_BITS
        over += angle[limb] * unit
        under += (LIMB_MASK - angle[limb]) * unit
        exact = exact and angle[limb] == 0
    if exact or over < slack:
        return below
    return below + 1 & 3 if under + unit < slack else NOT_CLIFFORD
