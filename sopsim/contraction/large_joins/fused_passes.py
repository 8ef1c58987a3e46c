"""Running the passes of a fused stretch."""

from collections.abc import Callable

import numpy as np

from sopsim.contraction.large_joins.tile_sources import Source, empty_table, reals_of
from sopsim.contraction.large_joins.tiled_joins import shares
from sopsim.kernels.joins import tile_steps, tile_transforms
from sopsim.kernels.joins.small_joins import Table
from sopsim.planning.fusion import Factor, Sweep
from sopsim.runtime.run import Run

Weights = Callable[[int], Table]  # of a vertex, at 0 and at 1


def _matrix(factors: list[Factor], weights: Weights, modulus: float) -> Table:
    product = np.eye(2, dtype=np.complex128)
    for vertex, *patterns in factors:
        product = (weights(vertex) @ np.array(patterns)).reshape(2, 2) @ product
        if modulus:
            tile_transforms.settle(reals_of(product), modulus)
    return product


def run_sweep(table: Table, sweep: Sweep, weights: Weights, modulus: float, run: Run) -> int:
    """In place. Returns the power of two that was taken out of the table."""
    source = Source.of(table, sweep.walk, sweep.tile_bits)
    matrices = np.array([_matrix(factors, weights, modulus) for factors in sweep.factors])

    def work(share: range) -> float:
        tile = reals_of(empty_table(1 << sweep.tile_bits))
        walk = (source.reals, source.steps, source.guide, source.lines(tile))
        return tile_steps.sweep(
            *walk, share.start, share.stop, sweep.steps, matrices, tile, modulus
        )

    rank = sweep.walk.steps.shape[1]
    largest = max(run.map(work, shares(rank - sweep.tile_bits, rank + 2, run)))
    return tile_transforms.renormalise(table, largest)
