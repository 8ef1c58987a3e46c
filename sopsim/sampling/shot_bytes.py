"""Shots as packed bits: counting equal ones without ever spending a byte on each bit."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Bytes, Words
from sopsim.runtime.run import Run

# Small enough to transpose in the cache, and to check for a timeout often.
_CHUNK_BYTES = 1 << 19
# What Python spends on a dictionary entry and its key, beyond the key's own bytes.
ENTRY_BYTES = 120

_TRANSPOSE_STEPS = [
    (np.uint64(shift), np.uint64(mask))
    for shift, mask in ((7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0xF0F0F0F0))
]


def wires_of(values: NDArray[np.int32]) -> Words:
    """The distinct wires of some literals and constants, in order."""
    return np.flatnonzero(np.bincount(values[values >= 0] >> 1))


def value_rows(values: NDArray[np.int32], by_wire: Words) -> Words:
    """A row of shots for each literal or constant, given one for each of `wires_of(values)`."""
    rows = np.zeros((len(values), by_wire.shape[1]), np.int64)
    is_literal = values >= 0
    rows[is_literal] = by_wire[np.searchsorted(wires_of(values), values[is_literal] >> 1)]
    # A constant is a literal on a wire that holds 1, and its row here is all 0.
    rows[(values & 1) == is_literal] ^= -1
    return rows


def by_shot(by_bit: Words, shots: int) -> Iterator[Bytes]:
    """From a row for each bit to chunks with a row for each shot, packed lowest bit first."""
    size = -(-len(by_bit) // 8)
    step = max(_CHUNK_BYTES // (64 * size + 1), 8)
    for first in range(0, -(-shots // 64), step):
        words = by_bit[:, first : first + step]
        padded = np.zeros((8 * size, words.shape[1]), "<i8")
        padded[: len(words)] = words

        # Gather each square of 8 bits by 8 shots into a word, and transpose it there.
        squares = padded.view(np.uint8).reshape(size, 8, 8 * words.shape[1]).transpose(0, 2, 1)
        tiles = np.ascontiguousarray(squares).view("<u8")
        for shift, mask in _TRANSPOSE_STEPS:
            differing = (tiles ^ (tiles >> shift)) & mask
            tiles ^= differing ^ (differing << shift)
        rows = tiles.view(np.uint8).reshape(size, 64 * words.shape[1]).T
        yield np.ascontiguousarray(rows[: shots - 64 * first])


def tally(chunks: Iterable[Bytes], size: int, run: Run) -> tuple[Bytes, list[int]]:
    """The distinct shots, of `size` bytes each, and how often each occurs."""
    counts: Counter[bytes] = Counter()
    for chunk in chunks:
        for first in range(0, len(chunk), step := _CHUNK_BYTES // (size + 1) + 1):
            run.check()
            part = chunk[first : first + step]
            if (part == part[0]).all():
                counts[part[0].tobytes()] += len(part)
            elif size <= 2:
                # So few values are possible that counting them in place beats hashing.
                tallies = np.bincount(part.view(f"<u{size}").ravel())
                seen = np.flatnonzero(tallies)
                keys = seen.astype(f"<u{size}").view(f"V{size}").tolist()
                counts.update(dict(zip(keys, tallies[seen].tolist(), strict=True)))
            else:
                counts.update(part.view(f"V{size}").ravel().tolist())
            run.require_memory(len(counts) * (size + ENTRY_BYTES), "counting distinct shots")
    distinct = np.frombuffer(b"".join(counts), np.uint8).reshape(len(counts), size)
    return distinct, list(counts.values())
