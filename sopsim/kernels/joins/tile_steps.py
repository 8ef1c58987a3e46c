"""Many small steps in one pass over a large table: each tile takes them all while in cache."""

from typing import Any

from sopsim.kernels.extensions.simd import (
    LINE,
    load,
    multiply_add,
    negated_where,
    permuted,
    spread,
    store,
)
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.joins.small_joins import Table
from sopsim.kernels.joins.tile_copy import Reals, fetch_ahead, gather, scatter, tile_address
from sopsim.kernels.joins.tile_transforms import settle
from sopsim.kernels.words import Words, popcount

# A step pairs each line whose PIVOT bit is clear with the line that is DIRECTION away, negates the
# second where the walk's index has odd parity with MASK, and applies a 2×2 matrix. With no
# direction, it multiplies by one diagonal entry of the matrix or the other, by that parity.
DIRECTION, PIVOT, MASK = range(3)
_REAL_PARTS, _ODD_ENTRIES, _UPPER_ENTRIES = 0b01010101, 0b11001100, 0b11110000


@helper
def _weight(value: complex) -> Any:
    return spread(value.real), negated_where(spread(value.imag), _REAL_PARTS)


@helper
def _add_product(total: Any, weight: Any, line: Any) -> Any:
    return multiply_add(weight[1], permuted(line, 1), multiply_add(weight[0], line, total))


@helper
def _apply(tile: Reals, start: int, step: Words, matrix: Table, ahead: Any, fetched: int) -> int:
    direction, pivot, mask = step[DIRECTION], step[PIVOT], step[MASK]
    lanes = _ODD_ENTRIES * (mask >> 1 & 1) ^ _UPPER_ENTRIES * (mask >> 2 & 1)
    zero = spread(0.0)
    if not direction:
        mean, half = (matrix[0, 0] + matrix[1, 1]) * 0.5, (matrix[0, 0] - matrix[1, 1]) * 0.5
        both, signed = _weight(mean), _weight(half)
        for at in range(0, len(tile), LINE):
            line = load(tile, at)
            flipped = negated_where(line, lanes ^ -(popcount(mask & start + at) & 1))
            store(tile, at, _add_product(_add_product(zero, both, line), signed, flipped))
        return fetched
    a, b, c, d = (
        _weight(matrix[0, 0]),
        _weight(matrix[0, 1]),
        _weight(matrix[1, 0]),
        _weight(matrix[1, 1]),
    )
    table, lines, address, pause = ahead
    at, fixed = 0, pivot | LINE - 1
    while at < len(tile):
        low = load(tile, at)
        high = negated_where(load(tile, at ^ direction), lanes ^ -(popcount(mask & start + at) & 1))
        store(tile, at, _add_product(_add_product(zero, a, low), b, high))
        store(tile, at ^ direction, _add_product(_add_product(zero, c, low), d, high))
        if at & pause == 0:
            fetched = fetch_ahead(table, lines, address, fetched, 1)
        at = (at | fixed) + 1 & ~fixed
    return fetched


@kernel
def sweep(
    table: Reals,
    walk: Words,
    guide: Words,
    lines: Words,
    first: int,
    end: int,
    steps: Words,
    matrices: Table,
    tile: Reals,
    modulus: float,
) -> float:
    """In place, apply the steps to tiles `first` to `end` of a walk. Returns what `settle` does."""
    # The next tile is fetched evenly: a line wherever these bits of the place are clear.
    largest, pause = 0.0, 0
    while 8 * (pause + LINE) <= LINE * len(steps):
        pause = 2 * pause + LINE
    for start in range(first * len(tile), end * len(tile), len(tile)):
        gather(tile, table, walk, guide, 0, start)
        ahead = (table, lines, tile_address(walk, 0, start + len(tile)), pause)
        fetched = 0
        for i in range(len(steps)):
            fetched = _apply(tile, start, steps[i], matrices[i], ahead, fetched)
            if modulus or i == len(steps) - 1:
                largest = max(largest, settle(tile, modulus))
        scatter(tile, table, walk, guide, start)
    return largest
