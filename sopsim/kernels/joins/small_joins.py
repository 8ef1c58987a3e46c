"""Joining small tables term by term, in complex doubles or in Gaussian integers modulo a prime.

A modulus of 0 stands for plain complex numbers. Otherwise both parts of an entry are whole numbers
between −p/2 and p/2. With p below 2^23, a sum of FOLD_TERMS products stays below 2^53, so nothing
is ever rounded.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.joins.join_pairs import JoinList, next_position, pair_at, sign_of
from sopsim.kernels.words import Words, bit, lowest_bit, overlap, popcount

Table = NDArray[np.complex128]

FOLD_BITS = 8
FOLD_TERMS = 1 << FOLD_BITS
POWERS_OF_I = np.array([1, 1j, -1, -1j])
BASE, HIT = 0, 1  # the two vectors of each vertex


class Leaves(NamedTuple):
    """The fields of a `Network` that give its leaves' tables."""

    adjacency: Words
    linear: Words
    vectors: NDArray[np.float64]
    starts: Words


class Items(NamedTuple):
    """What differs between the runs of a list of joins. Each has a row an item, or just one."""

    fixed: Words  # the set of those that are 1
    coefficients: Table  # by leaf
    moduli: NDArray[np.float64]


class NodeTables(NamedTuple):
    """A node's true table is its entries times 2^exponent."""

    entries: Table
    exponents: Words
    is_held: NDArray[np.bool_]  # these nodes are in place already, and are not made again
    is_constant: NDArray[np.bool_]  # these are held once they are made


class Roots(NamedTuple):
    """For each item, the last node's first entry, and the phase among the fixed vertices alone."""

    mantissas: Table
    exponents: Words
    quarters: Words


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
def _join(target: Table, left: Table, right: Table, moves: Words, modulus: float) -> int:
    """See `join_pairs`. Returns the power of two that was taken out of the result."""
    pairs = (1 << len(moves)) // len(target)
    position, done, size = 0, 0, 0.0
    for entry in range(len(target)):
        total = 0j
        for _ in range(pairs):
            pair = pair_at(position)
            total += _scaled(left[pair.left] * right[pair.right], sign_of(pair))
            done += 1
            if done & (FOLD_TERMS - 1) == 0:
                total = fold(total, modulus)
            position = next_position(position, moves, done)
        target[entry] = total = fold(total, modulus)
        size += abs(total.real) + abs(total.imag)
    return rescale(target, size)


@helper
def _fill_leaf(
    table: Table, leaves: Leaves, leaf: int, values: Words, coefficient: complex, modulus: float
) -> None:
    """The weights of a leaf's vertices, given the values of the fixed vertices."""
    first, end, flips = leaves.starts[leaf], leaves.starts[leaf + 1], 0
    for v in range(first, end):
        flips |= (overlap(leaves.adjacency[v], values) & 1) << (v - first)
    for x in range(len(table)):
        quarters, base, hit = 2 * popcount(x & flips), 1.0, 1.0
        for v in range(first, end):
            value = (x >> (v - first)) & 1
            base *= leaves.vectors[v, BASE, value]
            hit *= leaves.vectors[v, HIT, value]
            if value:
                quarters += leaves.linear[v]
                for u in range(first, v):
                    quarters += 2 * ((x >> (u - first)) & bit(leaves.adjacency[v], u))
        weight = base + _scaled(coefficient, hit)
        table[x] = fold(weight, modulus) * POWERS_OF_I[quarters & 3]


@helper
def _fixed_quarters(adjacency: Words, linear: Words, values: Words) -> int:
    """q among the fixed vertices alone. Each edge is met twice, which makes it a half turn."""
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
    joins: JoinList,
    leaves: Leaves,
    memory: NodeTables,
    items: Items,
    roots: Roots,
    first: int,
    end: int,
) -> None:
    """Run the joins `first` to `end` once for each root, from the leaves if `first` is −1."""
    entries, exponents, offsets = memory.entries, memory.exponents, joins.offsets
    weights, num_leaves = by_reference(leaves), len(leaves.starts) - 1
    for item in range(len(roots.mantissas)):
        ring, values = item % len(items.moduli), items.fixed[item % len(items.fixed)]
        modulus = items.moduli[ring]
        if first < 0:
            roots.quarters[item] = _fixed_quarters(leaves.adjacency, leaves.linear, values)
        for node in range(0 if first < 0 else num_leaves + first, num_leaves + end):
            if memory.is_held[node]:
                continue
            table = entries[offsets[node] : offsets[node] + (1 << joins.ranks[node])]
            if node < num_leaves:
                _fill_leaf(table, weights, node, values, items.coefficients[ring, node], modulus)
            else:
                j = node - num_leaves
                a, b = joins.children[j, 0], joins.children[j, 1]
                moves = joins.moves[joins.move_starts[j] : joins.move_starts[j + 1]]
                shift = _join(table, entries[offsets[a] :], entries[offsets[b] :], moves, modulus)
                exponents[node] = exponents[a] + exponents[b] + shift
            memory.is_held[node] = memory.is_constant[node]
        roots.mantissas[item], roots.exponents[item] = entries[offsets[-1]], exponents[-1]
