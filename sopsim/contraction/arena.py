"""Summing a network: once for each choice of parameters, each embedding and each slice."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, pack
from sopsim.contraction.large_joins import tiled_joins
from sopsim.contraction.large_joins.fused_passes import run_sweep
from sopsim.contraction.large_joins.tile_sources import empty_table
from sopsim.contraction.number_systems import Constants, Ring, Scaled
from sopsim.kernels.joins.small_joins import Table, run_joins
from sopsim.planning.network import Network
from sopsim.planning.plans import tree_bytes
from sopsim.planning.schedule import DirectStep, FusedStep, ReadoutStep, Schedule
from sopsim.runtime.executors import is_remote, map_remotely
from sopsim.runtime.run import Run

_BATCH_SECONDS = 0.02
_LOCAL_TASK_SECONDS = 0.002
_MOST_BATCH_ENTRIES = 1 << 20
_MOST_TASKS = 4096
_FEWEST_REMOTE_TASKS = 32


def parameter_values(network: Network, boundary: NDArray[np.uint8], slices: Words) -> Words:
    """For each item, the set of parameters that are 1."""
    constant = network.num_vertices
    first_sliced = constant + 1 + network.num_boundary
    bits = np.zeros((len(slices), len(network.linear)), np.uint8)
    bits[:, constant] = 1
    bits[:, constant + 1 : first_sliced] = boundary
    if network.num_sliced:
        bits[:, first_sliced:] = slices[:, None] >> np.arange(network.num_sliced) & 1
    return pack(bits)


class Arena:
    """The memory for one schedule's tables. Unless told to `keep` them, it reuses their room."""

    def __init__(self, schedule: Schedule, run: Run, keep: bool = False) -> None:
        self._schedule, self._run = schedule, run
        self.offsets, size = schedule.tree.layout
        if keep:
            sizes = 1 << schedule.tree.ranks
            self.offsets, size = np.cumsum(sizes) - sizes, sizes.sum()
        self.entries: Table = empty_table(size)

    def table(self, node: int) -> Table:
        start = self.offsets[node]
        return self.entries[start : start + (1 << int(self._schedule.tree.ranks[node]))]

    def run_direct(
        self, step: DirectStep, values: Words, constants: Constants, out: Scaled
    ) -> None:
        schedule, tree = self._schedule, self._schedule.tree
        network = tree.network
        graph = (network.adjacency, network.linear, network.vectors, network.leaf_starts)
        joins = (tree.joins, tree.ranks, self.offsets, schedule.moves, schedule.move_starts)
        run_joins(self.entries, *graph, *joins, *step, values, *constants, *out)

    def _run_fused(self, step: FusedStep, modulus: float, worth: float) -> int:
        target, leaf_of = self.table(step.node), self._schedule.tree.network.leaf_of
        tiled_joins.read_table(self.table(step.source), step.readout, modulus, self._run, target)
        twos = step.readout.twos
        for sweep in step.sweeps:
            twos += run_sweep(target, sweep, lambda v: self.table(leaf_of[v]), modulus, self._run)
            self._run.progress.advance(worth / len(step.sweeps))
        return twos

    def fill(self, values: Words, constants: Constants, count: int, worth: float) -> Scaled:
        """Run the schedule for `count` items, which must be one unless it is a single step.

        Returns each root's first entry. Progress advances by `worth`.
        """
        tree, run = self._schedule.tree, self._run
        out = Scaled.full(count, 0)
        modulus, share = float(constants.moduli[0]), worth / float(tree.join_seconds.sum())
        for step in self._schedule.steps:
            run.check()
            if isinstance(step, DirectStep):
                self.run_direct(step, values, constants, out)
                run.progress.advance(
                    share * float(tree.join_seconds[max(step.first, 0) : step.end].sum())
                )
                continue
            target = self.table(step.node)
            cost = share * tree.join_seconds[step.node - tree.network.num_leaves]
            if isinstance(step, ReadoutStep):
                target[:] = tiled_joins.read_table(target, step.work, modulus, run)
                out.exponents[0] += step.work.twos
            elif isinstance(step, FusedStep):
                out.exponents[0] += self._run_fused(step, modulus, cost)
            else:
                sides = self.table(step.left), self.table(step.right)
                out.exponents[0] += tiled_joins.join_tables(
                    target, *sides, step.work, modulus, run, cost
                )
            out.mantissas[0] = target[0]
        return out


@dataclass(frozen=True, eq=False)
class _Job:
    """Item i is slice i mod `slices` of sum i // `slices`.

    The sums differ in their boundary values or in their embedding, but not in both.
    """

    schedule: Schedule
    ring: Ring
    boundary: NDArray[np.uint8]
    item_seconds: float

    @property
    def slices(self) -> int:
        return 1 << self.schedule.tree.network.num_sliced

    def partial_sums(self, items: range, run: Run) -> tuple[Words, Scaled]:
        """The sums that these items belong to, and their part of each."""
        network, arena = self.schedule.tree.network, Arena(self.schedule, run)
        size = min(_BATCH_SECONDS / self.item_seconds, _MOST_BATCH_ENTRIES / len(network.linear))
        size = max(1, int(size)) if len(self.schedule.steps) == 1 else 1
        pieces, constants = [], None
        for start in items[::size]:
            sums, slices = np.divmod(np.arange(start, min(start + size, items.stop)), self.slices)
            if constants is None or self.ring.count > 1:
                constants = self.ring.constants(network, sums)
            worth = len(sums) * self.item_seconds
            values = parameter_values(network, self.boundary[sums % len(self.boundary)], slices)
            results = arena.fill(values, constants, len(sums), worth)
            pieces.append(self.merged([(sums, results)]))
        return self.merged(pieces) if len(pieces) > 1 else pieces[0]

    def merged(self, pieces: list[tuple[Words, Scaled]]) -> tuple[Words, Scaled]:
        if len(pieces) == 1 and self.slices == self.ring.count == 1:
            return pieces[0]
        sums = np.concatenate([sums for sums, _ in pieces])
        values = Scaled(
            *(np.concatenate(part) for part in zip(*(v for _, v in pieces), strict=True))
        )
        starts = np.flatnonzero(np.diff(sums, prepend=-1))
        return sums[starts], self.ring.summed(values, starts, sums)


def contract(schedule: Schedule, ring: Ring, boundary: NDArray[np.uint8], run: Run) -> Scaled:
    """The network's sum for each row of boundary values, or for each embedding of one row."""
    tree = schedule.tree
    total = max(len(boundary), ring.count) << tree.network.num_sliced
    item_seconds = float(tree.join_seconds.sum())
    job, seconds = _Job(schedule, ring, boundary, item_seconds), total * item_seconds
    remote = is_remote(run, seconds, tree.network.num_sliced > 0)
    # Tiled joins spread over the threads themselves. Small trees run side by side instead.
    has_room = total > 1 and tree_bytes(tree) * run.threads <= run.memory_limit
    if remote:
        count = max(_FEWEST_REMOTE_TASKS, math.ceil(seconds))
    elif item_seconds < 0.05 and has_room:
        count = min(int(seconds / _LOCAL_TASK_SECONDS), 4 * run.threads)
    else:
        count = 1
    count = max(1, min(count, total, _MOST_TASKS))
    tasks = [range(total * i // count, total * (i + 1) // count) for i in range(count)]
    if remote:
        pieces = map_remotely(job.partial_sums, tasks, seconds, run)
    else:
        pieces = run.map(partial(job.partial_sums, run=run), tasks)
    _, (mantissas, exponents) = job.merged(pieces)
    return Scaled(mantissas, exponents - tree.network.halvings)


def at_origin(network: Network, ring: Ring) -> tuple[Words, Constants]:
    """The kernel's arguments for one item, with every boundary variable at 0."""
    first = np.zeros(1, np.int64)
    return parameter_values(network, np.zeros(1, np.uint8), first), ring.constants(network, first)


def root_table(schedule: Schedule, ring: Ring, run: Run) -> tuple[Table, int]:
    """An open network's last table, before its readout, and the power of two that it lacks."""
    tree, arena = schedule.tree, Arena(schedule, run)
    out = arena.fill(*at_origin(tree.network, ring), 1, tree.seconds)
    return arena.table(len(tree.ranks) - 1), int(out.exponents[0]) - tree.network.halvings
