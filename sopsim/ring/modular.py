"""A cyclotomic integer as its images modulo primes, and the way back.

If p ≡ 1 (mod n), then Z[ζ] for ζ of order n maps to the integers modulo p in n/2 ways, one for each
element of order n. The images give the coefficients modulo p, and enough primes give them whole.

Embeddings are handled in conjugate pairs. A pair is one Gaussian integer a + b·i modulo p, whose
two images are a ± b·√−1, so that the kernels for complex numbers can carry it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from sopsim.ring.cyclotomic import Cyclotomic

Integers = NDArray[np.int64]

# 256 complex products of residues up to p/2, and one residue more, must stay below 2^53.
PRIME_BOUND = (1 << 23) - (1 << 12)
MAX_ORDER_BITS = 16


@lru_cache(maxsize=1)
def _small_primes() -> Integers:
    composite = np.zeros(math.isqrt(PRIME_BOUND) + 1, bool)
    for n in range(2, math.isqrt(len(composite)) + 1):
        composite[n * n :: n] = True
    return np.flatnonzero(~composite)[2:]


def _root_of_unity(prime: int, order: int) -> int:
    """Any non-square, raised to this power, has exactly this order."""
    base = next(n for n in range(2, prime) if pow(n, prime >> 1, prime) != 1)
    return pow(base, (prime - 1) // order, prime)


@dataclass(frozen=True, eq=False)
class Embeddings:
    """Pair j sends ζ to the ±(4·(j mod n/4) + 1)th powers of a root modulo prime j // (n/4)."""

    order_bits: int
    primes: tuple[int, ...]

    @staticmethod
    def for_bound(order_bits: int, bound_bits: int) -> Embeddings | None:
        """Enough to recover coefficients up to ±2^bound_bits, or None if the primes run out."""
        if order_bits > MAX_ORDER_BITS:
            return None
        order, primes, product = 1 << order_bits, [], 1
        divisors = _small_primes()
        for candidate in range((PRIME_BOUND - 2) // order * order + 1, int(divisors[-1]), -order):
            if (candidate % divisors).all():
                primes.append(candidate)
                product *= candidate
                if product.bit_length() > bound_bits + 2:
                    return Embeddings(order_bits, tuple(primes))
        return None

    @property
    def count(self) -> int:
        return len(self.primes) << (self.order_bits - 2)

    @cached_property
    def _primes(self) -> Integers:
        return np.array(self.primes)

    @cached_property
    def _powers(self) -> Integers:
        """For each prime, all the powers of its root."""
        step = np.array([_root_of_unity(p, 1 << self.order_bits) for p in self.primes])[:, None]
        powers, moduli = np.ones_like(step), self._primes[:, None]
        for _ in range(self.order_bits):
            powers = np.concatenate((powers, powers * step % moduli), axis=1)
            step = step * step % moduli
        return powers

    def moduli(self, which: Integers) -> Integers:
        return self._primes[which >> (self.order_bits - 2)]

    def roots(self, which: Integers, exponents: Integers) -> NDArray[np.complex128]:
        """The image of ζ^exponents[j] under the pair which[i], as its cosine and sine."""
        order, prime = 1 << self.order_bits, (which >> (self.order_bits - 2))[:, None]
        moduli, powers = self._primes[prime], np.outer(4 * which + 1, exponents)

        def cosine(angle: Integers) -> Integers:
            both = self._powers[prime, angle % order] + self._powers[prime, -angle % order]
            return both * ((moduli + 1) >> 1) % moduli

        return cosine(powers) + 1j * cosine(powers - order // 4)

    def images(self, pairs: NDArray[np.complex128]) -> Integers:
        """For each prime, the images under ζ → root^1, root^3, …, given the value for each pair."""
        real, imaginary = (
            part.astype(np.int64).reshape(len(self.primes), -1) for part in (pairs.real, pairs.imag)
        )
        turned = imaginary * self._powers[:, 1 << (self.order_bits - 2), None]
        both = np.stack((real + turned, (real - turned)[:, ::-1]), axis=2)
        return both.reshape(len(self.primes), -1) % self._primes[:, None]

    def powers_of_two(self, which: Integers, exponents: Integers) -> Integers:
        """The image of 2^exponents[i] under the pair which[i]."""
        moduli = self.moduli(which)
        result, remaining = np.ones_like(moduli), np.abs(exponents)
        base = np.where(exponents < 0, (moduli + 1) >> 1, 2)
        while remaining.any():
            result = np.where(remaining & 1, result * base % moduli, result)
            base, remaining = base * base % moduli, remaining >> 1
        return result

    def recover(self, images: Integers) -> Cyclotomic:
        """The number with these images, whose coefficients must be within the bound."""
        half = 1 << (self.order_bits - 1)
        moduli = self._primes[:, None, None]
        # An inverse transform, a stage at a time: axis 1 grows to be the coefficients.
        values = images.reshape(len(self.primes), 1, half)
        while values.shape[2] > 1:
            size, stride = values.shape[1], values.shape[2] // 2
            twiddles = self._powers[:, -np.arange(size) * 2 * stride, None]
            even, odd = values[:, :, :stride], values[:, :, stride:] * twiddles % moduli
            values = np.concatenate((even + odd, even - odd), axis=1) % moduli
        residues = values[:, :, 0] * self._powers[:, -np.arange(half)] % moduli[:, 0]
        product = math.prod(self.primes)
        weights = [product // p * pow(product // p * half, -1, p) for p in self.primes]
        combined = (np.array(weights, object) @ residues.astype(object)) % product
        return Cyclotomic.from_coefficients([c - product * (2 * c > product) for c in combined])
