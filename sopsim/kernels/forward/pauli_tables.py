"""Paulis on a table of complex numbers, held as pairs of doubles somewhere in one long array.

A table of fewer entries than a line holds is padded with zeros.
"""

from typing import Any, NamedTuple

from sopsim.kernels.extensions.simd import (
    LINE,
    load,
    move_pair,
    multiply_add,
    negated_where,
    permuted,
    prefetch,
    spread,
    store,
    sum_of,
)
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Reals, popcount

# The doubles of a line that are negated by each power of i, and by Z on the two lowest axes.
_BY_POWER = 0xAA_FF_55_00
_ODD_ENTRIES, _UPPER_ENTRIES = 0b11001100, 0b11110000
# The array starts with a line that is free for any use.
FIRST_TABLE = LINE
_CACHED_DOUBLES, _DOUBLES_AHEAD = 1 << 16, 32 * LINE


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
def _highest_bit(mask: int) -> int:
    while mask & (mask - 1):
        mask &= mask - 1
    return mask


@helper
def _fetch_partner(tables: Reals, table: int, size: int, at: int, direction: int) -> None:
    """Lines are taken in order, but their partners in one that the processor cannot foresee."""
    if size > _CACHED_DOUBLES:
        prefetch(tables, table + (((at + _DOUBLES_AHEAD) & (size - 1)) ^ direction))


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
    at, fixed = 0, _highest_bit(direction) | (LINE - 1)
    while at < size:
        other = at ^ direction
        _fetch_partner(tables, source, size, at, direction)
        low = own * load(tables, target + at)
        high = own * load(tables, target + other)
        to_low = permuted(load(tables, source + other), shift)
        to_high = permuted(load(tables, source + at), shift)
        store(tables, target + at, multiply_add(_signed(weights, signs, at), to_low, low))
        store(tables, target + other, multiply_add(_signed(partners, signs, at), to_high, high))
        at = ((at | fixed) + 1) & ~fixed


@helper
def norm_and_mean(tables: Reals, table: int, size: int, pauli: Pauli) -> tuple[float, float]:
    """⟨ψ|ψ⟩ and ⟨ψ|P|ψ⟩, for a Hermitian P."""
    direction, shift, lanes, signs = _action(pauli)
    # Two lines at a time, with sums of their own. The only line of a small table is taken twice.
    apart = direction if direction else (size >> 1) & -LINE
    low_norm = high_norm = low_mean = high_mean = spread(0.0)
    at, fixed = 0, _highest_bit(apart) | (LINE - 1)
    while at < size:
        _fetch_partner(tables, table, size, at, apart)
        low, high = load(tables, table + at), load(tables, table + (at ^ apart))
        low_norm, high_norm = multiply_add(low, low, low_norm), multiply_add(high, high, high_norm)
        moved = permuted(high if direction else low, shift)
        low_mean = multiply_add(_signed(low, signs, at), moved, low_mean)
        if not direction:
            moved = permuted(high, shift)
            high_mean = multiply_add(_signed(high, signs, at ^ apart), moved, high_mean)
        at = ((at | fixed) + 1) & ~fixed
    mean = negated_where(low_mean + (low_mean if direction else high_mean), lanes)
    share = 1.0 if apart else 0.5
    return share * sum_of(low_norm + high_norm), share * sum_of(mean)


@helper
def halve(tables: Reals, target: int, source: int, width: int, scale: float, pauli: Pauli) -> None:
    """Keep the part where P is +1, without the highest axis that has an X, or else a Z."""
    direction, shift, lanes, signs = _action(pauli)
    pivot = 2 * _highest_bit(pauli.x if pauli.x else pauli.z)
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
        _fetch_partner(tables, source, size, at, direction)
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
