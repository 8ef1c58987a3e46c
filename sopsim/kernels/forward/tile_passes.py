"""Running passes: each tile is copied out of the table, takes all the steps, and is put back."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.extensions.simd import spread, sum_of
from sopsim.kernels.forward.entry_blocks import filled, load_block, plus_real_overlap, store_block
from sopsim.kernels.forward.grouped_steps import (
    apply_diagonals,
    apply_products,
    find_group,
    measure_products,
    undo_diagonals,
)
from sopsim.kernels.forward.matrix_steps import apply_matrix, undo_matrix
from sopsim.kernels.forward.step_matrices import (
    add_derivatives,
    invert,
    turned_torque,
    write_matrix,
)
from sopsim.kernels.forward.steps import LANE_BITS, LANES, ONE, Structs
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.joins.small_joins import residue
from sopsim.kernels.words import Reals, Words, lowest_bit

# What a stage does with its pass. The state is ψ, and the adjoint is λ.
APPLY = 0  # apply the steps to ψ
MEASURE = 1  # add the mean of each product to its result
WEIGH = 2  # add the weighted products of ψ to λ
OVERLAP = 3  # add ⟨λ|ψ⟩ to the first result
UNDO = 4  # undo the steps on ψ and on λ, and add the derivative by each slot to the other results
STAGE = np.dtype([("action", np.int64), ("index", np.int64)])


class Passes(NamedTuple):
    passes: Structs
    bases: Words
    steps: Structs
    conditions: Words
    factors: Structs


class PointArrays(NamedTuple):
    """A row for each point; one row of `weights` may serve all. A modulus of 0 means none."""

    angles: Structs
    modulus: float
    slot_values: Reals
    weights: Reals
    results: Reals


class Tables(NamedTuple):
    """`tiles` and the rest are each thread's own. The adjoint is empty if it is not needed."""

    state: Reals
    adjoint: Reals
    tiles: Reals
    matrices: NDArray[np.complex128]
    torques: Reals
    strides: Words


@helper
def _copy_tile(table: Reals, tile: Reals, basis: Words, number: int, is_back: bool) -> None:
    blocks = len(tile) // (2 * LANES)
    address, rest = 0, number * blocks
    while rest:
        address ^= basis[LANE_BITS + lowest_bit(rest)]
        rest &= rest - 1
    # Counting in Gray code changes one vector of the basis at a time.
    at = 0
    for n in range(1, blocks + 1):
        if is_back:
            store_block(table, address, load_block(tile, at))
        else:
            store_block(tile, at, load_block(table, address))
        at ^= LANES << lowest_bit(n)
        address ^= basis[LANE_BITS + lowest_bit(n)]


@helper
def _overlap(left: Reals, right: Reals) -> float:
    total = spread(0.0)
    for at in range(0, len(right) // 2, LANES):
        total = plus_real_overlap(total, load_block(left, at), load_block(right, at))
    return sum_of(total)


@helper
def _apply_steps(
    tile: Reals, start: int, steps: Structs, conditions: Words, work: Any, modulus: float
) -> None:
    first, blocks = 0, (len(tile) // 2, 0)
    while first < len(steps):
        step, count = steps[first], 1
        if step.direction:
            value = conditions[step.first_condition]
            apply_matrix(tile, start, step, value, work.matrices[first], work.strides)
        else:
            # A product of three residues would not be exact, so those steps go one by one.
            stop = first + 1 if modulus else len(steps)
            count, classes = find_group(steps, conditions, first, stop, blocks, work.strides)
            group, matrices = steps[first : first + count], work.matrices[first:]
            apply_diagonals(tile, start, group, conditions, matrices, classes)
        first += count
        if modulus:
            for j in range(len(tile)):
                tile[j] = residue(tile[j], modulus)


@helper
def _undo_steps(tiles: Any, start: int, steps: Structs, conditions: Words, work: Any) -> None:
    end, blocks = len(steps), (len(tiles[0]) // 2, 0)
    while end:
        first, step = end - 1, steps[end - 1]
        if step.direction:
            value, matrix = conditions[step.first_condition], work.matrices[first]
            undo_matrix(tiles, start, step, value, matrix, work.strides, work.torques[first])
        else:
            count, classes = find_group(steps, conditions, first, -1, blocks, work.strides)
            first = end - count
            matrices, torques = work.matrices[first:], work.torques[first:]
            undo_diagonals(tiles, start, steps[first:end], conditions, matrices, classes, torques)
        end = first


@helper
def _run_products(
    action: int, tiles: Any, start: int, steps: Structs, conditions: Words, work: Any, row: Reals
) -> None:
    """`row` has a number for each product: its mean to add to, or its weight."""
    first = 0
    while first < len(steps):
        apart = steps[first].direction & -LANES if action == MEASURE else 0
        blocks = len(tiles[0]) // 2, apart & -apart
        count, classes = find_group(steps, conditions, first, len(steps), blocks, work.strides)
        group = steps[first : first + count]
        if action == MEASURE:
            measure_products(tiles[0], start, group, conditions, classes, row)
        else:
            apply_products(tiles, start, group, conditions, classes, row)
        first += count


@helper
def _sweep_tiles(
    program: Any, stage: Any, points: Any, row: int, work: Any, share: tuple[int, int]
) -> None:
    """A table that is one tile is worked on where it lies."""
    action, made, basis = stage.action, program.passes[stage.index], program.bases[stage.index]
    steps, conditions = program.steps[made.first_step : made.end_step], program.conditions
    size, count = 2 << made.tile_bits, 1 << (made.rank - made.tile_bits)
    tables, tiles = (work.state, work.adjoint), (work.state[:size], work.adjoint[:size])
    copied = 0
    if count > 1:
        tiles = work.tiles[:size], work.tiles[size : 2 * size]
        copied = 1 if action in (APPLY, MEASURE) else 2
    is_written = action in (APPLY, UNDO), action in (WEIGH, UNDO)
    by_product = (
        points.weights[row % len(points.weights)] if action == WEIGH else points.results[row]
    )
    for number in range(count * share[0] // share[1], count * (share[0] + 1) // share[1]):
        start = (number << made.tile_bits) | ONE
        for k in range(copied):
            _copy_tile(tables[k], tiles[k], basis, number, False)
        if action == APPLY:
            _apply_steps(tiles[0], start, steps, conditions, work, points.modulus)
        elif action == UNDO:
            _undo_steps(tiles, start, steps, conditions, work)
        elif action == OVERLAP:
            points.results[row, 0] += _overlap(tiles[1], tiles[0])
        else:
            _run_products(action, tiles, start, steps, conditions, work, by_product)
        for k in range(copied):
            if is_written[k]:
                _copy_tile(tables[k], tiles[k], basis, number, True)


@helper
def _run_stage(
    program: Any, stage: Any, points: Any, row: int, work: Any, share: tuple[int, int]
) -> None:
    made, factors = program.passes[stage.index], program.factors
    steps = program.steps[made.first_step : made.end_step]
    angles, slot_values = points.angles, points.slot_values[row]
    if stage.action in (APPLY, UNDO):
        for i in range(len(steps)):
            matrix = work.matrices[i]
            write_matrix(factors, steps[i].source, angles, slot_values, points.modulus, matrix)
            if stage.action == UNDO:
                invert(matrix)
                work.torques[i, 0] = work.torques[i, 1] = work.torques[i, 2] = 0
    _sweep_tiles(program, stage, points, row, work, share)
    if stage.action == UNDO:
        by_slot = points.results[row, 1:]
        for i in range(len(steps)):
            torque = turned_torque(work.torques[i], work.matrices[i])
            add_derivatives(factors, steps[i].source, angles, slot_values, torque, by_slot)


@kernel
def run_stages(
    program: Passes,
    stages: Structs,
    points: PointArrays,
    work: Tables,
    share: tuple[int, int],
    restarts: bool,
) -> None:
    """For each point, run the stages on share j of n of their tiles.

    If it `restarts`, each point begins with the state at address 0 and no adjoint.
    """
    for row in range(len(points.results)):
        if restarts:
            for table in (work.state, work.adjoint):
                for at in range(0, len(table) // 2, LANES):
                    store_block(table, at, filled(0j))
            work.state[0] = 1
        for i in range(len(stages)):
            _run_stage(
                by_reference(program),
                stages[i],
                by_reference(points),
                row,
                by_reference(work),
                share,
            )
