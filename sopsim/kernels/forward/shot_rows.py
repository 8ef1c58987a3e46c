"""A shot as a row of bits: its outputs, and then the signs that steps read.

Whatever is random XORs a *signature* into that row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, lowest_bit, mix

# Signature i starts with entry i, which XORs two masks into words of a row. It goes on with the
# entry `next`, unless that is 0. A fault's first entry names its site.
SIGNATURE_ENTRY = np.dtype(
    [(name, np.int64) for name in ("first_mask", "second_mask")]
    + [(name, np.uint32) for name in ("first_word", "second_word", "next", "site")],
    align=True,
)
Signatures = NDArray[np.void]


class ShotBatch(NamedTuple):
    rows: Words
    members: Words  # row numbers, group by group
    labels: Words  # by row: its group, or while a step is drawn its outcome
    stream: Words  # one counter, far below 2^63: compiled sums may not overflow


@helper
def add_signature(words: Words, row: int, signatures: Signatures, index: int) -> None:
    """To the row that starts at `words[row]`."""
    while True:
        entry = signatures[np.uint64(index)]
        words[np.uint64(row + entry.first_word)] ^= entry.first_mask
        words[np.uint64(row + entry.second_word)] ^= entry.second_mask
        index = np.int64(entry.next)  # type: ignore[assignment]
        if not index:
            return


@kernel
def sort_by_signs(batch: ShotBatch, first_word: int, least: int, slots: Words) -> None:
    """Put the members in order of slot. Each slot but the last gets `least` equal rows, or none.

    Only the words from `first_word` count. Afterwards `slots[0]` holds where each slot ends.
    """
    ends, samples, mixed = slots[0], slots[1], slots.shape[1] - 1
    for slot in range(mixed + 1):
        ends[slot], samples[slot] = 0, -1
    for shot in range(len(batch.rows)):
        row, key, differs = batch.rows[shot], 0, 0
        for w in range(np.uint64(first_word), np.uint64(len(row))):
            key = mix(key ^ row[w])
        place = np.uint64(key & (mixed - 1))
        if samples[place] < 0:
            samples[place] = shot
        sample = batch.rows[np.uint64(samples[place])]
        for w in range(np.uint64(first_word), np.uint64(len(row))):
            differs |= row[w] ^ sample[w]
        batch.labels[shot] = mixed if differs else np.int64(place)
        ends[place] += differs == 0
    start = 0
    for slot in range(mixed + 1):
        size = ends[slot] if ends[slot] >= least else 0
        ends[slot], samples[slot] = start, slot if size else mixed
        start += size
    for shot in range(len(batch.rows)):
        place = np.uint64(samples[np.uint64(batch.labels[shot])])
        batch.members[np.uint64(ends[place])] = shot
        ends[place] += 1


@kernel
def copy_outputs(rows: NDArray[np.uint8], outputs: NDArray[np.uint8]) -> None:
    """The first bytes of each row."""
    for shot in range(len(rows)):
        row, output = rows[shot], outputs[shot]
        for place in range(len(output)):
            output[place] = row[place]


@kernel
def count_survivors(rows: Words, rejecting: Words, counted: Words, totals: Words) -> None:
    """Of the rows with no rejecting bit: how many set each counted bit, and last their number."""
    kept = 0
    for shot in range(len(rows)):
        fired, seen, w = 0, 0, 0
        while True:
            fired |= rows[shot, w] & rejecting[w]
            seen |= rows[shot, w] & counted[w]
            w += 1
            if w == len(rejecting):
                break
        kept += fired == 0
        for w in range(len(counted) if (fired == 0) & (seen != 0) else 0):
            word = rows[shot, w] & counted[w]
            while word:
                totals[64 * w + lowest_bit(word)] += 1
                word &= word - 1
    totals[len(totals) - 1] += kept
