"""Starting shots: their faults and coins, and the test of the detectors that those decide.

Faults are the events of one Poisson process, so a shot costs only the faults that it has. A site
whose channel acts with probability p has events at the rate −ln(1 − p), each with one of its
outcomes, and only its first event in a shot counts. That gives exactly the channel's distribution.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.forward.shot_rows import Signatures, add_signature
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, copy, lowest_bit, mix

_GOLDEN_RATIO = -0x61C8864680B583EB  # times 2^64
SPARE_EVENTS = 8
_ALL_BUT_SIGN = (1 << 63) - 1


class Sources(NamedTuple):
    """What comes before any step. The signatures are those of faults, coins and then inputs."""

    base: Words
    count_table: Words
    fault_table: Words
    num_faults: int
    num_coins: int
    signatures: Signatures


class FaultRoom(NamedTuple):
    """For drawing a few shots at a time, whose rows stay in cache."""

    bases: Words  # the base row again and again, once for each of them
    last_shot: Words  # by site, the latest shot that had an event there; at first −1
    owners: Words  # by event, its shot; with room for the most that they can have, and spares
    faults: Words


@helper
def random_word(counter: int) -> int:
    return mix(counter * _GOLDEN_RATIO)


@helper
def _drawn(table: Words, word: int) -> int:
    """From an alias table whose length is a power of two, so that the low bits pick an entry.

    An entry's own low bits lead to its alias, if the rest of the word reaches the rest of it.
    """
    low_bits = len(table) - 1
    entry = table[np.uint64(word & low_bits)]
    stands = (((word & _ALL_BUT_SIGN) | low_bits) - entry) >> 63
    return (word ^ (entry & ~stands)) & low_bits


@kernel
def fill_alias_table(shares: NDArray[np.float64], table: Words, lists: Words) -> None:
    """Walker's method, for shares whose mean is 1. They are used up."""
    low, high = 0, len(lists)
    for entry in range(len(shares)):
        table[entry] = 0
        if shares[entry] < 1:
            lists[low], low = entry, low + 1
        else:
            lists[high - 1], high = entry, high - 1
    while low and high < len(lists):
        small, large = lists[low - 1], lists[high]
        table[small] = (np.int64(shares[small] * 2.0**63) & -len(table)) | (small ^ large)
        shares[large] = max(shares[large] - (1 - shares[small]), 0.0)
        low -= 1
        if shares[large] < 1:
            lists[low], low, high = large, low + 1, high + 1


@helper
def _add_each(words: Words, row: int, signatures: Signatures, first: int, chosen: int) -> None:
    while chosen:
        add_signature(words, row, signatures, first + lowest_bit(chosen))
        chosen &= chosen - 1


@helper
def _add_faults(sources: Sources, room: FaultRoom, shots: range, words: Words, counter: int) -> int:
    """In separate loops with few unpredictable branches, so that reads from memory overlap."""
    owners, faults, signatures = room.owners, room.faults, sources.signatures
    events, counted = 0, 0
    for shot in shots:
        counter += 1
        count = _drawn(sources.count_table, random_word(counter))
        place = 0
        while True:
            for spare in range(SPARE_EVENTS):
                owners[np.uint64(events + place + spare)] = shot
            place += SPARE_EVENTS
            if place >= count:
                break
        events += count
    for event in range(events):
        faults[event] = _drawn(sources.fault_table, random_word(counter + 1 + event))
    for event in range(events):
        shot, fault = owners[event], faults[event]
        site = signatures[np.uint64(fault)].site
        owners[np.uint64(counted)], faults[np.uint64(counted)] = shot, fault
        counted += room.last_shot[site] != shot
        room.last_shot[site] = shot
    for event in range(counted):
        row = (owners[event] - shots.start) * len(sources.base)
        add_signature(words, row, signatures, faults[event])
    return counter + events


@helper
def _keep_unfired(words: Words, size: int, early: Words, room: FaultRoom) -> int:
    """Move the rows with no bit of `early` set to the front, and count them."""
    fired, places, count, kept = room.faults, room.owners, len(words) // size, 0
    for shot in range(count):
        fired[shot] = 0
    for w in range(len(early)):
        for shot in range(count if early[w] else 0):
            fired[shot] |= words[np.uint64(shot * size + w)] & early[w]
    for shot in range(count):
        places[np.uint64(kept)] = shot * size
        kept += fired[shot] == 0
    for w in range(size if kept < count else 0):
        for shot in range(kept):
            words[np.uint64(shot * size + w)] = words[np.uint64(places[shot] + w)]
    return kept


@kernel
def start_shots(
    sources: Sources,
    inputs: Words,
    early: Words,
    room: FaultRoom,
    span: tuple[int, int],
    words: Words,
    stream: Words,
) -> int:
    """Draw a span of shots into rows at the start of `words`, and return how many are kept.

    A shot with a bit of `early` set is left out. With `inputs`, none may be.
    """
    size, signatures, counter, kept = len(sources.base), sources.signatures, stream[0], 0
    first_coin, first_input = sources.num_faults, sources.num_faults + sources.num_coins
    step = len(room.bases) // size
    for first in range(span[0], span[1], step):
        shots = range(first, min(first + step, span[1]))
        drawn = words[kept * size : (kept + shots.stop - first) * size]
        copy(drawn, room.bases)
        if sources.num_faults:
            counter = _add_faults(sources, room, shots, drawn, counter)
        count = _keep_unfired(drawn, size, early, room)
        for coins in range(0, sources.num_coins, 64):
            used = -1 if sources.num_coins - coins >= 64 else (1 << (sources.num_coins & 63)) - 1
            for shot in range(count):
                counter += 1
                chosen = random_word(counter) & used
                _add_each(drawn, shot * size, signatures, first_coin + coins, chosen)
        for w in range(inputs.shape[1]):
            for shot in range(count):
                chosen = inputs[first + shot, w]
                _add_each(drawn, shot * size, signatures, first_input + 64 * w, chosen)
        kept += count
    stream[0] = counter
    return kept
