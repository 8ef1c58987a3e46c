"""Cutting a tree's work into independent slices, each with smaller tables."""

from itertools import islice, pairwise

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import set_bits, to_ints
from sopsim.planning.plans import tree_bytes
from sopsim.planning.search import anneal, sweep_seconds
from sopsim.planning.tree import Tree
from sopsim.runtime.run import Run

_MOST_SLICED = 48
_MOST_SLICED_FOR_EXECUTOR = 10
_MEMORY_SHARE = 0.15  # of the run time, above which smaller tables may well be quicker
_TOLERATED = 1.5  # the most by which a slice that is not needed may raise the time
_SEARCH_SHARE = 0.01  # of the run time, for each parity


def _parities_across_widest_cut(tree: Tree) -> list[int]:
    """Parities on either side that the other side sees. Fixing any one lowers the cut's rank."""
    network = tree.network
    starts = network.leaf_starts.tolist()
    members = [(1 << end) - (1 << first) for first, end in pairwise(starts)]
    widest = network.num_leaves + int(tree.ranks[network.num_leaves :].argmax())
    for left, right in islice(tree.joins.tolist(), widest + 1 - network.num_leaves):
        members.append(members[left] | members[right])
    inside, edges = members[-1], to_ints(network.edges)
    outside = ((1 << network.num_vertices) - 1) ^ inside
    parities = {edges[v] & outside for v in set_bits(inside)}
    parities |= {edges[v] & inside for v in set_bits(outside)}
    return sorted(parities - {0}, key=lambda parity: (parity.bit_count(), parity))


def slice_once(tree: Tree, run: Run) -> Tree | None:
    """The tree with one more parity fixed, or None if none is left to fix."""
    parities = _parities_across_widest_cut(tree)
    if not parities or tree.network.num_sliced == _MOST_SLICED:
        return None
    sweeps = min(_SEARCH_SHARE * tree.seconds, costs.LONGEST_SLICE_SEARCH) / sweep_seconds(tree)
    trials = min(len(parities), max(4, min(64, int(sweeps / 4))))
    candidates = []
    for index in np.linspace(0, len(parities) - 1, trials).astype(int).tolist():
        run.check()
        candidates.append(Tree.of(tree.network.sliced(parities[index]), tree.joins, tree.repeats))
    best = min(candidates, key=lambda sliced: (sliced.width, sliced.seconds))
    if sweeps >= 8:
        settled = anneal(best, int(sweeps), best.network.num_sliced, run)
        if settled.width <= best.width and settled.seconds < best.seconds:
            return settled
    return best


def sliced_to_fit(tree: Tree, run: Run) -> Tree:
    """Sliced until it fits in memory, to share out to an executor, and while that saves time."""
    while costs.on_threads(tree.seconds, run.threads) <= run.work_limit:
        num_sliced = tree.network.num_sliced
        too_large = not run.has_room_for(tree_bytes(tree))
        too_long = (
            run.executor is not None
            and num_sliced < _MOST_SLICED_FOR_EXECUTOR
            and tree.seconds / tree.repeats / 2**num_sliced > costs.REMOTE_SLICE
        )
        sliced = slice_once(tree, run) if too_large or too_long else None
        if sliced is None or (not too_large and sliced.seconds > _TOLERATED * tree.seconds):
            return _sliced_for_speed(tree, run)
        tree = sliced
    return tree


def _sliced_for_speed(tree: Tree, run: Run) -> Tree:
    """Several cuts may be the widest, so a slice can be a loss until the next ones are made."""
    best = tree
    while tree.memory_seconds > max(_MEMORY_SHARE * tree.seconds, costs.SLICING_FOR_SPEED):
        sliced = slice_once(tree, run)
        if sliced is None or sliced.seconds > _TOLERATED * best.seconds:
            break
        tree = sliced
        if tree.seconds < best.seconds and run.has_room_for(tree_bytes(tree)):
            best = tree
    return best
