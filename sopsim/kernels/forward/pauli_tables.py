"""Paulis on a table of complex numbers, held as pairs of doubles somewhere in one long array.

A table of fewer entries than a line holds is padded with zeros.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.extensions.simd import (
    LINE,
    load,
    move_pair,
    multiply_add,
    negated_where,
    permuted,
    spread,
    store,
    sum_of,
)
from sopsim.kernels.jit import helper
from sopsim.kernels.words import popcount

Reals = NDArray[np.float64]

# The doubles of a line that are negated by each power of i, and by Z on the two lowest axes.
_BY_POWER = 0xAA_FF_55_00
_ODD_ENTRIES, _UPPER_ENTRIES = 0b11001100, 0b11110000
# The array starts with a line that is free for any use.
FIRST_TABLE = LINE


class Pauli(NamedTuple):
    """i^power · X^x · Z^z."""

    x: int
    z: int
    power: int


@helper
def table_size(width: int) -> int:
    """In doubles."""
    return max(2 << width, LINE)


@helper
def _action(pauli: Pauli) -> tuple[int, int, int, int]:
    """Line `at` of P·table is line `at ^ direction`, permuted by `shift` and negated in `lanes`.

    It is negated once more if `at & signs` has odd parity.
    """
    power = (pauli.power + 2 * popcount(pauli.x & pauli.z)) & 3
    lanes = (_BY_POWER >> (8 * power)) & 0xFF
    lanes ^= (_ODD_ENTRIES * (pauli.z & 1)) ^ (_UPPER_ENTRIES * ((pauli.z >> 1) & 1))
    return (2 * pauli.x) & -LINE, ((2 * pauli.x) & 7) | (power & 1), lanes, (2 * pauli.z) & -LINE


@helper
def _signed(weights: Any, signs: int, at: int) -> Any:
    return negated_where(weights, -(popcount(signs & at) & 1))


@helper
def copy_table(tables: Reals, target: int, source: int, size: int) -> None:
    for at in range(0, size, LINE):
        store(tables, target + at, load(tables, source + at))


@helper
def add_axis(tables: Reals, table: int, width: int) -> None:
    for at in range(table_size(width), table_size(width + 1), LINE):
        store(tables, table + at, spread(0.0))


@helper
def combine(
    tables: Reals, target: int, source: int, size: int, kept: float, added: float, pauli: Pauli
) -> None:
    """target ← kept·target + added·P·source. The two may be the same table."""
    direction, shift, lanes, signs = _action(pauli)
    own, weights = spread(kept), negated_where(spread(added), lanes)
    if not direction:
        for at in range(0, size, LINE):
            mine = own * load(tables, target + at)
            moved = permuted(load(tables, source + at), shift)
            store(tables, target + at, multiply_add(_signed(weights, signs, at), moved, mine))
        return
    partners = _signed(weights, signs, direction)
    at, fixed = 0, (direction & -direction) | (LINE - 1)
    while at < size:
        other = at ^ direction
        low = own * load(tables, target + at)
        high = own * load(tables, target + other)
        to_low = permuted(load(tables, source + other), shift)
        to_high = permuted(load(tables, source + at), shift)
        store(tables, target + at, multiply_add(_signed(weights, signs, at), to_low, low))
        store(tables, target + other, multiply_add(_signed(partners, signs, at), to_high, high))
        at = ((at | fixed) + 1) & ~fixed


@helper
def norm_and_mean(tables: Reals, table: int, size: int, pauli: Pauli) -> tuple[float, float]:
    """⟨ψ|ψ⟩ and the real part of ⟨ψ|P|ψ⟩."""
    direction, shift, lanes, signs = _action(pauli)
    norm, mean = spread(0.0), spread(0.0)
    for at in range(0, size, LINE):
        line = load(tables, table + at)
        moved = permuted(load(tables, table + (at ^ direction)), shift)
        norm = multiply_add(line, line, norm)
        mean = multiply_add(_signed(line, signs, at), moved, mean)
    return sum_of(norm), sum_of(negated_where(mean, lanes))


@helper
def halve(tables: Reals, target: int, source: int, width: int, scale: float, pauli: Pauli) -> None:
    """Keep the part where P is +1, without the highest axis that has an X, or else a Z."""
    direction, shift, lanes, signs = _action(pauli)
    pivot = 2
    while 2 * pivot <= 2 * (pauli.x if pauli.x else pauli.z):
        pivot *= 2
    # With an X, an entry is added to its partner. With none, it is kept or replaced by the next.
    own, own_signed = spread(scale), spread(0.0)
    other, other_signed = spread(0.0), negated_where(spread(scale), lanes)
    if not pauli.x:
        direction, shift = pivot & -LINE, pivot & 7
        own = other = spread(scale / 2)
        own_signed = negated_where(own, lanes)
        other_signed = negated_where(own, ~lanes)
    size = table_size(width)
    at, to, fixed = 0, target, pivot | (LINE - 1)
    while at < size:
        mine = (own + _signed(own_signed, signs, at)) * load(tables, source + at)
        moved = permuted(load(tables, source + (at ^ direction)), shift)
        line = multiply_add(other + _signed(other_signed, signs, at), moved, mine)
        if pivot >= LINE:
            store(tables, to, line)
            to += LINE
        else:
            store(tables, 0, line)
            move_pair(tables, to, tables, 0)
            move_pair(tables, to + 2, tables, 6 - pivot)
            to += LINE // 2
        at = ((at | fixed) + 1) & ~fixed
    for place in range(1 << width, LINE):
        tables[target + place] = 0.0
