"""Following one shot at a time as the list of basis states that its paths have reached.

Paths that meet at an H are added up, so a Toffoli that was lowered to H and T gates takes one basis
state to one. A wire is measured once no gate will change it, which drops the paths that disagree.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.circuits.gate_kinds import PHASE, SWAP, H, X
from sopsim.kernels.circuits.gate_passes import Kinds, Literals
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, mix, uniform

# Further kinds of step. A measured wire is cleared after its last use, for another to take over.
MEASURE, CLEAR = 16, 17
# The fields of a `Paths.cursor`. WORK counts the paths that steps have visited.
SHOT, STEP, COUNT, WORK, CURSOR_FIELDS = range(5)
# A step costs about as much as this many paths, and an H as this many steps.
_STEP_WORK, _HADAMARD_WORK = 2, 4
# A sum whose squared modulus is this share of its terms' is what rounding leaves of 0.
_CANCELLED = 2.0**-86


class PathSteps(NamedTuple):
    """As `Gates`. A phase's literals have negations from `negated_at` on, unless that is −1."""

    kinds: Kinds
    starts: Words
    literals: Literals
    factors: NDArray[np.complex128]
    negated_at: Words


class Paths(NamedTuple):
    """`buckets` is twice as long as the others, and its length is a power of two."""

    states: Words
    amplitudes: NDArray[np.complex128]
    is_paired: NDArray[np.bool_]
    buckets: Words
    cursor: Words


@helper
def _value(states: Words, path: int, wire: int) -> int:
    return (states[np.uint64(path), np.uint64(wire >> 6)] >> (wire & 63)) & 1


@helper
def _toggle(states: Words, path: int, wire: int, flip: int) -> None:
    states[np.uint64(path), np.uint64(wire >> 6)] ^= flip << (wire & 63)


@helper
def _weight(amplitude: complex) -> float:
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag


@helper
def _move(paths: Paths, source: int, target: int) -> None:
    paths.amplitudes[target] = paths.amplitudes[source]
    for w in range(paths.states.shape[1]):
        paths.states[target, w] = paths.states[source, w]


@helper
def _partner(paths: Paths, path: int, wire: int, mask: int) -> int:
    """The earlier path that differs just on `wire`; or −1, and then this one is filed."""
    states, buckets, own_word, key = paths.states, paths.buckets, wire >> 6, 0
    for w in range(states.shape[1]):
        key = mix(key ^ (states[path, w] | ((w == own_word) << (wire & 63))))
    while buckets[key & mask] >= 0:
        other, differing = buckets[key & mask], 0
        for w in range(states.shape[1]):
            differing |= states[path, w] ^ states[other, w] ^ ((w == own_word) << (wire & 63))
        if not differing:
            return other
        key += 1
    buckets[key & mask] = path
    return -1


@helper
def _hadamard(paths: Paths, count: int, wire: int) -> int:
    """Returns the new number of paths."""
    amplitudes, is_paired, size = paths.amplitudes, paths.is_paired, 2
    while size < 2 * count:
        size *= 2
    for bucket in range(size):
        paths.buckets[bucket] = -1
    for path in range(count):
        other = _partner(paths, path, wire, size - 1)
        is_paired[path] = other >= 0
        if other >= 0:
            is_paired[other] = True
            low, high = (other, path) if _value(paths.states, path, wire) else (path, other)
            a, b = amplitudes[low] * math.sqrt(0.5), amplitudes[high] * math.sqrt(0.5)
            least = _CANCELLED * _weight(a)
            amplitudes[low] = a + b if _weight(a + b) > least else 0j
            amplitudes[high] = a - b if _weight(a - b) > least else 0j
    end = count
    for path in range(count):
        if not is_paired[path]:
            amplitudes[path] *= math.sqrt(0.5)
            _move(paths, path, end)
            _toggle(paths.states, end, wire, 1)
            amplitudes[path] *= 1.0 - 2.0 * _value(paths.states, path, wire)
            end += 1
    count = 0
    for path in range(end):
        if amplitudes[path] != 0:
            _move(paths, path, count)
            count += 1
    return count


@helper
def _measure(paths: Paths, count: int, wire: int, chance: float) -> int:
    """Returns the new number of paths."""
    low = high = 0.0
    for path in range(count):
        if _value(paths.states, path, wire):
            high += _weight(paths.amplitudes[path])
        else:
            low += _weight(paths.amplitudes[path])
    outcome = np.int64(chance * (low + high) < high)
    scale, kept = 1 / math.sqrt(high if outcome else low), 0
    for path in range(count):
        if _value(paths.states, path, wire) == outcome:
            paths.amplitudes[path] *= scale
            _move(paths, path, kept)
            kept += 1
    return kept


@kernel
def follow_paths(
    steps: PathSteps,
    negations: NDArray[np.uint8],
    paths: Paths,
    results: Words,
    seeds: Words,
    until_work: int,
) -> None:
    """Give each shot, a row of `negations` and a seed, its row of `results`.

    Stops early, to be called again, once it has done that much work or is short of room for paths.
    """
    kinds, starts, literals, factors, negated_at = steps
    states, amplitudes, cursor = paths.states, paths.amplitudes, paths.cursor
    shot, step, count, work = cursor[SHOT], cursor[STEP], cursor[COUNT], cursor[WORK]
    while shot < len(results) and work < until_work and 2 * count <= len(amplitudes):
        if not count:
            count, amplitudes[0] = 1, 1
            for w in range(states.shape[1]):
                states[0, w] = 0
        if step == len(kinds):
            for w in range(states.shape[1]):
                results[shot, w] = states[0, w]
            shot, step, count = shot + 1, 0, 0
            continue
        kind, first, end = kinds[step], starts[step], starts[step + 1]
        wire = literals[end - 1] >> 1
        work += _STEP_WORK + count
        if kind == X:
            for path in range(count):
                holds = 1
                for at in range(first, end - 1):
                    holds &= _value(states, path, literals[at] >> 1) ^ literals[at]
                _toggle(states, path, wire, holds)
        elif kind == PHASE:
            for path in range(count):
                holds, place = 1, negated_at[step]
                for at in range(first, end):
                    value = _value(states, path, literals[at] >> 1) ^ literals[at]
                    if place >= 0:
                        value ^= negations[shot, place >> 3] >> (place & 7)
                        place += 1
                    holds &= value
                amplitudes[path] *= factors[step] if holds else 1 + 0j
        elif kind == H:
            work += _HADAMARD_WORK * (_STEP_WORK + count)
            count = _hadamard(paths, count, wire)
        elif kind == SWAP:
            for path in range(count):
                differs = _value(states, path, wire) ^ _value(states, path, literals[first] >> 1)
                _toggle(states, path, wire, differs)
                _toggle(states, path, literals[first] >> 1, differs)
        elif kind == MEASURE:
            count = _measure(paths, count, wire, uniform(mix(seeds[shot] + mix(step))))
        else:
            for path in range(count):
                _toggle(states, path, wire, _value(states, path, wire))
        step += 1
    cursor[SHOT], cursor[STEP], cursor[COUNT], cursor[WORK] = shot, step, count, work
