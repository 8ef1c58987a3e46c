"""Operations on one 64-bit word, and on vectors of bits packed into words.

Words are signed, because numba turns a mix of signed and unsigned integers into floats.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from sopsim.kernels.jit import helper

Words = NDArray[np.int64]
Reals = NDArray[np.float64]


@intrinsic
def _popcount(_context: Any, _word: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def _lowest_bit(_context: Any, _word: Any) -> Any:
    defined_at_zero = ir.Constant(ir.IntType(1), 0)
    return (
        types.int64(types.int64),
        lambda _, builder, __, args: builder.cttz(args[0], defined_at_zero),
    )


popcount: Any = _popcount
lowest_bit: Any = _lowest_bit  # the index of the lowest set bit


@helper
def mix(word: int) -> int:
    """Scramble a word: a hash, and on a counter a stream of random bits."""
    word = (word ^ ((word >> 30) & 0x3FFFFFFFF)) * -0x40A7B892E31B1A47
    word = (word ^ ((word >> 27) & 0x1FFFFFFFFF)) * -0x6B2FB644ECCEEE15
    return word ^ ((word >> 31) & 0x1FFFFFFFF)


@helper
def uniform(word: int) -> float:
    """Random bits as a number strictly between 0 and 1."""
    return (((word >> 11) & ((1 << 52) - 1)) + 0.5) * 2.0**-52


@helper
def bit(vector: Words, index: int) -> int:
    return (vector[np.uint64(index >> 6)] >> (index & 63)) & 1


@helper
def flip(vector: Words, index: int) -> None:
    vector[np.uint64(index >> 6)] ^= 1 << (index & 63)


@helper
def clear(vector: Words) -> None:
    for w in range(len(vector)):
        vector[w] = 0


@helper
def copy(target: Words, source: Words) -> None:
    for w in range(len(target)):
        target[w] = source[w]


@helper
def xor_into(target: Words, source: Words) -> None:
    for w in range(len(target)):
        target[w] ^= source[w]


@helper
def overlap(first: Words, second: Words) -> int:
    """How many bits are set in both."""
    count = 0
    for w in range(len(first)):
        count += popcount(first[w] & second[w])
    return count


@helper
def bit_after(vector: Words, index: int) -> int:
    """The first set bit above `index`, or −1."""
    w = (index + 1) >> 6
    if w >= len(vector):
        return -1
    word = vector[w] & (-1 << ((index + 1) & 63))
    while word == 0:
        w += 1
        if w == len(vector):
            return -1
        word = vector[w]
    return 64 * w + lowest_bit(word)
