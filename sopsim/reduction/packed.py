"""A term as packed arrays: the form in which it is reduced in bulk and planned."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, words_for
from sopsim.circuits.angles import Angle, FreeAngle
from sopsim.kernels.reduction.workspace import LIMB_BITS

# Expanding a product into parities halves its angle up to this many times.
_SPARE_BITS = 3
# An approximate angle is trusted to this share of its size: a few ulps.
_RELATIVE_SLACK = 2.0**-51


class FreeParts(NamedTuple):
    """Entry i adds `scales[i]` times the value of `slots[i]` to the angle of `factors[i]`.

    The term's constant phase counts as the factor after the last.
    """

    factors: Words
    slots: Words
    scales: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class PackedTerm:
    """√2^root_twos · e^(2πi·phase) · Σ_y i^q(y) · Π_f e^(2πi·angle_f·Π rows_f) |outputs⟩.

    Bit 0 of a row is the constant and bit v is variable v; see `kernels.reduction.workspace` for q.
    Once reduced, the outputs hold just the first `num_boundary` variables, and each variable is
    owned by an output or else by a factor's row. `gates`, `wires` and `output_wires` say
    where each row came from, as hints for planning.
    A term with `free` parts cannot be reduced again, so only a prepared sum takes it.
    """

    linear: Words
    quadratic: Words
    rows: Words
    starts: Words  # factor f has rows[starts[f]:starts[f + 1]]
    angles: Words
    slacks: NDArray[np.float64]
    outputs: Words
    gates: Words
    wires: Words
    owns: Words
    output_wires: Words
    boundary: Words  # the output that owns each boundary variable
    phase: Fraction = Fraction(0)
    root_twos: int = 0
    is_zero: bool = False
    fired: Counter[str] = field(default_factory=Counter)
    variables_built: int = 0
    free: FreeParts | None = None

    @property
    def num_variables(self) -> int:
        return len(self.linear) - 1

    @property
    def num_boundary(self) -> int:
        return len(self.boundary)

    @property
    def num_internal(self) -> int:
        return self.num_variables - self.num_boundary

    @property
    def sizes(self) -> Words:
        return self.starts[1:] - self.starts[:-1]

    def with_factors(self, kept: NDArray[np.bool_]) -> PackedTerm:
        """Leave out the other factors. If one owned a variable, reduce the result again."""
        sizes = self.sizes
        rows = np.repeat(kept, sizes)
        return replace(
            self,
            rows=self.rows[rows],
            starts=np.concatenate(([0], np.cumsum(sizes[kept]))),
            angles=self.angles[kept],
            slacks=self.slacks[kept],
            gates=self.gates[rows],
            wires=self.wires[rows],
            owns=self.owns[rows],
        )


def constant_term(num_outputs: int = 0, limbs: int = 1) -> PackedTerm:
    """|0…0⟩."""
    nothing = np.zeros(0, np.int64)
    return PackedTerm(
        linear=np.zeros(1, np.int64),
        quadratic=np.zeros((1, words_for(1)), np.int64),
        rows=np.zeros((0, 1), np.int64),
        starts=np.zeros(1, np.int64),
        angles=np.zeros((0, limbs), np.int64),
        slacks=np.zeros(0),
        outputs=np.zeros((num_outputs, 1), np.int64),
        gates=nothing,
        wires=nothing,
        owns=nothing,
        output_wires=np.arange(num_outputs),
        boundary=nothing,
    )


def pack_angles(
    angles: Sequence[Angle | FreeAngle], tolerance: float = 0.0, min_limbs: int = 1
) -> tuple[Words, NDArray[np.float64]]:
    """Fixed-point limbs that hold each angle exactly, and how far each may be off.

    A free angle has nothing for them to hold.
    """
    ratios = [(0, 1) if isinstance(a, FreeAngle) else a.as_integer_ratio() for a in angles]
    finest = max([denominator for _, denominator in ratios], default=1).bit_length() - 1
    limbs = max(min_limbs, -(-(finest + _SPARE_BITS) // LIMB_BITS))
    fixed = [(numerator << (limbs * LIMB_BITS)) // denominator for numerator, denominator in ratios]
    packed = np.empty((len(angles), limbs), np.int64)
    mask = (1 << LIMB_BITS) - 1
    for limb in range(limbs):
        shift = (limbs - 1 - limb) * LIMB_BITS
        packed[:, limb] = [(value >> shift) & mask for value in fixed]
    sizes = np.abs([angle if isinstance(angle, float) else np.nan for angle in angles])
    return packed, np.fmax(np.minimum(sizes, 1.0) * _RELATIVE_SLACK + tolerance, 0.0)


def unpack_angle(limbs: Words) -> Fraction:
    value = 0
    for limb in limbs.tolist():
        value = (value << LIMB_BITS) | limb
    return Fraction(value, 1 << (LIMB_BITS * len(limbs)))
