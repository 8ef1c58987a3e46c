"""Sweeping a tile class by class, so that whatever depends on some parities stays in registers.

A *class* is the blocks on which those parities all agree. The order of a sweep is a list of
vectors, of which the first `inner` span a class. `accumulate` turns them into strides: block
n of the sweep is `stride(strides, n)` away from the one before.
"""

import numpy as np

from sopsim.kernels.forward.steps import LANES, odd
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Words, lowest_bit


@helper
def start_order(vectors: Words, entries: int, skipped: int) -> int:
    """One class, of all the blocks in which the `skipped` address bit is clear. Returns `inner`."""
    count, vector = 0, LANES
    while vector < entries:
        vectors[count] = vector
        count, vector = count + (vector != skipped), 2 * vector
    vectors[count] = 0  # The step past the last block leads nowhere.
    return count


@helper
def first_changing(vectors: Words, inner: int, parity: int) -> int:
    j = 0
    while j < inner and not odd(vectors[j], parity):
        j += 1
    return j


@helper
def split(vectors: Words, inner: int, parity: int) -> int:
    """Halve the classes if the parity varies within them. Returns the new `inner`."""
    j = first_changing(vectors, inner, parity)
    if j == inner:
        return inner
    changing = vectors[j]
    for i in range(j + 1, inner):
        vectors[i - 1] = vectors[i] ^ (changing * odd(vectors[i], parity))
    vectors[inner - 1] = changing
    return inner - 1


@helper
def accumulate(vectors: Words, count: int) -> None:
    for j in range(1, count):
        vectors[j] ^= vectors[j - 1]


@helper
def stride(strides: Words, n: int) -> int:
    return strides[np.uint64(lowest_bit(n))]
