"""Joining small tables term by term, in complex doubles or in Gaussian integers modulo a prime.

A modulus of 0 stands for plain complex numbers. Otherwise both parts of an entry are whole numbers
between −p/2 and p/2. With p below 2^23, a sum of FOLD_TERMS products stays below 2^53, so nothing
is ever rounded.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.planning.cuts import DIRECT_BITS
from sopsim.kernels.words import Words, bit, lowest_bit, overlap, popcount

Table = NDArray[np.complex128]

FOLD_BITS = 8
FOLD_TERMS = 1 << FOLD_BITS
INDEX_MASK = (1 << DIRECT_BITS) - 1
POWERS_OF_I = np.array([1, 1j, -1, -1j])
BASE, HIT = 0, 1  # the two vectors of each vertex


@helper
def residue(value: float, modulus: float) -> float:
    return value - modulus * np.rint(value * (1 / modulus))


@helper
def fold(value: complex, modulus: float) -> complex:
    return complex(residue(value.real, modulus), residue(value.imag, modulus)) if modulus else value


@helper
def _scaled(value: complex, factor: float) -> complex:
    """In two multiplications rather than four."""
    return complex(value.real * factor, value.imag * factor)


@helper
def rescale(table: Table, size: float) -> int:
    """Bring a table whose largest entry is about `size` back from the ends of the float range.

    Returns the power of two that was taken out. Residues never stray that far.
    """
    if size == 0 or 2.0**-100 < size < 2.0**100:
        return 0
    exponent = max(math.frexp(size)[1], -1000)
    factor = math.ldexp(1.0, -exponent)
    for i in range(len(table)):
        table[i] = _scaled(table[i], factor)
    return exponent


@helper
def join(target: Table, left: Table, right: Table, moves: Words, modulus: float) -> int:
    """Sum ±left[a]·right[b] into each entry, stepping a, b and the sign's mask by `moves`."""
    terms = (1 << len(moves)) // len(target)
    position = count = 0
    size, last = 0.0, 1 << max(len(moves) - 1, 0)
    for c in range(len(target)):
        total = 0j
        for _ in range(terms):
            b = position >> DIRECT_BITS & INDEX_MASK
            sign = 1.0 - 2.0 * (popcount(position >> 2 * DIRECT_BITS & b) & 1)
            total += _scaled(left[position & INDEX_MASK] * right[b], sign)
            count += 1
            if count & FOLD_TERMS - 1 == 0:
                total = fold(total, modulus)
            if len(moves):
                position ^= moves[np.uint64(lowest_bit(count | last))]
        target[c] = total = fold(total, modulus)
        size += abs(total.real) + abs(total.imag)
    return rescale(target, size)


@helper
def fill_leaf(
    table: Table,
    first: int,
    end: int,
    adjacency: Words,
    linear: Words,
    vectors: NDArray[np.float64],
    values: Words,
    coefficient: complex,
    modulus: float,
) -> None:
    """The weights of the vertices `first` to `end`, given the values of the parameters."""
    flips = 0
    for v in range(first, end):
        flips |= (overlap(adjacency[v], values) & 1) << v - first
    for x in range(len(table)):
        quarters, base, hit = 2 * popcount(x & flips), 1.0, 1.0
        for v in range(first, end):
            value = x >> v - first & 1
            base *= vectors[v, BASE, value]
            hit *= vectors[v, HIT, value]
            if value:
                quarters += linear[v]
                for u in range(first, v):
                    quarters += 2 * (x >> u - first & bit(adjacency[v], u))
        weight = base + _scaled(coefficient, hit)
        table[x] = fold(weight, modulus) * POWERS_OF_I[quarters & 3]


@helper
def _parameter_quarters(adjacency: Words, linear: Words, values: Words) -> int:
    """q among the parameters alone. Each edge is met twice, which makes it a half turn."""
    quarters = 0
    for w in range(len(values)):
        word = values[w]
        while word:
            v = 64 * w + lowest_bit(word)
            quarters += linear[v] + overlap(adjacency[v], values)
            word &= word - 1
    return quarters & 3


@kernel
def run_joins(
    arena: Table,
    adjacency: Words,
    linear: Words,
    vectors: NDArray[np.float64],
    leaf_starts: Words,
    joins: Words,
    ranks: Words,
    offsets: Words,
    moves: Words,
    move_starts: Words,
    first: int,
    end: int,
    values: Words,
    coefficients: Table,
    moduli: NDArray[np.float64],
    roots: Table,
    exponents: Words,
) -> None:
    """Run the joins `first` to `end` once per item, from the leaves if `first` is −1.

    An item has its `values` and its ring: coefficients and a modulus. Either may be given once
    for all. Its result is the root's first entry times two to its running exponent.
    """
    num_leaves = len(joins) + 1
    for item in range(len(roots)):
        ring, chosen = item % len(moduli), values[item % len(values)]
        modulus = moduli[ring]
        if first < 0:
            for leaf in range(num_leaves - 1):
                table = arena[offsets[leaf] : offsets[leaf] + (1 << ranks[leaf])]
                start, stop = leaf_starts[leaf], leaf_starts[leaf + 1]
                coefficient = coefficients[ring, leaf]
                fill_leaf(
                    table,
                    start,
                    stop,
                    adjacency,
                    linear,
                    vectors,
                    chosen,
                    coefficient,
                    modulus,
                )
            arena[offsets[num_leaves - 1]] = POWERS_OF_I[
                _parameter_quarters(adjacency, linear, chosen)
            ]
        for j in range(max(first, 0), end):
            a, b, c = joins[j, 0], joins[j, 1], num_leaves + j
            exponents[item] += join(
                arena[offsets[c] : offsets[c] + (1 << ranks[c])],
                arena[offsets[a] :],
                arena[offsets[b] :],
                moves[move_starts[j] : move_starts[j + 1]],
                modulus,
            )
        roots[item] = arena[offsets[len(offsets) - 1]]
