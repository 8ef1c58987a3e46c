"""Planning a run of terms, each a little smaller than the one before, without searching afresh."""

from dataclasses import replace

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.contraction.prepared import PreparedSum, prepare
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.planning.cuts import DIRECT_BITS, JoinPrices
from sopsim.planning.first_trees import first_trees
from sopsim.planning.network import Network, network_of
from sopsim.planning.plans import TermPlan, TreePlan
from sopsim.planning.search import anneal, sweep_seconds
from sopsim.planning.slicing import sliced_to_fit
from sopsim.planning.tree import Tree
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

_SEARCH_SHARE = 0.1  # of a term's running time
_FIRST_LANE_SHARE = 0.2
_WIDEST_FOR_LANES = 17
_FEWEST_SWEEPS = 4
_FRESH_AFTER = 4.0  # a price that has fallen this many times may call for another kind of plan


def with_numbered_rows(term: PackedTerm) -> PackedTerm:
    """Each row gets a gate hint of its own, by which its leaf is known after more rules fire."""
    return replace(term, gates=np.argsort(np.argsort(term.gates, kind="stable")))


def _leaf_names(network: Network) -> list[int]:
    """The empty leaves have none."""
    starts: Words = network.leaf_starts[:-1]
    names: list[int] = np.minimum.reduceat(
        network.gates, starts[starts < network.num_vertices]
    ).tolist()
    return names


def _like(trees: list[Tree], network: Network, repeats: int) -> Tree:
    """The same joins, among the leaves that are left. Any new leaves are joined last."""
    unused = set(range(network.num_leaves))
    leaf_named = {name: leaf for leaf, name in enumerate(_leaf_names(network))}
    links: list[tuple[int, int]] = []

    def joined(left: int, right: int) -> int:
        if left < 0 or right < 0:
            return max(left, right)
        links.append((left, right))
        return network.num_leaves + len(links) - 1

    root = -1
    for tree in trees:
        nodes = [leaf_named.pop(name, -1) for name in _leaf_names(tree.network)]
        unused.difference_update(nodes)
        nodes += [-1] * (tree.network.num_leaves - len(nodes))
        for left, right in tree.joins.tolist():
            nodes.append(joined(nodes[left], nodes[right]))
        root = joined(root, nodes[-1])
    for leaf in sorted(unused):
        root = joined(root, leaf)
    return Tree.of(network, np.array(links), repeats)


def _lane_prices() -> JoinPrices:
    """For one item of a vector. Lanes take only joins that are done pair by pair."""
    pair = costs.LANE_PAIR / LINE
    return JoinPrices(costs.LANE_JOIN / LINE, pair, pair * 2**DIRECT_BITS, pair * 2**10, 0.0)


def _trees_to_hand_on(plan: TermPlan) -> list[Tree]:
    trees = plan.trees if isinstance(plan, TreePlan) else []
    return [tree for tree in trees if not tree.network.is_open]


def _pairs(tree: Tree) -> float:
    return float((2.0**tree.join_bits).sum())


class NeighbourPlanner:
    """Each term is to be evaluated `repeats` times. `first` is a plan for the first of them.

    A good tree for lanes adds a few leaves at a time, and one for tiles joins large tables.
    Annealing does not turn one kind into the other, so one of each is handed on.
    """

    def __init__(self, first: TermPlan, repeats: int, run: Run) -> None:
        self._repeats, self._run = repeats, run
        self._latest = self._fresh = PreparedSum(first, repeats)
        self._for_tiles = _trees_to_hand_on(first)
        self._for_lanes: list[Tree] = []

    def _annealed(self, tree: Tree, prices: JoinPrices | None, share: float) -> Tree:
        seconds = share * min(self._latest.seconds, costs.LONGEST_NEIGHBOUR_STAKE)
        sweeps = int(seconds / sweep_seconds(tree))
        if sweeps < _FEWEST_SWEEPS:
            return tree
        annealed = anneal(tree, sweeps, 2 * len(tree.joins), self._run, prices)
        return min(tree, annealed, key=_pairs if prices else lambda each: each.seconds)

    def _near(self, term: PackedTerm) -> list[PreparedSum]:
        network, trees, share = network_of(term), [], _SEARCH_SHARE
        if self._for_tiles:
            tree = self._annealed(_like(self._for_tiles, network, self._repeats), None, share)
            self._for_tiles = trees = [tree]
        if self._for_lanes:
            starts = [_like(self._for_lanes, network, self._repeats)]
        elif self._repeats >= LINE and trees[0].width <= _WIDEST_FOR_LANES:
            starts, share = [*trees, *first_trees(network, self._repeats)], _FIRST_LANE_SHARE
        else:
            starts = []
        if starts:
            annealed = (self._annealed(start, _lane_prices(), share) for start in starts)
            self._for_lanes = [min(annealed, key=_pairs)]
        found = [
            PreparedSum(TreePlan(term, [sliced_to_fit(tree, self._run)]), self._repeats)
            for tree in self._for_tiles + self._for_lanes
        ]
        if len(found) == 2 and found[1].seconds <= found[0].seconds:
            self._for_tiles = []  # Smaller terms only favour lanes more.
        return found

    def next(self, term: PackedTerm) -> PreparedSum:
        latest = self._latest
        has_trees = bool(self._for_tiles or self._for_lanes)
        found = self._near(term) if has_trees and term.num_internal else []
        seconds = min(found or [latest], key=_seconds).seconds
        has_fallen = costs.FRESH_PLAN < seconds < self._fresh.seconds / _FRESH_AFTER
        if term is latest.term:
            found.append(latest)
        elif not found or has_fallen or seconds > 2 * latest.seconds + costs.FRESH_PLAN:
            # A little is always at stake, or no method but trees would get a look.
            found.append(
                fresh := prepare(term, self._repeats, self._run, seconds + costs.FRESH_PLAN)
            )
            self._fresh = min(found, key=_seconds)
            if self._fresh is fresh:
                self._for_tiles = _trees_to_hand_on(fresh.plan)
        self._latest = min(found, key=_seconds)
        return self._latest


def _seconds(prepared: PreparedSum) -> float:
    return prepared.seconds
