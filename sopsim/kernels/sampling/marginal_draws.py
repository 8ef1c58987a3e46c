"""Drawing outputs one after another from a tree of probabilities, many shots side by side.

Tables have the shape [entry, real lanes then imaginary lanes], with one shot a lane. Only
ratios matter, so every table is normalised lane by lane.
"""

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.joins.join_pairs import next_position, pair_at, sign_of
from sopsim.kernels.words import Words, mix, uniform

Lanes = NDArray[np.float64]

LANES = 64
# An instruction is (operation, join or output, target, its rank, two sources, summed bits).
# SPREAD copies a marginal into every lane. A product runs a join towards one of its three sides.
SPREAD, DRAW, INTO_LEFT, INTO_RIGHT, INTO_PARENT = range(5)


@helper
def _add_product(target: Lanes, first: Lanes, second: Lanes, sign: float) -> None:
    for lane in range(LANES):
        a, b, c, d = first[lane], first[LANES + lane], second[lane], second[LANES + lane]
        target[lane] += sign * (a * c - b * d)
        target[LANES + lane] += sign * (a * d + b * c)


@helper
def _normalise(table: Lanes, sizes: Lanes) -> None:
    for lane in range(LANES):
        sizes[lane] = 1e-300
    for entry in range(len(table)):
        for lane in range(LANES):
            sizes[lane] += abs(table[entry, lane]) + abs(table[entry, LANES + lane])
    for lane in range(LANES):
        sizes[lane] = 1 / sizes[lane]
    for entry in range(len(table)):
        for lane in range(LANES):
            table[entry, lane] *= sizes[lane]
            table[entry, LANES + lane] *= sizes[lane]


@helper
def _draw(fixed: Lanes, around: Lanes, weights: NDArray[np.complex128], seed: int) -> int:
    """Draw an output from its surroundings, and make its leaf that one value."""
    drawn, odds = 0, abs(weights[1]) / abs(weights[0])
    for lane in range(LANES):
        zero = np.sqrt(around[0, lane] ** 2 + around[0, LANES + lane] ** 2)
        one = np.sqrt(around[1, lane] ** 2 + around[1, LANES + lane] ** 2) * odds
        value = uniform(mix(seed + lane)) * (zero + one) < one
        drawn |= value << lane
        for x in range(2):
            fixed[x, lane] = weights[x].real * (x == value)
            fixed[x, LANES + lane] = weights[x].imag * (x == value)
    return drawn


@kernel
def draw_outputs(
    program: Words,
    marginals: NDArray[np.complex128],
    moves: Words,
    move_starts: Words,
    tables: Lanes,
    sizes: Lanes,
    outputs: Words,
    first_word: int,
    end_word: int,
    seed: int,
) -> None:
    """Fill these words of each output."""
    for word in range(first_word, end_word):
        for step in range(len(program)):
            operation, which, start, rank = (
                program[step, 0],
                program[step, 1],
                program[step, 2],
                program[step, 3],
            )
            first, second, target = (
                program[step, 4],
                program[step, 5],
                tables[start : start + (1 << rank)],
            )
            if operation == SPREAD:
                for entry in range(len(target)):
                    for lane in range(LANES):
                        target[entry, lane] = marginals[first + entry].real
                        target[entry, LANES + lane] = marginals[first + entry].imag
                continue
            if operation == DRAW:
                stream = mix(mix(seed + word) + which)
                outputs[which, word] = _draw(target, tables[first:], marginals[second:], stream)
                continue
            for entry in range(len(target)):
                for lane in range(2 * LANES):
                    target[entry, lane] = 0.0
            steps, summed = moves[move_starts[which] : move_starts[which + 1]], program[step, 6]
            position = 0
            for count in range(1 << len(steps)):
                pair, position = pair_at(position), next_position(position, steps, count + 1)
                a, b, c, sign = pair.left, pair.right, count >> summed, sign_of(pair)
                if operation == INTO_LEFT:
                    a, c = c, a
                elif operation == INTO_RIGHT:
                    a, b, c = c, a, b
                _add_product(target[c], tables[first + a], tables[second + b], sign)
            _normalise(target, sizes)
