"""Batched products of small matrices, gathered from large tables a tile at a time.

A modulus of 0 stands for complex numbers.
"""

from typing import Any

import numpy as np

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
from sopsim.kernels.joins.tile_copy import Reals, fetch_ahead, gather, tile_address
from sopsim.kernels.joins.tile_transforms import settle
from sopsim.kernels.words import Words

BATCH, ROWS, INNER, COLUMNS = range(4)  # of a shape, whose entries are log2 of each size
_REAL_PARTS = 0b01010101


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
    result: Reals, weights: Reals, matrix: Reals, inner: int, adds: bool, ahead: Any, fetched: int
) -> int:
    """result[block, row] = Σ_k weights[k, row]·matrix[block, k], where each entry is a line.

    Meanwhile it fetches the next left tile, `ahead`, and returns how far that has got.
    """
    rows = len(weights) // inner // 2
    at_once = 4 if rows >= 4 else 1
    table, lines, address = ahead
    pace, at = max(1, inner * at_once // rows), 0
    for block in range(0, len(matrix), LINE * inner):
        for row in range(0, rows, at_once):
            a = b = c = d = (spread(0.0), spread(0.0))
            fetched = fetch_ahead(table, lines, address, fetched, pace)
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
    result: Reals, weights: Reals, matrix: Reals, shape: Words, modulus: float, adds: bool
) -> None:
    """The same for a whole batch whose matrices are too thin for lines."""
    rows, inner, columns = shape[ROWS], shape[INNER], shape[COLUMNS]
    for place in range(len(result) // 2):
        first = place >> rows + columns << inner
        row, column = place >> columns & (1 << rows) - 1, place & (1 << columns) - 1
        total = complex(result[2 * place], result[2 * place + 1]) if adds else 0j
        for k in range(first, first + (1 << inner)):
            w, m = 2 * (k << rows | row), 2 * (k << columns | column)
            total += complex(weights[w], weights[w + 1]) * complex(matrix[m], matrix[m + 1])
            if k + 1 & FOLD_TERMS - 1 == 0:
                total = fold(total, modulus)
        result[2 * place], result[2 * place + 1] = total.real, total.imag


@kernel
def operands_of(grid: Words, parts: int, index: int) -> tuple[int, int, int]:
    """The first left and right tile of a result tile, and how many follow in its sum.

    The sum is cut into 2^parts, and each part has a whole result of its own.
    """
    tiles = grid[BATCH] + grid[ROWS] + grid[COLUMNS]
    count, place = 1 << grid[INNER] - parts, index & (1 << tiles) - 1
    right = place >> grid[COLUMNS]
    left = right >> grid[ROWS] << grid[COLUMNS] | place & (1 << grid[COLUMNS]) - 1
    first = (index >> tiles) * count
    return left << grid[INNER] | first, right << grid[INNER] | first, count


@kernel
def multiply_tiles(
    results: Reals,
    left: Reals,
    left_walk: Words,
    left_guide: Words,
    left_origin: int,
    left_lines: Words,
    matrix: Reals,
    right: Reals,
    right_walk: Words,
    right_guide: Words,
    right_origin: int,
    weights: Reals,
    shape: Words,
    grid: Words,
    parts: int,
    in_lines: bool,
    first: int,
    end: int,
    modulus: float,
) -> float:
    """Do the steps `first` to `end`, each a gather and a product, and return what `settle` does.

    `matrix` and `weights` are room for a left and a right tile. With `in_lines`, the columns of the
    left and result tiles come a line at a time, as `_multiply_lines` takes them.
    """
    batch, inner = 1 << shape[BATCH], 1 << shape[INNER]
    result_size = 2 << shape[ROWS] + shape[COLUMNS]
    size, matrix_size, weights_size = (
        batch * result_size,
        len(matrix) // batch,
        len(weights) // batch,
    )
    largest, held = 0.0, -1
    for step in range(first, end):
        index = step >> grid[INNER] - parts
        left_tile, right_tile, count = operands_of(grid, parts, index)
        k, result = step & count - 1, results[index * size : (index + 1) * size]
        gather(matrix, left, left_walk, left_guide, left_origin, (left_tile + k) * len(matrix))
        if held != right_tile + k:
            held = right_tile + k
            gather(weights, right, right_walk, right_guide, right_origin, held * len(weights))
        if not in_lines:
            _multiply_entries(result, weights, matrix, shape, modulus, k > 0)
        following = left_tile + k + 1 if k + 1 < count else operands_of(grid, parts, index + 1)[0]
        ahead = (left, left_lines, tile_address(left_walk, left_origin, following * len(matrix)))
        fetched = 0
        for g in range(batch if in_lines else 0):
            fetched = _multiply_lines(
                result[g * result_size : (g + 1) * result_size],
                weights[g * weights_size : (g + 1) * weights_size],
                matrix[g * matrix_size : (g + 1) * matrix_size],
                inner,
                k > 0,
                ahead,
                fetched,
            )
        if modulus or k == count - 1:
            largest = max(largest, settle(result, modulus))
    return largest
