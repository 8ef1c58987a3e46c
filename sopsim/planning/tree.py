"""A tree over a network's leaves, with the rank of each cut and the price of each join."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.kernels.planning import tree_ranks
from sopsim.kernels.planning.cuts import (
    DIRECT_BITS,
    DIRECTION,
    MAX_RANK,
    MOST_DIRECTIONS,
    TOO_WIDE,
    Cuts,
    JoinPrices,
)
from sopsim.kernels.planning.tree_ranks import JoinMaps, PricedTree
from sopsim.planning.network import Network

_WARM_ENTRIES = 1 << 23
_NO_MAPS = JoinMaps(*np.empty((3, 0), np.int64))


def new_cuts(network: Network, num_cuts: int, max_rank: int = MAX_RANK) -> Cuts:
    words = network.edges.shape[1]
    return Cuts(
        np.empty((num_cuts, max_rank + 1, words), np.int64),
        np.empty((num_cuts, words), np.int64),
        np.empty(num_cuts, np.int64),
        np.empty(MOST_DIRECTIONS, DIRECTION),
    )


def measure(
    network: Network,
    joins: Words,
    cuts: Cuts,
    cut_of: Words,
    prices: JoinPrices,
    maps: JoinMaps = _NO_MAPS,
) -> PricedTree:
    """The rank of each node and the seconds for each join, leaving the subtrees in `cuts`."""
    tree = PricedTree(joins, cut_of, np.zeros(len(cut_of), np.int64), np.zeros(len(joins)))
    if not tree_ranks.measure(network.graph, tree, cuts, prices, maps):
        # Only a lower bound: no table this wide could be filled.
        tree.seconds[-1] = prices.tiled_entry * 2.0**TOO_WIDE
    return tree


@dataclass(frozen=True, eq=False)
class Tree:
    """Joins in depth-first order; see `tree_ranks`. The tree is to be run `repeats` times."""

    network: Network
    joins: Words
    cut_of: Words
    num_cuts: int
    ranks: Words
    join_seconds: NDArray[np.float64]
    repeats: float

    @staticmethod
    def of(network: Network, links: Words, repeats: float) -> Tree:
        """Price the joins `links`, which may be in any order. The root is the last."""
        nodes = 2 * len(links) + 1
        joins, cut_of = np.empty_like(links), np.empty(nodes, np.int64)
        work = np.empty((4, nodes), np.int64)
        num_cuts = tree_ranks.sort_depth_first(links, nodes - 1, joins, cut_of, work)
        cuts = new_cuts(network, num_cuts)
        *_, ranks, seconds = measure(network, joins, cuts, cut_of, join_prices(repeats))
        return Tree(network, joins, cut_of, num_cuts, ranks, seconds, repeats)

    @cached_property
    def width(self) -> int:
        return int(self.ranks.max())

    @property
    def join_bits(self) -> Words:
        """For each join, log2 of the pairs of entries that it multiplies."""
        return self.ranks[self.joins].sum(axis=1)

    @property
    def is_tiled(self) -> NDArray[np.bool_]:
        """Which joins were priced as tiled ones."""
        bits = self.join_bits
        directly = costs.DIRECT_JOIN + costs.DIRECT_TERM * 2.0**bits
        return (bits > DIRECT_BITS) | (self.join_seconds < 0.99 * directly)

    @property
    def can_run_directly(self) -> bool:
        """Whether every join is small enough to be done term by term."""
        return max(self.width, int(self.join_bits.max())) <= DIRECT_BITS

    @cached_property
    def seconds(self) -> float:
        """For all repeats and slices."""
        joining = float(self.join_seconds.sum()) * self.repeats * 2.0**self.network.num_sliced
        return joining + self.memory_seconds

    @property
    def memory_seconds(self) -> float:
        entries = 2.0**self.width
        return costs.FIRST_TOUCH * entries + costs.FRESH_TOUCH * max(entries - _WARM_ENTRIES, 0)

    @cached_property
    def layout(self) -> tuple[Words, int]:
        """Where each table starts in an arena, and the arena's length."""
        offsets, sides = np.empty_like(self.ranks), np.empty_like(self.ranks)
        return offsets, tree_ranks.place_tables(self.joins, self.ranks, offsets, sides)

    @property
    def entries(self) -> float:
        """How many numbers are held at once."""
        return 2.0 ** (self.width + 1) if self.width > 50 else self.layout[1]

    def join_maps(self) -> tuple[JoinMaps, Words, Words]:
        """How to do each join, where each join's items start, and the root's basis."""
        starts = np.concatenate(([0], np.cumsum(self.join_bits)))
        maps = JoinMaps(*np.empty((3, starts[-1]), np.int64))
        cuts = new_cuts(self.network, self.num_cuts)
        measure(self.network, self.joins, cuts, self.cut_of, join_prices(), maps)
        return maps, starts, cuts.bases[self.cut_of[-1], : self.ranks[-1]]


def join_prices(repeats: float = 1) -> JoinPrices:
    """Tiles are laid out once for all repeats."""
    tiled_join = costs.TILED_JOIN + costs.TILED_LAYOUT / max(repeats, 1)
    return JoinPrices(
        costs.DIRECT_JOIN, costs.DIRECT_TERM, tiled_join, costs.TILED_ENTRY, costs.TILED_PRODUCT
    )
