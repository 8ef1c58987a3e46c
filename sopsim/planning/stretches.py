"""Finding the stretch of a tree that is worth fusing: many small joins into one large table."""

from dataclasses import replace

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import to_ints
from sopsim.planning.fusion import fuse
from sopsim.planning.tree import Stretch, Tree
from sopsim.runtime.run import Run

LEAST_RANK = 16  # smaller tables stay in cache, where tiled joins do as well


def _dearest(tree: Tree) -> tuple[int, int] | None:
    """Two joins on the heavy path, of equal rank, with only one-vertex leaves between them."""
    num_leaves, heavy = tree.network.num_leaves, tree.joins[:, 0].tolist()
    is_other = (tree.joins < num_leaves) & (tree.ranks[tree.joins] != 1)
    others = np.cumsum(is_other.any(axis=1)).tolist()
    ranks, offsets = tree.ranks[num_leaves:].tolist(), tree.layout[0][num_leaves:].tolist()
    alike: dict[tuple[int, int], list[int]] = {}
    j = len(heavy) - 1
    while j >= 0:
        if ranks[j] >= LEAST_RANK:
            alike.setdefault((ranks[j], others[j]), []).append(j)
        j = heavy[j] - num_leaves
    joins = max(alike.values(), key=lambda joins: tree.join_seconds[joins].sum(), default=[])
    # The table is copied from its first place to its last, so those must not overlap.
    apart = (top for top in joins[:3] if abs(offsets[top] - offsets[joins[-1]]) >> ranks[top])
    return next(((joins[-1], top) for top in apart), None)


def _priced(tree: Tree, bottom: int, top: int, cost_per_entry: float) -> Tree:
    seconds, entries = tree.join_seconds.copy(), 2.0 ** tree.ranks[tree.network.num_leaves + top]
    seconds[bottom + 1 : top] = 0
    seconds[top] = (costs.REORDERED_ENTRY + cost_per_entry) * entries
    return replace(tree, join_seconds=seconds)


def fused(tree: Tree, to_beat: float, run: Run) -> Tree | None:
    """The tree with its dearest stretch fused, if that takes less than `to_beat` seconds."""
    ends = _dearest(tree) if LEAST_RANK <= tree.width <= 50 else None
    if ends is None:
        return None
    (bottom, top), network = ends, tree.network
    children, starts = tree.joins[bottom + 1 : top + 1].ravel(), network.leaf_starts
    vertices = np.sort(starts[children[children < network.num_leaves]]).tolist()
    hoped = _priced(tree, bottom, top, costs.FUSED_STEP_ENTRY * len(vertices) / 2).seconds
    if hoped + costs.FUSION_VERTEX * len(vertices) > to_beat:
        return None
    (before, inside), (after, _) = tree.cut(bottom), tree.cut(top)
    fusion = fuse(to_ints(network.edges), ~inside, vertices, before, after, run)
    if fusion is None:
        return None
    result = replace(
        _priced(tree, bottom, top, fusion.cost_per_entry), stretch=Stretch(bottom, top, fusion)
    )
    return result if result.seconds < to_beat else None
