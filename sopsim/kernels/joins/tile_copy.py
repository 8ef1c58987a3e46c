"""Moving a cache-sized tile between a large table and a buffer.

Tables are seen as doubles. A *walk* visits them along directions d_0, d_1, …: its step z is the
double at origin ⊕ Σ z_i·walk[ADDRESS, i], negated if Σ z_i·|walk[SIGNS, i] & z| is odd.
`walk[SIGNS, i]` has no bit above i. d_0 always leads from a real part to its imaginary part.
"""

import numpy as np
from numpy.typing import NDArray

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
from sopsim.kernels.words import Words, lowest_bit, popcount

Reals = NDArray[np.float64]

ADDRESS, SIGNS = 0, 1
# The signs of a run of 64 steps fit one word, and a block is 64 runs.
_RUN_BITS = 6
_RUN, _BLOCK = 1 << _RUN_BITS, 1 << 2 * _RUN_BITS
# The rows of a guide. For the table and for the tile, it has the addresses within a run of copies,
# and the changes from one run to the next. Then come the signs of each run in a block.
_TABLE, _TILE = 0, 1
_NEAR, _FAR, _RUN_SIGNS, _SIZES = 0, 2, 4, 5
GUIDE_SHAPE = (6, _RUN)
# Bit j of word i is bit i of j.
_INDEX_BITS = np.array(
    [sum((j >> i & 1) << j for j in range(_RUN)) for i in range(_RUN_BITS)], np.uint64
).view(np.int64)


@helper
def _parities(mask: int) -> int:
    """Bit j is the parity of j & mask."""
    word = 0
    for i in range(_RUN_BITS):
        word ^= _INDEX_BITS[i] & -(mask >> i & 1)
    return word


@helper
def _locate(walk: Words, z: int) -> tuple[int, int, int]:
    """Step z's address and sign, and the lower directions that change that sign."""
    address = odd = crossing = 0
    rest = z
    while rest:
        i = lowest_bit(rest)
        rest &= rest - 1
        address ^= walk[ADDRESS, i]
        odd ^= popcount(walk[SIGNS, i] & z)
        crossing ^= walk[SIGNS, i]
    return address, odd & 1, crossing


@kernel
def write_guide(walk: Words, order: Words, granule: int, guide: Words) -> None:
    """`order` has the steps by which to copy a tile, as addresses in the table and in the tile."""
    steps, signs = 1 << min(walk.shape[1], 2 * _RUN_BITS), 0
    for j in range(min(steps, _RUN)):
        signs |= _locate(walk, j)[1] << j
    for run in range(steps + _RUN - 1 >> _RUN_BITS):
        _, odd, crossing = _locate(walk, run << _RUN_BITS)
        guide[_RUN_SIGNS, run] = signs ^ _parities(crossing) ^ -odd
    guide[_SIZES, 0], guide[_SIZES, 1] = granule, order.shape[1]
    for side in (_TABLE, _TILE):
        guide[_NEAR + side, 0] = far = 0
        for i in range(order.shape[1]):
            if i < _RUN_BITS:
                for j in range(1 << i):
                    guide[_NEAR + side, j | 1 << i] = guide[_NEAR + side, j] ^ order[side, i]
            else:
                far ^= order[side, i]
                guide[_FAR + side, i - _RUN_BITS] = far


@helper
def _copy(target: Reals, to: int, source: Reals, at: int, guide: Words, into: int) -> None:
    """Copy a tile `into` one side from the other, starting at the addresses `to` and `at`."""
    granule, bits = guide[_SIZES, 0], guide[_SIZES, 1]
    count = 1 << min(bits, _RUN_BITS)
    targets, sources = guide[_NEAR + into, :count], guide[_NEAR + 1 - into, :count]
    for run in range((1 << bits) // count):
        if run:
            to ^= guide[_FAR + into, lowest_bit(run)]
            at ^= guide[_FAR + 1 - into, lowest_bit(run)]
        if granule == LINE:
            for j in range(count):
                x, y = to ^ targets[j], at ^ sources[j]
                store(target, x & -LINE, permuted(load(source, y & -LINE), x ^ y))
        else:
            for j in range(count):
                move_pair(target, to ^ targets[j], source, at ^ sources[j])


@kernel
def gather(tile: Reals, table: Reals, walk: Words, guide: Words, origin: int, start: int) -> None:
    """Fill the tile with the walk's steps from `start`, which is a multiple of its length."""
    _copy(tile, 0, table, origin ^ _locate(walk, start)[0], guide, _TILE)
    length = min(len(tile), _RUN)
    for block in range(0, len(tile), _BLOCK):
        _, odd, crossing = _locate(walk, start + block)
        block_signs = _parities(crossing) ^ -odd
        for run in range(min(len(tile), _BLOCK) // length):
            signs = block_signs ^ guide[_RUN_SIGNS, run]
            signs ^= -(popcount(crossing >> _RUN_BITS & run) & 1)
            at = block + run * _RUN
            if length < LINE:
                for j in range(length):
                    tile[j] = -tile[j] if signs >> j & 1 else tile[j]
            elif signs:
                for j in range(0, length, LINE):
                    store(tile, at + j, negated_where(load(tile, at + j), signs >> j))


@helper
def scatter(tile: Reals, table: Reals, walk: Words, guide: Words, start: int) -> None:
    """Put a tile back where `gather` found it, for an origin of 0, and with no signs."""
    _copy(table, _locate(walk, start)[0], tile, 0, guide, _TABLE)


@helper
def tile_address(walk: Words, origin: int, start: int) -> int:
    """Where the tile that starts at this step begins. Past the last tile, the walk starts again."""
    return origin ^ _locate(walk, start & (1 << walk.shape[1]) - 1)[0]


@helper
def fetch_ahead(table: Reals, lines: Words, address: int, done: int, count: int) -> int:
    """Ask for `count` more of the lines of a tile, so that memory works while arithmetic does."""
    end = min(done + count, len(lines))
    for i in range(done, end):
        prefetch(table, address ^ lines[np.uint64(i)])
    return end
