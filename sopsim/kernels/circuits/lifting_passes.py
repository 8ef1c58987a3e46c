"""Reading gates into the form of `pauli_gates` under the lifting rules, and writing them back."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from sopsim.kernels.circuits import lifting_rules as rules
from sopsim.kernels.circuits.gate_kinds import CANCELLED, PHASE, PROJECT, SWAP, H, X
from sopsim.kernels.circuits.gate_passes import Kinds, Literals
from sopsim.kernels.circuits.pauli_gates import (
    EIGHTH_TURN,
    HALF_TURN,
    NONE,
    NUMERIC,
    PROJECTION,
    QUARTER_TURN,
    WIDEST,
    PauliCircuit,
    add_operand,
    add_phase,
    copy_gate,
    defer,
    discard,
    is_controlled_pauli,
    is_sign,
    multiply,
    new_gate,
    place,
    pull_through_cliffords,
    push,
    slot_on,
    tidy_angle,
)
from sopsim.kernels.circuits.wire_cliffords import (
    FLIP,
    HADAMARD,
    IMAGE,
    INVERSE,
    QUARTERS,
    QUARTERS_EIGHTHS,
    X_AXIS,
    Z_AXIS,
)
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words

_STEPS_PER_GATE = 400  # then the rules rest until the next gate, so that they cannot go round
SPARE_GATES = 1024  # room for what one step can make
FIRST_PLACED_ANGLE = 4  # a lower angle id counts quarter turns


class GatesToLift(NamedTuple):
    """As in `Gates`, with each angle as a record of `pauli_gates.GATE`."""

    kinds: Kinds
    starts: Words
    literals: Literals
    angle_ids: Literals
    angles: NDArray[Any]


class Written(NamedTuple):
    """Gates from the last to the first. `counts` has how many there are, and how many literals."""

    kinds: Kinds
    sizes: Words
    literals: Literals
    angle_ids: Literals
    counts: Words


@helper
def _turn_clifford(circuit: PauliCircuit, wire: int, axis: int, quarters: int) -> None:
    add_phase(circuit, QUARTERS_EIGHTHS[axis, quarters & 3] * EIGHTH_TURN)
    clifford = circuit.wires[wire].clifford
    circuit.wires[wire].clifford = multiply(circuit, QUARTERS[axis, quarters & 3], clifford)


@helper
def _absorbs(circuit: PauliCircuit, g: int) -> bool:
    """Whether a pending gate is nothing, a global phase, or a Clifford that its wire takes."""
    gate, operand = circuit.gates[g], circuit.operands[WIDEST * g]
    gate.angle = tidy_angle(gate.angle, gate.symbol, gate.rounded)
    if gate.symbol != NUMERIC or (gate.size > 1 and gate.angle):
        return gate.angle == 0
    if gate.size == 0:
        add_phase(circuit, gate.angle)
    elif gate.angle % QUARTER_TURN:
        return False
    elif gate.angle:
        negated, quarters = operand.pauli & 1, gate.angle // QUARTER_TURN
        add_phase(circuit, gate.angle * negated)
        wire = circuit.wires[operand.wire].comes_from
        _turn_clifford(circuit, wire, operand.pauli >> 1, -quarters if negated else quarters)
    return True


@helper
def _drop_negations(circuit: PauliCircuit, g: int) -> None:
    """(1 − t)·rest is rest − t·rest."""
    gate = circuit.gates[g]
    for slot in range(WIDEST * g, WIDEST * g + gate.size):
        if circuit.operands[slot].pauli & 1:
            defer(circuit, copy_gate(circuit, g, slot, 1))
            circuit.operands[slot].pauli ^= 1
            gate.angle = tidy_angle(-gate.angle, gate.symbol, 0)


@helper
def _rewrites(circuit: PauliCircuit, g: int) -> bool:
    """The rules, by priority."""
    first, size = WIDEST * g, circuit.gates[g].size
    for slot in range(first, first + size * (size > 1)):
        axis = circuit.operands[slot].pauli >> 1
        partner = circuit.operands[slot ^ 1].wire if is_controlled_pauli(circuit, g) else NONE
        start = rules.misaligned_start(circuit, circuit.operands[slot].wire, axis, partner)
        if start != NONE:
            defer(circuit, g)
            rules.realign(circuit, start, axis)
            return True
    if size and rules.merge(circuit, g):
        return True
    for slot in range(first, first + size):
        if is_controlled_pauli(circuit, g):
            if rules.cancel_pair(circuit, g, slot, slot ^ 1):
                return True
        elif size < WIDEST and not is_sign(circuit, g) and rules.gain_control(circuit, g, slot):
            return True
    return is_controlled_pauli(circuit, g) and rules.find_swap(circuit, g)


@helper
def _place_pending(circuit: PauliCircuit) -> bool:
    """Whether there was room."""
    totals, steps = circuit.totals[0], 0
    while totals.pending:
        if totals.made - totals.spare + SPARE_GATES > len(circuit.gates):
            return False
        totals.pending -= 1
        g, steps = circuit.pending[totals.pending], steps + 1
        if _absorbs(circuit, g):
            discard(circuit, g)
            continue
        pull_through_cliffords(circuit, g)
        if circuit.gates[g].symbol != PROJECTION:
            _drop_negations(circuit, g)
            if steps < _STEPS_PER_GATE and _rewrites(circuit, g):
                continue
        place(circuit, g)
    return True


@helper
def _is_quarter_on_parity(source: GatesToLift, index: int) -> bool:
    """Whether CX, S or S†, and the same CX start here, as ECR and RZZ(π/2) are written."""
    kinds, literals, first = source.kinds, source.literals, source.starts[index]
    if index + 2 >= len(kinds) or source.starts[index + 3] != first + 5:
        return False
    if kinds[index] != X or kinds[index + 1] != PHASE or kinds[index + 2] != X:
        return False
    if source.starts[index + 1] != first + 2 or source.starts[index + 2] != first + 3:
        return False
    given, target = source.angles[source.angle_ids[index + 1]], literals[first + 1]
    is_same = literals[first + 3] == literals[first] and literals[first + 4] == target
    is_quarter = given.symbol == NUMERIC and given.angle % HALF_TURN == QUARTER_TURN
    return is_same and is_quarter and literals[first + 2] == target and not given.rounded


@helper
def _read_quarter_on_parity(circuit: PauliCircuit, source: GatesToLift, index: int) -> None:
    """As one CZ, so that neither CX pairs off with an earlier gate."""
    angle = source.angles[source.angle_ids[index + 1]].angle
    both = new_gate(circuit, HALF_TURN, NUMERIC, 0)
    for slot in range(source.starts[index], source.starts[index + 1]):
        one, literal = new_gate(circuit, angle, NUMERIC, 0), source.literals[slot]
        for g in (one, both):
            add_operand(circuit, g, literal >> 1, 2 * Z_AXIS + (literal & 1))
        push(circuit, one)
    push(circuit, both)


@helper
def _read_gate(circuit: PauliCircuit, source: GatesToLift, index: int) -> bool:
    """Whether the form can hold it."""
    wires, kind = circuit.wires, source.kinds[index]
    first, end = source.starts[index], source.starts[index + 1]
    circuit.totals[0].read += 1
    if _is_quarter_on_parity(source, index):
        _read_quarter_on_parity(circuit, source, index)
        circuit.totals[0].read += 2
    elif kind == H:
        wire = wires[wires[source.literals[first] >> 1].comes_from]
        wire.clifford = multiply(circuit, HADAMARD, wire.clifford)
    elif kind == SWAP:
        a, b = source.literals[first] >> 1, source.literals[first + 1] >> 1
        wires[a].comes_from, wires[b].comes_from = wires[b].comes_from, wires[a].comes_from
        wires[wires[a].comes_from].goes_to, wires[wires[b].comes_from].goes_to = a, b
    elif kind != CANCELLED:
        angle, symbol, rounded = HALF_TURN, PROJECTION if kind == PROJECT else NUMERIC, 0
        if kind == PHASE:
            given = source.angles[source.angle_ids[index]]
            angle, symbol, rounded = given.angle, given.symbol, given.rounded
        g = new_gate(circuit, angle, symbol, rounded)
        for slot in range(first, end):
            literal = source.literals[slot]
            if slot - first == WIDEST or slot_on(circuit, g, literal >> 1) != NONE:
                return False
            axis = X_AXIS if kind == X and slot == end - 1 else Z_AXIS
            add_operand(circuit, g, literal >> 1, 2 * axis + (literal & 1))
        push(circuit, g)
    return True


@kernel
def read_gates(circuit: PauliCircuit, source: GatesToLift, first: int, end: int) -> bool:
    """Take these steps: one for each gate, then one to end each wire. False if it gives up."""
    for step in range(first, end):
        wire = step - len(source.kinds)
        if wire < 0 and step == circuit.totals[0].read and not _read_gate(circuit, source, step):
            return False
        if wire >= 0:
            axis = IMAGE[INVERSE[circuit.wires[wire].clifford], 2 * Z_AXIS] >> 1
            start = rules.misaligned_start(circuit, wire, axis, NONE)
            if start != NONE:
                rules.realign(circuit, start, axis)
        if not _place_pending(circuit):
            return False
    return True


@helper
def _begin(out: Written, kind: int, angle_id: int) -> None:
    count = out.counts[0]
    out.kinds[count], out.sizes[count], out.angle_ids[count] = kind, 0, angle_id
    out.counts[0] += 1


@helper
def _add_literal(out: Written, literal: int) -> None:
    out.literals[out.counts[1]] = literal
    out.sizes[out.counts[0] - 1] += 1
    out.counts[1] += 1


@helper
def _write_from_clifford(circuit: PauliCircuit, out: Written, wire: int, clifford: int) -> None:
    """Write H, X or a power of S as the last gate of the wire's Clifford, and leave the rest."""
    if clifford:
        _begin(out, H if clifford == HADAMARD else X if clifford == FLIP else PHASE, clifford & 3)
        _add_literal(out, 2 * wire)
        circuit.wires[wire].clifford = multiply(
            circuit, INVERSE[clifford], circuit.wires[wire].clifford
        )


@helper
def _seen_as(circuit: PauliCircuit, slot: int) -> int:
    """An operand's Pauli, after its wire's Clifford."""
    operand = circuit.operands[slot]
    return IMAGE[circuit.wires[operand.wire].clifford, operand.pauli]


@helper
def _best_target(circuit: PauliCircuit, g: int) -> int:
    """Of the operands that are not along Z, the one that an earlier gate is least likely to need
    along Z. It is spared an H, as the target of an X."""
    best, best_score = NONE, -1
    for own in range(WIDEST * g, WIDEST * g + circuit.gates[g].size):
        if (_seen_as(circuit, own) >> 1) == Z_AXIS:
            continue
        slot, score = circuit.operands[own].before, 1
        for _ in range(rules.LOOK_BACK):
            if slot == NONE or circuit.operands[slot].run != circuit.operands[own].run:
                score = 3 if slot == NONE or (_seen_as(circuit, slot) >> 1) == Z_AXIS else 2
                break
            if not is_sign(circuit, slot // WIDEST):
                score = 0
                break
            slot = circuit.operands[slot].before
        if score > best_score:
            best, best_score = own, score
    return best


@helper
def _write_gate(circuit: PauliCircuit, out: Written, g: int, angle_id: int) -> None:
    first, end = WIDEST * g, WIDEST * g + circuit.gates[g].size
    target = _best_target(circuit, g) if is_sign(circuit, g) else NONE
    for slot in range(first, end):
        wire, pauli = circuit.operands[slot].wire, _seen_as(circuit, slot)
        if (pauli >> 1) != Z_AXIS:
            # X, Y, −X and −Y follow each other by S. A control may be negated, but not a target.
            quarters = (pauli >> 1) + 2 * (pauli & 1) * (slot == target)
            _write_from_clifford(circuit, out, wire, quarters)
            if slot != target:
                _write_from_clifford(circuit, out, wire, HADAMARD)
    is_projection = circuit.gates[g].symbol == PROJECTION
    _begin(out, PROJECT if is_projection else PHASE if target == NONE else X, angle_id)
    if target != NONE:
        _add_literal(out, 2 * circuit.operands[target].wire)
    for slot in range(first, end):
        if slot != target:
            _add_literal(out, 2 * circuit.operands[slot].wire + (_seen_as(circuit, slot) & 1))


@kernel
def write_gates(circuit: PauliCircuit, order: Words, out: Written, first: int, end: int) -> None:
    """Take these steps: one for each wire's swap, for each placed gate, and for each Clifford.

    `order` has the placed gates from the last to the first. Going that way, an H is written only
    where it cannot be put off, so the circuit ends in as many classical gates as it can.
    """
    wires = circuit.wires
    for step in range(first, end):
        index = step - len(wires)
        if index < 0 and wires[step].comes_from != step:
            source, other = wires[step].comes_from, wires[step].goes_to
            _begin(out, SWAP, 0)
            _add_literal(out, 2 * step)
            _add_literal(out, 2 * other)
            wires[source].goes_to, wires[other].comes_from = other, source
        elif 0 <= index < len(order):
            _write_gate(circuit, out, order[index], FIRST_PLACED_ANGLE + index)
        elif index >= len(order):
            wire = index - len(order)
            _write_from_clifford(circuit, out, wire, wires[wire].clifford & 3)
            _write_from_clifford(circuit, out, wire, min(wires[wire].clifford, HADAMARD))
            _write_from_clifford(circuit, out, wire, wires[wire].clifford)
