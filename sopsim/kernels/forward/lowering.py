"""From gates to steps: following the frame, and fusing the one-qubit gates of each wire."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.circuits.gate_kinds import PHASE, PROJECT, SWAP, H, X
from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.forward.step_matrices import unit_phase
from sopsim.kernels.forward.steps import (
    END,
    FLIP,
    HADAMARD,
    ONE,
    PHASE_ON_ONE,
    PHASE_ON_ZERO,
    Structs,
    eliminate,
    odd,
)
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, lowest_bit, popcount

NOT_CLIFFORD = -1
NO_STEP = -1

# Pulled back through the frame, a wire's X is i^quarters · X^direction · Z^signs, and its Z is
# (−1)^value. `step` is the last on this wire, while phases may still join it; other one-qubit
# gates may too, until it `is_sealed` by a gate that reads the wire. `last_factor` ends its chain.
WIRE = np.dtype(
    [
        (name, np.int64)
        for name in ("direction", "signs", "quarters", "value", "step", "last_factor", "is_sealed")
    ]
)
# The frame takes address 0 to a basis state times i^origin_quarters.
TALLY = np.dtype(
    [
        (name, np.int64)
        for name in ("steps", "conditions", "factors", "hadamards", "origin_quarters")
    ]
)


class DraftSteps(NamedTuple):
    """Steps being written. One whose source is END has been cancelled."""

    steps: Structs
    conditions: Words
    factors: Structs
    wires: Structs
    tally: Structs


class GatesToLower(NamedTuple):
    """`quarters` has each angle in quarter turns, or NOT_CLIFFORD.

    The two ids after the last angle stand for the factors 0 and −1.
    """

    kinds: NDArray[np.uint8]
    starts: Words
    literals: NDArray[np.int32]
    angle_ids: NDArray[np.int32]
    quarters: Words


class PauliMasks(NamedTuple):
    """For each product, masks of the wires with X or Y, with Z or Y, and with each projector."""

    flipped: Words
    signed: Words
    zeros: Words
    ones: Words


@kernel
def write_phases(turns: NDArray[np.float64], angles: Structs, quarters: Words) -> None:
    for i in range(len(turns)):
        angles[i].phase, within = unit_phase(turns[i]), 4 * (turns[i] - np.rint(turns[i]))
        quarters[i] = int(within) & 3 if within == np.rint(within) else NOT_CLIFFORD


@helper
def _condition(draft: Any, literal: int) -> int:
    return draft.wires[literal >> 1].value ^ (ONE * (literal & 1))


@helper
def _new_factor(draft: Any, kind: int, angle: int) -> int:
    index = draft.tally[0].factors
    draft.tally[0].factors = index + 1
    factor = draft.factors[index]
    factor.kind, factor.angle, factor.next = kind, angle, END
    return index


@helper
def _new_step(draft: Any, direction: int, signs: int, quarters: int, source: int) -> int:
    """A step with no conditions yet, for the Hermitian i^quarters · X^direction · Z^signs."""
    tally = draft.tally[0]
    step = draft.steps[tally.steps]
    is_negated = ((quarters + odd(direction, signs)) >> 1) & 1
    step.direction, step.signs, step.source = direction, signs ^ (ONE * is_negated), source
    step.first_condition = step.end_condition = tally.conditions
    tally.steps += 1
    return tally.steps - 1


@helper
def _add_condition(draft: Any, parity: int) -> None:
    """To the latest step."""
    tally = draft.tally[0]
    draft.conditions[tally.conditions] = parity
    tally.conditions += 1
    draft.steps[tally.steps - 1].end_condition = tally.conditions


@helper
def _has_matrix(draft: Any, wire: Any) -> bool:
    return wire.step != NO_STEP and draft.steps[wire.step].direction != 0


@helper
def _extend_chain(draft: Any, wire: Any, factor: int) -> None:
    draft.factors[wire.last_factor].next = factor
    wire.last_factor = factor


@helper
def _hadamard(draft: Any, wire: Any) -> None:
    has_matrix = _has_matrix(draft, wire)
    is_open = has_matrix and not wire.is_sealed
    if is_open and draft.steps[wire.step].source == wire.last_factor:  # A lone H: they cancel.
        draft.steps[wire.step].source, wire.step = END, NO_STEP
        draft.tally[0].hadamards -= 1
        return
    draft.tally[0].hadamards += 1
    source = factor = _new_factor(draft, HADAMARD, 0)
    if is_open or (wire.step != NO_STEP and not has_matrix):
        _extend_chain(draft, wire, factor)
        if is_open:
            return
        # The phases that wait on this wire commute with all since, and move into the new matrix.
        source, draft.steps[wire.step].source = draft.steps[wire.step].source, END
    wire.step = _new_step(draft, wire.direction, wire.signs, wire.quarters, source)
    wire.last_factor, wire.is_sealed = factor, 0
    _add_condition(draft, wire.value)


@helper
def _flip(draft: Any, wire: Any) -> None:
    if _has_matrix(draft, wire) and not wire.is_sealed:
        _extend_chain(draft, wire, _new_factor(draft, FLIP, 0))
    else:
        wire.value ^= ONE
        wire.step = NO_STEP


@helper
def _wire_phase(draft: Any, literal: int, angle: int, quarters: int) -> None:
    wire = draft.wires[literal >> 1]
    if quarters != NOT_CLIFFORD and not _has_matrix(draft, wire):
        condition = _condition(draft, literal)
        wire.quarters -= quarters
        wire.signs ^= condition * (quarters & 1)
        draft.tally[0].origin_quarters += quarters * odd(condition, ONE)
        return
    factor = _new_factor(draft, PHASE_ON_ZERO if literal & 1 else PHASE_ON_ONE, angle)
    if wire.step == NO_STEP:
        wire.step, wire.last_factor = _new_step(draft, 0, 0, 0, factor), factor
        _add_condition(draft, wire.value)
    else:
        _extend_chain(draft, wire, factor)


@helper
def _joint_phase(draft: Any, literals: NDArray[np.int32], angle: int) -> None:
    _new_step(draft, 0, 0, 0, _new_factor(draft, PHASE_ON_ONE, angle))
    for literal in literals:
        _add_condition(draft, _condition(draft, literal))
        draft.wires[literal >> 1].is_sealed = 1


@helper
def _controlled_z(draft: Any, first: int, second: int) -> None:
    for one, other in ((first, second), (second, first)):
        draft.wires[one >> 1].signs ^= _condition(draft, other)
        draft.wires[one >> 1].is_sealed = 1
    at_origin = odd(_condition(draft, first) & _condition(draft, second), ONE)
    draft.tally[0].origin_quarters += 2 * at_origin


@helper
def _controlled_x(draft: Any, literal: int, target: Any) -> None:
    control = draft.wires[literal >> 1]
    control.quarters += target.quarters + 2 * odd(control.signs, target.direction)
    control.direction ^= target.direction
    control.signs ^= target.signs
    target.value ^= _condition(draft, literal)
    control.is_sealed, target.step = 1, NO_STEP


@helper
def _swap(first: Any, second: Any) -> None:
    first.direction, second.direction = second.direction, first.direction
    first.signs, second.signs = second.signs, first.signs
    first.quarters, second.quarters = second.quarters, first.quarters
    first.value, second.value = second.value, first.value
    first.step, second.step = second.step, first.step
    first.last_factor, second.last_factor = second.last_factor, first.last_factor
    first.is_sealed, second.is_sealed = second.is_sealed, first.is_sealed


@kernel
def lower_gates(arrays: DraftSteps, gates: GatesToLower, first: int, end: int) -> None:
    """Take in a window of gates. Global phases are left to the caller."""
    draft, zero_id, half_id = by_reference(arrays), len(gates.quarters), len(gates.quarters) + 1
    for gate in range(first, end):
        kind, literals = (
            gates.kinds[gate],
            gates.literals[gates.starts[gate] : gates.starts[gate + 1]],
        )
        count = len(literals)
        if count == 0:
            continue
        last: Any = np.int64(literals[count - 1])
        leading: Any = np.int64(literals[0])
        target = draft.wires[last >> 1]
        if kind == H:
            _hadamard(draft, target)
        elif kind == X and count == 1:
            _flip(draft, target)
        elif kind == X and count == 2:
            _controlled_x(draft, leading, target)
        elif kind == X:
            _hadamard(draft, target)
            _joint_phase(draft, literals, half_id)
            _hadamard(draft, target)
        elif kind == SWAP:
            _swap(draft.wires[leading >> 1], target)
        elif kind == PROJECT:
            _wire_phase(draft, last ^ 1, zero_id, NOT_CLIFFORD)
        elif kind == PHASE and gates.quarters[gates.angle_ids[gate]] != 0:
            angle: Any = np.int64(gates.angle_ids[gate])
            if count == 1:
                _wire_phase(draft, last, angle, gates.quarters[angle])
            elif count == 2 and gates.quarters[angle] == 2 and leading >> 1 != last >> 1:
                _controlled_z(draft, leading, last)
            else:
                _joint_phase(draft, literals, angle)


@helper
def _pull_back(wires: Structs, flipped: int) -> tuple[int, int, int]:
    """The direction, signs and quarters of X on some wires."""
    direction = signs = quarters = 0
    while flipped:
        wire = wires[lowest_bit(flipped)]
        flipped &= flipped - 1
        quarters += wire.quarters + 2 * odd(signs, wire.direction)
        direction ^= wire.direction
        signs ^= wire.signs
    return direction, signs, quarters


@kernel
def lower_products(arrays: DraftSteps, products: PauliMasks, support: Words) -> None:
    """A step for each product, but those that lead out of the support, whose value is 0."""
    draft = by_reference(arrays)
    for index in range(len(products.flipped)):
        flipped, signed = products.flipped[index], products.signed[index]
        direction, signs, quarters = _pull_back(draft.wires, flipped)
        if eliminate(support, len(support), direction)[0]:
            continue
        for w in range(len(draft.wires)):
            signs ^= draft.wires[w].value * ((signed >> w) & 1)
        _new_step(draft, direction, signs, quarters + popcount(flipped & signed), index)
        for w in range(len(draft.wires)):
            for is_negated, projected in enumerate((products.ones[index], products.zeros[index])):
                if (projected >> w) & 1:
                    _add_condition(draft, _condition(draft, 2 * w + is_negated))


@kernel
def locate_states(wires: Structs, support: Words, states: Words, found: Words) -> None:
    """For each basis state, its address in the table or −1, and the quarter turns of its entry.

    Those are counted from the frame's `origin_quarters`.
    """
    origin = 0
    for w in range(len(wires)):
        origin |= odd(wires[w].value, ONE) << w
    for i in range(len(states)):
        direction, signs, quarters = _pull_back(wires, states[i] ^ origin)
        outside, address = eliminate(support, len(support), direction)
        found[0, i], found[1, i] = -1 if outside else address, 2 * odd(signs, ONE) - quarters
