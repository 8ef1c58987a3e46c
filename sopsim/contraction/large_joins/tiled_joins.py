"""Running the steps on large tables, with tiles shared out among threads."""

from contextlib import nullcontext

import numpy as np

from sopsim.contraction.large_joins.tile_sources import Source, empty_table, reals_of
from sopsim.kernels.joins import tile_products, tile_transforms
from sopsim.kernels.joins.small_joins import Table
from sopsim.planning.join_algebra import LEFT
from sopsim.planning.tiling import TILE_BITS, Method, Readout, TiledJoin, Transform
from sopsim.runtime.blas import single_threaded_blas
from sopsim.runtime.run import Run

_SHARED_BITS = 17  # less work than this is not worth waking another thread for
_TASK_BITS = 22  # a task on this many entries takes some milliseconds
_CALL_BITS = 25  # products in one call of a kernel, which cannot be interrupted
_PARTIAL_SUM_BITS = 2  # a result of few tiles is summed in this many parts, to occupy more threads


def shares(count_bits: int, work_bits: int, run: Run) -> list[range]:
    """Cut 2^count_bits equal pieces, 2^work_bits entries in all, into tasks."""
    wanted = max(work_bits - _TASK_BITS, (run.threads - 1).bit_length())
    size = 1 << count_bits - (min(count_bits, wanted) if work_bits >= _SHARED_BITS else 0)
    return [range(start, start + size) for start in range(0, 1 << count_bits, size)]


def _transform(table: Table, step: Transform, modulus: float, run: Run) -> None:
    source, strides = (
        Source.of(table, step.walk, step.tile_bits),
        2 * step.strides,
    )

    def work(share: range) -> None:
        tile = reals_of(empty_table(1 << step.tile_bits))
        tile_transforms.transform(
            *source[:3], source.lines(tile), share.start, share.stop, strides, tile, modulus
        )

    rank = step.walk.steps.shape[1]
    run.map(work, shares(rank - step.tile_bits, rank, run))


def transform_for_readout(table: Table, readout: Readout, modulus: float, run: Run) -> None:
    for step in readout.transforms:
        _transform(table, step, modulus, run)


def read_table(table: Table, readout: Readout, modulus: float, run: Run) -> Table:
    """The table in canonical order, but for 2^twos. This consumes `table`."""
    transform_for_readout(table, readout, modulus, run)
    result, rank = empty_table(len(table)), readout.walk.steps.shape[1]
    tile_bits = min(rank, TILE_BITS)
    source, parts = Source.of(table, readout.walk, tile_bits), result.reshape(-1, 1 << tile_bits)

    def work(share: range) -> None:
        for index in share:
            source.gather(parts[index], index)
            if readout.negated:
                np.negative(parts[index], out=parts[index])

    run.map(work, shares(rank - tile_bits, rank, run))
    return result


class _Product:
    """The products of a tiled join. `results` has a whole table for each part of the sum."""

    def __init__(
        self,
        results: Table,
        left: Table,
        right: Table,
        work: TiledJoin,
        parts: int,
        modulus: float,
        run: Run,
    ) -> None:
        self._results, self._parts, self._modulus, self._run = results, parts, modulus, run
        batch, rows, inner, columns = work.tile
        self._left = Source.of(left, work.left, batch + inner + columns)
        self._right = Source.of(right, work.right, batch + inner + rows)
        self._in_lines = work.method is Method.LINES
        self._tile, self._grid = work.tile, np.array(work.tiles)

    def _buffer(self, *bits: int) -> Table:
        flat = empty_table(1 << sum(bits))
        return flat.reshape([1 << size for size in bits])

    def in_kernel(self, share: range) -> float:
        batch, rows, inner, columns = self._tile
        matrix = reals_of(self._buffer(batch + inner + columns))
        left = (*self._left, self._left.lines(matrix), matrix)
        right = (*self._right, reals_of(self._buffer(batch + inner + rows)))
        layout = (np.array(self._tile), self._grid, self._parts, self._in_lines)
        per_result = int(self._grid[tile_products.INNER]) - self._parts
        steps = range(share.start << per_result, share.stop << per_result)
        stride, largest = 1 << max(0, _CALL_BITS - sum(self._tile)), 0.0
        for first in steps[::stride]:
            self._run.check()
            span = (first, min(first + stride, steps.stop), self._modulus)
            size = tile_products.multiply_tiles(
                reals_of(self._results), *left, *right, *layout, *span
            )
            largest = max(largest, size)
        return largest

    def by_blas(self, share: range) -> float:
        batch, rows, inner, columns = self._tile
        matrix, weights = self._buffer(batch, inner, columns), self._buffer(batch, inner, rows)
        spare, largest, held = self._buffer(batch, rows, columns), 0.0, -1
        for index in share:
            result = self._results[index * spare.size : (index + 1) * spare.size]
            left_tile, right_tile, count = tile_products.operands_of(self._grid, self._parts, index)
            for k in range(count):
                self._run.check()
                self._left.gather(matrix, left_tile + k)
                if held != right_tile + k:
                    self._right.gather(weights, held := right_tile + k)
                np.matmul(weights.mT, matrix, out=spare if k else result.reshape(spare.shape))
                if k:
                    result += spare.reshape(-1)
                if self._modulus or k == count - 1:
                    largest = max(largest, tile_transforms.settle(reals_of(result), self._modulus))
        return largest


def join_tables(
    target: Table,
    left: Table,
    right: Table,
    work: TiledJoin,
    modulus: float,
    run: Run,
    worth: float,
) -> int:
    """Fill `target`, consuming both tables. Returns the power of two that it is short of."""
    for step in work.transforms:
        _transform(left if step.side == LEFT else right, step, modulus, run)
    tile, grid = work.tile, work.tiles
    count_bits = grid.batch + grid.rows + grid.columns
    parts = min(grid.inner, max(0, _PARTIAL_SUM_BITS - count_bits))
    results = empty_table(len(target) << parts) if parts else target
    product = _Product(results, left, right, work, parts, modulus, run)
    uses_blas = work.method is Method.BLAS

    def multiply(share: range) -> float:
        largest = product.by_blas(share) if uses_blas else product.in_kernel(share)
        run.progress.advance(worth * len(share) / (1 << count_bits + parts))
        return largest

    work_bits = max(len(left).bit_length(), len(target).bit_length(), sum(tile) + sum(grid) - 3) - 1
    with single_threaded_blas() if uses_blas else nullcontext():
        largest = max(run.map(multiply, shares(count_bits + parts, work_bits, run)))
    if parts:
        np.sum(results.reshape(1 << parts, -1), axis=0, out=target)
        tile_transforms.settle(reals_of(target), modulus)
    return work.twos + tile_transforms.renormalise(target, largest)
