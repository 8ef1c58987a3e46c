"""Choosing the order of Pauli rows: measure as early, and add an axis as late, as possible."""

from typing import Any

import numpy as np

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.forward.row_basis import (
    AXES,
    BORN,
    END_WORD,
    FIRST_WORD,
    HAS_X,
    HAS_Z,
    HORIZON,
    LIVE,
    WORK,
    Lowering,
    carry_out,
    is_ready,
    measure_in_hand,
    table_power,
)
from sopsim.kernels.forward.shot_codes import ALL, DRAW, PART
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, bit, bit_after, flip, lowest_bit, xor_into

FINISHED, PAUSED, TOO_WIDE = range(3)
MAX_AXES = 31  # so that a Pauli on the table fits in one word
_WORK_PER_CALL = 50_000_000
# Looking for an axis to give up is worth this many word operations for each shot and entry.
_SEARCH_PER_ENTRY = 4


@kernel
def find_ancestors(
    followers: Words,
    kinds: Words,
    sizes: Words,
    pending: Words,
    ancestors: Words,
    first: int,
    end: int,
) -> None:
    """Complete the rows from `first` to `end`, and enter them as direct ancestors of later ones."""
    for row in range(first, end):
        if not bit(pending, row) or kinds[row] == PART:
            continue
        own, spare = ancestors[row], ancestors[len(kinds)]
        for w in range((row >> 6) + 1):
            spare[w] = own[w]
        # The latest ancestors go first, as theirs cover most of the others.
        for w in range(row >> 6, -1, -1):
            for place in range(63 if spare[w] else -1, -1, -1):
                if (spare[w] >> place) & 1:
                    inherited = ancestors[64 * w + place]
                    for v in range(w + 1):
                        spare[v] &= ~inherited[v]
                    for v in range(((64 * w + place + sizes[64 * w + place] - 1) >> 6) + 1):
                        own[v] |= inherited[v]
        for part in range(row, row + sizes[row]):
            flip(own, part)
        for w in range(row >> 6, len(own)):
            word = followers[row, w] & pending[w]
            while word:
                later = 64 * w + lowest_bit(word)
                word &= word - 1
                if later < len(kinds):
                    while kinds[later] == PART:
                        later -= 1
                    ancestors[later, row >> 6] |= 1 << (row & 63)


@kernel
def add_selected(masks: Words, owners: Words, source: Words, target: Words) -> None:
    """From the last mask to the first, XOR its rows of `source` into its owner's in `target`."""
    for i in range(len(masks) - 1, -1, -1):
        total = target[owners[i]]
        for w in range(masks.shape[1]):
            word = masks[i, w]
            while word:
                xor_into(total, source[64 * w + lowest_bit(word)])
                word &= word - 1


@helper
def _look_up_to(state: Any, end: int) -> None:
    counts = state.counts
    counts[HORIZON] = max(counts[HORIZON], end)
    while counts[BORN] < len(state.first_rows) and state.first_rows[counts[BORN]] < end:
        state.live[counts[LIVE]] = counts[BORN]
        counts[LIVE] += 1
        counts[BORN] += 1


@helper
def _next_in(state: Any, mask: Words, row: int) -> int:
    """The first pending row of the mask after this one, or the number of rows."""
    w = max((row + 1) >> 6, state.counts[FIRST_WORD])
    skipped = -1 << ((row + 1) & 63) if w == (row + 1) >> 6 else -1
    while w < len(mask):
        if mask[w] & state.pending[w] & skipped:
            return min(64 * w + lowest_bit(mask[w] & state.pending[w] & skipped), len(state.kinds))
        w, skipped = w + 1, -1
    return len(state.kinds)


@helper
def _find_outside(state: Any) -> None:
    counts, outside = state.counts, state.outside
    first, end = np.uint64(counts[FIRST_WORD]), np.uint64((counts[HORIZON] + 63) >> 6)
    for w in range(first, end):
        outside[w] = 0
    for place in range(counts[LIVE]):
        if state.axis_of[state.live[place]] < 0:
            x = state.x[state.live[place]]
            for w in range(first, end):
                outside[w] |= x[w]
    for w in range(first, end):
        outside[w] &= state.pending[w] & ~state.measurements[w]
    counts[WORK] += counts[LIVE] * np.int64(end - first)


@helper
def _is_independent(
    state: Any, rank: int, column: Words, mask: Words, first: int, end: int
) -> bool:
    """Reduce the masked column by the `rank` vectors so far, as the next one; tags follow."""
    vector = state.vectors[rank]
    for w in range(first, end):
        vector[w] = column[w] & mask[w]
    for earlier in range(rank):
        if bit(vector, state.pivots[earlier]):
            other = state.vectors[earlier]
            for w in range(np.uint64(first), np.uint64(end)):
                vector[w] ^= other[w]
            state.tags[rank] ^= state.tags[earlier]
    state.counts[WORK] += (rank + 1) * (end - first)
    for w in range(first, end):
        if vector[w]:
            state.pivots[rank] = 64 * w + lowest_bit(vector[w])
            return True
    return False


@helper
def _new_axes(state: Any, row: int, most: float) -> int:
    """How many axes the row's ancestors add, counted no further than past `most`."""
    needed, first, end = state.vectors[len(state.vectors) - 1], -1, 0
    for w in range(state.counts[FIRST_WORD], (row >> 6) + 1):
        needed[w] = state.ancestors[row, w] & state.outside[w]
        if needed[w]:
            first, end = w if first < 0 else first, w + 1
    rank = 0
    for place in range(state.counts[LIVE] if end else 0):
        if state.axis_of[state.live[place]] < 0:
            rank += _is_independent(state, rank, state.x[state.live[place]], needed, first, end)
            if rank > most:
                break
    return rank


@helper
def _waits(state: Any, row: int, others: Words) -> bool:
    """Whether any pending ancestor of the row is among the others."""
    for w in range(state.counts[FIRST_WORD], (row >> 6) + 1):
        found = state.ancestors[row, w] & state.pending[w] & others[w]
        if found & (-1 if w < row >> 6 else (1 << (row & 63)) - 1):
            return True
    return False


@helper
def _cheapest_measurement(state: Any, first: int) -> int:
    """Of those within the horizon, the one that needs the fewest new axes."""
    best, lowest = first, np.inf
    for needs_axes in range(2):
        row = first
        while row < state.counts[HORIZON]:
            if not needs_axes:
                if not _waits(state, row, state.outside):
                    return row
            elif not _waits(state, row, state.measurements):
                handicap = state.handicaps[row]
                if 1 + handicap < lowest:
                    score = _new_axes(state, row, lowest - handicap) + handicap
                    if score < lowest:
                        best, lowest = row, score
            row = _next_in(state, state.measurements, row)
    return best


@helper
def _give_up_an_axis(state: Any, shots: int) -> bool:
    """Measure a Pauli on the table that commutes with every pending row, if there is one.

    No row can tell. It may be a product of later measurements, or on qubits that none reads.
    """
    counts, rank = state.counts, 0
    first, end, width = counts[FIRST_WORD], counts[END_WORD], counts[AXES]
    if not width or counts[LIVE] ** 2 * (end - first) > (shots * _SEARCH_PER_ENTRY) << width:
        return False
    for place in range(counts[LIVE] + 2 * width):
        tag, axis = 0, (place - counts[LIVE]) >> 1
        if axis < 0:
            if state.axis_of[state.live[place]] >= 0:
                continue
            column = state.x[state.live[place]]
        elif (place - counts[LIVE]) & 1:
            tag, column = 1 << axis, state.z[state.axes[axis]]
        else:
            tag, column = 1 << (axis + MAX_AXES), state.x[state.axes[axis]]
        state.tags[rank] = tag
        if _is_independent(state, rank, column, state.pending, first, end):
            rank += 1
        elif tag:
            x, z = state.tags[rank] & ((1 << MAX_AXES) - 1), state.tags[rank] >> MAX_AXES
            for other in range(counts[LIVE]):
                qubit = state.live[other]
                at = state.axis_of[qubit]
                letter = HAS_X * ((x >> at) & 1) + HAS_Z * ((z >> at) & 1) if at >= 0 else 0
                state.letters[qubit] = letter
            measure_in_hand(state, x, z, table_power(x, z), -1)
            return True
    return False


@helper
def _carry_out_inside(state: Any, mask: Words, end: int) -> None:
    """Those rows of the mask before `end` that are ready, in order, and need no new axis."""
    row = _next_in(state, mask, -1)
    while row < end and state.counts[WORK] < _WORK_PER_CALL:
        is_inside = state.kinds[row] != PART
        for part in range(row, row + state.sizes[row]):
            is_inside &= part < state.counts[HORIZON] and not bit(state.outside, part)
        if is_inside and is_ready(state, row):
            carry_out(state, row)
        row = _next_in(state, mask, row)


@kernel
def lower_rows(lowering: Lowering, others: Words, lookahead: int, shots: int) -> int:
    """Go on turning rows into steps. `others` is the mask of all rows but measurements."""
    state = by_reference(lowering)
    counts, num_rows = state.counts, len(state.kinds)
    counts[WORK] = 0
    while counts[WORK] < _WORK_PER_CALL:
        if counts[AXES] > MAX_AXES:
            return TOO_WIDE
        oldest = bit_after(state.pending, 64 * counts[FIRST_WORD] - 1)
        if oldest < 0 or oldest >= num_rows:
            return FINISHED
        counts[FIRST_WORD] = oldest >> 6
        counts[WORK] += counts[END_WORD] - counts[FIRST_WORD]
        target = first = _next_in(state, state.measurements, -1)
        if first == num_rows or state.kinds[oldest] in (DRAW, ALL):
            target = oldest
        _look_up_to(state, target + state.sizes[target])
        if (target == first or state.kinds[target] in (DRAW, ALL)) and is_ready(state, target):
            carry_out(state, target)
            continue

        last = first
        for _ in range(lookahead):
            if last < num_rows:
                last = _next_in(state, state.measurements, last)
        _look_up_to(state, min(last + 1, num_rows))
        _find_outside(state)
        if first < num_rows:
            target = _cheapest_measurement(state, first)
        needed = state.ancestors[target]
        beyond = _next_in(state, needed, -1)
        while beyond < target + state.sizes[target] and not bit(state.outside, beyond):
            beyond = _next_in(state, needed, beyond)
        if beyond >= target + state.sizes[target]:
            _carry_out_inside(state, needed, target + 1)
            continue
        # The table is about to grow, so what can be done at this size is done first.
        _carry_out_inside(state, others, counts[HORIZON])
        if counts[WORK] < _WORK_PER_CALL and not _give_up_an_axis(state, shots):
            while state.kinds[beyond] == PART:
                beyond -= 1
            if not is_ready(state, beyond):
                beyond = _next_in(state, needed, -1)
            carry_out(state, beyond)
    return PAUSED
