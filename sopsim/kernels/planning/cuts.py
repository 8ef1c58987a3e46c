"""The rank of a cut, and what it costs to join two subtrees.

A subtree with vertices S is summarised by a basis of the parities through which the rest of the
graph sees it. Each basis vector holds two things in one: on S, an assignment that produces it, and
off S, the parity that this assignment adds to each outside vertex.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, clear, flip, lowest_bit, popcount

MAX_RANK = 62
TOO_WIDE = MAX_RANK + 1

# The direct kernel packs three indices into a word.
DIRECT_BITS = 21

# What `unite` finds about the last union. Its directions are combinations of the two sides' basis
# vectors, each side's as a mask. The union's basis is the kept ones; the rest are summed over.
DIRECTION = np.dtype(
    [
        ("pivot", np.int64),  # the outside vertex by which kept direction i is recognised
        ("kept_left", np.int64),
        ("kept_right", np.int64),
        ("summed_left", np.int64),
        ("summed_right", np.int64),
        ("coordinates", np.int64),  # of the sides' basis vector i, in the union's basis
        ("coupling", np.int64),  # the right basis vectors that left one i has a sign with
        ("form", np.int64),  # room for `shared_parities`
    ]
)
MOST_DIRECTIONS = 2 * TOO_WIDE + 2


class Graph(NamedTuple):
    """Leaf i has the vertices from `leaf_starts[i]` to `leaf_starts[i + 1]`."""

    edges: Words
    leaf_starts: Words


class Cuts(NamedTuple):
    """Slots, each holding one subtree. `bases` has room for one vector more than any rank."""

    bases: Words
    members: Words
    ranks: Words
    directions: NDArray[Any]


class JoinPrices(NamedTuple):
    """Seconds, from `sopsim.costs`, for a join and for each thing that it does."""

    direct_join: float
    direct_term: float
    tiled_join: float
    tiled_entry: float
    tiled_product: float


@helper
def load_leaf(cuts: Cuts, cut: int, graph: Graph, leaf: int) -> None:
    """A leaf's basis is its vertices, even where they are not independent."""
    members, first, end = cuts.members[cut], graph.leaf_starts[leaf], graph.leaf_starts[leaf + 1]
    clear(members)
    for v in range(first, end):
        flip(members, v)
    for v in range(first, end):
        vector = cuts.bases[cut, v - first]
        for w in range(len(vector)):
            vector[w] = graph.edges[v, w] & ~members[w]
        flip(vector, v)
    cuts.ranks[cut] = end - first


@helper
def unite(cuts: Cuts, left: int, right: int, cut: int) -> int:
    """Put the union of two subtrees in `cut`, and return its rank, or TOO_WIDE."""
    bases, members, directions = cuts.bases, cuts.members, cuts.directions
    words, num_left = members.shape[1], cuts.ranks[left]
    for w in range(words):
        members[cut, w] = members[left, w] | members[right, w]
    rank = 0
    for i in range(num_left + cuts.ranks[right]):
        if i < num_left:
            source, other, index, from_left, from_right = left, right, i, 1 << i, 0
        else:
            source, other, index = right, left, i - num_left
            from_left, from_right = 0, 1 << index
        for w in range(words):
            bases[cut, rank, w] = bases[source, index, w] & ~members[other, w]
        coordinates = 0
        for j in range(rank):
            pivot = directions[j]["pivot"]
            if (bases[cut, rank, np.uint64(pivot >> 6)] >> (pivot & 63)) & 1:
                for w in range(words):
                    bases[cut, rank, w] ^= bases[cut, j, w]
                from_left ^= directions[j]["kept_left"]
                from_right ^= directions[j]["kept_right"]
                coordinates |= 1 << j
        # The last vertices tend to stay outside longest, which keeps the basis in echelon form.
        w = words - 1
        while w >= 0 and not bases[cut, rank, w] & ~members[cut, w]:
            w -= 1
        if w < 0:
            summed = directions[i - rank]
            summed["summed_left"], summed["summed_right"] = from_left, from_right
        elif rank == bases.shape[1] - 1:
            return TOO_WIDE
        else:
            directions[rank]["pivot"] = 64 * w + lowest_bit(bases[cut, rank, w] & ~members[cut, w])
            directions[rank]["kept_left"], directions[rank]["kept_right"] = from_left, from_right
            coordinates |= 1 << rank
            rank += 1
        directions[i]["coordinates"] = coordinates
    cuts.ranks[cut] = rank
    return rank


@helper
def couple(cuts: Cuts, left: int, right: int) -> None:
    """Note the sign between each pair of basis vectors, from the edges that join the two sides."""
    for i in range(cuts.ranks[left]):
        cuts.directions[i]["coupling"] = 0
    for j in range(cuts.ranks[right]):
        for w in range(cuts.members.shape[1]):
            assignment = cuts.bases[right, j, w] & cuts.members[right, w]
            if assignment:
                for i in range(cuts.ranks[left]):
                    odd = popcount(cuts.bases[left, i, w] & assignment) & 1
                    cuts.directions[i]["coupling"] ^= odd << j


@helper
def coupled_to(directions: NDArray[Any], combination: int) -> int:
    """The right basis vectors that a combination of left ones has a sign with."""
    mask = 0
    while combination:
        mask ^= directions[lowest_bit(combination)]["coupling"]
        combination &= combination - 1
    return mask


@helper
def shared_parities(cuts: Cuts, left: int, right: int, rank: int) -> int:
    """After `unite`: how many parities all three sides share, which are a matrix product's batch.

    They are the radical of the symplectic form that the coupling puts on the summed directions.
    """
    directions, count = cuts.directions, cuts.ranks[left] + cuts.ranks[right] - rank
    if count > MAX_RANK:
        return 0
    couple(cuts, left, right)
    for i in range(count):
        # The pivots are no longer needed, so their room takes each summed direction's coupling.
        directions[i]["pivot"] = coupled_to(directions, directions[i]["summed_left"])
    independent = 0
    for i in range(count):
        row = 0
        for j in range(count):
            both = directions[i]["pivot"] & directions[j]["summed_right"]
            both ^= directions[j]["pivot"] & directions[i]["summed_right"]
            row |= (popcount(both) & 1) << j
        for j in range(independent):
            if row & directions[j]["form"] & -directions[j]["form"]:
                row ^= directions[j]["form"]
        if row:
            directions[independent]["form"] = row
            independent += 1
    return count - independent


@helper
def _two_to(exponent: int) -> float:
    return float(1 << (exponent >> 1)) * float(1 << ((exponent + 1) >> 1))


@helper
def join_cost(prices: JoinPrices, left: int, right: int, rank: int, shared: int) -> float:
    """Seconds for the cheaper way to join tables of these ranks: in tiles, or term by term."""
    entries = _two_to(left) + _two_to(right) + _two_to(rank)
    products = _two_to((left + right + rank - shared + 1) >> 1)
    tiled = prices.tiled_join + prices.tiled_entry * entries + prices.tiled_product * products
    if left + right > DIRECT_BITS:
        return tiled
    return min(tiled, prices.direct_join + prices.direct_term * _two_to(left + right))


@helper
def united_cost(prices: JoinPrices, cuts: Cuts, left: int, right: int, rank: int) -> float:
    """After `unite`: `join_cost`, counting the shared parities only where they matter."""
    a, b = cuts.ranks[left], cuts.ranks[right]
    most = join_cost(prices, a, b, rank, 0)
    if most < 1.2 * join_cost(prices, a, b, rank, a + b + rank - 2 * max(a, b, rank)):
        return most
    return join_cost(prices, a, b, rank, shared_parities(cuts, left, right, rank))


@kernel
def label_components(
    graph: Graph, leaf_of: Words, labels: Words, stack: Words, unseen: Words
) -> int:
    """Number the connected components of the leaves, whose labels start at −1."""
    edges, leaf_starts = graph
    clear(unseen)
    for v in range(len(leaf_of)):
        flip(unseen, v)
    count = 0
    for seed in range(len(labels)):
        if labels[seed] >= 0:
            continue
        labels[seed], stack[0], height = count, seed, 1
        while height:
            height -= 1
            leaf = stack[height]
            for v in range(leaf_starts[leaf], leaf_starts[leaf + 1]):
                for w in range(len(unseen)):
                    word = edges[v, w] & unseen[w]
                    unseen[w] ^= word
                    while word:
                        neighbour = leaf_of[64 * w + lowest_bit(word)]
                        word &= word - 1
                        if labels[neighbour] < 0:
                            labels[neighbour], stack[height] = count, neighbour
                            height += 1
        count += 1
    return count
