"""Sampling a part wire by wire, where every cut between wires has a low rank.

A pass from the far end gives each output a matrix with orthonormal rows, so that what lies beyond a
cut weighs every direction alike. Then a shot is one vector, and a marginal is its norm.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words, words_for
from sopsim.contraction.arena import leaf_tables, share_out
from sopsim.contraction.large_joins.tile_sources import empty_table, reals_of
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.joins.join_pairs import JoinList
from sopsim.kernels.sampling.chain_matrices import BLOCK, GROUPS, Links, draw_along, factor_joins
from sopsim.planning.choose import Method
from sopsim.planning.first_trees import wire_chain
from sopsim.planning.network import network_of
from sopsim.planning.plans import ENTRY_BYTES
from sopsim.planning.schedule import direct_schedule
from sopsim.planning.tree import Tree
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.sampling.parts import Part, output_leaves, outputs_as_factors
from sopsim.sampling.shot_plan import ShotPlan


def _entries(*shape: int) -> NDArray[np.float64]:
    """Room for so many complex numbers, starting on a cache line."""
    return reals_of(empty_table(int(np.prod(shape)))).reshape(*shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class _Draw:
    """The matrices, on their way to a thread or a worker."""

    links: Links
    word_seconds: float
    seed: int

    def draw(self, words: range, run: Run) -> Words:
        count, bond = len(self.links.outputs), int(self.links.bonds.max())
        vectors = _entries(GROUPS + 1, LINE * (2 * bond + 1))
        drawn, steps = np.empty((count, len(words)), np.int64), count * len(words)
        stride = max(1, int(count * costs.BATCH_CALL / self.word_seconds))
        for first in range(0, steps, stride):
            run.check()
            end = min(first + stride, steps)
            draw_along(self.links, vectors, drawn, first, end, self.seed + words.start)
            run.progress.advance(self.word_seconds * (end - first) / count)
        return drawn


@dataclass(frozen=True, eq=False)
class ChainRoute:
    """`ends`, `output_joins` and `outputs` are as in `Links`. The matrices are made once."""

    tree: Tree
    ends: Words
    output_joins: Words
    outputs: Words
    join_seconds: NDArray[np.float64]
    word_seconds: float
    matrix_entries: int
    width: int
    shots: int
    _made: list[Links] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        drawing = self.word_seconds * words_for(self.shots)
        return costs.ROUTE_START + float(self.join_seconds.sum()) + drawing

    @property
    def memory(self) -> float:
        return ENTRY_BYTES * (self.matrix_entries + 2 * 2.0**self.width)

    def _links(self, run: Run) -> Links:
        tree, steps, count = self.tree, direct_schedule(self.tree), len(self.outputs)
        leaves, offsets = leaf_tables(tree.network)
        joins = JoinList(tree.joins, tree.ranks, offsets, steps.moves, steps.move_starts)
        bonds, starts = np.ones(count + 1, np.int64), np.zeros(count + 1, np.int64)
        matrices = _entries(self.matrix_entries)
        links = Links(self.ends, self.output_joins, self.outputs, bonds, starts, matrices)
        tables, end = _entries(2, 1 << self.width), len(tree.joins)
        tables[:, :BLOCK] = np.arange(BLOCK) == 0
        calls = np.cumsum(self.join_seconds) // costs.BATCH_CALL
        for first in np.flatnonzero(np.diff(calls, prepend=-1))[::-1].tolist():
            run.check()
            link = int(np.count_nonzero(self.ends >= end)) - 1
            factor_joins(joins, leaves, links, tables, link, first, end)
            run.progress.advance(float(self.join_seconds[first:end].sum()))
            end = first
        return links._replace(matrices=matrices[: starts[-1]])

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        if not self._made:
            self._made.append(self._links(run))
        job = _Draw(self._made[0], self.word_seconds, int(rng.integers(1 << 62)))
        seconds = min(self.word_seconds, costs.LONGEST_THREAD_ITEM)  # A word needs no threads.
        return np.hstack(share_out(job.draw, words_for(shots), seconds, 0, run))


def _planned(term: PackedTerm, shots: int, run: Run) -> ChainRoute | None:
    tree = wire_chain(network_of(outputs_as_factors(term)))
    if not tree.can_run_directly:
        return None
    first_output, leaves = output_leaves(tree.network, term.num_boundary).start, tree.joins[:, 1]
    output_joins = np.flatnonzero(leaves >= first_output)[::-1].copy()
    # Each link starts at the narrowest cut since the output before its own.
    left_ranks = tree.ranks[tree.joins[:, 0]]
    ranks, ends, bits = left_ranks.tolist(), [len(tree.joins)], [0]
    for place, previous in zip(
        output_joins.tolist(), [*output_joins[1:].tolist(), -1], strict=True
    ):
        ends.append(min(range(previous + 1, place + 1), key=ranks.__getitem__))
        bits.append(min(ranks[ends[-1]], bits[-1] + 1))
    after, before, cuts = np.array(bits[:-1]), np.array(bits[1:]), left_ranks[ends[1:]]
    columns = 2 * np.maximum(2.0**after, LINE)
    of_joins = np.repeat(columns, -np.diff(ends))[::-1]
    join_seconds = costs.CHAIN_JOIN + costs.CHAIN_JOIN_PRODUCT * of_joins * 2.0**tree.join_bits
    join_seconds[ends[1:]] += costs.CHAIN_FACTOR_PRODUCT * columns * 2.0 ** (cuts + before)
    if join_seconds.max() > costs.LONGEST_CHAIN_JOIN:
        return None
    products = float((2.0 ** (before + after + 1)).sum())
    route = ChainRoute(
        tree,
        np.array(ends),
        output_joins,
        leaves[output_joins] - first_output,
        join_seconds,
        64 * (costs.CHAIN_SHOT_LINK * len(cuts) + costs.CHAIN_SHOT_PRODUCT * products),
        int((columns * 2.0**before).sum()),
        int((np.log2(of_joins) + left_ranks).max()),
        shots,
    )
    return route if run.has_room_for(route.memory) else None


def _in_order_of_last_use(term: PackedTerm) -> PackedTerm:
    """With the wires renumbered, and each factor on the first of its wires."""
    last_gates = np.zeros(max(term.wires.max(), term.output_wires.max()) + 1, np.int64)
    np.maximum.at(last_gates, term.wires, term.gates)
    numbers = np.argsort(np.argsort(last_gates, kind="stable"))
    wires = np.repeat(np.minimum.reduceat(numbers[term.wires], term.starts[:-1]), term.sizes)
    return replace(term, wires=wires, output_wires=numbers[term.output_wires])


def chain_method(part: Part, shots: int, run: Run) -> Method[ShotPlan]:
    def price(stake: float) -> ShotPlan | None:
        route = _planned(part.term, shots, run)
        if route is not None and route.seconds < 4 * part.look_seconds:
            return route
        # A ladder of gates shows its order by its timing, however its wires are numbered.
        routes = filter(None, (route, _planned(_in_order_of_last_use(part.term), shots, run)))
        return min(routes, key=lambda route: route.seconds, default=None)

    return Method("chain", price, part.look_seconds)
