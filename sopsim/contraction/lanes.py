"""Summing a network of small tables for a batch, with the batch as the vector axis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words, submatrix, unpack
from sopsim.circuits.parameters import Points
from sopsim.contraction.arena import at_origin, leaf_entries, share_out
from sopsim.contraction.free_leaves import FreeLeaves
from sopsim.contraction.join_programs import JoinProgram
from sopsim.contraction.large_joins.tile_sources import empty_table, reals_of
from sopsim.contraction.number_systems import Scaled
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.joins.lane_joins import (
    ENTRY,
    LaneItems,
    LaneLeaves,
    LaneMemory,
    LaneOrder,
    run_lanes,
)
from sopsim.planning.network import Network
from sopsim.runtime.executors import is_remote
from sopsim.runtime.run import Run

LANE_ENTRY_BYTES = 8 * ENTRY
_NO_SEEDS = Scaled.full(0, 0)


def couplings_of(network: Network) -> Words:
    """For each vertex but the constant, summed ones first, the fixed vertices that flip it."""
    constant, total = network.num_vertices, len(network.linear)
    rows, renamed = np.delete(np.arange(total), constant), np.arange(total) - constant - 1
    return submatrix(network.adjacency, rows, np.maximum(renamed, -1), total - constant - 1)


def lane_leaves(network: Network, free: FreeLeaves) -> LaneLeaves:
    constant, origin = network.num_vertices, at_origin(network)
    bases, hits, _ = leaf_entries(network, origin.fixed)
    fixed = np.repeat(origin.coefficients[0], 1 << np.diff(network.leaf_starts))
    couplings, count = couplings_of(network), network.num_boundary
    # An edge between two fixed vertices counts once, and one to the constant is a half turn.
    earlier = (np.arange(count)[:, None] - 64 * np.arange(couplings.shape[1])).clip(0, 64)
    couplings[constant:] &= np.where(earlier == 64, -1, (1 << (earlier & 63)) - 1)
    to_constant = unpack(network.adjacency[constant], len(network.linear))[constant + 1 :]
    slots, places = np.unique(free.slots, return_inverse=True)
    return LaneLeaves(
        bases + fixed * hits,
        (1 + fixed) * hits,
        network.leaf_starts,
        free.starts,
        places,
        free.scales,
        slots,
        couplings,
        network.linear[constant + 1 :] + 2 * to_constant,
    )


@dataclass(frozen=True, eq=False)
class LaneProgram:
    """For a network with no slices, whose joins are all done pair by pair."""

    program: JoinProgram
    leaves: LaneLeaves
    vector_seconds: float

    @property
    def memory(self) -> int:
        return LANE_ENTRY_BYTES * (self.program.entries + 2 * len(self.program.joins.ranks))

    def new_memory(self) -> LaneMemory:
        program, leaves, slots = self.program, self.leaves, LINE * len(self.leaves.slots)
        scales = ENTRY * program.entries
        turned = scales + ENTRY * len(program.joins.ranks)
        values = turned + ENTRY * len(program.adjoints)
        staging = values + 2 * slots
        room = reals_of(empty_table(staging // 2 + ENTRY))
        room[values:] = 0  # Lanes that hold no item must still hold numbers.
        return LaneMemory(
            room[:scales],
            room[scales:turned],
            room[turned:values],
            room[values : values + slots],
            room[values + slots : staging],
            room[staging:],
            np.empty(len(leaves.quarters), np.int64),
            np.empty(len(leaves.couplings), np.int64),
        )

    def sums(
        self, boundary: NDArray[np.uint8], slot_values: Points, run: Run, seeds: Scaled = _NO_SEEDS
    ) -> tuple[Scaled, Points]:
        """The sum for each row of both, and with seeds, the derivatives of Re(seed · sum)."""
        count, halvings = len(boundary), self.program.network.halvings
        items = LaneItems(
            np.require(boundary, np.uint8, ["C", "W"]),
            np.require(slot_values, np.float64, ["C", "W"]),
            np.empty(count, np.complex128),
            np.empty(count, np.int64),
            seeds.mantissas,
            seeds.exponents - halvings,
            np.zeros((len(seeds.mantissas), slot_values.shape[1])),
        )
        vectors, batch = -(-count // LINE), _LaneJob(self, items)
        pieces = share_out(batch.run, vectors, self.vector_seconds, self.memory, run)
        if is_remote(run, vectors * self.vector_seconds, False):  # Those filled their own copies.
            items = LaneItems(*map(np.concatenate, zip(*pieces, strict=True)))
        return Scaled(items.mantissas, items.exponents - halvings), items.slopes


@dataclass(frozen=True, eq=False)
class _LaneJob:
    lanes: LaneProgram
    items: LaneItems

    def run(self, vectors: range, run: Run) -> LaneItems:
        """Fill in these vectors of items, and return them."""
        lanes, program, memory = self.lanes, self.lanes.program, self.lanes.new_memory()
        order = LaneOrder(program.is_constant, program.root, program.adjoints)
        start, end = LINE * vectors.start, min(LINE * vectors.stop, len(self.items.mantissas))
        stride = LINE * max(1, int(costs.BATCH_CALL / lanes.vector_seconds))
        for first in range(start, end, stride):
            run.check()
            last = min(first + stride, end)
            run_lanes(
                program.joins, lanes.leaves, order, memory, self.items, first, last, first > start
            )
            run.progress.advance(lanes.vector_seconds * (last - first) / LINE)
        return LaneItems._make(part[start:end] for part in self.items)
