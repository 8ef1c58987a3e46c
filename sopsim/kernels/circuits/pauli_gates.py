"""A circuit in a form that ignores Clifford gates on single wires.

Every gate is a phase on the states where each of its operands, a Pauli on one wire, is −1. So a CX
and a CZ differ only in an axis, and two gates commute if they have one axis on each shared wire.

The circuit is the placed gates, then a Clifford on each wire, then a permutation, then the pending
gates from the top of their stack down. A placed gate names wires as they are before the
permutation, and has no negated operand unless it projects.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.circuits.wire_cliffords import IMAGE, INVERSE, PRODUCT, PRODUCT_EIGHTHS
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Words

NONE = -1
WIDEST = 4  # gate g has the operands from WIDEST·g on, in the order of their wires once placed
TURN_BITS = 60
TURN = 1 << TURN_BITS
HALF_TURN, QUARTER_TURN, EIGHTH_TURN = TURN // 2, TURN // 4, TURN // 8
# A rounded angle this near to a multiple of the step is that multiple: 3.6e-13 radians, a
# compiler's own rounding.
_SNAP_STEP, SNAP_DISTANCE = TURN >> 6, TURN >> 44

# With a symbol of 0 or more, the angle counts copies of that angle of the input, which is free or
# too fine for TURN_BITS. Otherwise it is in units of 1 / TURN.
NUMERIC, PROJECTION = -1, -2

# `time` orders the placed gates, and is 0 for any other.
GATE = np.dtype([(name, np.int64) for name in ("size", "angle", "symbol", "rounded", "time")])
# The operands on a wire are a linked list. Its `run` counts the changes of axis up to there.
OPERAND = np.dtype([(name, np.int32) for name in ("wire", "pauli", "before", "after", "run")])
# The permutation takes a wire to `goes_to`. `comes_from` is its inverse.
WIRE = np.dtype([(name, np.int64) for name in ("latest", "clifford", "goes_to", "comes_from")])
TOTALS = np.dtype(
    [
        (name, np.int64)
        for name in ("read", "pending", "spare", "made", "time", "phase", "rounded", "recovered")
    ]
)


class PauliCircuit(NamedTuple):
    gates: NDArray[Any]
    operands: NDArray[Any]
    wires: NDArray[Any]
    pending: Words
    spare: Words  # gates to use again
    totals: NDArray[Any]  # one record


@helper
def new_gate(circuit: PauliCircuit, angle: int, symbol: int, rounded: int) -> int:
    totals = circuit.totals[0]
    if totals.spare:
        totals.spare -= 1
        g = circuit.spare[totals.spare]
    else:
        g = totals.made
        totals.made += 1
    gate = circuit.gates[g]
    gate.size, gate.angle, gate.symbol, gate.rounded, gate.time = 0, angle, symbol, rounded, 0
    return g


@helper
def discard(circuit: PauliCircuit, g: int) -> None:
    totals = circuit.totals[0]
    totals.rounded |= circuit.gates[g].rounded
    circuit.spare[totals.spare] = g
    totals.spare += 1


@helper
def add_operand(circuit: PauliCircuit, g: int, wire: int, pauli: int) -> None:
    operand = circuit.operands[WIDEST * g + circuit.gates[g].size]
    operand.wire, operand.pauli = wire, pauli
    circuit.gates[g].size += 1


@helper
def copy_gate(circuit: PauliCircuit, g: int, left_out: int, factor: int) -> int:
    """With a multiple of the angle, and without the operand `left_out`."""
    gate = circuit.gates[g]
    copy = new_gate(circuit, gate.angle * factor, gate.symbol, gate.rounded)
    for slot in range(WIDEST * g, WIDEST * g + gate.size):
        if slot != left_out:
            add_operand(circuit, copy, circuit.operands[slot].wire, circuit.operands[slot].pauli)
    return copy


@helper
def slot_on(circuit: PauliCircuit, g: int, wire: int) -> int:
    for slot in range(WIDEST * g, WIDEST * g + circuit.gates[g].size):
        if circuit.operands[slot].wire == wire:
            return slot
    return NONE


@helper
def tidy_angle(angle: int, symbol: int, rounded: int) -> int:
    if symbol != NUMERIC:
        return angle
    nearest = (angle + _SNAP_STEP // 2) & -_SNAP_STEP
    return (nearest if rounded and abs(angle - nearest) <= SNAP_DISTANCE else angle) & (TURN - 1)


@helper
def is_sign(circuit: PauliCircuit, g: int) -> bool:
    return circuit.gates[g].symbol == NUMERIC and circuit.gates[g].angle == HALF_TURN


@helper
def is_controlled_pauli(circuit: PauliCircuit, g: int) -> bool:
    return circuit.gates[g].size == 2 and is_sign(circuit, g)


@helper
def add_phase(circuit: PauliCircuit, angle: int) -> None:
    circuit.totals[0].phase = (circuit.totals[0].phase + angle) & (TURN - 1)


@helper
def multiply(circuit: PauliCircuit, later: int, earlier: int) -> int:
    """The product of two Cliffords. Its phase goes to the circuit's."""
    add_phase(circuit, PRODUCT_EIGHTHS[later, earlier] * EIGHTH_TURN)
    return PRODUCT[later, earlier]


@helper
def push(circuit: PauliCircuit, g: int) -> None:
    circuit.pending[circuit.totals[0].pending] = g
    circuit.totals[0].pending += 1


@helper
def defer(circuit: PauliCircuit, g: int) -> None:
    """Make a gate pending, given as it would be after the last placed one."""
    for slot in range(WIDEST * g, WIDEST * g + circuit.gates[g].size):
        operand = circuit.operands[slot]
        wire = circuit.wires[operand.wire]
        operand.wire, operand.pauli = wire.goes_to, IMAGE[wire.clifford, operand.pauli]
    push(circuit, g)


@helper
def pull_through_cliffords(circuit: PauliCircuit, g: int) -> None:
    """The reverse of `defer`, for a gate that is off the stack. It sorts the operands."""
    operands, first = circuit.operands, WIDEST * g
    for end in range(first, first + circuit.gates[g].size):
        wire = circuit.wires[operands[end].wire].comes_from
        pauli, slot = IMAGE[INVERSE[circuit.wires[wire].clifford], operands[end].pauli], end
        while slot > first and operands[slot - 1].wire > wire:
            operands[slot].wire = operands[slot - 1].wire
            operands[slot].pauli = operands[slot - 1].pauli
            slot -= 1
        operands[slot].wire, operands[slot].pauli = wire, pauli


@helper
def place(circuit: PauliCircuit, g: int) -> None:
    circuit.totals[0].time += 1
    circuit.gates[g].time = circuit.totals[0].time
    for slot in range(WIDEST * g, WIDEST * g + circuit.gates[g].size):
        operand = circuit.operands[slot]
        wire = circuit.wires[operand.wire]
        operand.before, operand.after, operand.run = wire.latest, NONE, 0
        if wire.latest != NONE:
            previous = circuit.operands[wire.latest]
            previous.after = slot
            operand.run = previous.run + ((previous.pauli >> 1) != (operand.pauli >> 1))
        wire.latest = slot


@helper
def take_out(circuit: PauliCircuit, g: int) -> None:
    circuit.gates[g].time = 0
    for slot in range(WIDEST * g, WIDEST * g + circuit.gates[g].size):
        operand = circuit.operands[slot]
        if operand.before != NONE:
            circuit.operands[operand.before].after = operand.after
        if operand.after != NONE:
            circuit.operands[operand.after].before = operand.before
        else:
            circuit.wires[operand.wire].latest = operand.before


@helper
def can_go_last(circuit: PauliCircuit, g: int, ignored_wire: int) -> bool:
    """Whether a placed gate commutes with the later ones, on every wire but one."""
    for slot in range(WIDEST * g, WIDEST * g + circuit.gates[g].size):
        operand = circuit.operands[slot]
        latest = circuit.operands[circuit.wires[operand.wire].latest]
        if operand.wire != ignored_wire and operand.run != latest.run:
            return False
    return True
