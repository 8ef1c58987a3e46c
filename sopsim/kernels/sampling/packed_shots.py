"""Work on shots. A bit's values in all shots are packed into a row of words, 64 shots a word."""

import math

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.circuits.gate_kinds import SWAP, X
from sopsim.kernels.circuits.gate_passes import Kinds, Literals
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, lowest_bit, xor_into


@kernel
def evaluate_rows(rows: Words, variables: Words, results: Words) -> None:
    """XOR into each result the variables in its row."""
    for i in range(len(rows)):
        for w in range(rows.shape[1]):
            word = rows[i, w]
            while word:
                xor_into(results[i], variables[64 * w + lowest_bit(word)])
                word &= word - 1


@kernel
def find_classical_tail(
    kinds: Kinds,
    starts: Words,
    literals: Literals,
    blocked: NDArray[np.bool_],
    tail: NDArray[np.bool_],
) -> None:
    """Mark the X and SWAP gates that only such gates follow."""
    for gate in range(len(kinds) - 1, -1, -1):
        tail[gate] = kinds[gate] == X or kinds[gate] == SWAP
        for slot in range(starts[gate], starts[gate + 1]):
            tail[gate] &= not blocked[literals[slot] >> 1]
        if not tail[gate]:
            for slot in range(starts[gate], starts[gate + 1]):
                blocked[literals[slot] >> 1] = True


@kernel
def run_classically(
    kinds: Kinds,
    starts: Words,
    literals: Literals,
    first: int,
    end: int,
    wires: Words,
    fires: Words,
) -> None:
    """Apply the X and SWAP gates from `first` to `end` to the shots. `fires` is room for a row."""
    for gate in range(first, end):
        if kinds[gate] == X:
            for w in range(len(fires)):
                fires[w] = -1
            for slot in range(starts[gate], starts[gate + 1] - 1):
                control, negated = wires[literals[slot] >> 1], -np.int64(literals[slot] & 1)
                for w in range(len(fires)):
                    fires[w] &= control[w] ^ negated
            xor_into(wires[literals[starts[gate + 1] - 1] >> 1], fires)
        elif kinds[gate] == SWAP:
            a, b = wires[literals[starts[gate]] >> 1], wires[literals[starts[gate] + 1] >> 1]
            for w in range(len(a)):
                a[w], b[w] = b[w], a[w]


@helper
def _weight(entry: complex, is_probability: bool) -> float:
    square = entry.real * entry.real + entry.imag * entry.imag
    return math.sqrt(square) if is_probability else square


@kernel
def draw_entries(
    table: NDArray[np.complex128],
    points: NDArray[np.float64],
    drawn: Words,
    are_probabilities: bool,
) -> None:
    """For each of the ascending points in [0, 1), the entry that covers it.

    An entry's share is its squared modulus, or if the entries are probabilities, its modulus.
    """
    total = 0.0
    for entry in table:
        total += _weight(entry, are_probabilities)
    covered, index = 0.0, -1
    for shot in range(len(points)):
        # Both sums round alike, so `covered` reaches `total`, and never at an empty entry.
        goal = points[shot] * total
        while covered <= goal and covered < total:
            index += 1
            covered += _weight(table[index], are_probabilities)
        drawn[shot] = index
