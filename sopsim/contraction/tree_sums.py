"""One tree of a prepared sum: its values and derivatives, in lanes or item by item."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import BitRows, Words
from sopsim.circuits.parameters import Points
from sopsim.contraction.adjoints import Reversal
from sopsim.contraction.arena import (
    Arena,
    Sums,
    at_origin,
    contract,
    leaf_entries,
    program_bytes,
    share_out,
)
from sopsim.contraction.free_leaves import DoublesAtPoints, FreeLeaves
from sopsim.contraction.join_programs import Flags, JoinProgram, forward_program
from sopsim.contraction.lanes import LANE_ENTRY_BYTES, LaneProgram, couplings_of, lane_leaves
from sopsim.contraction.number_systems import Constants, Doubles, Ring, Scaled
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.joins.lane_joins import LaneLeaves
from sopsim.planning.plans import ENTRY_BYTES, tree_bytes
from sopsim.planning.schedule import direct_schedule, schedule
from sopsim.planning.slicing import slice_once
from sopsim.planning.tree import Tree
from sopsim.reduction.packed import FreeParts
from sopsim.runtime.run import Run

_MOST_LANE_ENTRIES = 1 << 17  # more would not stay in cache
GRADIENT_JOINS = 3  # for each join of the tree


def _tile_bytes(tree: Tree) -> float:
    return tree_bytes(tree) - ENTRY_BYTES * tree.entries


class TreeSum:
    """Programs are laid out when first needed. They never change, so threads share them."""

    def __init__(self, tree: Tree, free: FreeParts | None) -> None:
        self.tree, self._free_parts = tree, free
        self._programs: dict[tuple[bool, float], tuple[JoinProgram, float]] = {}
        self._lanes: dict[bool, LaneProgram] = {}

    @cached_property
    def _free(self) -> FreeLeaves:
        return FreeLeaves.of(self.tree.network, self._free_parts)

    @cached_property
    def _vector_seconds(self) -> float:
        """For one vector of items in lanes."""
        tree = self.tree
        if tree.network.num_sliced or not tree.can_run_directly:
            return math.inf
        if tree.entries > _MOST_LANE_ENTRIES:
            return math.inf
        pairs = float((1 << tree.join_bits).sum())
        seconds = costs.LANE_PAIR * pairs + (costs.LANE_JOIN + costs.LANE_LEAF) * len(tree.joins)
        return seconds if seconds < costs.LONGEST_DIRECT_CALL else math.inf  # It cannot be stopped.

    @cached_property
    def _item_seconds(self) -> float:
        seconds = float(self.tree.join_seconds.sum())
        if self._free_parts is not None:
            seconds += costs.FREE_ITEM + costs.FREE_LEAF * len(self.tree.joins)
        return seconds * 2.0**self.tree.network.num_sliced

    def _saving_in_lanes(self, count: int) -> float:
        if self._free_parts is None and count < LINE // 2:
            return 0.0
        layout = 0.0 if self._lanes or self._free_parts is not None else costs.LANES
        return count * self._item_seconds - layout - math.ceil(count / LINE) * self._vector_seconds

    def seconds_for(self, count: int, with_gradient: bool = False) -> float:
        tree = self.tree
        seconds = count * self._item_seconds - max(self._saving_in_lanes(count), 0.0)
        seconds *= GRADIENT_JOINS if with_gradient else 1
        return seconds + costs.PREPARED_CALL + tree.memory_seconds

    def _constant_leaves(self, tree: Tree) -> Flags:
        network, is_constant = tree.network, ~self._free.is_free
        is_flipped = couplings_of(network)[: network.num_vertices].any(axis=1)
        is_constant[network.leaf_of[is_flipped]] = False
        return is_constant

    @cached_property
    def _lane_leaves(self) -> LaneLeaves:
        return lane_leaves(self.tree.network, self._free)

    def _lane_program(self, count: int, with_gradient: bool, run: Run) -> LaneProgram | None:
        tree, least = self.tree, LANE_ENTRY_BYTES * self.tree.entries
        if self._saving_in_lanes(count) <= 0 or not run.has_room_for(least):
            return None
        if with_gradient not in self._lanes:
            is_constant, seconds = self._constant_leaves(tree), self._vector_seconds
            if with_gradient:
                reversal = Reversal.of(tree, self._free.is_free, is_constant)
                program, seconds = reversal.program(run, is_direct=True), GRADIENT_JOINS * seconds
            else:
                program = forward_program(direct_schedule(tree), is_constant)
            self._lanes[with_gradient] = LaneProgram(program, self._lane_leaves, seconds)
        lanes = self._lanes[with_gradient]
        return lanes if run.has_room_for(lanes.memory) else None

    def _forward(self, run: Run) -> tuple[JoinProgram, float]:
        """Constant subtrees are kept if there is room."""
        tree, steps = self.tree, schedule(self.tree, run)
        network = tree.network
        if self._free_parts is not None or network.num_boundary or network.num_sliced:
            program = forward_program(steps, self._constant_leaves(tree))
            if run.has_room_for(size := program_bytes(program, _tile_bytes(tree))):
                return program, size
        return forward_program(steps), tree_bytes(tree)

    def _backward(self, run: Run) -> tuple[JoinProgram, float]:
        """Short of memory, run parts of the tree twice, and if that is not enough, slice it."""
        tree, is_free = self.tree, self._free.is_free
        while True:
            beside = _tile_bytes(tree) + ENTRY_BYTES * 2.0 ** (tree.width + 1) * tree.is_tiled.any()
            size, segments = beside + ENTRY_BYTES * tree.entries, 1
            while segments <= 2 * math.sqrt(len(tree.joins)) and run.has_room_for(beside):
                run.check()
                is_constant = self._constant_leaves(tree) & (segments == 1)
                reversal = Reversal.of(tree, is_free, is_constant, segments)
                if run.has_room_for(size := beside + ENTRY_BYTES * reversal.layout[1]):
                    return reversal.program(run), size
                segments *= 2
            run.require_seconds(costs.on_threads(tree.seconds / tree.repeats, run.threads))
            sliced = slice_once(tree, run)
            if sliced is None:
                run.require_memory(size, "the smallest slice of this gradient")
            tree = sliced or tree

    def _program(self, with_gradient: bool, run: Run) -> tuple[JoinProgram, float]:
        """With the bytes that it takes."""
        key = with_gradient, run.options.get("memory_limit") or 0
        if key not in self._programs:
            self._programs[key] = (self._backward if with_gradient else self._forward)(run)
        return self._programs[key]

    @cached_property
    def _fixed(self) -> Constants:
        return Constants(*at_origin(self.tree.network)[1:])

    def values(self, boundary: BitRows, slot_values: Points, run: Run) -> Scaled:
        """The network's sum for each row of both."""
        if lanes := self._lane_program(len(boundary), False, run):
            return lanes.sums(boundary, slot_values, run)[0]
        ring: Ring = Doubles()
        if self._free_parts is not None and len(self._free.slots):
            ring = DoublesAtPoints(self._free, self._fixed, slot_values)
        program, size = self._program(False, run)
        return contract(program, ring, boundary, size, run)

    def gradients(
        self, boundary: BitRows, slot_values: Points, seeds: Scaled, run: Run
    ) -> tuple[Scaled, Points]:
        """The sums, and the derivatives of Re(seed · sum) by each slot."""
        if not len(self._free.slots):
            return self.values(boundary, slot_values, run), np.zeros_like(slot_values)
        if lanes := self._lane_program(len(boundary), True, run):
            return lanes.sums(boundary, slot_values, run, seeds)
        program, size = self._program(True, run)
        ring, halvings = (
            DoublesAtPoints(self._free, self._fixed, slot_values),
            program.network.halvings,
        )
        sums = Sums(program, ring, boundary)
        if program.network.num_sliced > self.tree.network.num_sliced:
            each = sums.item_seconds + GRADIENT_JOINS * costs.FREE_ITEM
            run.require_seconds(costs.on_threads(sums.num_items * each, run.threads))
        job = _Slopes(sums, ring, Scaled(seeds.mantissas, seeds.exponents - halvings))
        pieces = share_out(
            job.partial, sums.num_items, sums.item_seconds, size, run, is_sliced=sums.slices > 1
        )
        slopes = np.zeros_like(slot_values)
        for (which, _), part in pieces:
            slopes[which] += part
        _, (mantissas, exponents) = sums.merged([totals for totals, _ in pieces])
        return Scaled(mantissas, exponents - halvings), slopes


@dataclass(frozen=True, eq=False)
class _Slopes:
    """The items of a program that has adjoints."""

    sums: Sums
    ring: DoublesAtPoints
    seeds: Scaled

    def partial(self, span: range, run: Run) -> tuple[tuple[Words, Scaled], Points]:
        """The sums that these items belong to, their part of each, and of each one's slopes."""
        sums, free, program = self.sums, self.ring.free, self.sums.program
        arena, leaves = Arena(program), np.flatnonzero(free.is_free)
        adjoints, sizes = program.adjoints[leaves], 1 << program.joins.ranks[leaves]
        starts = np.cumsum(sizes) - sizes
        within = np.arange(sizes.sum()) - np.repeat(starts, sizes)
        in_leaves, in_adjoints = (
            np.repeat(arena.offsets[nodes], sizes) + within for nodes in (leaves, adjoints)
        )
        first, num_slots = span.start // sums.slices, self.ring.slot_values.shape[1]
        slopes = np.zeros(((span.stop - 1) // sums.slices + 1 - first, num_slots))
        pieces, by_leaf = [], np.zeros(len(program.adjoints))
        for item in span:
            which, inputs = sums.items(item, item + 1, None)
            root, phase = arena.fill(inputs, 1, run, sums.item_seconds)
            pieces.append((which, Scaled(root.mantissas * phase, root.exponents)))
            # By its angle, a leaf's derivative is 2πi · (1 + coefficient) · hits.
            hits = leaf_entries(program.network, inputs.fixed)[1][in_leaves]
            totals = np.add.reduceat(arena.entries[in_adjoints] * hits, starts)
            seed, exponent = (part[which[0]] for part in self.seeds)
            totals *= (1 + inputs.coefficients[0, leaves]) * (math.tau * 1j * seed * phase[0])
            by_leaf[leaves] = Scaled(totals, arena.exponents[adjoints] + exponent).to_complex().real
            weights = by_leaf[free.leaves] * free.scales
            slopes[which[0] - first] += np.bincount(free.slots, weights, num_slots)
        return sums.merged(pieces), slopes
