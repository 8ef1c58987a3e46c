"""Batched products of small matrices, gathered from large tables a tile at a time.

A modulus of 0 stands for complex numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from sopsim.kernels.extensions.references import by_reference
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
from sopsim.kernels.joins.small_joins import FOLD_TERMS, fold
from sopsim.kernels.joins.tile_copy import NextTile, TiledTable, fetch_ahead, gather, next_tile
from sopsim.kernels.joins.tile_transforms import settle
from sopsim.kernels.words import Reals

_REAL_PARTS = 0b01010101


class ProductShape(NamedTuple):
    """Sizes, as log2, in

    out[b, rows, columns] = right[b, inner, rows]ᵀ · left[b, inner, columns].
    """

    batch: int
    rows: int
    inner: int
    columns: int


class TileGrid(NamedTuple):
    """A product of `tiles` tiles of the shape `tile`."""

    tile: ProductShape
    tiles: ProductShape
    part_bits: int  # the inner sum is cut into 2^part_bits, each with a whole result of its own
    in_lines: bool  # the left and result tiles have their columns as `_multiply_lines` takes them


class Operand(NamedTuple):
    table: TiledTable
    tile: Reals  # room for one


@helper
def _accumulate(sums: Any, line: Any, weights: Reals, at: int) -> Any:
    """Add a line times a weight's real part to one sum, and times its imaginary part to another."""
    first = multiply_add(line, spread(weights[np.uint64(at)]), sums[0])
    return first, multiply_add(line, spread(weights[np.uint64(at + 1)]), sums[1])


@helper
def _put(result: Reals, at: int, sums: Any, adds: bool) -> None:
    line = sums[0] + negated_where(permuted(sums[1], 1), _REAL_PARTS)
    store(result, at, line + load(result, at) if adds else line)


@helper
def _multiply_lines(
    result: Reals,
    weights: Reals,
    matrix: Reals,
    inner: int,
    adds: bool,
    ahead: NextTile,
    fetched: int,
) -> int:
    """result[block, row] = Σ_k weights[k, row]·matrix[block, k], where each entry is a cache line.

    Meanwhile it fetches the next left tile, `ahead`, and returns how far that has got.
    """
    rows = len(weights) // inner // 2
    at_once = 4 if rows >= 4 else 1
    pace, at = max(1, inner * at_once // rows), 0
    for block in range(0, len(matrix), LINE * inner):
        for row in range(0, rows, at_once):
            a = b = c = d = (spread(0.0), spread(0.0))
            fetched = fetch_ahead(ahead, fetched, pace)
            if at_once == 1:
                for k in range(inner):
                    line = load(matrix, block + k * LINE)
                    a = _accumulate(a, line, weights, 2 * (k * rows + row))
            else:
                for k in range(inner):
                    line, first = load(matrix, block + k * LINE), 2 * (k * rows + row)
                    a = _accumulate(a, line, weights, first)
                    b = _accumulate(b, line, weights, first + 2)
                    c = _accumulate(c, line, weights, first + 4)
                    d = _accumulate(d, line, weights, first + 6)
                _put(result, at + LINE, b, adds)
                _put(result, at + 2 * LINE, c, adds)
                _put(result, at + 3 * LINE, d, adds)
            _put(result, at, a, adds)
            at += at_once * LINE
    return fetched


@helper
def _multiply_entries(
    result: Reals, weights: Reals, matrix: Reals, shape: ProductShape, modulus: float, adds: bool
) -> None:
    """The same for a whole batch whose matrices are too thin for lines."""
    _, rows, inner, columns = shape
    for place in range(len(result) // 2):
        first = (place >> (rows + columns)) << inner
        row, column = (place >> columns) & ((1 << rows) - 1), place & ((1 << columns) - 1)
        total = complex(result[2 * place], result[2 * place + 1]) if adds else 0j
        for k in range(first, first + (1 << inner)):
            w, m = 2 * ((k << rows) | row), 2 * ((k << columns) | column)
            total += complex(weights[w], weights[w + 1]) * complex(matrix[m], matrix[m + 1])
            if (k + 1) % FOLD_TERMS == 0:
                total = fold(total, modulus)
        result[2 * place], result[2 * place + 1] = total.real, total.imag


@helper
def operands_of(grid: TileGrid, index: int) -> tuple[int, int, int]:
    """The first left and right tile of a result tile, and how many there are in its sum."""
    batch, rows, inner, columns = grid.tiles
    part, place = divmod(index, 1 << (batch + rows + columns))
    right, column = divmod(place, 1 << columns)
    left, count = ((right >> rows) << columns) + column, 1 << (inner - grid.part_bits)
    return (left << inner) + part * count, (right << inner) + part * count, count


@kernel
def multiply_tiles(
    results: Reals,
    left: Operand,
    right: Operand,
    grid: TileGrid,
    first: int,
    end: int,
    modulus: float,
) -> float:
    """Gather and multiply the pairs of tiles from `first` to `end`; return what `settle` does."""
    matrix, weights, table = left.tile, right.tile, by_reference(left.table)
    batch, inner = 1 << grid.tile.batch, 1 << grid.tile.inner
    result_size = 2 << (grid.tile.rows + grid.tile.columns)
    matrix_size, weights_size, size = (
        len(matrix) // batch,
        len(weights) // batch,
        batch * result_size,
    )
    largest, held = 0.0, -1
    for pair in range(first, end):
        index, k = divmod(pair, 1 << (grid.tiles.inner - grid.part_bits))
        left_tile, right_tile, count = operands_of(grid, index)
        result = results[index * size : (index + 1) * size]
        gather(matrix, left.table, left_tile + k)
        if held != right_tile + k:
            held = right_tile + k
            gather(weights, right.table, held)
        if not grid.in_lines:
            _multiply_entries(result, weights, matrix, grid.tile, modulus, k > 0)
        following = left_tile + k + 1 if k + 1 < count else operands_of(grid, index + 1)[0]
        ahead, fetched = next_tile(table, following * len(matrix)), 0
        for b in range(batch if grid.in_lines else 0):
            fetched = _multiply_lines(
                result[b * result_size : (b + 1) * result_size],
                weights[b * weights_size : (b + 1) * weights_size],
                matrix[b * matrix_size : (b + 1) * matrix_size],
                inner,
                k > 0,
                ahead,
                fetched,
            )
        if modulus or k == count - 1:
            largest = max(largest, settle(result, modulus))
    return largest
