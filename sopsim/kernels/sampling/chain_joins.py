"""Passing many vectors backwards through one join of a chain."""

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.jit import kernel
from sopsim.kernels.joins.small_joins import INDEX_MASK, Table
from sopsim.kernels.planning.cuts import DIRECT_BITS
from sopsim.kernels.words import Words, lowest_bit, popcount


@kernel
def pull_back(
    left: NDArray[np.complex128], leaf: Table, parent: NDArray[np.complex128], moves: Words
) -> None:
    """The transpose of `tables.join`, added to `left`, for each column of `parent`.

    If `left` is wider than `parent`, the leaf is not summed: each entry gets its own columns.
    """
    summed, columns = len(moves) - lowest_bit(len(parent)), parent.shape[1]
    stride, position = columns * (left.shape[1] > columns), 0
    for count in range(1 << len(moves)):
        if count:
            position ^= moves[lowest_bit(count)]
        b = position >> DIRECT_BITS & INDEX_MASK
        weight = leaf[b] * (1.0 - 2.0 * (popcount(position >> 2 * DIRECT_BITS & b) & 1))
        target, source = left[position & INDEX_MASK, b * stride :], parent[count >> summed]
        for column in range(columns):
            target[column] += weight * source[column]
