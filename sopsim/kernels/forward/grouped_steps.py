"""Several diagonal steps, or several products of one direction, in one sweep over a tile.

The blocks on which a group's parities all agree form a *class*. Each step is looked at once for
each class, and the blocks of the class are then swept once for the whole group. `start` is the
address of the tile, with ONE.
"""

from typing import Any

from sopsim.kernels.extensions.simd import negated_where, spread, sum_of, where
from sopsim.kernels.forward.blocks import (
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
from sopsim.kernels.forward.steps import LANES, Structs, odd
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Words, lowest_bit


@helper
def _first_changing(vectors: Words, inner: int, parity: int) -> int:
    j = 0
    while j < inner and not odd(vectors[j], parity):
        j += 1
    return j


@helper
def _split(vectors: Words, inner: int, parity: int) -> int:
    """The first `inner` vectors span a class. Halve it if the parity varies within it."""
    j = _first_changing(vectors, inner, parity)
    if j == inner:
        return inner
    changing = vectors[j]
    for i in range(j + 1, inner):
        vectors[i - 1] = vectors[i] ^ (changing * odd(vectors[i], parity))
    vectors[inner - 1] = changing
    return inner - 1


@helper
def find_group(
    steps: Structs, conditions: Words, first: int, stop: int, block_bits: int, strides: Words
) -> tuple[int, int]:
    """Take steps from `first` towards `stop`. Returns how many, and how many blocks a class has.

    Block n in the order of the sweep is `strides[lowest_bit(n)]` away from the one before.
    """
    for j in range(block_bits):
        strides[j] = LANES << j
    inner, count, sense = block_bits, 0, 1 if stop > first else -1
    for index in range(first, stop, sense):
        step = steps[index]
        if step.direction != steps[first].direction:
            break
        if count and 2 * inner <= block_bits + 1:  # Classes are as small as is worth while.
            finest = _first_changing(strides, inner, step.signs)
            for c in range(step.first_condition, step.end_condition):
                finest = min(finest, _first_changing(strides, inner, conditions[c]))
            if finest < inner:
                break
        inner = _split(strides, inner, step.signs)
        for c in range(step.first_condition, step.end_condition):
            inner = _split(strides, inner, conditions[c])
        count += 1
    for j in range(1, block_bits):
        strides[j] ^= strides[j - 1]
    return count, 1 << inner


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
    tile: Reals, start: int, steps: Structs, conditions: Words, matrices: Any, classes: Any
) -> None:
    (size, strides), at = classes, 0
    for first in range(0, len(tile) // (2 * LANES), size):
        factor = _diagonal(steps, conditions, matrices, start + at)
        for n in range(first + 1, first + size + 1):
            store_block(tile, at, times(factor, load_block(tile, at)))
            at ^= strides[lowest_bit(n)]


@helper
def undo_diagonals(
    tiles: tuple[Reals, Reals],
    start: int,
    steps: Structs,
    conditions: Words,
    matrices: Any,
    classes: Any,
    torques: Reals,
) -> None:
    """`apply_diagonals` on the state ψ and on the adjoint λ, and add Im⟨λ|Z|ψ⟩ for each step.

    Z is 1 − 2·(the conditions), and the 1 adds up to nothing over all tiles.
    """
    (state, adjoint), (size, strides), at = tiles, classes, 0
    for first in range(0, len(state) // (2 * LANES), size):
        address, total = start + at, spread(0.0)
        factor = _diagonal(steps, conditions, matrices, address)
        for n in range(first + 1, first + size + 1):
            left, right = load_block(adjoint, at), load_block(state, at)
            total = total + imaginary_overlap(left, right)
            store_block(state, at, times(factor, right))
            store_block(adjoint, at, times(factor, left))
            at ^= strides[lowest_bit(n)]
        for i in range(len(steps)):
            lanes = _lanes(steps[i], conditions, address)
            torques[i, 2] -= 2 * sum_of(where(lanes, total, spread(0.0)))


@helper
def measure_products(
    tile: Reals, start: int, steps: Structs, conditions: Words, classes: Any, means: Reals
) -> None:
    """Add ⟨ψ|P|ψ⟩ to the mean of each product."""
    (size, strides), at, direction = classes, 0, steps[0].direction
    for first in range(0, len(tile) // (2 * LANES), size):
        address, real, imaginary = start + at, spread(0.0), spread(0.0)
        for n in range(first + 1, first + size + 1):
            own = load_block(tile, at)
            partner = shifted(load_block(tile, at ^ (direction & -LANES)), direction)
            real = real + real_overlap(own, partner)
            imaginary = imaginary - imaginary_overlap(own, partner)
            at ^= strides[lowest_bit(n)]
        for i in range(len(steps)):
            step = steps[i]
            part = imaginary if odd(direction, step.signs) else real
            part = negated_where(part, lanes_where(step.signs, address))
            means[step.source] += sum_of(
                where(_lanes(step, conditions, address), part, spread(0.0))
            )


@helper
def apply_products(
    tiles: tuple[Reals, Reals],
    start: int,
    steps: Structs,
    conditions: Words,
    classes: Any,
    weights: Reals,
) -> None:
    """Add weight·P·ψ to the adjoint, for each product."""
    (state, adjoint), (size, strides), at, direction = tiles, classes, 0, steps[0].direction
    for first in range(0, len(state) // (2 * LANES), size):
        factor = filled(0j)
        for i in range(len(steps)):
            step = steps[i]
            weight = weights[step.source] * (1j if odd(direction, step.signs) else 1 + 0j)
            signed = negated(lanes_where(step.signs, start + at), filled(weight))
            part = either(_lanes(step, conditions, start + at), signed, filled(0j))
            factor = factor[0] + part[0], factor[1] + part[1]
        for n in range(first + 1, first + size + 1):
            partner = shifted(load_block(state, at ^ (direction & -LANES)), direction)
            store_block(adjoint, at, plus_product(load_block(adjoint, at), factor, partner))
            at ^= strides[lowest_bit(n)]
