"""A step with a 2×2 matrix, on one tile.

Each entry becomes `own`·itself + `cross`·its partner, which is one direction away. Those two
weights depend on the wire's value and on the sign, so a block's weights are one of four sets, and
its *key* says which. `start` is the address of the tile, with ONE.
"""

from typing import Any

from sopsim.kernels.extensions.simd import multiply_add, negated_where, spread, sum_of
from sopsim.kernels.forward.blocks import (
    Block,
    Reals,
    either,
    filled,
    imaginary_overlap,
    lanes_where,
    load_block,
    negated,
    plus_product,
    real_overlap,
    shifted,
    store_block,
    times,
)
from sopsim.kernels.forward.steps import LANES, odd
from sopsim.kernels.jit import helper

# The blocks of a set of weights. Undoing a step also needs the signs of its X, Y and Z.
_OWN, _CROSS, _CROSS_SIGNS, _OWN_SIGNS, _SET = range(0, 5 * LANES, LANES)
WEIGHT_ENTRIES = 4 * _SET


@helper
def _key(value: int, signs: int, address: int) -> int:
    return _SET * (odd(value, address) + 2 * odd(signs, address))


@helper
def write_weights(step: Any, value: int, matrix: Any, weights: Reals) -> None:
    unit = 1j if odd(step.direction, step.signs) else 1 + 0j
    for key in range(4):
        ones = lanes_where(value, 0) ^ -(key & 1)
        minus = lanes_where(step.signs, 0) ^ -(key >> 1)
        cross = either(ones, filled(unit * matrix[2]), filled(unit * matrix[1]))
        store_block(weights, _SET * key + _OWN, either(ones, filled(matrix[3]), filled(matrix[0])))
        store_block(weights, _SET * key + _CROSS, negated(minus, cross))


@helper
def _mixed(weights: Reals, key: int, own: Block, partner: Block) -> Block:
    product = times(load_block(weights, key + _OWN), own)
    return plus_product(product, load_block(weights, key + _CROSS), partner)


@helper
def _pairing(direction: int) -> tuple[int, int]:
    """Blocks go two at a time: how far apart, and the address bits that the first has clear."""
    apart = (direction & -LANES) or LANES
    return apart, (apart & -apart) | (LANES - 1)


@helper
def _partners(first: Block, second: Block, direction: int) -> tuple[Block, Block]:
    if direction >= LANES:
        first, second = second, first
    if direction & (LANES - 1):
        return shifted(first, direction), shifted(second, direction)
    return first, second


@helper
def apply_matrix(tile: Reals, start: int, step: Any, value: int, weights: Reals) -> None:
    direction, signs = step.direction, step.signs
    apart, clear = _pairing(direction)
    at, key_apart = 0, _key(value, signs, apart)
    while 2 * at < len(tile):
        key = _key(value, signs, start + at)
        first, second = load_block(tile, at), load_block(tile, at ^ apart)
        partners = _partners(first, second, direction)
        first = _mixed(weights, key, first, partners[0])
        second = _mixed(weights, key ^ key_apart, second, partners[1])
        store_block(tile, at, first)
        store_block(tile, at ^ apart, second)
        at = ((at | clear) + 1) & ~clear


@helper
def _write_signs(step: Any, value: int, weights: Reals) -> None:
    """The signs with which the two parts of conj(λ)·ψ's partner, and conj(λ)·ψ, are summed."""
    one = spread(1.0)
    for key in range(4):
        z = lanes_where(value, 0) ^ -(key & 1)
        x = lanes_where(step.signs, 0) ^ -(key >> 1)
        real, imaginary = (x, x ^ z) if odd(step.direction, step.signs) else (~(x ^ z), x)
        signs = negated_where(one, real), negated_where(one, imaginary)
        store_block(weights, _SET * key + _CROSS_SIGNS, signs)
        store_block(weights, _SET * key + _OWN_SIGNS, (negated_where(one, z), one))


@helper
def _plus_torque(
    sums: Any, weights: Reals, key: int, left: Block, own: Block, partner: Block
) -> Any:
    signs, own_signs = (
        load_block(weights, key + _CROSS_SIGNS),
        load_block(weights, key + _OWN_SIGNS),
    )
    return (
        multiply_add(signs[0], real_overlap(left, partner), sums[0]),
        multiply_add(signs[1], imaginary_overlap(left, partner), sums[1]),
        multiply_add(own_signs[0], imaginary_overlap(left, own), sums[2]),
    )


@helper
def undo_matrix(
    tiles: tuple[Reals, Reals], start: int, step: Any, value: int, weights: Reals, torque: Reals
) -> None:
    """`apply_matrix` on the state ψ and on the adjoint λ; then add Im⟨λ|P|ψ⟩ for X, Y and Z."""
    _write_signs(step, value, weights)
    (state, adjoint), direction, signs = tiles, step.direction, step.signs
    apart, clear = _pairing(direction)
    at, key_apart = 0, _key(value, signs, apart)
    sums = spread(0.0), spread(0.0), spread(0.0)
    while 2 * at < len(state):
        key = _key(value, signs, start + at)
        first, second = load_block(state, at), load_block(state, at ^ apart)
        first_left, second_left = load_block(adjoint, at), load_block(adjoint, at ^ apart)
        partners = _partners(first, second, direction)
        left_partners = _partners(first_left, second_left, direction)
        first = _mixed(weights, key, first, partners[0])
        second = _mixed(weights, key ^ key_apart, second, partners[1])
        first_left = _mixed(weights, key, first_left, left_partners[0])
        second_left = _mixed(weights, key ^ key_apart, second_left, left_partners[1])
        partners = _partners(first, second, direction)
        sums = _plus_torque(sums, weights, key, first_left, first, partners[0])
        sums = _plus_torque(sums, weights, key ^ key_apart, second_left, second, partners[1])
        store_block(state, at, first)
        store_block(state, at ^ apart, second)
        store_block(adjoint, at, first_left)
        store_block(adjoint, at ^ apart, second_left)
        at = ((at | clear) + 1) & ~clear
    is_imaginary = odd(direction, signs)
    torque[1 - is_imaginary] += sum_of(sums[0])
    torque[is_imaginary] += sum_of(sums[1])
    torque[2] += sum_of(sums[2])
