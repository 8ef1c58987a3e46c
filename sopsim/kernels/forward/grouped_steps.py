"""Several diagonal steps, or several products of one direction, in one sweep over a tile.

Each step of such a *group* is looked at once for each class of blocks, and the class is then swept
once for the whole group. `start` is the address of the tile, with ONE.
"""

from typing import Any, NamedTuple

from sopsim.kernels.extensions.simd import negated_where, spread, sum_of, where
from sopsim.kernels.forward.block_classes import (
    accumulate,
    first_changing,
    split,
    start_order,
    stride,
)
from sopsim.kernels.forward.entry_blocks import (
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
from sopsim.kernels.forward.steps import LANES, Structs, odd
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Reals, Words


class Classes(NamedTuple):
    blocks: int
    size: int
    strides: Words


@helper
def find_group(
    steps: Structs,
    conditions: Words,
    first: int,
    stop: int,
    blocks: tuple[int, int],
    strides: Words,
) -> tuple[int, Classes]:
    """Take steps from `first` towards `stop`. Returns how many, and how to sweep for them.

    `blocks` is the number of entries, and an address bit that is clear in the swept blocks.
    """
    inner = block_bits = start_order(strides, blocks[0], blocks[1])
    count, sense = 0, 1 if stop > first else -1
    for index in range(first, stop, sense):
        step = steps[index]
        if step.direction != steps[first].direction:
            break
        if count and 2 * inner <= block_bits + 1:  # Classes are as small as is worth while.
            finest = first_changing(strides, inner, step.signs)
            for c in range(step.first_condition, step.end_condition):
                finest = min(finest, first_changing(strides, inner, conditions[c]))
            if finest < inner:
                break
        inner = split(strides, inner, step.signs)
        for c in range(step.first_condition, step.end_condition):
            inner = split(strides, inner, conditions[c])
        count += 1
    accumulate(strides, block_bits)
    return count, Classes(1 << block_bits, 1 << inner, strides)


@helper
def _lanes(step: Any, conditions: Words, address: int) -> int:
    """Those in which all the conditions hold."""
    lanes = (1 << LANES) - 1
    for c in range(step.first_condition, step.end_condition):
        lanes &= lanes_where(conditions[c], address)
    return lanes


@helper
def _diagonal(steps: Structs, conditions: Words, matrices: Any, address: int) -> Any:
    product = filled(1 + 0j)
    for i in range(len(steps)):
        lanes = _lanes(steps[i], conditions, address)
        product = times(product, either(lanes, filled(matrices[i, 3]), filled(matrices[i, 0])))
    return product


@helper
def apply_diagonals(
    tile: Reals, start: int, steps: Structs, conditions: Words, matrices: Any, classes: Classes
) -> None:
    (blocks, size, strides), at = classes, 0
    for first in range(0, blocks, size):
        factor = _diagonal(steps, conditions, matrices, start + at)
        for n in range(first + 1, first + size + 1):
            store_block(tile, at, times(factor, load_block(tile, at)))
            at ^= stride(strides, n)


@helper
def undo_diagonals(
    tiles: tuple[Reals, Reals],
    start: int,
    steps: Structs,
    conditions: Words,
    matrices: Any,
    classes: Classes,
    torques: Reals,
) -> None:
    """`apply_diagonals` on the state ψ and on the adjoint λ, and add Im⟨λ|Z|ψ⟩ for each step.

    Z is 1 − 2·(the conditions), and the 1 adds up to nothing over all tiles.
    """
    (state, adjoint), (blocks, size, strides), at = tiles, classes, 0
    for first in range(0, blocks, size):
        address, total = start + at, spread(0.0)
        factor = _diagonal(steps, conditions, matrices, address)
        for n in range(first + 1, first + size + 1):
            left, right = load_block(adjoint, at), load_block(state, at)
            total = total + plus_imaginary_overlap(spread(0.0), left, right)
            store_block(state, at, times(factor, right))
            store_block(adjoint, at, times(factor, left))
            at ^= stride(strides, n)
        for i in range(len(steps)):
            lanes = _lanes(steps[i], conditions, address)
            torques[i, 2] -= 2 * sum_of(where(lanes, total, spread(0.0)))


@helper
def measure_products(
    tile: Reals, start: int, steps: Structs, conditions: Words, classes: Classes, means: Reals
) -> None:
    """Add ⟨ψ|P|ψ⟩ to the mean of each product.

    An entry and its partner add the same, so a sweep may leave out half of the blocks.
    """
    scale = len(tile) // (2 * LANES * classes.blocks)
    (blocks, size, strides), at, direction = classes, 0, steps[0].direction
    for first in range(0, blocks, size):
        address, real, imaginary = start + at, spread(0.0), spread(0.0)
        for n in range(first + 1, first + size + 1):
            own, partner = load_block(tile, at), load_partners(tile, at, direction)
            # Adding last keeps the chain from one block to the next short.
            real = real + plus_real_overlap(spread(0.0), own, partner)
            imaginary = imaginary - plus_imaginary_overlap(spread(0.0), own, partner)
            at ^= stride(strides, n)
        for i in range(len(steps)):
            step = steps[i]
            part = imaginary if odd(direction, step.signs) else real
            part = negated_where(part, lanes_where(step.signs, address))
            part = where(_lanes(step, conditions, address), part, spread(0.0))
            means[step.source] += scale * sum_of(part)


@helper
def apply_products(
    tiles: tuple[Reals, Reals],
    start: int,
    steps: Structs,
    conditions: Words,
    classes: Classes,
    weights: Reals,
) -> None:
    """Add weight·P·ψ to the adjoint, for each product."""
    (state, adjoint), (blocks, size, strides), at, direction = tiles, classes, 0, steps[0].direction
    for first in range(0, blocks, size):
        factor = filled(0j)
        for i in range(len(steps)):
            step = steps[i]
            weight = weights[step.source] * (1j if odd(direction, step.signs) else 1 + 0j)
            signed = negated(lanes_where(step.signs, start + at), filled(weight))
            part = either(_lanes(step, conditions, start + at), signed, filled(0j))
            factor = factor[0] + part[0], factor[1] + part[1]
        for n in range(first + 1, first + size + 1):
            partner = load_partners(state, at, direction)
            store_block(adjoint, at, plus_product(load_block(adjoint, at), factor, partner))
            at ^= stride(strides, n)
