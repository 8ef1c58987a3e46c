"""Shots as packed bits: counting equal ones without ever spending a byte on each bit."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sopsim.runtime.run import Run

# Small enough to transpose in the cache, and to check for a timeout often.
_CHUNK_BYTES = 1 << 19
# What Python spends on a dictionary entry and its key, beyond the key's own bytes.
ENTRY_BYTES = 120

_TRANSPOSE_STEPS = [
    (np.uint64(shift), np.uint64(mask))
    for shift, mask in ((7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0xF0F0F0F0))
]


@dataclass(frozen=True)
class Shots:
    """Bit i of shot s is bit s of `words[rows[i]]` if `live[i]`, or else 0; then xor `flips[i]`."""

    count: int
    words: NDArray[np.uint64]
    rows: NDArray[np.intp]
    live: NDArray[np.bool_]
    flips: NDArray[np.bool_]

    def unpacked(self) -> NDArray[np.uint8]:
        """An array of shape (shots, bits)."""
        packed = self._by_shot(0, -(-self.count // 64))
        return np.unpackbits(packed, axis=1, count=len(self.rows), bitorder="little")

    def tally(self, run: Run) -> tuple[NDArray[np.uint8], list[int]]:
        """The distinct shots, each packed lowest bit first, and how often each occurs."""
        size = -(-len(self.rows) // 8)
        if not self.live.any():
            return np.packbits(self.flips, bitorder="little").reshape(1, size), [self.count]
        counts: Counter[bytes] = Counter()
        step = max(_CHUNK_BYTES // (64 * size), 8)
        for first in range(0, -(-self.count // 64), step):
            run.check()
            packed = self._by_shot(first, first + step)
            if size <= 2:
                # So few values are possible that counting them in place beats hashing.
                tallies = np.bincount(packed.view(f"<u{size}").ravel())
                seen = np.flatnonzero(tallies)
                keys = seen.astype(f"<u{size}").view(f"V{size}").tolist()
                counts.update(dict(zip(keys, tallies[seen].tolist(), strict=True)))
            else:
                counts.update(packed.view(f"V{size}").ravel().tolist())
            run.require_memory(len(counts) * (size + ENTRY_BYTES), "counting distinct shots")
        distinct = np.frombuffer(b"".join(counts), np.uint8).reshape(len(counts), size)
        return distinct, list(counts.values())

    def _by_shot(self, first: int, last: int) -> NDArray[np.uint8]:
        """The shots of words `first` to `last`, one packed row for each."""
        words = self.words[:, first:last]
        size, num_words = -(-len(self.rows) // 8), words.shape[1]
        by_bit = np.zeros((8 * size, num_words), "<u8")
        by_bit[np.flatnonzero(self.live)] = words[self.rows[self.live]]
        by_bit[np.flatnonzero(self.flips)] ^= ~np.uint64(0)

        # Gather each square of 8 bits by 8 shots into a word, and transpose it there.
        squares = by_bit.view(np.uint8).reshape(size, 8, 8 * num_words).transpose(0, 2, 1)
        tiles = np.ascontiguousarray(squares).view("<u8")
        for shift, mask in _TRANSPOSE_STEPS:
            differing = (tiles ^ (tiles >> shift)) & mask
            tiles ^= differing ^ (differing << shift)
        by_shot = tiles.view(np.uint8).reshape(size, 64 * num_words).T
        return np.ascontiguousarray(by_shot[: self.count - 64 * first])
