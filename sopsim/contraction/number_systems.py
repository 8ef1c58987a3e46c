"""The number systems in which a network is summed: complex doubles, and residues modulo primes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words
from sopsim.kernels.joins.small_joins import POWERS_OF_I, Table
from sopsim.kernels.reduction.workspace import LIMB_BITS
from sopsim.planning.network import Network
from sopsim.ring.modular import Embeddings

_NO_EXPONENT = -(1 << 40)


class Constants(NamedTuple):
    """What the kernels need of a ring, for each of a list of items or once for all."""

    coefficients: Table
    moduli: NDArray[np.float64]


class Scaled(NamedTuple):
    """The numbers mantissas · 2^exponents, which neither overflow nor underflow."""

    mantissas: Table
    exponents: Words

    @staticmethod
    def full(count: int, value: complex) -> Scaled:
        return Scaled(np.full(count, value, np.complex128), np.zeros(count, np.int64))

    @staticmethod
    def joined(pieces: Sequence[Scaled]) -> Scaled:
        return Scaled(*map(np.concatenate, zip(*pieces, strict=True)))

    def normalised(self) -> Scaled:
        shifts = np.frexp(np.abs(self.mantissas))[1]
        exponents = np.where(self.mantissas == 0, _NO_EXPONENT, self.exponents + shifts)
        return Scaled(Scaled(self.mantissas, -shifts).to_complex(), exponents)

    def times(self, other: Scaled) -> Scaled:
        return Scaled(
            self.mantissas * other.mantissas, self.exponents + other.exponents
        ).normalised()

    def plus(self, other: Scaled) -> Scaled:
        both = Scaled(*(np.stack(pair, axis=1).ravel() for pair in zip(self, other, strict=True)))
        return both.summed(np.arange(0, len(both.exponents), 2))

    def summed(self, starts: Words) -> Scaled:
        """The sum of each segment."""
        mantissas, exponents = self.normalised()
        top = np.maximum.reduceat(exponents, starts)
        shifts = exponents - np.repeat(top, np.diff(starts, append=len(exponents)))
        return Scaled(np.add.reduceat(Scaled(mantissas, shifts).to_complex(), starts), top)

    def to_complex(self) -> NDArray[np.complex128]:
        shifts = np.maximum(self.exponents, -5000).astype(np.int32)
        result = np.empty(self.mantissas.shape, np.complex128)
        result.real, result.imag = (
            np.ldexp(part, shifts) for part in (self.mantissas.real, self.mantissas.imag)
        )
        return result


def scalar(phase: Fraction, root_twos: int) -> tuple[complex, int]:
    """√2^root_twos · e^(2πi·phase) as a mantissa and a power of two, exact where it can be."""
    mantissa: complex = math.sqrt(2) if root_twos & 1 else 1
    if root_twos & 1 and phase.denominator == 8:
        mantissa, phase = 1 + 1j, phase - Fraction(1, 8)
    quarters = round(4 * phase)
    radians = math.tau * float(phase - Fraction(quarters, 4))
    unit = complex(math.cos(radians), math.sin(radians)) * 1j ** (quarters & 3)
    return mantissa * unit, root_twos >> 1


class Ring(Protocol):
    @property
    def count(self) -> int:
        """How many times each sum is wanted, with different constants."""

    def constants(self, network: Network, which: Words, /) -> Constants: ...

    def summed(self, values: Scaled, starts: Words, which: Words, /) -> Scaled:
        """The sum of each segment of values."""


@dataclass(frozen=True)
class Doubles:
    """Each sum is wanted once."""

    count = 1

    def constants(self, network: Network, _: Words) -> Constants:
        # The nearest quarter turn is kept apart, so that a small remainder loses no precision.
        remainder, carry = np.zeros(network.num_leaves), 0
        for limb in network.angles.T[:0:-1]:
            digit = limb + carry
            carry = (digit + (1 << (LIMB_BITS - 1))) >> LIMB_BITS
            remainder = (remainder + (digit - (carry << LIMB_BITS))) * 2.0**-LIMB_BITS
        digit = network.angles[:, 0] + carry
        quarters = (digit + (1 << (LIMB_BITS - 3))) >> (LIMB_BITS - 2)
        turns = (remainder + (digit - (quarters << (LIMB_BITS - 2)))) * 2.0**-LIMB_BITS
        unit = POWERS_OF_I[quarters & 3]
        coefficients = (unit - 1) + unit * np.expm1(turns * (math.tau * 1j))
        coefficients[network.is_link] = 1
        return Constants(coefficients[None], np.zeros(1))

    def summed(self, values: Scaled, starts: Words, _: Words) -> Scaled:
        return values.summed(starts)


@dataclass(frozen=True)
class Residues:
    """Each sum is wanted once for each pair of embeddings. Totals come with no exponent."""

    embeddings: Embeddings

    @property
    def count(self) -> int:
        return self.embeddings.count

    def constants(self, network: Network, which: Words) -> Constants:
        steps = network.angles[:, 0] >> (LIMB_BITS - self.embeddings.order_bits)
        coefficients = np.where(network.is_link, 1, self.embeddings.roots(which, steps) - 1)
        moduli = self.embeddings.moduli(which).astype(np.float64)
        return Constants(np.ascontiguousarray(coefficients), moduli)

    def summed(self, values: Scaled, starts: Words, which: Words) -> Scaled:
        moduli = self.embeddings.moduli(which)
        scales = self.embeddings.powers_of_two(which, values.exponents)
        real, imaginary = (
            np.add.reduceat(part.astype(np.int64) * scales % moduli, starts) % moduli[starts]
            for part in (values.mantissas.real, values.mantissas.imag)
        )
        return Scaled(real + 1j * imaginary, np.zeros(len(starts), np.int64))
