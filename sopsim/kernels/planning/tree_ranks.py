"""Trees over the leaves of a network: pricing them, and laying them out to run.

With n leaves, `joins[j]` holds the two children of node n + j. Children come before their parents.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.planning.cuts import (
    DIRECT_BITS,
    TOO_WIDE,
    Cuts,
    Graph,
    JoinPrices,
    couple,
    coupled_to,
    load_leaf,
    unite,
    united_cost,
)
from sopsim.kernels.words import Words


class JoinMaps(NamedTuple):
    """How each join is done: an item for each basis vector of its children, left child first."""

    coordinates: Words  # what the vector is in the result's basis
    coupling: Words  # for a left vector, the right ones that it has a sign with
    moves: Words  # see `_write_map`


class PricedTree(NamedTuple):
    """Node i has rank `ranks[i]`, and its cut is at `cut_of[i]` in some `Cuts`."""

    joins: Words
    cut_of: Words
    ranks: Words
    seconds: NDArray[np.float64]  # for each join


@helper
def _write_map(cuts: Cuts, left: int, right: int, rank: int, maps: JoinMaps, at: int) -> None:
    """The moves count through all pairs of entries, with the summed directions fastest.

    Each packs three changes: to the left index, the right index, and the mask for the sign.
    """
    directions, count = cuts.directions, cuts.ranks[left] + cuts.ranks[right]
    couple(cuts, left, right)
    move, summed = 0, count - rank
    for i in range(count):
        maps.coordinates[at + i] = directions[i]["coordinates"]
        maps.coupling[at + i] = directions[i]["coupling"]
        if i < summed:
            a, b = directions[i]["summed_left"], directions[i]["summed_right"]
        else:
            a, b = directions[i - summed]["kept_left"], directions[i - summed]["kept_right"]
        move ^= a | (b << DIRECT_BITS) | (coupled_to(directions, a) << (2 * DIRECT_BITS))
        maps.moves[at + i] = move


@kernel
def measure(
    graph: Graph, tree: PricedTree, cut_arrays: Cuts, prices: JoinPrices, maps: JoinMaps
) -> bool:
    """Fill in the tree's ranks and seconds, and the maps if there is room; False if too wide."""
    cuts, (joins, cut_of, ranks, seconds) = by_reference(cut_arrays), tree
    num_leaves, at = len(graph.leaf_starts) - 1, 0
    for j in range(len(joins)):
        for side in range(2):
            child = joins[j, side]
            if child < num_leaves:
                load_leaf(cuts, cut_of[child], graph, child)
                ranks[child] = cuts.ranks[cut_of[child]]
        left, right, cut = cut_of[joins[j, 0]], cut_of[joins[j, 1]], cut_of[num_leaves + j]
        rank = ranks[num_leaves + j] = unite(cuts, left, right, cut)
        if rank == TOO_WIDE:
            return False
        if len(maps.moves):
            _write_map(cuts, left, right, rank, maps, at)
            at += cuts.ranks[left] + cuts.ranks[right]
        seconds[j] = united_cost(prices, cuts, left, right, rank)
    return True


@kernel
def sort_depth_first(links: Words, root: int, joins: Words, cut_of: Words, work: Words) -> int:
    """Write the tree in `links`, whose joins are in any order, as `joins`, bigger subtrees first.

    Then few subtrees wait at once. Each has a place in `Cuts` for that time; returns how many.
    """
    num_leaves = len(links) + 1
    size, stack, renamed, free = work[0], work[1], work[2], work[3]
    stack[0], height = root, 1
    for position in range(len(size)):
        node = stack[position]
        if node >= num_leaves:
            stack[height] = links[node - num_leaves, 0]
            stack[height + 1] = links[node - num_leaves, 1]
            height += 2
    for position in range(len(size) - 1, -1, -1):
        node = stack[position]
        size[node], renamed[node] = 1, node
        if node >= num_leaves:
            size[node] = size[links[node - num_leaves, 0]] + size[links[node - num_leaves, 1]]
            renamed[node] = -1
    stack[0], height, done, num_free, num_cuts = root, 1, 0, 0, 2
    while height:
        node = stack[height - 1]
        first, second = links[node - num_leaves, 0], links[node - num_leaves, 1]
        if size[first] < size[second]:
            first, second = second, first
        if renamed[first] < 0 or renamed[second] < 0:
            stack[height] = first if renamed[first] < 0 else second
            height += 1
            continue
        if num_free == 0:
            free[0], num_free, num_cuts = num_cuts, 1, num_cuts + 1
        num_free -= 1
        cut_of[num_leaves + done] = free[num_free]
        for side in range(2):
            child = joins[done, side] = renamed[second if side else first]
            if child < num_leaves:
                cut_of[child] = side
            else:
                free[num_free] = cut_of[child]
                num_free += 1
        renamed[node], done, height = num_leaves + done, done + 1, height - 1
    return num_cuts


@helper
def _padded(entries: int) -> int:
    """Rounded up, so that every table starts on a cache line."""
    return (entries + 7) & -8


@kernel
def place_tables(joins: Words, ranks: Words, offsets: Words, sides: Words) -> int:
    """Give each table a place in one arena, for joins in depth-first order; return its length.

    Leaves come first. The rest is two stacks that grow towards each other, with a parent on the
    other stack from its children, so that nothing is ever moved.
    """
    num_leaves, base = len(joins) + 1, 0
    for leaf in range(num_leaves):
        offsets[leaf] = base
        base += 1 << ranks[leaf]
    base = _padded(base)
    sides[len(sides) - 1] = 0
    for j in range(len(joins) - 1, -1, -1):
        sides[joins[j, 0]] = sides[joins[j, 1]] = 1 - sides[num_leaves + j]
    low = high = peak = 0
    for j in range(len(joins)):
        node, freed = num_leaves + j, 0
        for side in range(2):
            if joins[j, side] >= num_leaves:
                freed += _padded(1 << ranks[joins[j, side]])
        size = _padded(1 << ranks[node])
        peak = max(peak, low + high + size)
        if sides[node]:
            offsets[node], low, high = -high - size, low - freed, high + size
        else:
            offsets[node], low, high = low, low + size, high - freed
    for node in range(num_leaves, len(offsets)):
        offsets[node] += base + peak * sides[node]
    return base + peak
