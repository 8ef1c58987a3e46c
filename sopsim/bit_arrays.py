"""Bit vectors packed into 64-bit words, lowest bit first, and their other forms."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.bit_matrices import select
from sopsim.kernels.words import Words

__all__ = [
    "BitRows",
    "Bytes",
    "Words",
    "basis_states",
    "bit_products",
    "bytes_for",
    "from_ints",
    "pack",
    "set_bits",
    "submatrix",
    "to_ints",
    "unpack",
    "words_for",
]

BitRows = NDArray[np.uint8]  # a byte for each bit
Bytes = NDArray[np.uint8]  # eight bits to a byte


def words_for(bits: int) -> int:
    return max(1, (bits + 63) >> 6)


def bytes_for(bits: int) -> int:
    return (bits + 7) // 8


def pack(bits: NDArray[np.uint8] | NDArray[np.bool_]) -> Words:
    """Pack along the last axis."""
    packed = np.zeros((*bits.shape[:-1], 8 * words_for(bits.shape[-1])), np.uint8)
    packed[..., : bytes_for(bits.shape[-1])] = np.packbits(bits, axis=-1, bitorder="little")
    return packed.view(np.int64)


def unpack(words: Words, count: int) -> NDArray[np.uint8]:
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=count, bitorder="little")


def bit_products(rows: Words, columns: Words) -> NDArray[np.uint8]:
    """How many bits each row shares with each column, modulo 256. BLAS would wake its threads."""
    rows, columns = rows.view(np.uint64), columns.view(np.uint64)
    total = np.bitwise_count(rows[:, :1] & columns[:, 0])
    for word in range(1, columns.shape[1]):
        total += np.bitwise_count(rows[:, word, None] & columns[:, word])
    return total


def to_ints(matrix: Words) -> list[int]:
    data, size = matrix.tobytes(), 8 * matrix.shape[1]
    return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]


def from_ints(rows: Sequence[int], words: int) -> Words:
    data = bytearray().join([row.to_bytes(8 * words, "little") for row in rows])
    return np.frombuffer(data, np.int64).reshape(len(rows), words)


def set_bits(number: int) -> Iterator[int]:
    while number:
        yield (number & -number).bit_length() - 1
        number &= number - 1


def basis_states(width: int) -> NDArray[np.uint8]:
    """All rows of `width` bits in counting order, with the most significant first."""
    as_bytes = np.arange(1 << width, dtype=">u8").view(np.uint8).reshape(-1, 8)
    return np.unpackbits(as_bytes[:, (64 - width) // 8 :], axis=1)[:, -width % 8 :]


def submatrix(source: Words, rows: Words, new_column: Words, columns: int) -> Words:
    """The chosen rows, with column c moved to `new_column[c]`, or dropped where that is −1."""
    target = np.zeros((len(rows), words_for(columns)), np.int64)
    select(source, rows, new_column, target)
    return target
