"""The trees from which a search starts: chains of groups of leaves, and greedy merges of them."""

import math
from collections.abc import Iterator
from enum import Enum, auto
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words, to_ints
from sopsim.echelon import Echelon
from sopsim.kernels.planning.cuts import MAX_RANK
from sopsim.kernels.planning.tree_moves import Forest, merge_greedily
from sopsim.planning.network import Network
from sopsim.planning.tree import Tree, join_prices, measure, new_cuts
from sopsim.runtime.run import Run

_MOST_GROUPS = 2000
_MOST_SEARCH_BYTES = 1 << 28
_STEPS_PER_CALL = 32
_SEGMENT_RANK = 3
_SEGMENT_STAKE = 60  # times their cost; segments help only where the other starts are far off


class Grouping(Enum):
    """Which leaves are chained before any choice is made."""

    WIRES = auto()  # all of one wire
    SEGMENTS = auto()  # neighbours on a wire, up to a small rank: about one two-qubit gate
    LEAVES = auto()  # none


# For each grouping, the values of `growth` that greedy merging tries in turn.
_GROWTHS = {
    Grouping.WIRES: (0.3, 0.6, 1.0),
    Grouping.SEGMENTS: (0.4, 0.7, 0.3),
    Grouping.LEAVES: (1.0, 0.6, 1.6),
}


def _groups(network: Network, grouping: Grouping) -> tuple[Words, NDArray[np.bool_]]:
    """The leaves in circuit order or wire by wire, and where each group of them starts."""
    firsts, components = network.leaf_starts[:-2], network.components[:-1]
    gates = network.gates[firsts]
    if grouping is Grouping.LEAVES:
        order = np.lexsort((gates, components))
        starts = np.ones(len(order) - 1, bool)
    else:
        wires = np.maximum.reduceat(network.wires, firsts)
        order = np.lexsort((gates, wires, components))
        starts = np.diff(wires[order] + (components[order] << 32)) != 0
    if grouping is Grouping.SEGMENTS:
        _cut_into_segments(network, order, starts)
    # The empty leaf goes first, where it costs nothing.
    return np.concatenate(([len(order)], order)), np.concatenate(([True, False], starts))


def _cut_into_segments(network: Network, order: Words, starts: NDArray[np.bool_]) -> None:
    """Single leaves all have rank 1, so greedy merging cannot tell which belong together."""
    edges, ends = to_ints(network.edges), list(pairwise(network.leaf_starts.tolist()))
    rows: list[int] = []
    inside = 0
    for place, leaf in enumerate(order.tolist()):
        first, end = ends[leaf]
        own = (1 << end) - (1 << first)
        rows = list(Echelon(~(inside | own), rows + edges[first:end]).by_pivot.values())
        inside |= own
        if place and (starts[place - 1] or len(rows) > _SEGMENT_RANK):
            starts[place - 1], inside, rows = True, own, edges[first:end]


def _chain_groups(order: Words, group_starts: NDArray[np.bool_]) -> tuple[Words, Words]:
    """Links that chain each group of consecutive leaves in `order`, and each group's root.

    The links that would join the groups to each other are left to fill, at the end.
    """
    node = np.where(group_starts, order, len(order) + np.cumsum(~group_starts) - 1)
    later = np.flatnonzero(~group_starts)
    links = np.empty((len(order) - 1, 2), np.int64)
    links[: len(later), 0], links[: len(later), 1] = node[later - 1], order[later]
    return links, node[np.append(group_starts[1:], True)]


def _chain(network: Network, order: Words, starts: NDArray[np.bool_], repeats: float) -> Tree:
    """Each group is a chain, and so are the groups."""
    links, roots = _chain_groups(order, starts)
    first = len(links) - (len(roots) - 1)
    if len(roots) > 1:
        links[first:, 0] = np.arange(first, len(links)) + len(links)
        links[first, 0], links[first:, 1] = roots[0], roots[1:]
    return Tree.of(network, links, repeats)


def first_trees(network: Network, repeats: float) -> list[Tree]:
    """Circuit order, which is a state vector at worst, and if that is slow, qubit order too."""
    if not network.num_vertices:
        return [Tree.of(network, np.array([[0, 1]]), repeats)]
    found = [_chain(network, *_groups(network, Grouping.LEAVES), repeats)]
    if found[0].seconds >= costs.TREE_PRICING + costs.TREE_PRICING_LEAF * network.num_leaves:
        found.append(_chain(network, *_groups(network, Grouping.WIRES), repeats))
    return sorted(found, key=lambda tree: tree.seconds)


def wire_chain(network: Network) -> Tree:
    """The leaves one at a time, wire by wire. Each is the right child of its join."""
    order, _ = _groups(network, Grouping.WIRES)
    return _chain(network, order, np.ones(len(order), bool), 1)


def _unchained(links: Words, roots: Words) -> Words:
    """Where a group's chain joins a subtree, add its leaves to that one at a time instead.

    A whole wire can have twice the rank of the subtrees before and after it is added.
    """
    num_leaves, links = len(links) + 1, links.copy()
    chains = roots[roots >= num_leaves].tolist()
    first_link = dict(zip(chains, (0, *(root + 1 - num_leaves for root in chains)), strict=False))
    for top in range(len(links) + 1 - len(roots), len(links)):
        other, root = links[top].tolist()
        if root not in first_link:
            other, root = root, other
        if root in first_link:
            chain = links[first_link[root] : root + 1 - num_leaves]
            links[top] = root, chain[-1, 1]
            chain[:, 1], chain[0, 0] = (chain[0, 0], *chain[:-1, 1]), other
    return links


def has_room_to_search(network: Network, max_rank: int) -> bool:
    return 16 * network.num_leaves * max_rank * network.edges.shape[1] <= _MOST_SEARCH_BYTES


class GreedyStarts:
    """The greedy trees that have not been tried yet, and what each would cost to make."""

    def __init__(self, network: Network, repeats: float) -> None:
        self._network, self._repeats = network, repeats
        self._untried = {grouping: list(growths) for grouping, growths in _GROWTHS.items()}
        self._best: dict[Grouping, float] = {}
        self._forests: dict[Grouping, tuple[Words, Words]] = {}

    @cached_property
    def _counts(self) -> dict[Grouping, int]:
        """About how many groups there are, for the groupings that are worth a try."""
        wires, leaves = len(set(self._network.wires.tolist())), self._network.num_leaves
        counts = {Grouping.WIRES: wires, Grouping.LEAVES: leaves}
        if leaves > 3 * _SEGMENT_RANK * wires:  # Shorter wires are nearly segments themselves.
            counts[Grouping.SEGMENTS] = leaves // _SEGMENT_RANK
        return counts

    def _seconds(self, grouping: Grouping, growth: float) -> float:
        network, count = self._network, self._counts[grouping]
        rank = 12 if growth > 1 else min(network.num_leaves / count, 20)
        pair = costs.PAIR_SCORE + rank * (
            costs.PAIR_SCORE_RANK + rank * costs.PAIR_SCORE_SQUARE_RANK
        )
        seconds = costs.GREEDY_TREE + count**2 * pair * (1 + network.edges.shape[1] / 12)
        if grouping is Grouping.SEGMENTS and grouping not in self._forests:
            seconds += costs.SEGMENT_LEAF * network.num_leaves
        return seconds

    def promising(
        self, allowance: float, best: float, hopeless: float
    ) -> Iterator[tuple[Grouping, float]]:
        """The groupings whose next tree costs no more than the allowance to make, with that cost.

        `best` is the time of the best tree so far. But for segments, whose trees differ much, a
        grouping is left out once its own trees all take more than `hopeless` seconds.
        """
        for grouping, count in self._counts.items():
            if not self._untried[grouping] or count > _MOST_GROUPS:
                continue
            seconds = self._seconds(grouping, self._untried[grouping][0])
            if grouping is Grouping.SEGMENTS:
                is_wanted = best > _SEGMENT_STAKE * seconds
            else:
                is_wanted = self._best.get(grouping, 0.0) <= hopeless
            if is_wanted and seconds <= allowance and has_room_to_search(self._network, MAX_RANK):
                yield grouping, seconds

    def next_tree(self, grouping: Grouping, seed: int, run: Run) -> Tree | None:
        """None if it is too wide."""
        tree = self._merged(grouping, self._untried[grouping].pop(0), seed, run)
        seconds = math.inf if tree is None else tree.seconds
        self._best[grouping] = min(self._best.get(grouping, seconds), seconds)
        return tree

    def _merged(self, grouping: Grouping, growth: float, seed: int, run: Run) -> Tree | None:
        network = self._network
        if grouping not in self._forests:
            self._forests[grouping] = _chain_groups(*_groups(network, grouping))
        links, roots = (array.copy() for array in self._forests[grouping])
        count, nodes = len(roots), 2 * network.num_leaves
        if count > 2 * _MOST_GROUPS:
            return None
        cuts, grouped = new_cuts(network, nodes), links[: len(links) - count + 1]
        # Pairing each root with the empty leaf, in the spare cut, loads those that are leaves.
        loads = np.stack((roots, np.full(count, network.num_leaves - 1)), axis=1)
        joins = np.concatenate((grouped, loads[roots < network.num_leaves]))
        cut_of = np.minimum(np.arange(nodes + count), nodes - 1)
        cut_of[network.num_leaves + len(grouped) :] = nodes - 1
        widest_group = measure(network, joins, cuts, cut_of, join_prices()).ranks.max()
        if widest_group > MAX_RANK:
            return None
        forest = Forest(links, roots, np.empty((count, count), np.float32), np.empty_like(roots))
        for step in range(-count, count - 1, _STEPS_PER_CALL):
            run.check()
            end = min(step + _STEPS_PER_CALL, count - 1)
            if not merge_greedily(forest, cuts, growth, seed, step, end):
                return None
        trees = [Tree.of(network, links, self._repeats)]
        if grouping is Grouping.WIRES and widest_group + 2 >= trees[0].width:
            unchained = _unchained(links, self._forests[grouping][1])
            trees.append(Tree.of(network, unchained, self._repeats))
        return min(trees, key=lambda tree: tree.seconds)
