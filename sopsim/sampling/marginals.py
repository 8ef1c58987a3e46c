"""Sampling a part output by output, from the marginals of its doubled term.

One tree serves every marginal. It is summed once with all outputs free. Each shot then walks it,
passing down what surrounds a subtree, and passing up the subtree with its outputs as drawn.
"""

import math
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words, words_for
from sopsim.contraction.arena import filled_arena
from sopsim.contraction.large_joins.tile_sources import empty_table, reals_of
from sopsim.kernels.sampling import marginal_draws as kernels
from sopsim.kernels.sampling.marginal_draws import (
    DRAW,
    INTO_LEFT,
    INTO_PARENT,
    INTO_RIGHT,
    LANES,
    SPREAD,
)
from sopsim.planning.choose import Method
from sopsim.planning.network import network_of
from sopsim.planning.schedule import direct_schedule
from sopsim.planning.search import TreeSearch
from sopsim.planning.tree import Tree
from sopsim.reduction.build import reduce_term
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.sampling.draws import affine_values
from sopsim.sampling.parts import Part, doubled, output_leaves, outputs_as_factors
from sopsim.sampling.shot_plan import ShotPlan

_RUNS_PER_WORD = 16  # a word of shots costs about this many plain runs of the tree
_ENTRY_BYTES = 16 * LANES
_TASK_SECONDS = 0.05
_MOST_SECONDS_PER_WORD = 0.7  # one kernel call cannot be interrupted


def _has_outputs(tree: Tree, count: int) -> list[bool]:
    """For each node."""
    outputs = output_leaves(tree.network, count)
    flags = [leaf in outputs for leaf in range(tree.network.num_leaves)]
    for left, right in tree.joins.tolist():
        flags.append(flags[left] or flags[right])
    return flags


def _word_seconds(tree: Tree, count: int) -> float:
    """Only the joins above an output are done again for each shot."""
    if not tree.can_run_directly:
        return math.inf
    walked = tree.join_bits[_has_outputs(tree, count)[tree.network.num_leaves :]]
    return costs.MARGINAL_PRODUCT * float((1 << walked).sum()) + costs.MARGINAL_JOIN * (
        len(walked) + 1
    )


@dataclass(frozen=True)
class MarginalRoute:
    term: PackedTerm
    tree: Tree
    reported: NDArray[np.bool_]
    word_seconds: float
    seconds: float
    memory: float
    width: int

    @staticmethod
    def of(
        part: PackedTerm, reported: NDArray[np.bool_], shots: int, run: Run, rival_seconds: float
    ) -> "MarginalRoute | None":
        term = reduce_term(doubled(part, reported), run)
        network = network_of(outputs_as_factors(term))
        search = TreeSearch(network, _RUNS_PER_WORD * words_for(shots))
        search.improve(run, rival_seconds)
        priced = ((_word_seconds(tree, term.num_boundary), tree) for tree in search.trees)
        word_seconds, tree = min(priced, key=itemgetter(0))
        if word_seconds > _MOST_SECONDS_PER_WORD:
            return None
        memory = 2 * _ENTRY_BYTES * float((1 << tree.ranks).sum())
        if not run.has_room_for(memory):
            return None
        seconds = (
            costs.ROUTE_START
            + costs.MARGINAL_SETUP * len(tree.joins)
            + word_seconds * words_for(shots)
        )
        return MarginalRoute(term, tree, reported, word_seconds, seconds, memory, tree.width)

    def _program(self, marginals: list[int]) -> tuple[Words, int]:
        """The instructions, and how many entries their tables take. Entry 0 surrounds the root."""
        ranks, joins = self.tree.ranks.tolist(), self.tree.joins.tolist()
        num_leaves = len(joins) + 1
        first_output = output_leaves(self.tree.network, self.term.num_boundary).start
        is_drawn = _has_outputs(self.tree, self.term.num_boundary)
        program: list[int] = []
        # A visit is (node, its own table, its surroundings, the first free entry).
        pending: list[tuple[int, ...]] = [(len(ranks) - 1, 1, 0, 2)]
        size = 2
        while pending:
            task = pending.pop()
            if len(task) > 4:
                program += task
                continue
            node, own, around, free = task
            if node < num_leaves:
                program += (DRAW, node - first_output, own, 1, around, marginals[node], 0)
                continue
            j = node - num_leaves
            left, right = joins[j]
            a, b = free, free + (1 << ranks[left])
            below = b + (1 << ranks[right])
            free = below + (1 << max(ranks[left], ranks[right]))
            size, summed = max(size, free), ranks[left] + ranks[right] - ranks[node]
            program += (SPREAD, 0, b, ranks[right], marginals[right], 0, 0)
            pending.append((INTO_PARENT, j, own, ranks[node], a, b, summed))
            if is_drawn[right]:
                pending.append((right, b, below, free))
                pending.append((INTO_RIGHT, j, below, ranks[right], around, a, summed))
            if is_drawn[left]:
                pending.append((left, a, below, free))
                pending.append((INTO_LEFT, j, below, ranks[left], around, b, summed))
            else:
                program += (SPREAD, 0, a, ranks[left], marginals[left], 0, 0)
        return np.array(program).reshape(-1, 7), size

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        words = words_for(shots)
        variables = np.zeros((1 + self.term.num_boundary, words), np.int64)
        if self.term.num_boundary:
            self._draw_variables(variables[1:], int(rng.integers(1 << 62)), run)
        drawn = np.zeros((len(self.reported), words), np.int64)
        drawn[self.reported] = affine_values(self.term.outputs, variables, run)
        return drawn

    def _draw_variables(self, variables: Words, seed: int, run: Run) -> None:
        steps, words = direct_schedule(self.tree), variables.shape[1]
        arena = filled_arena(steps, run, keep=True)
        program, size = self._program(arena.offsets.tolist())
        stride = max(1, int(_TASK_SECONDS / self.word_seconds))

        def work(share: range) -> None:
            tables = reals_of(empty_table(size * LANES)).reshape(size, -1)
            tables[0] = 1.0  # Nothing surrounds the root.
            arguments = (
                program,
                arena.entries,
                steps.moves,
                steps.move_starts,
                tables,
                np.empty(LANES),
            )
            for first in share[::stride]:
                run.check()
                end = min(first + stride, share.stop)
                kernels.draw_outputs(*arguments, variables, first, end, seed)
                run.progress.advance((end - first) * self.word_seconds)

        room = int(run.memory_limit // (_ENTRY_BYTES * size))
        count = max(1, min(run.threads, room, words, int(words * self.word_seconds / 3e-3)))
        run.map(work, [range(words * i // count, words * (i + 1) // count) for i in range(count)])


def marginal_method(part: Part, shots: int, run: Run) -> Method[ShotPlan]:
    price = partial(MarginalRoute.of, part.term, part.is_read, shots, run)
    return Method("marginals", price, 2 * part.look_seconds, searches=True)
