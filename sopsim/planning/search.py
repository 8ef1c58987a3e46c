"""Finding a cheap tree, with effort in proportion to the time that it can save.

Effort is counted in modelled seconds and not read from a clock, so that the same network gets the
same tree on every run and on any number of threads.
"""

from __future__ import annotations

import math
import operator
from functools import partial

import numpy as np

from sopsim import costs
from sopsim.kernels.planning import tree_moves
from sopsim.kernels.planning.cuts import MAX_RANK, JoinPrices
from sopsim.planning.first_trees import GreedyStarts, Grouping, first_trees, has_room_to_search
from sopsim.planning.network import WIDEST_LEAF, Network
from sopsim.planning.tree import Tree, join_prices, measure, new_cuts
from sopsim.runtime.run import Run

# Of the best run time so far: once rounds stop paying, and while one saves what the next will cost.
_SEARCH_SHARES = (0.3, 1.0)
_FIRST_SWEEPS = 20
_CATCH_UP_SWEEPS = 320
_FAR_BEHIND = 100
_HOTTEST, _COLDEST = 0.25, 0.015
_JOINS_PER_SETTLED_RANK = 200

_seconds = operator.attrgetter("seconds")


def anneal(tree: Tree, sweeps: int, seed: int, run: Run, prices: JoinPrices | None = None) -> Tree:
    """A tree near this one, usually cheaper: by `prices`, if those are given."""
    # Joins are not charged for memory, so every other chain is kept from widening.
    network, room = tree.network, 3 * (seed & 1)
    max_rank = min(max(tree.width + room, WIDEST_LEAF), MAX_RANK)
    if tree.width > MAX_RANK or not has_room_to_search(network, max_rank):
        return tree
    cut_of = np.arange(len(tree.ranks) + 2)
    cuts = new_cuts(network, len(cut_of), max_rank)
    prices = prices or join_prices(tree.repeats * 2**network.num_sliced)
    priced = measure(network, tree.joins.copy(), cuts, cut_of, prices)
    hot = min(_HOTTEST, 0.02 * math.sqrt(sweeps))  # A short run has no time to cool from hotter.
    temperatures = hot * (_COLDEST / hot) ** (np.arange(sweeps) / sweeps)
    stride, settled_rank = max(1, int(costs.SEARCH_CALL / sweep_seconds(tree))), _settled_rank(tree)
    for at in range(0, sweeps, stride):
        run.check()
        batch = temperatures[at : at + stride]
        tree_moves.anneal(priced, cuts, prices, batch, settled_rank, (seed << 32) + at * 7919)
    return Tree.of(network, priced.joins, tree.repeats)


def _settled_rank(tree: Tree) -> int:
    """In a large tree, most joins only put gates together, and most sweeps pass those by."""
    return min(tree.width // 3, len(tree.joins) // _JOINS_PER_SETTLED_RANK)


def sweep_seconds(tree: Tree) -> float:
    ranks = tree.ranks[len(tree.joins) + 1 :]
    visited = ranks[ranks >= _settled_rank(tree)]
    count = len(visited) + (len(ranks) - len(visited)) / 4
    each = costs.ROTATION + costs.ROTATION_WORD * tree.network.edges.shape[1]
    return count * each + costs.ROTATION_SQUARE_RANK * float(visited @ visited)


class TreeSearch:
    """A few trees for one network, cheapest first. `improve` goes on from where it last stopped."""

    def __init__(self, network: Network, repeats: float) -> None:
        self._network, self._repeats = network, repeats
        self.trees = first_trees(network, repeats)
        self._greedy = GreedyStarts(network, repeats)
        self._spent, self._sweeps, self._seed = 0.0, _FIRST_SWEEPS, 0
        self._is_paying = True

    @property
    def best(self) -> Tree:
        return self.trees[0]

    @property
    def _behind(self) -> float:
        """A tree this many times dearer than the best is given up. Longer runs leave less hope."""
        return float(_FAR_BEHIND ** math.sqrt(_FIRST_SWEEPS / self._sweeps))

    def _left(self, stake: float, run: Run) -> float:
        unavoidable = costs.LEAST_JOIN * len(self.best.joins) * self._repeats
        at_stake, most = min(self.best.seconds, stake) - unavoidable, costs.LONGEST_SEARCH
        excess = self.best.seconds / run.work_limit
        if excess > 1:  # It would be refused, and that should not take long.
            most = costs.HOPELESS_SEARCH * (1 if excess > 1000 else 3)
        return min(_SEARCH_SHARES[self._is_paying] * at_stake, most) - self._spent

    def _next_seed(self) -> int:
        self._seed += 1
        return self._seed

    def _try_greedy(self, allowance: float, run: Run) -> None:
        """At most one new start for each grouping, if it costs less than the allowance."""
        hopeless = self._behind**2 * self.best.seconds if self.best.width <= MAX_RANK else math.inf
        for grouping, seconds in self._greedy.promising(allowance, self.best.seconds, hopeless):
            self._spent += seconds
            tree = self._greedy.next_tree(grouping, self._next_seed(), run)
            if tree and grouping is Grouping.SEGMENTS and self._sweeps > _FIRST_SWEEPS:
                # These starts differ much in where they lead, so a late one is let catch up.
                sweeps = min(2 * self._sweeps, _CATCH_UP_SWEEPS)
                tree = anneal(tree, sweeps, self._next_seed(), run)
                self._spent += sweeps * sweep_seconds(tree)
            self.trees = sorted([*self.trees, tree] if tree else self.trees, key=_seconds)

    def _try_annealing(self, chains: int, seconds: float, run: Run) -> None:
        """Rotations do not turn one kind of tree into another, so several kinds are kept going."""
        trees = [
            tree for tree in self.trees if tree.seconds <= self._behind * self.trees[0].seconds
        ]
        places = [chain % len(trees) for chain in range(chains)]
        jobs = [partial(anneal, trees[i], self._sweeps, self._next_seed(), run) for i in places]
        is_shared = seconds > costs.THREADED_SEARCH
        children = run.map(operator.call, jobs) if is_shared else [job() for job in jobs]
        self._spent += (seconds + costs.TREE_PRICING) * (chains / 2 if is_shared else chains)
        for place, child in zip(places, children, strict=True):
            self.trees[place] = min(self.trees[place], child, key=_seconds)
        self.trees.sort(key=_seconds)
        self._sweeps *= 2

    def improve(self, run: Run, stake: float = math.inf) -> Tree:
        """Search while it is likely to pay, with no more than `stake` seconds to be saved."""
        left, num_leaves = partial(self._left, stake, run), self._network.num_leaves
        while stake and num_leaves > 3 and left() > costs.TREE_PRICING:
            seconds = self._sweeps * sweep_seconds(self.best)
            self._try_greedy(max(left() / 20, min(left() / 2, 2 * seconds)), run)
            seconds = self._sweeps * sweep_seconds(self.best)
            if seconds > 1.5 * left():
                break
            chains = 4 if 16 * seconds < left() else 2 if seconds > costs.THREADED_SEARCH else 1
            before, spent = self.best.seconds, self._spent
            self._try_annealing(chains, seconds, run)
            self._is_paying = before - self.best.seconds > 2 * (self._spent - spent)
        return self.best
