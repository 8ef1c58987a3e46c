"""Passing many vectors backwards through one join of a chain."""

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.jit import kernel
from sopsim.kernels.joins.join_pairs import next_position, pair_at, sign_of
from sopsim.kernels.joins.small_joins import Table
from sopsim.kernels.words import Words, lowest_bit


@kernel
def pull_back(
    left: NDArray[np.complex128], leaf: Table, parent: NDArray[np.complex128], moves: Words
) -> None:
    """The transpose of a join, added to `left`, for each column of `parent`.

    If `left` is wider than `parent`, the leaf is not summed: each entry gets its own columns.
    """
    summed, columns = len(moves) - lowest_bit(len(parent)), parent.shape[1]
    stride, position = columns * (left.shape[1] > columns), 0
    for count in range(1 << len(moves)):
        pair, position = pair_at(position), next_position(position, moves, count + 1)
        weight = leaf[pair.right] * sign_of(pair)
        target, source = left[pair.left, pair.right * stride :], parent[count >> summed]
        for column in range(columns):
            target[column] += weight * source[column]
