"""Running passes: each tile is copied out of the table, takes all the steps, and is put back."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.extensions.simd import spread, sum_of
from sopsim.kernels.forward.blocks import Reals, filled, load_block, plus_real_overlap, store_block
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
    residue,
    turned_torque,
    write_matrix,
)
from sopsim.kernels.forward.steps import LANE_BITS, LANES, ONE, Structs
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, lowest_bit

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


class Points(NamedTuple):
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
def _run_tile(
    action: int, steps: Structs, conditions: Words, tiles: Any, start: int, work: Any, point: Any
) -> None:
    modulus, weights, results = point
    state, done = tiles[0], 0
    while done < len(steps):
        first, stop = (len(steps) - 1 - done, -1) if action == UNDO else (done, len(steps))
        step, count = steps[first], 1
        if step.direction and action in (APPLY, UNDO):
            value, matrix = conditions[step.first_condition], work.matrices[first]
            if action == APPLY:
                apply_matrix(state, start, step, value, matrix, work.strides)
            else:
                undo_matrix(tiles, start, step, value, matrix, work.strides, work.torques[first])
        else:
            stop = first + 1 if modulus else stop  # A product of three residues would not be exact.
            count, size = find_group(steps, conditions, first, stop, len(state) // 2, work.strides)
            first -= (count - 1) * (action == UNDO)
            group, classes = steps[first : first + count], (size, work.strides)
            matrices, torques = work.matrices[first:], work.torques[first:]
            if action == APPLY:
                apply_diagonals(state, start, group, conditions, matrices, classes)
            elif action == UNDO:
                undo_diagonals(tiles, start, group, conditions, matrices, classes, torques)
            elif action == MEASURE:
                measure_products(state, start, group, conditions, classes, results)
            else:
                apply_products(tiles, start, group, conditions, classes, weights)
        done += count
        if modulus:
            for j in range(len(state)):
                state[j] = residue(state[j], modulus)


@helper
def _run_stage(
    program: Any, stage: Any, points: Any, row: int, work: Any, share: tuple[int, int]
) -> None:
    action, made, basis = stage.action, program.passes[stage.index], program.bases[stage.index]
    steps, factors = program.steps[made.first_step : made.end_step], program.factors
    angles, slot_values, results = points.angles, points.slot_values[row], points.results[row]
    point = points.modulus, points.weights[row % len(points.weights)], results
    for i in range(len(steps) if action in (APPLY, UNDO) else 0):
        matrix = work.matrices[i]
        write_matrix(factors, steps[i].source, angles, slot_values, points.modulus, matrix)
        if action == UNDO:
            matrix[1], matrix[2] = matrix[2].conjugate(), matrix[1].conjugate()
            matrix[0], matrix[3] = matrix[0].conjugate(), matrix[3].conjugate()
            work.torques[i, 0] = work.torques[i, 1] = work.torques[i, 2] = 0
    size, count = 2 << made.tile_bits, 1 << (made.rank - made.tile_bits)
    tables = work.state[:size], work.adjoint[:size]
    tiles = tables if count == 1 else (work.tiles[:size], work.tiles[size : 2 * size])
    read = 0 if count == 1 else 1 + (action >= WEIGH)
    for number in range(count * share[0] // share[1], count * (share[0] + 1) // share[1]):
        for k in range(read):
            _copy_tile((work.state, work.adjoint)[k], tiles[k], basis, number, False)
        if action == OVERLAP:
            results[0] += _overlap(tiles[1], tiles[0])
        else:
            start = (number << made.tile_bits) | ONE
            _run_tile(action, steps, program.conditions, tiles, start, work, point)
        for k in range(read):
            if action in (UNDO, (APPLY, WEIGH)[k]):
                _copy_tile((work.state, work.adjoint)[k], tiles[k], basis, number, True)
    for i in range(len(steps) if action == UNDO else 0):
        torque = turned_torque(work.torques[i], work.matrices[i])
        add_derivatives(factors, steps[i].source, angles, slot_values, torque, results[1:])


@kernel
def run_stages(
    program: Passes,
    stages: Structs,
    points: Points,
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
