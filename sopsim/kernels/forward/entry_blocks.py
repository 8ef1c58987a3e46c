"""A block: eight complex entries of a table, as a line of real and a line of imaginary parts.

An entry's lowest three address bits are its *lane*. A block's address has them clear.
"""

from typing import Any

from sopsim.kernels.extensions.simd import (
    LINE,
    load,
    multiply_add,
    multiply_subtract,
    negated_where,
    permuted,
    spread,
    store,
    where,
)
from sopsim.kernels.forward.steps import LANES, odd
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Reals

EntryBlock = Any

# Byte m has the lanes in which the parity m holds.
_LANES_BY_PARITY = sum(
    ((mask & lane).bit_count() & 1) << (8 * mask + lane) for mask in range(8) for lane in range(8)
) - (1 << 64)


@helper
def lanes_where(parity: int, address: int) -> int:
    """The lanes of a block in which a parity holds, as the low byte. The address includes ONE."""
    return (_LANES_BY_PARITY >> (8 * (parity & 7))) ^ -odd(parity, address)


@helper
def load_block(table: Reals, address: int) -> EntryBlock:
    return load(table, 2 * address), load(table, 2 * address + LINE)


@helper
def load_partners(table: Reals, address: int, direction: int) -> EntryBlock:
    """For each entry of a block, the one that is a direction away."""
    real, imaginary = load_block(table, address ^ (direction & -LANES))
    return permuted(real, direction), permuted(imaginary, direction)


@helper
def store_block(table: Reals, address: int, block: EntryBlock) -> None:
    store(table, 2 * address, block[0])
    store(table, 2 * address + LINE, block[1])


@helper
def filled(value: complex) -> EntryBlock:
    return spread(value.real), spread(value.imag)


@helper
def either(lanes: int, inside: EntryBlock, outside: EntryBlock) -> EntryBlock:
    return where(lanes, inside[0], outside[0]), where(lanes, inside[1], outside[1])


@helper
def negated(lanes: int, block: EntryBlock) -> EntryBlock:
    return negated_where(block[0], lanes), negated_where(block[1], lanes)


@helper
def times(first: EntryBlock, second: EntryBlock) -> EntryBlock:
    return (
        multiply_subtract(first[1], second[1], first[0] * second[0]),
        multiply_add(first[1], second[0], first[0] * second[1]),
    )


@helper
def plus_product(total: EntryBlock, first: EntryBlock, second: EntryBlock) -> EntryBlock:
    return (
        multiply_subtract(first[1], second[1], multiply_add(first[0], second[0], total[0])),
        multiply_add(first[1], second[0], multiply_add(first[0], second[1], total[1])),
    )


@helper
def plus_real_overlap(total: Any, left: EntryBlock, right: EntryBlock) -> Any:
    """A line, plus the real part of conj(left)·right."""
    return multiply_add(left[1], right[1], multiply_add(left[0], right[0], total))


@helper
def plus_imaginary_overlap(total: Any, left: EntryBlock, right: EntryBlock) -> Any:
    return multiply_subtract(left[1], right[0], multiply_add(left[0], right[1], total))
