"""Moving a cache-sized tile between a large table and a buffer. Tables are seen as doubles."""

from typing import NamedTuple

import numpy as np

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.extensions.simd import (
    LINE,
    load,
    move_pair,
    negated_where,
    permuted,
    prefetch,
    store,
)
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Reals, Words, lowest_bit, popcount

# The signs of a run of 64 indices fit one word, and a block is 64 runs.
_RUN_BITS = 6
RUN = 1 << _RUN_BITS
_BLOCK = RUN * RUN
_TABLE, _TILE = 0, 1
# Bit j of word i is bit i of j.
_INDEX_BITS = np.array(
    [sum(((j >> i) & 1) << j for j in range(RUN)) for i in range(_RUN_BITS)], np.uint64
).view(np.int64)


class TiledTable(NamedTuple):
    """A table in another order, of which each tile is a range of indices.

    Index z is the double at origin ⊕ Σ z_i·addresses[i], negated if Σ z_i·|signs[i] & z| is odd.
    `signs[i]` has no bit above i, and bit 0 leads from a real part to its imaginary part.
    """

    reals: Reals
    origin: int
    addresses: Words
    signs: Words
    granule: int  # how many doubles are copied at once
    copy_order: Words  # a basis of a tile's granules, as addresses in the table and in the tile
    cache_lines: Words  # those that a tile touches, from its first; none if the table is cached
    # `prepare_copies` fills the rest. These two have a row for the table and one for the tile.
    within_run: Words  # the address of each granule in a run
    between_runs: Words  # what changes when a run's number carries into each bit
    run_signs: Words  # of each run in a block


@helper
def _parities(mask: int) -> int:
    """Bit j is the parity of j & mask."""
    word = 0
    for i in range(_RUN_BITS):
        word ^= _INDEX_BITS[i] & -((mask >> i) & 1)
    return word


@helper
def _locate(table: TiledTable, z: int) -> tuple[int, int, int]:
    """Index z's address and sign, and the lower bits that change that sign."""
    address, odd, crossing, rest = table.origin, 0, 0, z
    while rest:
        i = lowest_bit(rest)
        rest &= rest - 1
        address ^= table.addresses[i]
        odd ^= popcount(table.signs[i] & z)
        crossing ^= table.signs[i]
    return address, odd & 1, crossing


@kernel
def prepare_copies(tiled: TiledTable) -> None:
    table, count, signs = by_reference(tiled), min(1 << len(tiled.addresses), _BLOCK), 0
    for j in range(min(count, RUN)):
        signs |= _locate(table, j)[1] << j
    for run in range((count + RUN - 1) // RUN):
        _, odd, crossing = _locate(table, run * RUN)
        table.run_signs[run] = signs ^ _parities(crossing) ^ -odd
    for side in range(2):
        order, within = table.copy_order[side], table.within_run[side]
        within[0] = carried = 0
        for i in range(len(order)):
            if i < _RUN_BITS:
                for j in range(1 << i):
                    within[(1 << i) + j] = within[j] ^ order[i]
            else:
                carried ^= order[i]
                table.between_runs[side, i - _RUN_BITS] = carried


@helper
def _copy(table: TiledTable, target: Reals, to: int, source: Reals, at: int, into: int) -> None:
    """Copy a tile `into` one side from the other, starting at the addresses `to` and `at`."""
    bits, is_in_lines = table.copy_order.shape[1], table.granule == LINE
    count = 1 << min(bits, _RUN_BITS)
    targets, sources = table.within_run[into, :count], table.within_run[1 - into, :count]
    for run in range((1 << bits) // count):
        if run:
            to ^= table.between_runs[into, lowest_bit(run)]
            at ^= table.between_runs[1 - into, lowest_bit(run)]
        if is_in_lines:
            for j in range(count):
                x, y = to ^ targets[j], at ^ sources[j]
                store(target, x & -LINE, permuted(load(source, y & -LINE), x ^ y))
        else:
            for j in range(count):
                move_pair(target, to ^ targets[j], source, at ^ sources[j])


@kernel
def gather(tile: Reals, tiled: TiledTable, number: int) -> None:
    """Fill `tile` with the table's tile of this number."""
    table, start, run_signs = by_reference(tiled), number * len(tile), tiled.run_signs
    _copy(table, tile, 0, table.reals, _locate(table, start)[0], _TILE)
    length = min(len(tile), RUN)
    for block in range(0, len(tile), _BLOCK):
        _, odd, crossing = _locate(table, start + block)
        block_signs = _parities(crossing) ^ -odd
        for run in range(min(len(tile), _BLOCK) // length):
            signs = block_signs ^ run_signs[run] ^ -(popcount((crossing >> _RUN_BITS) & run) & 1)
            at = block + run * RUN
            if length < LINE:
                for j in range(length):
                    tile[j] = -tile[j] if (signs >> j) & 1 else tile[j]
            elif signs:
                for j in range(0, length, LINE):
                    store(tile, at + j, negated_where(load(tile, at + j), signs >> j))


@helper
def scatter(tile: Reals, table: TiledTable, number: int) -> None:
    """Put a tile back where `gather` found it, with no signs."""
    _copy(table, table.reals, _locate(table, number * len(tile))[0], tile, 0, _TABLE)


class NextTile(NamedTuple):
    """What to fetch into the cache while the arithmetic on this tile goes on."""

    reals: Reals
    cache_lines: Words
    address: int


@helper
def next_tile(table: TiledTable, start: int) -> NextTile:
    """The tile from this index on. After the last comes the first."""
    wrapped = start & ((1 << len(table.addresses)) - 1)
    return NextTile(table.reals, table.cache_lines, _locate(table, wrapped)[0])


@helper
def fetch_ahead(ahead: NextTile, done: int, count: int) -> int:
    """Ask for `count` more of its cache lines; return how many that makes."""
    end = min(done + count, len(ahead.cache_lines))
    for i in range(done, end):
        prefetch(ahead.reals, ahead.address ^ ahead.cache_lines[np.uint64(i)])
    return end
