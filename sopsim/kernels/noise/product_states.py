"""Following one shot at a time as a short sum of product states.

A gate between qubits keeps a product state whole if at most one of them is in superposition, which
holds all through a lowered Toffoli on a basis state. Otherwise the state is split on a control.
Two states that come to differ on just one wire are merged again.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.circuits.gate_kinds import PHASE, SWAP, H, X
from sopsim.kernels.circuits.gate_passes import Kinds, Literals
from sopsim.kernels.jit import helper, inlined_helper, kernel
from sopsim.kernels.words import Words, lowest_bit, mix, uniform

# Further kinds of step. A measured wire is cleared after its last use, for another to take over.
MEASURE, CLEAR = 16, 17
# The fields of `States.cursor`: where the work is, how many states there are and how many the next
# step may need, the wire of the last split, and how many times a step has visited a state.
SHOT, STEP, COUNT, ROOM, LAST_SPLIT, WORK, CURSOR_FIELDS = range(7)
# A squared modulus that is this share of its terms' is what rounding leaves of 0.
_ROUNDING = 2.0**-86


class ProductStateGates(NamedTuple):
    """As `Gates`. A phase's literals have negations from `negated_at` on, unless that is −1."""

    kinds: Kinds
    starts: Words
    literals: Literals
    factors: NDArray[np.complex128]
    negated_at: Words


class States(NamedTuple):
    """Each is a coefficient times, on every wire, 0, 1 or else the unit vector in `vectors`.

    `ones` and `superposed` are rows of bits. There are twice as many `buckets` as states, and
    their number is a power of two.
    """

    coefficients: NDArray[np.complex128]
    ones: Words
    superposed: Words
    vectors: NDArray[np.complex128]
    buckets: Words
    cursor: Words


@helper
def _bit(rows: Words, state: int, wire: int) -> int:
    return (rows[np.uint64(state), np.uint64(wire >> 6)] >> (wire & 63)) & 1


@helper
def _put(rows: Words, state: int, wire: int, value: int) -> None:
    rows[np.uint64(state), np.uint64(wire >> 6)] ^= (_bit(rows, state, wire) ^ value) << (wire & 63)


@helper
def _weight(amplitude: complex) -> float:
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag


@inlined_helper
def _vector(states: States, state: int, wire: int) -> tuple[complex, complex]:
    if _bit(states.superposed, state, wire):
        return states.vectors[state, wire, 0], states.vectors[state, wire, 1]
    value = _bit(states.ones, state, wire)
    return complex(1 - value), complex(value)


@inlined_helper
def _set(states: States, state: int, wire: int, low: complex, high: complex) -> None:
    """A vector with both parts must be a unit vector."""
    is_low, is_high = _weight(high) <= _ROUNDING, _weight(low) <= _ROUNDING
    _put(states.ones, state, wire, int(is_high and not is_low))
    _put(states.superposed, state, wire, int(not (is_low or is_high)))
    if is_low or is_high:
        states.coefficients[state] *= low if is_low else high
    else:
        states.vectors[state, wire, 0], states.vectors[state, wire, 1] = low, high


@helper
def _copy(states: States, source: int, target: int) -> None:
    states.coefficients[target] = states.coefficients[source]
    for w in range(states.ones.shape[1]):
        word = states.superposed[source, w]
        states.ones[target, w], states.superposed[target, w] = states.ones[source, w], word
        while word:
            wire = 64 * w + lowest_bit(word)
            states.vectors[target, wire, 0] = states.vectors[source, wire, 0]
            states.vectors[target, wire, 1] = states.vectors[source, wire, 1]
            word &= word - 1


@helper
def _split(states: States, state: int, wire: int, value: int, new: int) -> None:
    """The state keeps the part where the wire holds `value`, and `new` gets the other."""
    low, high = _vector(states, state, wire)
    _copy(states, state, new)
    _set(states, new if value else state, wire, low, 0j)
    _set(states, state if value else new, wire, 0j, high)


@helper
def _without_zeros(states: States, count: int) -> int:
    for state in range(count - 1, -1, -1):
        if states.coefficients[state] == 0:
            count -= 1
            _copy(states, count, state)
    return count


@inlined_helper
def _overlap(states: States, bra: int, ket: int, skipped: int) -> tuple[complex, bool]:
    """Over all wires but one: ⟨bra|ket⟩ less the coefficients, and whether they are parallel."""
    ones, superposed = states.ones, states.superposed
    product, is_parallel = 1 + 0j, True
    for w in range(ones.shape[1]):
        others = ~(np.int64(w == skipped >> 6) << (skipped & 63))
        word = superposed[bra, w] | superposed[ket, w]
        if (ones[bra, w] ^ ones[ket, w]) & ~word & others:
            return 0j, False
        word &= others
        while word:
            a, b = _vector(states, bra, 64 * w + lowest_bit(word))
            c, d = _vector(states, ket, 64 * w + lowest_bit(word))
            product *= a.conjugate() * c + b.conjugate() * d
            is_parallel &= _weight(a * d - b * c) <= _ROUNDING
            word &= word - 1
    return product, is_parallel


@helper
def _merge(states: States, count: int, wire: int) -> int:
    """Add up the states that differ only on `wire`. Returns the new number of states."""
    coefficients, buckets, size = states.coefficients, states.buckets, 2
    while size < 2 * count:
        size *= 2
    for bucket in range(size):
        buckets[bucket] = -1
    for state in range(count):
        key = 0
        for w in range(states.ones.shape[1]):
            own = np.int64(w == wire >> 6) << (wire & 63)
            key = mix(key + (states.ones[state, w] | own) + 3 * (states.superposed[state, w] | own))
        while buckets[key & (size - 1)] >= 0:
            states.cursor[WORK] += 1
            other = buckets[key & (size - 1)]
            phase, is_parallel = _overlap(states, other, state, wire)
            if is_parallel:
                (a, b), (c, d) = _vector(states, other, wire), _vector(states, state, wire)
                added = phase * coefficients[state]
                low, high = coefficients[other] * a + added * c, coefficients[other] * b + added * d
                weight = _weight(low) + _weight(high)
                coefficients[state] = coefficients[other] = 0
                if weight > _ROUNDING * _weight(added):
                    coefficients[other], scale = math.sqrt(weight), 1 / math.sqrt(weight)
                    _set(states, other, wire, low * scale, high * scale)
                break
            key += 1
        if coefficients[state] != 0:
            buckets[key & (size - 1)] = state
    return _without_zeros(states, count)


@helper
def _measure(states: States, count: int, wire: int, chance: float) -> int:
    """Returns the new number of states."""
    coefficients, varies = states.coefficients, 0
    for state in range(count):
        varies |= _bit(states.superposed, state, wire)
        varies |= _bit(states.ones, state, wire) ^ _bit(states.ones, 0, wire)
    if not varies:
        return count
    states.cursor[WORK] += 8 + count * count
    low = high = 0.0
    for bra in range(count):
        a, b = _vector(states, bra, wire)
        for ket in range(bra + 1):
            rest = 1 + 0j if ket == bra else 2 * _overlap(states, bra, ket, wire)[0]
            if rest != 0:
                c, d = _vector(states, ket, wire)
                rest *= coefficients[bra].conjugate() * coefficients[ket]
                low += (rest * a.conjugate() * c).real
                high += (rest * b.conjugate() * d).real
    is_high = chance * (low + high) < high
    scale = 1 / math.sqrt(high if is_high else low)
    for state in range(count):
        a, b = _vector(states, state, wire)
        coefficients[state] *= scale * (b if is_high else a)
        _put(states.superposed, state, wire, 0)
        _put(states.ones, state, wire, int(is_high))
    count = _without_zeros(states, count)
    # The wire may have been all that kept the halves of the last split apart.
    return _merge(states, count, states.cursor[LAST_SPLIT]) if count > 1 else count


@inlined_helper
def _wanted(steps: ProductStateGates, step: int, at: int, negations: NDArray[np.uint8]) -> int:
    """The value on which the literal at `at` holds."""
    value, place = (steps.literals[at] & 1) ^ 1, steps.negated_at[step]
    if place < 0:
        return value
    place += at - steps.starts[step]
    return value ^ ((negations[np.uint64(place >> 3)] >> (place & 7)) & 1)


@inlined_helper
def _controlled(
    steps: ProductStateGates, step: int, negations: NDArray[np.uint8], states: States, count: int
) -> int:
    """An X or a phase. Returns the new number of states."""
    literals, flips = steps.literals, steps.kinds[step] == X
    first, end = steps.starts[step], steps.starts[step + 1] - flips
    target, acted = literals[steps.starts[step + 1] - 1] >> 1, 0
    for state in range(count):
        holds, undecided = True, 0
        for at in range(first, end):
            if _bit(states.superposed, state, literals[at] >> 1):
                undecided += 1
            else:
                value = _bit(states.ones, state, literals[at] >> 1)
                holds &= value == _wanted(steps, step, at, negations)
        if not holds:
            continue
        is_phase, factor = not flips, steps.factors[step]
        if flips and undecided:
            # On |+⟩ an X does nothing, and on |−⟩ it is a sign.
            low, high = _vector(states, state, target)
            if _weight(low - high) <= _ROUNDING:
                continue
            is_phase, factor = _weight(low + high) <= _ROUNDING, -1 + 0j
        acted += 1
        for at in range(first, end if undecided else first):
            wire, value = literals[at] >> 1, _wanted(steps, step, at, negations)
            if not _bit(states.superposed, state, wire):
                holds &= _bit(states.ones, state, wire) == value
            elif is_phase and undecided == 1:
                states.vectors[state, wire, value] *= factor
                holds = False
            else:
                _split(states, state, wire, value, count)
                count, undecided, states.cursor[LAST_SPLIT] = count + 1, undecided - 1, wire
        if holds and is_phase:
            states.coefficients[state] *= factor
        elif holds and _bit(states.superposed, state, target):
            low, high = states.vectors[state, target, 0], states.vectors[state, target, 1]
            states.vectors[state, target, 0], states.vectors[state, target, 1] = high, low
        elif holds:
            _put(states.ones, state, target, _bit(states.ones, state, target) ^ 1)
    # Only a gate that treats states differently can make them more alike.
    if 0 < acted < count and end - first + flips > 1:
        for at in range(first, end):
            states.cursor[WORK] += 2 * count
            count = _merge(states, count, literals[at] >> 1)
    return count


@kernel
def follow_shots(
    steps: ProductStateGates,
    negations: NDArray[np.uint8],
    seeds: Words,
    states: States,
    results: Words,
    until_work: int,
) -> None:
    """Give each shot, which is a row of `negations` and a seed, its row of `results`.

    Stops early, to be called again, once it has done that much work or is short of room.
    """
    kinds, starts, literals, cursor = steps.kinds, steps.starts, steps.literals, states.cursor
    shot, step, count = cursor[SHOT], cursor[STEP], cursor[COUNT]
    while shot < len(results) and cursor[WORK] < until_work:
        if not count:
            count, states.coefficients[0], cursor[LAST_SPLIT] = 1, 1, 0
            for w in range(results.shape[1]):
                states.ones[0, w] = states.superposed[0, w] = 0
        if step == len(kinds):
            for w in range(results.shape[1]):
                results[shot, w] = states.ones[0, w]
            shot, step, count = shot + 1, 0, 0
            continue
        kind, wire = kinds[step], literals[starts[step]] >> 1
        cursor[ROOM] = count * (starts[step + 1] - starts[step])
        if cursor[ROOM] > len(states.coefficients):
            break
        cursor[WORK] += 1 + count
        if kind == X or kind == PHASE:  # noqa: SIM109 (a tuple compiles slowly)
            count = _controlled(steps, step, negations[shot], states, count)
        elif kind == MEASURE:
            count = _measure(states, count, wire, uniform(mix(seeds[shot] + mix(step))))
        else:
            for state in range(count):
                low, high = _vector(states, state, wire)
                if kind == H:
                    low, high = (low + high) * math.sqrt(0.5), (low - high) * math.sqrt(0.5)
                elif kind == SWAP:
                    other = literals[starts[step] + 1] >> 1
                    others = _vector(states, state, other)
                    _set(states, state, other, low, high)
                    low, high = others
                else:
                    low, high = 1 + 0j, 0j
                _set(states, state, wire, low, high)
        step += 1
    cursor[SHOT], cursor[STEP], cursor[COUNT] = shot, step, count
