"""Reading a network's sums from its whole table, which has every value of the boundary."""

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import BitRows, pack, unpack
from sopsim.contraction.arena import root_table
from sopsim.contraction.large_joins import tiled_joins
from sopsim.contraction.number_systems import Scaled
from sopsim.kernels.joins.small_joins import POWERS_OF_I
from sopsim.planning.schedule import schedule
from sopsim.planning.tree import Tree
from sopsim.runtime.run import Run

_LOOKUP_BATCH = 1 << 16


def overlaps(bits: BitRows, masks: BitRows) -> NDArray[np.int64]:
    """For each row of bits, how many it shares with each mask."""
    return (bits.astype(np.float32) @ masks.T.astype(np.float32)).astype(np.int64)


class OpenTable:
    """The table is a function of a few parities of the boundary, up to the phase among those."""

    def __init__(self, tree: Tree, run: Run) -> None:
        network, steps, count = tree.network, schedule(tree, run), tree.network.num_vertices
        assert steps.readout is not None
        table, exponent = root_table(steps, run)
        self._table = tiled_joins.read_table(table, steps.readout, 0.0, run)
        self._exponent = exponent + steps.readout.twos
        self._parities = unpack(steps.root_basis, len(network.linear))[:, count + 1 :]
        edges = unpack(network.adjacency[count + 1 :], len(network.linear))[:, count:]
        self._edges, self._linear = edges[:, 1:], network.linear[count + 1 :] + 2 * edges[:, 0]

    def values(self, boundary: BitRows, run: Run) -> Scaled:
        mantissas = np.empty(len(boundary), np.complex128)
        for start in range(0, len(boundary), _LOOKUP_BATCH):
            run.check()
            batch = boundary[start : start + _LOOKUP_BATCH]
            quarters = ((overlaps(batch, self._edges) + self._linear) * batch).sum(axis=1)
            places = pack((overlaps(batch, self._parities) & 1).astype(np.uint8))[:, 0]
            mantissas[start : start + len(batch)] = self._table[places] * POWERS_OF_I[quarters & 3]
        return Scaled(mantissas, np.full(len(boundary), self._exponent))
