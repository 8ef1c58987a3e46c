"""Drawing basis states from a finished table."""

from sopsim.kernels.extensions.simd import spread, sum_of
from sopsim.kernels.forward.entry_blocks import load_block, plus_real_overlap
from sopsim.kernels.forward.steps import LANES, ONE, Structs, odd
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Reals, Words, lowest_bit


@helper
def _block_weight(table: Reals, at: int) -> float:
    block = load_block(table, at)
    return sum_of(plus_real_overlap(spread(0.0), block, block))


@kernel
def total_weight(table: Reals) -> float:
    total = 0.0
    for at in range(0, len(table) // 2, LANES):
        total += _block_weight(table, at)
    return total


@helper
def _state_at(address: int, wires: Structs, support: Words) -> int:
    vector, state = ONE, 0
    while address:
        vector ^= support[lowest_bit(address)]
        address &= address - 1
    for w in range(len(wires)):
        state |= odd(wires[w].value, vector) << w
    return state


@kernel
def draw_states(
    part: Reals, start: int, targets: Reals, wires: Structs, support: Words, states: Words
) -> None:
    """For each of some rising targets, the basis state at which the running weight passes it.

    The part of the table begins at address `start`, and targets are below its total weight.
    Whatever the rounding, no state of weight 0 is drawn.
    """
    at, before, last = 0, 0.0, len(part) // 2 - LANES
    while last and not _block_weight(part, last):
        last -= LANES
    for shot in range(len(targets)):
        while at < last and before + _block_weight(part, at) <= targets[shot]:
            at, before = at + LANES, before + _block_weight(part, at)
        chosen, left = 0, targets[shot] - before
        for lane in range(LANES):
            weight = part[2 * at + lane] ** 2 + part[2 * at + LANES + lane] ** 2
            chosen = lane if weight and left >= 0 else chosen
            left -= weight
        states[shot] = _state_at(start + at + chosen, wires, support)
