"""Carrying out Pauli rows one at a time, in a basis that keeps the table small.

Here rows are numbered in order of time. Each qubit is an axis of the table, or *idle*: in |0⟩. A
Clifford gate controlled by an idle qubit leaves the state alone, so such gates can bring any row
with an X on idle qubits down to one qubit. That row is then a fair coin, or adds one axis.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.forward.shot_codes import (
    ANGLE_ROUNDING,
    END_TERM,
    FIRST_OUTCOME,
    FIRST_TERM,
    GROW,
    KIND,
    KRAUS,
    MEASURE,
    NUMBERS,
    PHASE,
    POWER,
    ROTATE,
    SIGN,
    WIDTH,
    X_MASK,
    Z_MASK,
)
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Words, bit, flip, lowest_bit, popcount

# The places in `Lowering.counts`. Rows before FIRST_WORD's are done, and only those before HORIZON
# may be looked at. No Pauli reaches END_WORD.
LIVE, BORN, AXES, STEPS, TERMS, MASKS, VARIABLES, FIRST_WORD, END_WORD, HORIZON, WORK = range(11)
NUM_COUNTS = 11
HAS_X, HAS_Z = 1, 2


class Lowering(NamedTuple):
    # By qubit
    x: Words
    z: Words
    first_rows: Words  # ascending: no earlier row has a Pauli on the qubit
    live: Words  # a list of the qubits that rows before the horizon can have a Pauli on
    axis_of: Words  # −1 if idle
    letters: Words  # HAS_X and HAS_Z, for the Pauli in hand
    axes: Words  # the qubit of each axis
    # Masks
    low: Words
    high: Words
    varying: Words
    pending: Words
    rotations: Words
    measurements: Words
    outside: Words  # the rows with an X on an idle qubit
    constant: Words  # the measurements whose outcome is negated in every shot
    # By row
    kinds: Words
    sizes: Words
    turns: NDArray[np.float64]
    followers: Words
    ancestors: Words  # all rows that must come no later
    handicaps: NDArray[np.float64]
    # Results. What `owners[i]` stands for negates `masks[i]`: a row's own sign does, or from the
    # number of bits in a mask on, a coin or an outcome on the table.
    steps: Words
    terms: Words
    term_turns: NDArray[np.float64]
    masks: Words
    owners: Words
    # Room for Gaussian elimination
    vectors: Words
    pivots: Words
    tags: Words
    counts: Words


@helper
def _cx(state: Any, control: int, target: int) -> None:
    x_control, x_target = state.x[control], state.x[target]
    z_control, z_target = state.z[control], state.z[target]
    for w in range(np.uint64(state.counts[FIRST_WORD]), np.uint64(state.counts[END_WORD])):
        x_target[w] ^= x_control[w]
        z_control[w] ^= z_target[w]


@helper
def _cz(state: Any, first: int, second: int) -> None:
    x_first, x_second, high = state.x[first], state.x[second], state.high
    z_first, z_second = state.z[first], state.z[second]
    for w in range(np.uint64(state.counts[FIRST_WORD]), np.uint64(state.counts[END_WORD])):
        high[w] ^= x_first[w] & x_second[w]
        z_first[w] ^= x_second[w]
        z_second[w] ^= x_first[w]


@helper
def _h(state: Any, qubit: int) -> None:
    x, z = state.x[qubit], state.z[qubit]
    for w in range(state.counts[FIRST_WORD], state.counts[END_WORD]):
        state.high[w] ^= x[w] & z[w]
        x[w], z[w] = z[w], x[w]


@helper
def _s(state: Any, qubit: int) -> None:
    x, z = state.x[qubit], state.z[qubit]
    for w in range(state.counts[FIRST_WORD], state.counts[END_WORD]):
        state.high[w] ^= state.low[w] & x[w]
        state.low[w] ^= x[w]
        z[w] ^= x[w]


@helper
def _power(state: Any, row: int) -> int:
    return bit(state.low, row) + 2 * bit(state.high, row)


@helper
def _on_table(state: Any, row: int) -> tuple[int, int]:
    x, z = 0, 0
    for axis in range(state.counts[AXES]):
        x |= bit(state.x[state.axes[axis]], row) << axis
        z |= bit(state.z[state.axes[axis]], row) << axis
    return x, z


@helper
def _take_in_hand(state: Any, row: int) -> int:
    """Copy the row to `letters`. Returns an idle qubit on which it has an X, or −1."""
    idle = -1
    for place in range(state.counts[LIVE]):
        qubit = state.live[place]
        letter = HAS_X * bit(state.x[qubit], row) + HAS_Z * bit(state.z[qubit], row)
        state.letters[qubit] = letter
        if letter & HAS_X and state.axis_of[qubit] < 0:
            idle = qubit
    state.counts[WORK] += 4 * state.counts[LIVE]
    return idle


@helper
def _isolate(state: Any, pivot: int, power: int) -> None:
    """Make the Pauli in hand ±X on the pivot if it has an X there, and else (it has no X) ±Z."""
    has_x = state.letters[pivot] & HAS_X
    for place in range(state.counts[LIVE]):
        qubit = state.live[place]
        letter = state.letters[qubit]
        if qubit == pivot or not letter:
            continue
        if letter & HAS_X or not has_x:
            _cx(state, pivot if has_x else qubit, qubit if has_x else pivot)
        if letter & HAS_Z and has_x:
            _cz(state, pivot, qubit)
        state.counts[WORK] += state.counts[END_WORD] - state.counts[FIRST_WORD]
    if power & 1:
        _s(state, pivot)


@helper
def _add_step(state: Any, kind: int) -> int:
    step = state.steps[state.counts[STEPS]]
    step[KIND], step[WIDTH] = kind, state.counts[AXES]
    step[FIRST_OUTCOME] = state.counts[VARIABLES]
    step[FIRST_TERM] = step[END_TERM] = state.counts[TERMS]
    state.counts[STEPS] += 1
    return state.counts[STEPS] - 1


@helper
def _add_term(state: Any, x: int, z: int, power: int, sign: int, turns: float) -> None:
    term = state.terms[state.counts[TERMS]]
    term[X_MASK], term[Z_MASK], term[POWER], term[SIGN] = x, z, power & 3, sign
    state.term_turns[state.counts[TERMS]] = turns
    state.counts[TERMS] += 1
    state.steps[state.counts[STEPS] - 1, END_TERM] = state.counts[TERMS]


@helper
def _note_mask(state: Any, owner: int, rows: Words) -> None:
    mask = state.masks[state.counts[MASKS]]
    state.owners[state.counts[MASKS]] = owner
    state.counts[MASKS] += 1
    for w in range(state.counts[FIRST_WORD], len(mask)):
        mask[w] = rows[w] & state.pending[w]
        state.varying[w] |= mask[w]


@helper
def _add_axis(state: Any, qubit: int) -> None:
    _add_step(state, GROW)
    state.axis_of[qubit] = state.counts[AXES]
    state.axes[state.counts[AXES]] = qubit
    state.counts[AXES] += 1


@helper
def _forget_if_unused(state: Any, qubit: int) -> None:
    for w in range(state.counts[FIRST_WORD], state.counts[END_WORD]):
        if state.x[qubit, w] & state.pending[w]:
            return
    state.counts[LIVE] -= 1
    for place in range(state.counts[LIVE]):
        if state.live[place] == qubit:
            state.live[place] = state.live[state.counts[LIVE]]


@helper
def measure_in_hand(state: Any, x: int, z: int, power: int, idle: int) -> None:
    """Measure the Pauli in hand, which is x, z on the table, and leave its qubit idle."""
    pivot, variable = idle, 64 * len(state.pending) + state.counts[VARIABLES]
    if idle < 0 and x | z:
        axis = 0
        while (x if x else z) >> (axis + 1):
            axis += 1
        pivot = state.axes[axis]
        _add_step(state, MEASURE)
        # The step measures the Pauli with whichever sign makes it +Z on the pivot in the end.
        _add_term(state, x, z, power + ((power + (power & 1)) & 2), -1, 0.0)
        state.counts[AXES] -= 1
        for later in range(axis, state.counts[AXES]):
            state.axes[later] = state.axes[later + 1]
            state.axis_of[state.axes[later]] = later
        state.axis_of[pivot] = -1
    is_random = pivot >= 0
    for place in range(0 if is_random else state.counts[LIVE]):
        if state.letters[state.live[place]]:
            pivot = state.live[place]
    if pivot < 0:
        return
    _isolate(state, pivot, power)
    if state.letters[pivot] & HAS_X:
        _h(state, pivot)
    if is_random:
        _note_mask(state, variable, state.z[pivot])
        state.counts[VARIABLES] += 1
    _forget_if_unused(state, pivot)


@helper
def is_ready(state: Any, row: int) -> bool:
    ancestors, last = state.ancestors[row], row >> 6
    if ancestors[last] & state.pending[last] & ((1 << (row & 63)) - 1):
        return False
    for w in range(last - 1, state.counts[FIRST_WORD] - 1, -1):
        if ancestors[w] & state.pending[w]:
            return False
    return True


@helper
def _rotations_like(state: Any, row: int, w: int) -> int:
    """The pending rotations in a word that act as the row does, up to Z on idle qubits."""
    alike = state.pending[w] & state.rotations[w]
    if state.counts[HORIZON] < 64 * (w + 1):
        alike &= (1 << (state.counts[HORIZON] & 63)) - 1
    for axis in range(state.counts[AXES]):
        x, z = state.x[state.axes[axis]], state.z[state.axes[axis]]
        alike &= (x[w] ^ (bit(x, row) - 1)) & (z[w] ^ (bit(z, row) - 1))
        if not alike:
            return 0
    for place in range(state.counts[LIVE]):
        x = state.x[state.live[place]]
        alike &= x[w] ^ (bit(x, row) - 1)
        if not alike:
            return 0
    return alike


@helper
def _rotate(state: Any, row: int, idle: int) -> None:
    """One step for the row and every other rotation that is ready and has the same axis."""
    counts = state.counts
    flip(state.pending, row)
    if idle >= 0:
        _isolate(state, idle, _power(state, row))
        _add_axis(state, idle)
        # Z on the new axis leaves the state alone and negates this row, so a sign that varies is
        # moved to the other rows that Z negates. Shots that differ only in it then share a table.
        if bit(state.varying, row):
            _note_mask(state, row, state.x[idle])
            flip(state.varying, row)
    x, z = _on_table(state, row)
    if not x | z:
        return
    power, fixed = _power(state, row), 0.0
    step = state.steps[_add_step(state, ROTATE)]
    flip(state.pending, row)
    for w in range(counts[FIRST_WORD], (counts[HORIZON] + 63) >> 6):
        alike = _rotations_like(state, row, w)
        while alike:
            other = 64 * w + lowest_bit(alike)
            alike &= alike - 1
            if is_ready(state, other):
                flip(state.pending, other)
                turns = state.turns[other] * (1 if _power(state, other) == power else -1)
                if bit(state.varying, other):
                    _add_term(state, x, z, power, other, turns)
                else:
                    fixed += turns
    counts[WORK] += 16 * ((counts[HORIZON] >> 6) - counts[FIRST_WORD])
    quarters = int(np.rint(4 * fixed))
    is_clifford = abs(4 * fixed - quarters) <= ANGLE_ROUNDING
    is_fixed = step[END_TERM] == step[FIRST_TERM]
    if is_clifford and is_fixed and idle >= 0:
        # The basis takes the rotation, which is about ±X, and the qubit stays idle.
        counts[STEPS] -= 2
        counts[AXES] -= 1
        state.axis_of[idle] = -1
        _h(state, idle)
        for _ in range((quarters if power else -quarters) & 3):
            _s(state, idle)
        _h(state, idle)
    elif not is_clifford or quarters & 3:
        _add_term(state, x, z, power, -1, fixed)
    elif is_fixed:
        counts[STEPS] -= 1


@helper
def carry_out(state: Any, row: int) -> None:
    """Turn a row that is ready, with the rest of its operation, into steps."""
    kind, end = state.kinds[row], row + state.sizes[row]
    if kind == ROTATE:
        _rotate(state, row, _take_in_hand(state, row))
    elif kind == MEASURE:
        idle = _take_in_hand(state, row)
        x, z = _on_table(state, row)
        measure_in_hand(state, x, z, _power(state, row), idle)
        if bit(state.high, row):
            flip(state.constant, row)
        flip(state.pending, row)
        _note_mask(state, row, state.followers[row])
    else:
        for part in range(row, end if kind in (KRAUS, PHASE) else row):
            idle = _take_in_hand(state, part)
            if idle >= 0 and state.counts[AXES] < len(state.axes):
                _isolate(state, idle, _power(state, part))
                _add_axis(state, idle)
        state.steps[_add_step(state, kind), NUMBERS] = row
        for part in range(row, end):
            x, z = _on_table(state, part)
            sign = part if bit(state.varying, part) else -1
            _add_term(state, x, z, _power(state, part), sign, 0.0)
            flip(state.pending, part)


@helper
def table_power(x: int, z: int) -> int:
    """The power of i that makes X^x · Z^z Hermitian."""
    return popcount(x & z) & 1
