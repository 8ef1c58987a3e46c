"""A tree's joins, followed by those that run it backwards.

The adjoint of a table holds the derivatives of the root by its entries. If C = join(A, B), then the
adjoint of A is a join of C's adjoint with B, so the same kernels do both ways, and nothing is ever
divided. The root's adjoint is 1, which the empty leaf holds.

A tiled join takes all pairs of entries to a linear function of the two. For adjoints that is so
only after a Fourier transform, and so the basis of an adjoint is that of its transform.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.contraction.join_programs import Flags, JoinProgram, constant_nodes, lasting_nodes
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.joins.join_pairs import EntryPair, JoinList, moves_along
from sopsim.planning.join_algebra import TableBasis, pairings
from sopsim.planning.schedule import (
    DirectStep,
    JoinMap,
    JoinStep,
    ReadoutStep,
    TiledStep,
    tiled_step,
)
from sopsim.planning.tiling import read_out
from sopsim.planning.tree import Tree
from sopsim.runtime.run import Run

_LEFT, _RIGHT, _RESULT = range(3)


class _Use(NamedTuple):
    """A join of the tree, run to make its result or the adjoint of a child, from two nodes."""

    join: int
    makes: int
    first: int
    second: int


@dataclass(frozen=True, eq=False)
class Reversal:
    """The order of the joins. It tells the memory, before any tiles are laid out."""

    tree: Tree
    uses: list[_Use]
    ranks: list[int]
    adjoints: list[int]
    is_constant_leaf: Flags

    @staticmethod
    def of(tree: Tree, is_free_leaf: Flags, is_constant_leaf: Flags, segments: int = 1) -> Reversal:
        """With several segments, only the tables between them are kept on the way up, and each
        segment is run once more on the way down."""
        count, children, tree_ranks = len(is_free_leaf), tree.joins.tolist(), tree.ranks.tolist()
        is_needed = (~constant_nodes(tree.joins, ~is_free_leaf)).tolist()
        uses: list[_Use] = []
        ranks, table_of = tree_ranks[:count], list(range(len(tree.ranks)))

        def add(use: _Use, rank: int) -> int:
            uses.append(use)
            ranks.append(rank)
            return len(ranks) - 1

        def forwards(j: int) -> None:
            use = _Use(j, _RESULT, *(table_of[child] for child in children[j]))
            table_of[count + j] = add(use, tree_ranks[count + j])

        sizes = np.cumsum(2.0 ** tree.ranks[count:])
        ends = np.searchsorted(sizes, sizes[-1] * np.arange(1, segments) / segments) + 1
        for j in range(len(children)):
            forwards(j)
        adjoint_of = {len(tree.ranks) - 1: count - 1}
        for first, end in reversed(list(pairwise(sorted({0, *ends.tolist(), len(children)})))):
            if end < len(children):
                for j in _inner_joins(children, first, end):
                    forwards(j)
            for j in reversed(range(first, end)):
                for side, child in enumerate(children[j]):
                    if is_needed[child]:
                        use = _Use(j, side, adjoint_of[count + j], table_of[children[j][1 - side]])
                        adjoint_of[child] = add(use, tree_ranks[child])
        adjoints = [adjoint_of.get(leaf, -1) for leaf in range(count)]
        return Reversal(tree, uses, ranks, adjoints, is_constant_leaf)

    @cached_property
    def _children(self) -> Words:
        return np.array([(use.first, use.second) for use in self.uses])

    @cached_property
    def _is_constant(self) -> Flags:
        return constant_nodes(self._children, self.is_constant_leaf)

    @cached_property
    def _last_readers(self) -> Words:
        """A table that is never read counts as read by itself, and one that must last, by none."""
        nodes, readers = len(self.ranks), np.arange(len(self.ranks))
        np.maximum.at(readers, self._children, readers[len(self.adjoints) :, None].copy())
        readers[lasting_nodes(self._children, self._is_constant)] = nodes
        readers[[node for node in (len(self.tree.ranks) - 1, *self.adjoints) if node >= 0]] = nodes
        return readers

    @cached_property
    def layout(self) -> tuple[list[int], int]:
        """Where each table starts, and the room for all. One that is done with frees its place."""
        count, ranks, readers = len(self.adjoints), self.ranks, self._last_readers.tolist()
        # A constant table outlives its item, so no other may ever have had its place.
        is_lasting = (self._is_constant & (self._last_readers == len(ranks))).tolist()
        offsets, entries = [], 0
        for rank in ranks[:count]:
            offsets.append(entries)
            entries += 1 << rank
        free: dict[int, list[int]] = {rank: [] for rank in set(ranks)}
        for node, use in enumerate(self.uses, count):
            size = 1 << ranks[node]
            if free[ranks[node]] and not is_lasting[node]:
                offsets.append(free[ranks[node]].pop())
            else:
                offsets.append(entries + -entries % min(size, LINE))
                entries = offsets[-1] + size
            for done in {use.first, use.second, node}:
                if done >= count and readers[done] == node:
                    free[ranks[done]].append(offsets[done])
        return offsets, entries

    @property
    def join_seconds(self) -> np.ndarray:
        return self.tree.join_seconds[[use.join for use in self.uses]]

    def program(self, run: Run, *, is_direct: bool = False) -> JoinProgram:
        """With `is_direct`, every join is done pair by pair, whatever it costs."""
        tree, count = self.tree, len(self.adjoints)
        maps, starts, _ = tree.join_maps()
        is_tiled, seconds = (tree.is_tiled & (not is_direct)).tolist(), self.join_seconds
        spans = [*pairwise(starts.tolist())]
        steps = _ProgramWriter(self.ranks, count)
        moves: list[int] = []
        move_starts = [0]
        for node, (j, makes, first, second) in enumerate(self.uses, count):
            run.check()
            own = maps.moves[slice(*spans[j])]
            join_map = JoinMap.of(maps, starts[j], *tree.ranks[tree.joins[j]])
            join_map = join_map.swapped() if makes == _RIGHT else join_map
            if makes != _RESULT:
                steps.adjoints.update((first, node))
            if is_tiled[j] and makes == _RESULT:
                steps.add_tiled(node, first, second, join_map)
            elif is_tiled[j]:
                steps.add_tiled(node, first, second, _transposed(join_map, self.ranks[first]))
            else:
                steps.add_direct(node, first, second, seconds[node - count])
                moves += own.tolist() if makes == _RESULT else _left_moves(join_map)
            move_starts.append(len(moves))
        root, (offsets, entries) = len(tree.ranks) - 1, self.layout
        steps.finish([root, *self.adjoints])
        arrays = (np.array(part, np.int64) for part in (self.ranks, offsets, moves, move_starts))
        return JoinProgram(
            tree.network,
            JoinList(self._children, *arrays),
            steps.steps,
            seconds,
            entries,
            root,
            self._is_constant,
            self._last_readers,
            np.array(self.adjoints),
        )


def _inner_joins(children: list[list[int]], first: int, end: int) -> list[int]:
    """The joins from `first` to `end` whose results go into another of them."""
    count = len(children) + 1
    inputs = {child - count for pair in children[first:end] for child in pair}
    return [j for j in range(first, end) if j in inputs]


def _left_moves(join_map: JoinMap) -> list[int]:
    """The moves that join the result's adjoint with the right child, into the left's adjoint."""
    coordinates, left_rank = join_map.coordinates, len(join_map.coupling)
    summed = [EntryPair(result, 1 << i, 0) for i, result in enumerate(coordinates[left_rank:])]
    kept = [EntryPair(coordinates[i], 0, coupled) for i, coupled in enumerate(join_map.coupling)]
    return moves_along(summed + kept)


def _transposed(join_map: JoinMap, result_rank: int) -> JoinMap:
    """The same join as `_left_moves` gives, between the Fourier transforms of the adjoints."""
    left_rank = len(join_map.coupling)
    lefts, rights = (
        [pairings(side, 1 << i) for i in range(result_rank)]
        for side in (join_map.coordinates[:left_rank], join_map.coordinates[left_rank:])
    )
    return JoinMap(lefts + join_map.swapped().coupling, rights)


class _ProgramWriter:
    """Gathers the steps of a program, and knows which tables have bases of their own."""

    def __init__(self, ranks: list[int], num_leaves: int) -> None:
        self.steps: list[JoinStep] = [DirectStep(-1, 0)]
        self.adjoints: set[int] = set()
        self._ranks, self._num_leaves = ranks, num_leaves
        self._bases: dict[int, TableBasis] = {}
        self._direct_seconds = 0.0

    def add_direct(self, node: int, left: int, right: int, seconds: float) -> None:
        self.finish([left, right])
        j, last = node - self._num_leaves, self.steps[-1]
        self._direct_seconds += seconds
        if isinstance(last, DirectStep) and self._direct_seconds < costs.LONGEST_DIRECT_CALL:
            self.steps[-1] = DirectStep(last.first, j + 1)
        else:
            self.steps.append(DirectStep(j, j + 1))
            self._direct_seconds = 0.0

    def add_tiled(self, node: int, left: int, right: int, join_map: JoinMap) -> None:
        bases = {side: self._bases[side] for side in (left, right) if side in self._bases}
        twos = 0
        if node in self.adjoints and left not in bases:
            bases[left], twos = TableBasis.fourier(self._ranks[left]), -self._ranks[left]
        step = tiled_step(node, left, right, join_map, bases)
        self._bases[node] = bases[node]
        self.steps.append(TiledStep(*step[:3], replace(step.work, twos=step.work.twos + twos)))

    def finish(self, nodes: list[int]) -> None:
        """Put these tables in canonical order."""
        for node in nodes:
            if (basis := self._bases.pop(node, None)) is not None:
                work = read_out(basis, self._ranks[node], fourier=node in self.adjoints)
                self.steps.append(ReadoutStep(node, work))
