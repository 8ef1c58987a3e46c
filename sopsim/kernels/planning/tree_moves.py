"""Looking for cheap trees. Here each node keeps a cut of its own, and one is spare."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.planning.cuts import TOO_WIDE, Cuts, JoinPrices, join_cost, unite, united_cost
from sopsim.kernels.planning.tree_ranks import PricedTree
from sopsim.kernels.words import Words, mix, uniform

_GOLDEN = -0x61C8864680B583EB
_FEW = 8


@kernel
def anneal(
    tree: PricedTree,
    cut_arrays: Cuts,
    prices: JoinPrices,
    temperatures: NDArray[np.float64],
    settled_rank: int,
    seed: int,
) -> None:
    """One sweep of rotations ((A B) C) → ((A C) B) per temperature; `cut_of[-2:]` are spare.

    A rotation changes one cut and two joins. It is judged by the ratio of their costs, so that
    small joins get as much care as the large ones that they may later become. Only one sweep in
    a few visits those up to `settled_rank`. The tree's own ranks are not kept up.
    """
    cuts, (links, cut_of, _, costs) = by_reference(cut_arrays), tree
    ranks, num_leaves = cut_arrays.ranks, len(links) + 1
    for sweep in range(len(temperatures)):
        temperature, least_rank = temperatures[sweep], settled_rank + 1 if sweep % _FEW else 0
        for parent in range(len(links)):
            seed += _GOLDEN
            random = mix(seed)
            side, inner = random & 1, (random >> 1) & 1
            if links[parent, side] < num_leaves:
                side ^= 1
            node = links[parent, side]
            if node < num_leaves:
                continue
            child = node - num_leaves
            stays, rises = cut_of[links[child, inner]], cut_of[links[child, inner ^ 1]]
            sinks, trial = cut_of[links[parent, side ^ 1]], cut_of[-1]
            top = ranks[cut_of[num_leaves + parent]]
            if max(top, ranks[cut_of[node]]) < least_rank:
                continue
            rank = unite(cuts, stays, sinks, trial)
            if rank == TOO_WIDE:
                continue
            tolerance = math.exp(-temperature * math.log(uniform(random)))
            allowed = tolerance * (costs[child] + costs[parent])
            least = join_cost(prices, rank, ranks[rises], top, min(rank, ranks[rises], top))
            lower = united_cost(prices, cuts, stays, sinks, rank)
            if lower + least > allowed:
                continue
            upper = join_cost(prices, rank, ranks[rises], top, 0)
            if upper > 1.2 * least:
                unite(cuts, trial, rises, cut_of[-2])
                upper = united_cost(prices, cuts, trial, rises, top)
            if lower + upper <= allowed:
                costs[child], costs[parent] = lower, upper
                cut_of[node], cut_of[-1] = trial, cut_of[node]
                risen = links[child, inner ^ 1]
                links[child, inner ^ 1], links[parent, side ^ 1] = links[parent, side ^ 1], risen


@helper
def _pair_score(cuts: Cuts, a: int, b: int, spare: int, growth: float, noise: float) -> float:
    rank = unite(cuts, a, b, spare)
    small, large = min(cuts.ranks[a], cuts.ranks[b]), max(cuts.ranks[a], cuts.ranks[b])
    if rank == TOO_WIDE:
        return math.inf
    unrelated = 1000 if rank == small + large and small else 0
    return rank - growth * large - 0.5 * small + unrelated + noise


class Forest(NamedTuple):
    """Subtrees that the last of `links` are to join. A root is −1 once it has been merged."""

    links: Words
    roots: Words
    scores: NDArray[np.float32]  # of each pair of roots
    partners: Words  # the best for each root


@kernel
def merge_greedily(
    forest: Forest, cut_arrays: Cuts, growth: float, seed: int, first_step: int, end_step: int
) -> bool:
    """Merge the forest's subtrees, best pair first; False if too wide.

    Steps run from −len(roots), and the negative ones score each subtree against those before it.
    A large `growth` grows one subtree leaf by leaf, and a small one builds a balanced tree.
    """
    cuts, (links, roots, scores, partners) = by_reference(cut_arrays), forest
    num_leaves, spare = len(links) + 1, len(cut_arrays.ranks) - 1
    count = len(roots)
    first = len(links) - (count - 1)
    for step in range(first_step, end_step):
        fresh, limit = step + count, step + count
        if step >= 0:
            fresh, limit, best = 0, count, math.inf
            for i in range(count):
                if roots[i] >= 0 and scores[i, partners[i]] < best:
                    fresh, best = i, scores[i, partners[i]]
            gone = partners[fresh]
            if best == math.inf:
                return False
            links[first + step, 0], links[first + step, 1] = roots[fresh], roots[gone]
            unite(cuts, roots[fresh], roots[gone], num_leaves + first + step)
            roots[fresh], roots[gone] = num_leaves + first + step, -1
        scores[fresh, fresh], partners[fresh] = math.inf, fresh
        for i in range(limit):
            if i == fresh or roots[i] < 0:
                continue
            noise = 0.4 * uniform(mix(mix(seed + step * _GOLDEN) + i))
            score = _pair_score(cuts, roots[fresh], roots[i], spare, growth, noise)
            scores[fresh, i] = scores[i, fresh] = score
            if score < scores[fresh, partners[fresh]]:
                partners[fresh] = i
            if step >= 0 and (partners[i] == fresh or roots[partners[i]] < 0):
                partners[i] = i
                for j in range(count):
                    if roots[j] >= 0 and scores[i, j] < scores[i, partners[i]]:
                        partners[i] = j
            elif score < scores[i, partners[i]]:
                partners[i] = fresh
    return True
