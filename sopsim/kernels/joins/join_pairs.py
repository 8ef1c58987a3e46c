"""The one description of a join that is done pair by pair.

A join is  result[c] += ±left[a]·right[b]  over all pairs (a, b). The pairs come in an order in
which c is the high bits of their count, and in which each follows from the one before by one of
the join's *moves*. Whatever the entries are, and whichever table is written, the loop is:

    position = 0
    for count in range(1 << len(moves)):
        pair = pair_at(position)
        ...  # pair.left, pair.right, count >> summed_bits, is_negative(pair)
        position = next_position(position, moves, count + 1)
"""

from collections.abc import Iterator
from itertools import accumulate
from operator import xor
from typing import NamedTuple

import numpy as np

from sopsim.kernels.jit import helper
from sopsim.kernels.planning.cuts import DIRECT_BITS
from sopsim.kernels.words import Words, lowest_bit, popcount

_INDEX_MASK = (1 << DIRECT_BITS) - 1


class JoinList(NamedTuple):
    """A tree, laid out to run. With n leaves, join j makes node n + j from `children[j]`."""

    children: Words
    ranks: Words  # log2 of each node's entries
    offsets: Words  # where each node's table starts
    moves: Words
    move_starts: Words


class EntryPair(NamedTuple):
    left: int
    right: int
    coupled: int  # the bits of `right` that have a sign with `left`


def moves_along(directions: list[EntryPair]) -> list[int]:
    """The moves that count through all sums of these directions, the first one fastest."""
    packed = (a | (b << DIRECT_BITS) | (mask << (2 * DIRECT_BITS)) for a, b, mask in directions)
    return list(accumulate(packed, xor))


@helper
def pair_at(position: int) -> EntryPair:
    """A position, like a move, packs the fields of a pair into one word."""
    right = (position >> DIRECT_BITS) & _INDEX_MASK
    return EntryPair(position & _INDEX_MASK, right, (position >> (2 * DIRECT_BITS)) & _INDEX_MASK)


@helper
def is_negative(pair: EntryPair) -> int:
    return popcount(pair.coupled & pair.right) & 1


@helper
def sign_of(pair: EntryPair) -> float:
    return 1.0 - 2.0 * is_negative(pair)


@helper
def next_position(position: int, moves: Words, done: int) -> int:
    """The position after `done` pairs. Past the last pair it means nothing."""
    if len(moves) == 0:
        return position
    return position ^ moves[np.uint64(lowest_bit(done | (1 << (len(moves) - 1))))]


def listed_pairs(moves: list[int]) -> Iterator[tuple[EntryPair, int]]:
    """The same loop for Python: each pair in turn, and whether it is negative."""
    position = 0
    for done in range(1 << len(moves)):
        position ^= moves[(done & -done).bit_length() - 1] if done else 0
        pair = pair_at(position)
        yield pair, (pair.coupled & pair.right).bit_count() & 1
