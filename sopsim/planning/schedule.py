"""A tree as a list of steps for the kernels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.kernels.planning.tree_ranks import JoinMaps
from sopsim.planning.join_algebra import Join, TableBasis, pairings
from sopsim.planning.tiling import RootLayout, TiledJoin, read_out, tile_join
from sopsim.planning.tree import Tree
from sopsim.runtime.run import Run


class DirectStep(NamedTuple):
    """The joins from `first` to `end`, term by term. A `first` of −1 fills the leaves too."""

    first: int
    end: int


class TiledStep(NamedTuple):
    node: int
    left: int
    right: int
    work: TiledJoin


class ReadoutStep(NamedTuple):
    """Put a table in canonical order, as the direct kernel needs it."""

    node: int
    work: RootLayout


JoinStep = DirectStep | TiledStep | ReadoutStep


@dataclass(frozen=True, eq=False)
class Schedule:
    """In an open network, the root's table comes out through `readout`, as a function of the
    boundary parities in `root_basis`."""

    tree: Tree
    moves: Words
    move_starts: Words
    steps: list[JoinStep]
    readout: RootLayout | None
    root_basis: Words


def direct_schedule(tree: Tree) -> Schedule:
    """Every join term by term, whatever it costs. For a tree that `can_run_directly`."""
    maps, starts, root_basis = tree.join_maps()
    steps: list[JoinStep] = [DirectStep(-1, len(tree.joins))]
    return Schedule(tree, maps.moves, starts, steps, None, root_basis)


class JoinMap(NamedTuple):
    """For each basis vector of a join's left child and then its right: what it is in the result.
    For each of the left: the right ones that it has a sign with."""

    coordinates: list[int]
    coupling: list[int]

    @staticmethod
    def of(maps: JoinMaps, start: int, left_rank: int, right_rank: int) -> JoinMap:
        coordinates = maps.coordinates[start : start + left_rank + right_rank]
        return JoinMap(coordinates.tolist(), maps.coupling[start : start + left_rank].tolist())

    @property
    def ranks(self) -> tuple[int, int]:
        return len(self.coupling), len(self.coordinates) - len(self.coupling)

    def swapped(self) -> JoinMap:
        """The same join, with its children the other way round."""
        left_rank, right_rank = self.ranks
        coordinates = self.coordinates[left_rank:] + self.coordinates[:left_rank]
        return JoinMap(coordinates, [pairings(self.coupling, 1 << i) for i in range(right_rank)])


def tiled_step(
    node: int, left: int, right: int, join_map: JoinMap, bases: dict[int, TableBasis]
) -> TiledStep:
    """The children's bases give way to the result's."""
    if join_map.ranks[0] < join_map.ranks[1]:
        left, right, join_map = right, left, join_map.swapped()
    left_rank, right_rank = join_map.ranks
    larger = bases.pop(left, TableBasis.canonical(left_rank))
    smaller = bases.pop(right, TableBasis.canonical(right_rank))
    join = Join.of(larger, smaller, *join_map, left_rank)
    work, bases[node] = tile_join(join, left_rank, right_rank)
    return TiledStep(node, left, right, work)


def _readout(
    tree: Tree, node: int, bases: dict[int, TableBasis], fourier: bool = False
) -> RootLayout:
    rank = int(tree.ranks[node])
    return read_out(bases.pop(node, TableBasis.canonical(rank)), rank, fourier=fourier)


def schedule(tree: Tree, run: Run) -> Schedule:
    maps, starts, root_basis = tree.join_maps()
    is_tiled, num_leaves = tree.is_tiled, tree.network.num_leaves
    has_own_basis = np.concatenate((np.zeros(num_leaves, bool), is_tiled))
    # Long runs of direct joins are cut too, so that a query can be stopped.
    is_due = np.diff(np.cumsum(tree.join_seconds) // costs.LONGEST_DIRECT_CALL, prepend=0) > 0
    is_due[-1] = False
    bases: dict[int, TableBasis] = {}
    steps: list[JoinStep] = []
    done = -1
    for j in np.flatnonzero(is_tiled | is_due | has_own_basis[tree.joins].any(axis=1)).tolist():
        run.check()
        if done < j:
            steps.append(DirectStep(done, j))
        if is_tiled[j]:
            left, right = tree.joins[j].tolist()
            join_map = JoinMap.of(maps, starts[j], *tree.ranks[[left, right]])
            steps.append(tiled_step(num_leaves + j, left, right, join_map, bases))
            done = j + 1
        else:
            changed = [child for child in tree.joins[j].tolist() if child in bases]
            steps += [ReadoutStep(child, _readout(tree, child, bases)) for child in changed]
            done = j
    root, readout = len(tree.ranks) - 1, None
    if done < len(tree.joins):
        steps.append(DirectStep(done, len(tree.joins)))
    if tree.network.is_open:
        readout = _readout(tree, root, bases, fourier=True)
    elif root in bases:
        steps.append(ReadoutStep(root, _readout(tree, root, bases)))
    return Schedule(tree, maps.moves, starts, steps, readout, root_basis)
