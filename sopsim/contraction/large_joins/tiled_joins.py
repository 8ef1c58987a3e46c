"""Running the steps on large tables, with tiles shared out among threads."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from sopsim.contraction.large_joins.tile_sources import empty_table, reals_of, tiled
from sopsim.kernels.joins import tile_transforms
from sopsim.kernels.joins.small_joins import Table
from sopsim.kernels.joins.tile_copy import TiledTable, gather
from sopsim.kernels.joins.tile_products import Operand, TileGrid, multiply_tiles, operands_of
from sopsim.planning.join_algebra import LEFT
from sopsim.planning.tiling import TILE_BITS, Multiplier, RootLayout, TiledJoin, Transform
from sopsim.runtime.blas import single_threaded_blas
from sopsim.runtime.run import Run

_SHARED_BITS = 17  # less work than this is not worth waking another thread for
_TASK_BITS = 22  # a task on this many entries takes some milliseconds
_CALL_BITS = 25  # products in one call of a kernel, which cannot be interrupted
_PRODUCTS_PER_ENTRY_BITS = 4  # so many products take as long as moving an entry
_PARTIAL_SUM_BITS = 2  # a result of few tiles is summed in this many parts, to occupy more threads


def _shares(count_bits: int, work_bits: int, run: Run) -> list[range]:
    """Cut 2^count_bits equal pieces, 2^work_bits entries in all, into tasks."""
    wanted = max(work_bits - _TASK_BITS, (run.threads - 1).bit_length())
    task_bits = min(count_bits, wanted) if work_bits >= _SHARED_BITS else 0
    size = 1 << (count_bits - task_bits)
    return [range(start, start + size) for start in range(0, 1 << count_bits, size)]


def _transform(table: Table, step: Transform, modulus: float, run: Run) -> None:
    source, rank = tiled(table, step.addressing, step.tile_bits, True), step.addressing.rank

    def work(share: range) -> None:
        tile = reals_of(empty_table(1 << step.tile_bits))
        tile_transforms.transform(source, tile, share.start, share.stop, 2 * step.strides, modulus)

    run.map(work, _shares(rank - step.tile_bits, rank, run))


def transform_for_readout(table: Table, readout: RootLayout, modulus: float, run: Run) -> None:
    for step in readout.transforms:
        _transform(table, step, modulus, run)


def read_table(table: Table, readout: RootLayout, modulus: float, run: Run) -> Table:
    """The table in canonical order, but for 2^twos. This consumes `table`."""
    transform_for_readout(table, readout, modulus, run)
    result, rank = empty_table(len(table)), readout.addressing.rank
    tile_bits = min(rank, TILE_BITS)
    source, tiles = (
        tiled(table, readout.addressing, tile_bits, False),
        result.reshape(-1, 1 << tile_bits),
    )

    def work(share: range) -> None:
        for index in share:
            gather(reals_of(tiles[index]), source, index)
            if readout.negated:
                np.negative(tiles[index], out=tiles[index])

    run.map(work, _shares(rank - tile_bits, rank, run))
    return result


def _empty_tile(*bits: int) -> Table:
    return empty_table(1 << sum(bits)).reshape([1 << size for size in bits])


@dataclass(frozen=True)
class _MatrixProduct:
    """Each method fills some tiles of `results`, and returns their largest magnitude."""

    results: Table
    left: TiledTable
    right: TiledTable
    grid: TileGrid
    modulus: float

    def in_kernel(self, share: range, run: Run) -> float:
        grid, (batch, rows, inner, columns) = self.grid, self.grid.tile
        left = Operand(self.left, reals_of(_empty_tile(batch, inner, columns)))
        right = Operand(self.right, reals_of(_empty_tile(batch, inner, rows)))
        sum_bits, results = grid.tiles.inner - grid.part_bits, reals_of(self.results)
        pairs = range(share.start << sum_bits, share.stop << sum_bits)
        stride, largest = 1 << max(0, _CALL_BITS - sum(grid.tile)), 0.0
        for first in pairs[::stride]:
            run.check()
            end = min(first + stride, pairs.stop)
            largest = max(
                largest, multiply_tiles(results, left, right, grid, first, end, self.modulus)
            )
        return largest

    def by_blas(self, share: range, run: Run) -> float:
        batch, rows, inner, columns = self.grid.tile
        matrix, weights = _empty_tile(batch, inner, columns), _empty_tile(batch, inner, rows)
        spare, largest, held = _empty_tile(batch, rows, columns), 0.0, -1
        for index in share:
            result = self.results[index * spare.size : (index + 1) * spare.size]
            left_tile, right_tile, count = operands_of(self.grid, index)
            for k in range(count):
                run.check()
                gather(reals_of(matrix), self.left, left_tile + k)
                if held != right_tile + k:
                    gather(reals_of(weights), self.right, held := right_tile + k)
                np.matmul(weights.mT, matrix, out=spare if k else result.reshape(spare.shape))
                if k:
                    result += spare.reshape(-1)
                if self.modulus or k == count - 1:
                    largest = max(largest, tile_transforms.settle(reals_of(result), self.modulus))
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
    tile, tiles = work.tile, work.tiles
    result_bits = tiles.batch + tiles.rows + tiles.columns
    part_bits = min(tiles.inner, max(0, _PARTIAL_SUM_BITS - result_bits))
    uses_blas = work.multiplier is Multiplier.BLAS
    in_lines = work.multiplier is Multiplier.VECTORS
    product = _MatrixProduct(
        empty_table(len(target) << part_bits) if part_bits else target,
        tiled(left, work.left, tile.batch + tile.inner + tile.columns, in_lines),
        tiled(right, work.right, tile.batch + tile.inner + tile.rows, False),
        TileGrid(tile, tiles, part_bits, in_lines),
        modulus,
    )

    def multiply(share: range) -> float:
        largest = product.by_blas(share, run) if uses_blas else product.in_kernel(share, run)
        run.progress.advance(worth * len(share) / 2 ** (result_bits + part_bits))
        return largest

    product_bits = sum(tile) + sum(tiles) - _PRODUCTS_PER_ENTRY_BITS
    work_bits = max(max(len(left), len(target)).bit_length() - 1, product_bits)
    with single_threaded_blas() if uses_blas else nullcontext():
        largest = max(run.map(multiply, _shares(result_bits + part_bits, work_bits, run)))
    if part_bits:
        np.sum(product.results.reshape(1 << part_bits, -1), axis=0, out=target)
        tile_transforms.settle(reals_of(target), modulus)
    return work.twos + tile_transforms.renormalise(target, largest)
