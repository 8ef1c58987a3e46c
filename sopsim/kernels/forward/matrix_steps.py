"""A step with a 2×2 matrix, on one tile.

Each entry becomes a weight times itself, plus a weight times its partner, which is one direction
away. The weights depend on the wire's value and on the sign. Blocks go two at a time, so that both
partners are read before either is written. `start` is the address of the tile, with ONE.
"""

from typing import Any

from sopsim.kernels.extensions.simd import negated_where, spread, sum_of
from sopsim.kernels.forward.block_classes import accumulate, split, start_order, stride
from sopsim.kernels.forward.entry_blocks import (
    EntryBlock,
    either,
    filled,
    lanes_where,
    load_block,
    load_partners,
    negated,
    plus_imaginary_overlap,
    plus_product,
    plus_real_overlap,
    store_block,
    times,
)
from sopsim.kernels.forward.steps import LANES, odd
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Reals, Words


@helper
def _order(tile: Reals, step: Any, value: int, strides: Words) -> tuple[int, int, int]:
    """How far apart the blocks of a pair are, how many pairs there are, and how many in a class."""
    apart = (step.direction & -LANES) or LANES
    count = start_order(strides, len(tile) // 2, apart & -apart)
    inner = split(strides, split(strides, count, value), step.signs)
    accumulate(strides, count)
    return apart, 1 << count, 1 << inner


@helper
def _weights(step: Any, value: int, matrix: Any, address: int) -> tuple[EntryBlock, EntryBlock]:
    unit, ones = 1j if odd(step.direction, step.signs) else 1 + 0j, lanes_where(value, address)
    own = either(ones, filled(matrix[3]), filled(matrix[0]))
    partner = either(ones, filled(unit * matrix[2]), filled(unit * matrix[1]))
    return own, negated(lanes_where(step.signs, address), partner)


@helper
def _mixed(
    weights: tuple[EntryBlock, EntryBlock], table: Reals, at: int, direction: int
) -> EntryBlock:
    own = times(weights[0], load_block(table, at))
    return plus_product(own, weights[1], load_partners(table, at, direction))


@helper
def apply_matrix(
    tile: Reals, start: int, step: Any, value: int, matrix: Any, strides: Words
) -> None:
    (apart, pairs, size), direction, at = _order(tile, step, value, strides), step.direction, 0
    for first in range(0, pairs, size):
        near = _weights(step, value, matrix, start + at)
        far = _weights(step, value, matrix, start + (at ^ apart))
        for n in range(first + 1, first + size + 1):
            blocks = _mixed(near, tile, at, direction), _mixed(far, tile, at ^ apart, direction)
            store_block(tile, at, blocks[0])
            store_block(tile, at ^ apart, blocks[1])
            at ^= stride(strides, n)


@helper
def _plus_overlaps(sums: Any, state: Reals, adjoint: Reals, at: int, direction: int) -> Any:
    """Both parts of conj(λ) times ψ's partner, and the imaginary part of conj(λ)·ψ."""
    left, partner = load_block(adjoint, at), load_partners(state, at, direction)
    return (
        plus_real_overlap(sums[0], left, partner),
        plus_imaginary_overlap(sums[1], left, partner),
        plus_imaginary_overlap(sums[2], left, load_block(state, at)),
    )


@helper
def _plus_torque(torque: Any, sums: Any, step: Any, value: int, address: int) -> Any:
    """X has the step's signs and perhaps an i, Z has the value's signs, and Y is −i·Z·X."""
    x, z = lanes_where(step.signs, address), lanes_where(value, address)
    real, imaginary = sums[0], sums[1]
    if odd(step.direction, step.signs):
        real, imaginary = negated_where(imaginary, -1), real
    return (
        torque[0] + negated_where(imaginary, x),
        torque[1] - negated_where(real, x ^ z),
        torque[2] + negated_where(sums[2], z),
    )


@helper
def undo_matrix(
    tiles: Any, start: int, step: Any, value: int, matrix: Any, strides: Words, torque: Reals
) -> None:
    """Add Im⟨λ|P|ψ⟩ for the wire's X, Y and Z; then `apply_matrix` to the state ψ and adjoint λ."""
    (state, adjoint), direction, at = tiles, step.direction, 0
    apart, pairs, size = _order(state, step, value, strides)
    total = nothing = spread(0.0), spread(0.0), spread(0.0)
    for first in range(0, pairs, size):
        addresses = start + at, start + (at ^ apart)
        near = _weights(step, value, matrix, addresses[0])
        far = _weights(step, value, matrix, addresses[1])
        near_sums = far_sums = nothing
        for n in range(first + 1, first + size + 1):
            other = at ^ apart
            near_sums = _plus_overlaps(near_sums, state, adjoint, at, direction)
            far_sums = _plus_overlaps(far_sums, state, adjoint, other, direction)
            right = _mixed(near, state, at, direction), _mixed(far, state, other, direction)
            left = _mixed(near, adjoint, at, direction), _mixed(far, adjoint, other, direction)
            store_block(state, at, right[0])
            store_block(state, other, right[1])
            store_block(adjoint, at, left[0])
            store_block(adjoint, other, left[1])
            at ^= stride(strides, n)
        total = _plus_torque(total, near_sums, step, value, addresses[0])
        total = _plus_torque(total, far_sums, step, value, addresses[1])
    for axis in range(3):
        torque[axis] += sum_of(total[axis])
