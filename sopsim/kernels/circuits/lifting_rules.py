"""The rewrites that undo a lowering. See `pauli_gates` for the form that they work on.

Each rule is offered the next gate, g, as it would be placed. If it fires, it takes gates out and
leaves an equal sequence pending, g included. C stands for a controlled Pauli.
"""

import math

from sopsim.kernels.circuits.pauli_gates import (
    EIGHTH_TURN,
    HALF_TURN,
    NONE,
    NUMERIC,
    PROJECTION,
    QUARTER_TURN,
    TURN,
    WIDEST,
    PauliCircuit,
    add_operand,
    add_phase,
    can_go_last,
    copy_gate,
    defer,
    discard,
    is_controlled_pauli,
    is_sign,
    multiply,
    new_gate,
    slot_on,
    take_out,
    tidy_angle,
)
from sopsim.kernels.circuits.wire_cliffords import IMAGE, INVERSE, INVERSE_EIGHTHS, Z_AXIS
from sopsim.kernels.jit import helper

Quaternion = tuple[float, float, float, float]

LOOK_BACK = 24  # gates on a wire; it keeps the pass linear
_MOST_ROTATIONS_BETWEEN = 2  # as in a Toffoli; more would only make more controlled gates


@helper
def _matching(circuit: PauliCircuit, g: int, slot: int, ignored_wire: int) -> int:
    """From `slot` back through its run, a gate on the operands of g that `can_go_last`."""
    operands, gate = circuit.operands, circuit.gates[g]
    run = operands[slot].run
    for _ in range(LOOK_BACK):
        if slot == NONE or operands[slot].run != run:
            break
        other = slot // WIDEST
        same = circuit.gates[other].size == gate.size and circuit.gates[other].symbol == gate.symbol
        for k in range(gate.size if same else 0):
            mine, theirs = operands[WIDEST * g + k], operands[WIDEST * other + k]
            same &= mine.wire == theirs.wire and mine.pauli == theirs.pauli
        if same and can_go_last(circuit, other, ignored_wire):
            return other
        slot = operands[slot].before
    return NONE


@helper
def merge(circuit: PauliCircuit, g: int) -> bool:
    """Two gates on the same operands add their angles."""
    latest = circuit.wires[circuit.operands[WIDEST * g].wire].latest
    other = NONE if latest == NONE else _matching(circuit, g, latest, NONE)
    if other == NONE:
        return False
    take_out(circuit, other)
    circuit.gates[g].angle += circuit.gates[other].angle
    circuit.gates[g].rounded |= circuit.gates[other].rounded
    discard(circuit, other)
    defer(circuit, g)
    return True


@helper
def _defer_conjugated(circuit: PauliCircuit, g: int, control: int, target: int) -> None:
    """Leave C·g·C pending, for the C with these two operands. g commutes with the control.

    If g has another axis on the target, its operand t there becomes t ⊕ c = t + c − 2·t·c.
    """
    wire, pauli = circuit.operands[control].wire, circuit.operands[control].pauli
    slot = slot_on(circuit, g, circuit.operands[target].wire)
    if circuit.operands[slot].pauli != circuit.operands[target].pauli:
        if slot_on(circuit, g, wire) != NONE:
            circuit.operands[slot].pauli ^= 1
        else:
            for factor in (1, -2):
                if factor == 1 or not is_sign(circuit, g):
                    copy = copy_gate(circuit, g, slot if factor == 1 else NONE, factor)
                    add_operand(circuit, copy, wire, pauli)
                    defer(circuit, copy)
    defer(circuit, g)


@helper
def _defer_latest(circuit: PauliCircuit, wire: int) -> None:
    g = circuit.wires[wire].latest // WIDEST
    take_out(circuit, g)
    defer(circuit, g)


@helper
def _rotation(circuit: PauliCircuit, wire: int, axis: int, angle: int, rounded: int) -> int:
    g = new_gate(circuit, angle, NUMERIC, rounded)
    add_operand(circuit, g, wire, 2 * axis)
    return g


@helper
def _is_controlled_root(circuit: PauliCircuit, g: int) -> bool:
    """A controlled S, about any axes."""
    gate = circuit.gates[g]
    return gate.size == 2 and gate.symbol == NUMERIC and gate.angle % HALF_TURN == QUARTER_TURN


@helper
def _last_run_along(circuit: PauliCircuit, target: int) -> int:
    """The number of the last run on an operand's wire, if it has that operand's axis."""
    latest = circuit.operands[circuit.wires[circuit.operands[target].wire].latest]
    return latest.run if latest.pauli == circuit.operands[target].pauli else NONE


@helper
def _earlier_of_pair(circuit: PauliCircuit, control: int, target: int) -> int:
    """The operand on the target's wire of an earlier C with this control, if the pair can go."""
    operands, wire = circuit.operands, circuit.operands[target].wire
    first = circuit.wires[wire].latest
    for _ in range(LOOK_BACK):
        if first == NONE or not can_go_last(circuit, first // WIDEST, wire):
            return NONE
        shared = slot_on(circuit, first // WIDEST, operands[control].wire)
        if shared != NONE and operands[shared].pauli != operands[control].pauli:
            return NONE
        if shared != NONE and is_controlled_pauli(circuit, first // WIDEST):
            break
        first = operands[first].before
    else:
        return NONE
    rotations = cliffords = roots = others = 0
    slot, end = operands[first].after, _last_run_along(circuit, target)
    while slot != NONE:
        g = slot // WIDEST
        if circuit.gates[g].symbol == PROJECTION:
            return NONE
        others += not is_controlled_pauli(circuit, g)
        is_changed = operands[slot].pauli != operands[first].pauli and operands[slot].run != end
        if is_changed and slot_on(circuit, g, operands[control].wire) == NONE:
            if circuit.gates[g].size == 1:
                rotations += 1
            elif is_controlled_pauli(circuit, g):
                cliffords += 1
            elif _is_controlled_root(circuit, g):
                roots += 1
            else:
                return NONE
        slot = operands[slot].after
    if rotations > _MOST_ROTATIONS_BETWEEN or cliffords > 2 * others or roots > (not rotations):
        return NONE
    circuit.totals[0].recovered += rotations + roots
    return first


@helper
def cancel_pair(circuit: PauliCircuit, g: int, control: int, target: int) -> bool:
    """C·R·C is a rotation and a controlled rotation: CX·RZ·CX gives back a controlled phase."""
    operands, wire = circuit.operands, circuit.operands[target].wire
    first = _earlier_of_pair(circuit, control, target)
    if first == NONE:
        return False
    axis, earlier_axis = operands[target].pauli >> 1, operands[first].pauli >> 1
    if axis != earlier_axis:
        end = _last_run_along(circuit, target)
        while operands[circuit.wires[wire].latest].run == end:
            _defer_latest(circuit, wire)
        # A quarter turn about the third axis, before and after g, makes it equal to the earlier C.
        third = 3 - axis - earlier_axis
        quarter = QUARTER_TURN if axis == (earlier_axis + 1) % 3 else -QUARTER_TURN
        defer(circuit, _rotation(circuit, wire, third, quarter, 0))
        _defer_conjugated(circuit, _rotation(circuit, wire, third, -quarter, 0), control, first)
    while circuit.wires[wire].latest != first:
        between = circuit.wires[wire].latest // WIDEST
        take_out(circuit, between)
        _defer_conjugated(circuit, between, control, first)
    take_out(circuit, first // WIDEST)
    discard(circuit, first // WIDEST)
    discard(circuit, g)
    return True


@helper
def gain_control(circuit: PauliCircuit, g: int, own: int) -> bool:
    """g†·C·g, with C across g's operand `own`, is C and g with one more control (Barenco et al.).

    So two controlled S gates around a CX give back a Toffoli.
    """
    operands, gate, wire = circuit.operands, circuit.gates[g], circuit.operands[own].wire
    slot, target, crossings = circuit.wires[wire].latest, NONE, 0
    for _ in range(LOOK_BACK):
        if slot == NONE or (crossings and operands[slot].pauli == operands[own].pauli):
            break
        if not can_go_last(circuit, slot // WIDEST, wire):
            return False
        if operands[slot].pauli != operands[own].pauli:
            target, crossings = slot, crossings + 1
            if not is_controlled_pauli(circuit, slot // WIDEST) or crossings > gate.size:
                return False
        slot = operands[slot].before
    other = _matching(circuit, g, slot, wire) if crossings and slot != NONE else NONE
    if other == NONE:
        return False
    rounded = gate.rounded | circuit.gates[other].rounded
    total = tidy_angle(gate.angle + circuit.gates[other].angle, gate.symbol, rounded)
    if total % (HALF_TURN if gate.size > 1 else QUARTER_TURN) or is_sign(circuit, other):
        return False
    take_out(circuit, other)
    defer(circuit, g)
    while circuit.wires[wire].latest != target:
        _defer_latest(circuit, wire)
    _defer_conjugated(circuit, other, target ^ 1, target)
    circuit.totals[0].recovered += 1
    return True


@helper
def find_swap(circuit: PauliCircuit, g: int) -> bool:
    """Two Cs on one pair of wires that share no axis are the later one and a swap."""
    operands, first, second = circuit.operands, WIDEST * g, WIDEST * g + 1
    a, b = circuit.wires[operands[first].wire], circuit.wires[operands[second].wire]
    if a.latest == NONE or b.latest != a.latest + 1:
        return False
    other, early_a, early_b = a.latest // WIDEST, operands[a.latest], operands[b.latest]
    late_a, late_b = operands[first].pauli, operands[second].pauli
    if not is_controlled_pauli(circuit, other) or early_a.pauli == late_a:
        return False
    if early_b.pauli == late_b or other != b.latest // WIDEST:
        return False
    # The swap exchanges the axes of the earlier C on one wire and of the later C on the other.
    turn = 0
    while IMAGE[turn, early_b.pauli] != late_a or IMAGE[turn, late_b] != early_a.pauli:
        turn += 1
    add_phase(circuit, INVERSE_EIGHTHS[turn] * EIGHTH_TURN)
    a.clifford, b.clifford = (
        multiply(circuit, b.clifford, INVERSE[turn]),
        multiply(circuit, a.clifford, turn),
    )
    a.goes_to, b.goes_to = b.goes_to, a.goes_to
    circuit.wires[a.goes_to].comes_from = operands[first].wire
    circuit.wires[b.goes_to].comes_from = operands[second].wire
    take_out(circuit, other)
    discard(circuit, other)
    defer(circuit, g)
    return True


@helper
def _turned(q: Quaternion, axis: int, turns: float) -> Quaternion:
    """The unit quaternion q, then exp(−πi·turns·σ) about an axis."""
    c, s = math.cos(math.pi * turns), math.sin(math.pi * turns)
    w, x, y, z = q
    if axis == 0:
        return c * w - s * x, c * x + s * w, c * y - s * z, c * z + s * y
    if axis == 1:
        return c * w - s * y, c * x + s * z, c * y + s * w, c * z - s * x
    return c * w - s * z, c * x - s * y, c * y + s * x, c * z + s * w


@helper
def misaligned_start(circuit: PauliCircuit, wire: int, next_axis: int, partner: int) -> int:
    """Where the wire's last rotations start, if `realign` should rewrite them.

    Two may become three only between two Cs on this wire and its `partner`, which then cancel.
    """
    operands, last, first = circuit.operands, circuit.wires[wire].latest, NONE
    slot, count, rounded = last, 0, 0
    while slot != NONE and count < LOOK_BACK:
        gate = circuit.gates[slot // WIDEST]
        if gate.size > 1 or gate.symbol != NUMERIC:
            break
        first, slot, count, rounded = slot, operands[slot].before, count + 1, rounded | gate.rounded
    if count < 2 or not rounded:
        return NONE
    previous_axis = Z_AXIS if slot == NONE else operands[slot].pauli >> 1
    outer = (operands[first].pauli == 2 * previous_axis) + (operands[last].pauli == 2 * next_axis)
    if count - outer < 2:
        return NONE
    if count > 2:
        return first
    if slot == NONE or not is_controlled_pauli(circuit, slot // WIDEST):
        return NONE
    is_paired = operands[slot ^ 1].wire == partner and can_go_last(circuit, slot // WIDEST, wire)
    return first if is_paired else NONE


@helper
def realign(circuit: PauliCircuit, first: int, next_axis: int) -> None:
    """Write the rotations from `first` on as three, of which the outer ones commute outwards.

    A compiler takes Euler angles about Z whatever the axes around them, and that hides a T gate.
    """
    operands, wire = circuit.operands, circuit.operands[first].wire
    before = operands[first].before
    outer = Z_AXIS if before == NONE else operands[before].pauli >> 1
    inner = (outer + 1) % 3 if outer == next_axis else 3 - outer - next_axis
    q, phase, slot = (1.0, 0.0, 0.0, 0.0), 0, first
    while slot != NONE:
        g, after = slot // WIDEST, operands[slot].after
        angle = circuit.gates[g].angle - TURN * (circuit.gates[g].angle > HALF_TURN)
        q, phase = _turned(q, operands[slot].pauli >> 1, angle / TURN), phase + angle // 2
        take_out(circuit, g)
        discard(circuit, g)
        slot = after
    if outer != next_axis:
        q, phase = _turned(q, inner, -0.25), phase - EIGHTH_TURN
        defer(circuit, _rotation(circuit, wire, inner, QUARTER_TURN, 0))
    across = q[4 - outer - inner] * (1 if inner == (outer + 1) % 3 else -1)
    total, difference = math.atan2(q[1 + outer], q[0]), math.atan2(across, q[1 + inner])
    tilt = math.atan2(math.hypot(across, q[1 + inner]), math.hypot(q[1 + outer], q[0]))
    for axis, radians in (
        (outer, total + difference),
        (inner, 2 * tilt),
        (outer, total - difference),
    ):
        angle = int(radians / math.tau * TURN)
        phase -= angle // 2
        defer(circuit, _rotation(circuit, wire, axis, angle, 1))
    add_phase(circuit, phase)
