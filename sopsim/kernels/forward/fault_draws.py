"""Starting shots: their faults and coins, and the test of the detectors that those decide.

A shot is a row of bits: the outputs, then the signs that steps read. Everything random XORs a
*signature* into that row.

Faults are the events of one Poisson process, so a shot costs only the faults that it has. A site
whose channel acts with probability p has events at the rate −ln(1 − p), each with one of its
outcomes, and only its first event in a shot counts. That gives exactly the channel's distribution.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, lowest_bit, mix, popcount

_GOLDEN_RATIO = -0x61C8864680B583EB  # times 2^64
# An entry of an alias table stands if the rest of the word is below THRESHOLD; else ALIAS does.
THRESHOLD, ALIAS = range(2)
SPARE_EVENTS = 8
_ALL_BUT_SIGN = (1 << 63) - 1


class Signatures(NamedTuple):
    """Signature i XORs `words[k, 1]` into word `words[k, 0]` of a row, for k from `starts[i]`."""

    starts: Words
    words: Words


class Sources(NamedTuple):
    """What comes before any step. The signatures are those of faults, coins and then inputs."""

    base: Words
    count_table: Words
    fault_table: Words
    sites: Words  # of each fault
    num_coins: int
    signatures: Signatures


class Batch(NamedTuple):
    rows: Words
    members: Words  # row numbers, group by group
    labels: Words  # by row: its group, or while a step is drawn its outcome
    stream: Words  # one counter, far below 2^63: compiled sums may not overflow


class FaultRoom(NamedTuple):
    last_shot: Words  # by site, the latest shot that had an event there; at first −1
    owners: Words  # by event, its shot; with room for the most that a shot can have, and spares
    faults: Words


@helper
def random_word(counter: int) -> int:
    return mix(counter * _GOLDEN_RATIO)


@helper
def add_signature(row: Words, signatures: Signatures, index: int) -> None:
    starts, words = signatures
    for k in range(np.uint64(starts[np.uint64(index)]), np.uint64(starts[np.uint64(index + 1)])):
        row[np.uint64(words[k, 0])] ^= words[k, 1]


@helper
def _drawn(table: Words, word: int) -> int:
    """The table's length is a power of two, so the low bits pick an entry without bias."""
    entry = word & (len(table) - 1)
    threshold, alias = table[np.uint64(entry), THRESHOLD], table[np.uint64(entry), ALIAS]
    return alias ^ ((alias ^ entry) & (((word & _ALL_BUT_SIGN) - threshold) >> 63))


@kernel
def fill_alias_table(shares: NDArray[np.float64], table: Words, lists: Words) -> None:
    """Walker's method, for shares whose mean is 1. They are used up."""
    low, high = 0, len(lists)
    for entry in range(len(shares)):
        table[entry, THRESHOLD], table[entry, ALIAS] = 0, entry
        if shares[entry] < 1:
            lists[low], low = entry, low + 1
        else:
            lists[high - 1], high = entry, high - 1
    while low and high < len(lists):
        small, large = lists[low - 1], lists[high]
        table[small, THRESHOLD] = np.int64(shares[small] * 2.0**63) & -len(table)
        table[small, ALIAS] = large
        shares[large] = max(shares[large] - (1 - shares[small]), 0.0)
        low -= 1
        if shares[large] < 1:
            lists[low], low, high = large, low + 1, high + 1


@helper
def _add_each(row: Words, signatures: Signatures, first: int, chosen: int) -> None:
    while chosen:
        add_signature(row, signatures, first + lowest_bit(chosen))
        chosen &= chosen - 1


@helper
def _add_faults(sources: Sources, batch: Batch, room: FaultRoom, shots: range, kept: int) -> None:
    """In three loops with no unpredictable branch, so that their reads from memory overlap."""
    last_shot, owners, faults = room
    counter, events, counted = batch.stream[0], 0, 0
    for shot in shots:
        counter += 1
        count = _drawn(sources.count_table, random_word(counter))
        for place in range(SPARE_EVENTS):
            owners[np.uint64(events + place)] = shot
        for place in range(SPARE_EVENTS, count):
            owners[np.uint64(events + place)] = shot
        events += count
    for event in range(events):
        shot, fault = owners[event], _drawn(sources.fault_table, random_word(counter + 1 + event))
        site = np.uint64(sources.sites[np.uint64(fault)])
        owners[np.uint64(counted)], faults[np.uint64(counted)] = shot, fault
        counted += last_shot[site] != shot
        last_shot[site] = shot
    for event in range(counted):
        row = batch.rows[np.uint64(kept + owners[event] - shots.start)]
        add_signature(row, sources.signatures, faults[event])
    batch.stream[0] = counter + events


@kernel
def start_shots(
    sources: Sources,
    inputs: Words,
    early: Words,
    batch: Batch,
    room: FaultRoom,
    span: tuple[int, int],
    kept: int,
) -> int:
    """Draw a span of shots into the rows from `kept` on, and return where those end.

    A shot with a bit of `early` set is left out.
    """
    base, rows, first_coin = sources.base, batch.rows, len(sources.sites)
    step = (len(room.owners) - SPARE_EVENTS) // len(sources.count_table)
    for first in range(span[0], span[1], step):
        shots = range(first, min(first + step, span[1]))
        drawn = rows[kept : kept + shots.stop - first]
        for w in range(len(base)):
            for place in range(len(drawn)):
                drawn[place, w] = base[w]
        _add_faults(sources, batch, room, shots, kept)
        start = kept
        for place in range(len(drawn)):
            fired = 0
            for w in range(len(early)):
                fired |= drawn[place, w] & early[w]
            room.owners[np.uint64(kept - start)] = place
            kept += fired == 0
        for shot in range(start, kept):
            row, place = rows[np.uint64(shot)], room.owners[np.uint64(shot - start)]
            for w in range(len(base) if start + place != shot else 0):
                row[w] = drawn[np.uint64(place), w]
            for coins in range(0, sources.num_coins, 64):
                batch.stream[0] += 1
                word = random_word(batch.stream[0])
                if sources.num_coins - coins < 64:
                    word &= (1 << (sources.num_coins - coins)) - 1
                _add_each(row, sources.signatures, first_coin + coins, word)
            for w in range(inputs.shape[1]):
                first_input = first_coin + sources.num_coins + 64 * w
                _add_each(row, sources.signatures, first_input, inputs[first + place, w])
    return kept


@kernel
def sort_by_signs(batch: Batch, first_word: int, least: int, slots: Words) -> None:
    """Put the members in order of slot. Each slot but the last gets `least` equal rows, or none.

    Only the words from `first_word` count. Afterwards `slots[0]` holds where each slot ends.
    """
    ends, samples, mixed = slots[0], slots[1], slots.shape[1] - 1
    for slot in range(mixed + 1):
        ends[slot], samples[slot] = 0, -1
    for shot in range(len(batch.rows)):
        row, key, differs = batch.rows[shot], 0, 0
        for w in range(np.uint64(first_word), np.uint64(len(row))):
            key = random_word(key ^ row[w])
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
    for shot in range(len(rows)):
        fired = 0
        for w in range(len(rejecting)):
            fired |= rows[shot, w] & rejecting[w]
        if fired:
            continue
        totals[len(totals) - 1] += 1
        for w in range(len(counted)):
            word = rows[shot, w] & counted[w]
            for _ in range(popcount(word)):
                totals[64 * w + lowest_bit(word)] += 1
                word &= word - 1
