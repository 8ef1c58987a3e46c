"""Summing a network item by item: for each boundary value, each embedding and each slice."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words, pack
from sopsim.contraction.join_programs import JoinProgram, forward_program
from sopsim.contraction.large_joins import tiled_joins
from sopsim.contraction.large_joins.tile_sources import empty_table
from sopsim.contraction.number_systems import Constants, Doubles, Ring, Scaled
from sopsim.kernels.joins.join_pairs import JoinList
from sopsim.kernels.joins.small_joins import (
    POWERS_OF_I,
    Items,
    Leaves,
    NodeTables,
    Roots,
    Table,
    run_joins,
)
from sopsim.planning.join_algebra import LEFT, RIGHT
from sopsim.planning.network import Network
from sopsim.planning.plans import ENTRY_BYTES
from sopsim.planning.schedule import DirectStep, ReadoutStep, Schedule, TiledStep
from sopsim.runtime.executors import is_remote, map_remotely
from sopsim.runtime.run import Run

Result = TypeVar("Result")

_MOST_BATCH_ENTRIES = 1 << 20
_MOST_TASKS = 4096
_FEWEST_REMOTE_TASKS = 32
_NOTHING = np.zeros(0, np.int64)


def fixed_vertex_values(network: Network, boundary: NDArray[np.uint8], slices: Words) -> Words:
    """For each item, the set of fixed vertices that are 1."""
    constant = network.num_vertices
    first_sliced = constant + 1 + network.num_boundary
    bits = np.zeros((len(slices), len(network.linear)), np.uint8)
    bits[:, constant] = 1
    bits[:, constant + 1 : first_sliced] = boundary
    if network.num_sliced:
        bits[:, first_sliced:] = (slices[:, None] >> np.arange(network.num_sliced)) & 1
    return pack(bits)


def at_origin(network: Network) -> Items:
    """One item in complex doubles, with every boundary variable at 0."""
    first = np.zeros(1, np.int64)
    values = fixed_vertex_values(network, np.zeros(1, np.uint8), first)
    return Items(values, *Doubles().constants(network, first))


def _leaves(network: Network) -> Leaves:
    return Leaves(network.adjacency, network.linear, network.vectors, network.leaf_starts)


def _roots(count: int) -> Roots:
    return Roots(np.empty(count, np.complex128), *np.empty((2, count), np.int64))


def leaf_entries(network: Network, values: Words) -> tuple[Table, Table, int]:
    """The leaves' tables, one after another, are bases + coefficient · hits. Returns those two,
    which hold whole numbers, and the quarter turns among the fixed vertices, for one item."""
    ranks, roots, found = np.diff(network.leaf_starts), _roots(1), []
    ends, never = np.cumsum(1 << ranks), np.zeros(len(ranks), bool)
    joins = JoinList(_NOTHING.reshape(0, 2), ranks, ends - (1 << ranks), _NOTHING, _NOTHING)
    for coefficient in (0j, 1 + 0j):
        memory = NodeTables(np.empty(ends[-1], np.complex128), np.zeros_like(ranks), never, never)
        item = Items(values, np.full((1, len(ranks)), coefficient), np.zeros(1))
        run_joins(joins, _leaves(network), memory, item, roots, -1, 0)
        found.append(memory.entries)
    return found[0], found[1] - found[0], int(roots.quarters[0])


def leaf_tables(network: Network) -> tuple[Table, Words]:
    """One after another in complex doubles, with every boundary variable at 0, and their starts."""
    origin, sizes = at_origin(network), 1 << np.diff(network.leaf_starts)
    bases, hits, _ = leaf_entries(network, origin.fixed)
    return bases + np.repeat(origin.coefficients[0], sizes) * hits, np.cumsum(sizes) - sizes


class Arena:
    """The memory for one program's tables."""

    def __init__(self, program: JoinProgram) -> None:
        self._program, self._leaves = program, _leaves(program.network)
        self.offsets = program.joins.offsets
        self.entries: Table = empty_table(program.entries)
        self.exponents = np.zeros(len(self.offsets), np.int64)
        self._is_held = np.zeros(len(self.offsets), bool)
        self._copies: dict[int, Table] = {}

    def table(self, node: int) -> Table:
        start = self.offsets[node]
        return self.entries[start : start + (1 << int(self._program.joins.ranks[node]))]

    def _to_consume(self, node: int, reader: int, side: int) -> Table:
        """A tiled join transforms a table in place, so one that is still needed is copied."""
        table = self.table(node)
        if self._program.last_readers[node] <= reader:
            return table
        if len(self._copies.get(side, ())) < len(table):
            self._copies.pop(side, None)
            self._copies[side] = empty_table(len(table))
        copy = self._copies[side][: len(table)]
        copy[:] = table
        return copy

    def _run_tiled(self, step: TiledStep, modulus: float, run: Run, worth: float) -> int:
        work, target = step.work, self.table(step.node)
        consumed = {transform.side for transform in work.transforms}
        left, right = (
            self._to_consume(node, step.node, side) if side in consumed else self.table(node)
            for node, side in ((step.left, LEFT), (step.right, RIGHT))
        )
        # A leaf's adjoint can take less room than the leaf, if its vertices are not independent.
        size = 1 << sum(
            shape.batch + shape.rows + shape.columns for shape in (work.tile, work.tiles)
        )
        target[size:] = 0
        twos = tiled_joins.join_tables(target[:size], left, right, work, modulus, run, worth)
        return self.exponents[step.left] + self.exponents[step.right] + twos

    def fill(self, items: Items, count: int, run: Run, worth: float = 0.0) -> tuple[Scaled, Table]:
        """Run the program for `count` items, which must be one unless it is a single step.

        Returns each root's first entry, and the phase among the fixed vertices that multiplies it.
        Progress advances by `worth`.
        """
        program, roots, seconds = self._program, _roots(count), self._program.join_seconds
        memory = NodeTables(self.entries, self.exponents, self._is_held, program.is_constant)
        modulus, share = float(items.moduli[0]), worth / float(seconds.sum())
        was_held = self._is_held.copy()
        for step in program.steps:
            run.check()
            if isinstance(step, DirectStep):
                run_joins(program.joins, self._leaves, memory, items, roots, *step)
                run.progress.advance(share * float(seconds[max(step.first, 0) : step.end].sum()))
                continue
            node = step.node
            if was_held[node]:
                continue
            cost = share * seconds[node - program.network.num_leaves]
            if isinstance(step, ReadoutStep):
                target = self.table(node)
                target[:] = tiled_joins.read_table(target, step.work, modulus, run)
                self.exponents[node] += step.work.twos
            else:
                self.exponents[node] = self._run_tiled(step, modulus, run, cost)
            self._is_held[node] = program.is_constant[node]
        if count == 1:
            roots.mantissas[0] = self.entries[self.offsets[program.root]]
            roots.exponents[0] = self.exponents[program.root]
        return Scaled(roots.mantissas, roots.exponents), POWERS_OF_I[roots.quarters]


def share_out(
    work: Callable[[range, Run], Result],
    total: int,
    item_seconds: float,
    task_bytes: float,
    run: Run,
    *,
    is_sliced: bool = False,
    least_task: float | None = None,
) -> list[Result]:
    """`work` on ranges of `total` like items: on the executor, on threads, or all at once."""
    seconds = total * item_seconds
    remote = is_remote(run, seconds, is_sliced)
    count = max(_FEWEST_REMOTE_TASKS, math.ceil(seconds))
    if not remote:
        count = min(int(seconds / (least_task or costs.THREAD_TASK)), 4 * run.threads)
        if min(count, total) < 2 or item_seconds > costs.LONGEST_THREAD_ITEM:
            return [work(range(total), run)]
        if not run.has_room_for(task_bytes * run.threads):
            return [work(range(total), run)]
    count = min(count, total, _MOST_TASKS)
    tasks = [range(total * i // count, total * (i + 1) // count) for i in range(count)]
    if remote:
        return map_remotely(work, tasks, seconds, run)
    return run.map(partial(work, run=run), tasks)  # type: ignore[call-arg]


def program_bytes(program: JoinProgram, tile_bytes: float) -> float:
    """The arena, and the copies that tiled joins may consume."""
    is_copied = (program.last_readers > 0) & (len(program.steps) > 1)
    copied = program.joins.ranks[is_copied].max(initial=0)
    return ENTRY_BYTES * (program.entries + 2 * 2.0**copied) + tile_bytes


@dataclass(frozen=True, eq=False)
class Sums:
    """Item i is slice i mod `slices` of sum i // `slices`.

    The boundary and the ring each have a row for every sum, or one for all.
    """

    program: JoinProgram
    ring: Ring
    boundary: NDArray[np.uint8]

    @property
    def slices(self) -> int:
        return 1 << self.program.network.num_sliced

    @property
    def num_items(self) -> int:
        return max(len(self.boundary), self.ring.count) * self.slices

    @property
    def item_seconds(self) -> float:
        return float(self.program.join_seconds.sum())

    def items(self, start: int, end: int, constants: Constants | None) -> tuple[Words, Items]:
        """The sum that each of these items belongs to, and its inputs. `constants` are the last."""
        network = self.program.network
        sums, slices = np.divmod(np.arange(start, end), self.slices)
        if constants is None or self.ring.count > 1:
            constants = self.ring.constants(network, sums)
        values = fixed_vertex_values(network, self.boundary[sums % len(self.boundary)], slices)
        return sums, Items(values, *constants)

    def partial_sums(self, span: range, run: Run) -> tuple[Words, Scaled]:
        """The sums that these items belong to, and their part of each."""
        arena, seconds = Arena(self.program), self.item_seconds
        size = min(
            costs.BATCH_CALL / seconds, _MOST_BATCH_ENTRIES / len(self.program.network.linear)
        )
        size = max(1, int(size)) if len(self.program.steps) == 1 else 1
        pieces, constants = [], None
        for start in span[::size]:
            sums, items = self.items(start, min(start + size, span.stop), constants)
            constants = Constants(items.coefficients, items.moduli)
            roots, phases = arena.fill(items, len(sums), run, len(sums) * seconds)
            pieces.append(self.merged([(sums, Scaled(roots.mantissas * phases, roots.exponents))]))
        return self.merged(pieces) if len(pieces) > 1 else pieces[0]

    def merged(self, pieces: list[tuple[Words, Scaled]]) -> tuple[Words, Scaled]:
        if len(pieces) == 1 and self.slices == self.ring.count == 1:
            return pieces[0]
        sums = np.concatenate([sums for sums, _ in pieces])
        values = Scaled.joined([values for _, values in pieces])
        starts = np.flatnonzero(np.diff(sums, prepend=-1))
        return sums[starts], self.ring.summed(values, starts, sums)


def contract(
    program: JoinProgram, ring: Ring, boundary: NDArray[np.uint8], task_bytes: float, run: Run
) -> Scaled:
    """The network's sum for each row of boundary values, each point or each embedding."""
    job = Sums(program, ring, boundary)
    pieces = share_out(
        job.partial_sums, job.num_items, job.item_seconds, task_bytes, run, is_sliced=job.slices > 1
    )
    _, (mantissas, exponents) = job.merged(pieces)
    return Scaled(mantissas, exponents - program.network.halvings)


def root_table(schedule: Schedule, run: Run) -> tuple[Table, int]:
    """An open network's last table, before its readout, and the power of two that it lacks."""
    tree = schedule.tree
    arena, root = Arena(forward_program(schedule, keep=False)), len(tree.ranks) - 1
    arena.fill(at_origin(tree.network), 1, run, tree.seconds)
    return arena.table(root), int(arena.exponents[root]) - tree.network.halvings
