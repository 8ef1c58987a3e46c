"""Finding a cheap tree, with effort in proportion to the time that it can save.

Effort is counted in modelled seconds and not read from a clock, so that the same network gets the
same tree on every run and on any number of threads.
"""

from __future__ import annotations

import math
import operator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.kernels.planning import tree_moves as kernels
from sopsim.kernels.planning.cuts import MAX_RANK
from sopsim.planning.network import WIDEST_LEAF, Network
from sopsim.planning.tree import Tree, chain_groups, chain_roots, join_prices, measure, new_cuts
from sopsim.runtime.run import Run

# Of the best run time so far: once rounds stop paying, and while one saves what the next will cost.
_SEARCH_SHARES = (0.3, 1.0)
_MOST_GREEDY_GROUPS = 2000
_GREEDY_STEPS_PER_CALL = 32
_MOST_SEARCH_BYTES = 1 << 28
_FIRST_SWEEPS = 20
_FAR_BEHIND = 100  # a tree this many times dearer than the best is given up
_APPETITES = (1.0, 0.6, 1.6)
_HOTTEST, _COLDEST = 0.25, 0.015

Grouping = tuple[Words, NDArray[np.bool_]]


def _grouping(network: Network, by_wire: bool) -> Grouping:
    """The leaves in circuit order or wire by wire, and where each group of them starts."""
    firsts, components = network.leaf_starts[:-2], network.components[:-1]
    gates = network.gates[firsts]
    if by_wire:
        wires = np.maximum.reduceat(network.wires, firsts)
        order = np.lexsort((gates, wires, components))
        starts = np.diff(wires[order] + (components[order] << 32)) != 0
    else:
        order = np.lexsort((gates, components))
        starts = np.ones(len(order) - 1, bool)
    # The empty leaf goes first, where it costs nothing.
    return np.concatenate(([len(order)], order)), np.concatenate(([True, False], starts))


def first_trees(network: Network, repeats: float) -> list[Tree]:
    """Circuit order, which is a state vector at worst, and if that is slow, qubit order too."""
    if not network.num_vertices:
        return [Tree.of(network, np.array([[0, 1]]), repeats)]
    found = []
    for by_wire in (False, True):
        links = chain_roots(*chain_groups(*_grouping(network, by_wire)))
        found.append(Tree.of(network, links, repeats))
        if found[0].seconds < costs.TREE_PRICING + costs.TREE_PRICING_LEAF * network.num_leaves:
            break
    return sorted(found, key=_seconds)


def wire_chain(network: Network) -> Tree:
    """The leaves one at a time, wire by wire. Each is the right child of its join."""
    order, _ = _grouping(network, by_wire=True)
    return Tree.of(network, chain_roots(*chain_groups(order, np.ones(len(order), bool))), 1)


def _seconds(tree: Tree) -> float:
    return tree.seconds


def _fits(network: Network, max_rank: int) -> bool:
    return 16 * network.num_leaves * max_rank * network.edges.shape[1] <= _MOST_SEARCH_BYTES


def _greedy(
    network: Network, repeats: float, by_wire: bool, appetite: float, seed: int, run: Run
) -> Tree | None:
    links, roots = chain_groups(*_grouping(network, by_wire))
    count, nodes = len(roots), 2 * network.num_leaves
    cuts = new_cuts(network, nodes)
    grouped = links[: len(links) - count + 1]
    # Pairing each root with the empty leaf, in the spare slot, loads those that are leaves.
    loads = np.stack((roots, np.full(count, network.num_leaves - 1)), axis=1)
    loads = loads[roots < network.num_leaves]
    slot_of = np.minimum(np.arange(nodes + count), nodes - 1)
    slot_of[network.num_leaves + len(grouped) :] = nodes - 1
    ranks, _ = measure(network, np.concatenate((grouped, loads)), cuts, slot_of, join_prices())
    if ranks.max() > MAX_RANK:
        return None
    scores, partners = np.empty((count, count), np.float32), np.empty(count, np.int64)
    for step in range(-count, count - 1, _GREEDY_STEPS_PER_CALL):
        run.check()
        steps = (step, min(step + _GREEDY_STEPS_PER_CALL, count - 1))
        if not kernels.merge_greedily(
            links, roots, *cuts, scores, partners, appetite, seed, *steps
        ):
            return None
    return Tree.of(network, links, repeats)


def anneal(tree: Tree, sweeps: int, seed: int, run: Run) -> Tree:
    """A tree near this one, usually cheaper."""
    # Joins are not charged for memory, so every other chain is kept from widening.
    network, room = tree.network, 3 * (seed & 1)
    max_rank = min(max(tree.width + room, WIDEST_LEAF), MAX_RANK)
    if tree.width > MAX_RANK or not _fits(network, max_rank):
        return tree
    links, slot_of = tree.joins.copy(), np.arange(len(tree.ranks) + 2)
    cuts = new_cuts(network, len(slot_of), max_rank)
    prices = join_prices(tree.repeats * 2**network.num_sliced)
    _, seconds = measure(network, links, cuts, slot_of, prices)
    hot = min(_HOTTEST, 0.02 * math.sqrt(sweeps))  # A short run has no time to cool from hotter.
    temperatures = hot * (_COLDEST / hot) ** (np.arange(sweeps) / sweeps)
    stride = max(1, int(costs.SEARCH_CALL / sweep_seconds(tree)))
    for at in range(0, sweeps, stride):
        run.check()
        batch = temperatures[at : at + stride]
        kernels.anneal(links, *cuts, slot_of, seconds, batch, (seed << 32) + at * 7919, prices)
    return Tree.of(network, links, tree.repeats)


def _union_seconds(network: Network, rank: float) -> float:
    each = costs.PAIR_SCORE + rank * (costs.PAIR_SCORE_RANK + rank * costs.PAIR_SCORE_SQUARE_RANK)
    return each * (1 + network.edges.shape[1] / 12)


def sweep_seconds(tree: Tree) -> float:
    mean_square_rank = float(np.mean(tree.ranks[len(tree.joins) + 1 :] ** 2))
    each = costs.ROTATION + costs.ROTATION_WORD * tree.network.edges.shape[1]
    return len(tree.joins) * (each + costs.ROTATION_SQUARE_RANK * mean_square_rank)


class TreeSearch:
    """A few trees for one network, cheapest first. `improve` goes on from where it last stopped."""

    def __init__(self, network: Network, repeats: float) -> None:
        self._network, self._repeats = network, repeats
        self.trees = first_trees(network, repeats)
        self._untried = [
            (by_wire, appetite) for appetite in _APPETITES for by_wire in (True, False)
        ]
        self._spent, self._sweeps, self._seed = 0.0, _FIRST_SWEEPS, 0
        self._is_paying = True

    @property
    def best(self) -> Tree:
        return self.trees[0]

    def _left(self, rival_seconds: float, run: Run) -> float:
        unavoidable = costs.LEAST_JOIN * len(self.best.joins) * self._repeats
        at_stake, most = min(self.best.seconds, rival_seconds) - unavoidable, costs.LONGEST_SEARCH
        excess = self.best.seconds / run.work_limit
        if excess > 1:  # It would be refused, and that should not take long.
            most = costs.HOPELESS_SEARCH * (1 if excess > 1000 else 3)
        return min(_SEARCH_SHARES[self._is_paying] * at_stake, most) - self._spent

    def _next_seed(self) -> int:
        self._seed += 1
        return self._seed

    def _try_greedy(self, allowance: float, run: Run) -> None:
        """At most one new start of each kind, if it costs less than the allowance."""
        network = self._network
        for by_wire in (True, False):
            appetite = next((a for kind, a in self._untried if kind == by_wire), None)
            count = len(set(network.wires.tolist())) if by_wire else network.num_leaves
            seconds = count**2 * _union_seconds(
                network, 12 if (appetite or 0) > 1 else min(network.num_leaves / count, 20)
            )
            too_large = count > _MOST_GREEDY_GROUPS or not _fits(network, MAX_RANK)
            if appetite is None or too_large or seconds > allowance:
                continue
            self._untried.remove((by_wire, appetite))
            self._spent += seconds + costs.TREE_PRICING
            tree = _greedy(network, self._repeats, by_wire, appetite, self._next_seed(), run)
            self.trees = sorted([*self.trees, tree] if tree else self.trees, key=_seconds)
            if self.best.width <= MAX_RANK and (
                not tree or tree.seconds > _FAR_BEHIND**2 * self.best.seconds
            ):
                self._untried = [start for start in self._untried if start[0] != by_wire]

    def _try_annealing(self, chains: int, seconds: float, run: Run) -> None:
        """Rotations do not turn one kind of tree into another, so several kinds are kept going."""
        trees = [tree for tree in self.trees if tree.seconds < _FAR_BEHIND * self.trees[0].seconds]
        places = [chain % len(trees) for chain in range(chains)]
        jobs = [partial(anneal, trees[i], self._sweeps, self._next_seed(), run) for i in places]
        is_shared = seconds > costs.THREADED_SEARCH
        children = run.map(operator.call, jobs) if is_shared else [job() for job in jobs]
        self._spent += (seconds + costs.TREE_PRICING) * (chains / 2 if is_shared else chains)
        for place, child in zip(places, children, strict=True):
            self.trees[place] = min(self.trees[place], child, key=_seconds)
        self.trees.sort(key=_seconds)
        self._sweeps *= 2

    def improve(self, run: Run, rival_seconds: float = math.inf) -> Tree:
        """Search while it is likely to pay. `rival_seconds` is the price of another way."""
        left = partial(self._left, rival_seconds, run)
        while self._network.num_leaves > 3 and left() > costs.TREE_PRICING:
            seconds = self._sweeps * sweep_seconds(self.best)
            self._try_greedy(max(left() / 20, min(left() / 2, 2 * seconds)), run)
            if seconds > 1.5 * left():
                break
            chains = 4 if 16 * seconds < left() else 2 if seconds > costs.THREADED_SEARCH else 1
            before, spent = self.best.seconds, self._spent
            self._try_annealing(chains, seconds, run)
            self._is_paying = before - self.best.seconds > 2 * (self._spent - spent)
        return self.best
