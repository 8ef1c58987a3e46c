"""Applying gates to a term while keeping it reduced under the linear rules."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.circuits.gate_kinds import PHASE, PROJECT, SWAP, H, X
from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.reduction.clifford import add_sign, impose, rebase, sparsest_holder, sum_out
from sopsim.kernels.reduction.factor_angles import clear_angle
from sopsim.kernels.reduction.factors import restage, take_staged
from sopsim.kernels.reduction.merge_products import merge_products
from sopsim.kernels.reduction.workspace import (
    CONSTRAINT,
    DIRTY_FACTORS,
    FILED,
    FIRED_HH,
    FIRED_KET,
    FIRED_Z,
    FREE_ROWS,
    FREE_VARIABLES,
    GATE,
    GIVEN,
    INCOMING,
    LIMB_BITS,
    NEXT_GATE,
    NEXT_WIRE,
    NONE,
    NUM_SYMBOLS,
    ORPHAN,
    ORPHANS,
    PARITY,
    ROOT_TWOS,
    UNSETTLED,
    USED_CELLS,
    WIRE_HINT,
    Workspace,
    disown,
    free_row,
    new_variable,
    own,
    pop,
)
from sopsim.kernels.words import Words, bit_after, clear, copy, flip, xor_into

DONE, PAUSED, NEEDS_VARIABLES, NEEDS_ROWS, NEEDS_CELLS = range(5)
ROW_OF, LAST_GATE, ENDS_AS = range(3)  # the rows of `wires`; one that ends as NONE stays open
MOST_PARITIES = 16  # that one step takes in: from two products of three rows, or one of four
# A term this large merges products early rather than grow.
_CROWDED = 8192


class GateArrays(NamedTuple):
    """The arrays of `Gates`, and for each angle what a row holds of one."""

    kinds: NDArray[np.uint8]
    starts: Words
    literals: NDArray[np.int32]
    angle_ids: NDArray[np.int32]
    limbs: Words
    slacks: NDArray[np.float64]
    forms: Words
    scales: NDArray[np.float64]


@helper
def _hadamard(ws: Workspace, r: int) -> None:
    """|L⟩ → Σ_y (−1)^(L·y) |y⟩ / √2."""
    disown(ws, r)
    v, fresh = new_variable(ws), ws.scratch[PARITY]
    clear(fresh)
    flip(fresh, v)
    add_sign(ws.quadratic, ws.variables, ws.bits[r], fresh)
    copy(ws.bits[r], fresh)
    own(ws, r, v)
    ws.state[ROOT_TWOS] -= 1
    ws.state[UNSETTLED] = 1


@helper
def _stage(ws: Workspace, place: int, r: int, literal: int) -> None:
    copy(ws.staged[GIVEN, place], ws.bits[r])
    ws.staged[GIVEN, place, 0] ^= literal & 1
    ws.hints[GATE, place], ws.hints[WIRE_HINT, place] = ws.state[NEXT_GATE], literal >> 1


@helper
def _stage_conditions(ws: Workspace, row_of: Words, literals: NDArray[np.int32]) -> int:
    """Stage the literals that are not constant; return how many, or −1 if one is false."""
    size = 0
    for i in range(len(literals)):
        _stage(ws, size, row_of[literals[i] >> 1], literals[i])
        if bit_after(ws.staged[GIVEN, size], 0) >= 0:
            size += 1
        elif not ws.staged[GIVEN, size, 0]:
            return -1
    return size


@helper
def _project(ws: Workspace, r: int, value: int) -> None:
    """Compose with ⟨value|, and apply (HH) to the variable that composition adds."""
    copy(ws.scratch[CONSTRAINT], ws.bits[r])
    ws.scratch[CONSTRAINT, 0] ^= value
    ws.state[FIRED_HH] += impose(ws, ws.scratch[CONSTRAINT]) != NONE
    ws.state[UNSETTLED] = 1


@helper
def _close(ws: Workspace, wires: Words, wire: int) -> None:
    r = wires[ROW_OF, wire]
    if r != NONE and wires[ENDS_AS, wire] != NONE:
        _project(ws, r, wires[ENDS_AS, wire])
        free_row(ws, r)
        wires[ROW_OF, wire] = NONE


@helper
def _claim_for_output(ws: Workspace, r: int) -> None:
    """(ket): an output y ⊕ O′, where y is in no other output, becomes y by y ← y ⊕ O′."""
    v = bit_after(ws.bits[r], 0)
    while v >= 0:
        owner = ws.variables[v]["owner"]
        if ws.rows[owner]["factor"] >= 0:
            disown(ws, owner)
            rebase(ws, r, v)
            ws.state[FIRED_KET] += 1
            return
        v = bit_after(ws.bits[r], v)


@helper
def _apply_gate(ws: Workspace, row_of: Words, gates: GateArrays, gate: int) -> None:
    kind, operands = gates.kinds[gate], gates.literals[gates.starts[gate] : gates.starts[gate + 1]]
    target = row_of[operands[-1] >> 1] if len(operands) else NONE
    if kind == H:
        _hadamard(ws, target)
    elif kind in (X, PHASE):
        size = _stage_conditions(ws, row_of, operands[: len(operands) - (kind == X)])
        if kind == PHASE and size >= 0:
            angle, incoming = gates.angle_ids[gate], ws.rows[INCOMING]
            copy(ws.angles[INCOMING], gates.limbs[angle])
            incoming["slack"] = gates.slacks[angle]
            incoming["form"], incoming["scale"] = gates.forms[angle], gates.scales[angle]
            take_staged(ws, size)
        elif size == 0:
            ws.bits[target, 0] ^= 1
        elif size == 1:
            disown(ws, target)
            xor_into(ws.bits[target], ws.staged[GIVEN, 0])
        elif size > 1:  # X = H·Z·H
            _hadamard(ws, target)
            _stage(ws, size, target, operands[-1])
            clear_angle(ws, INCOMING)
            ws.angles[INCOMING, 0] = 1 << (LIMB_BITS - 1)
            take_staged(ws, size + 1)
            _hadamard(ws, target)
    elif kind == SWAP:
        row_of[operands[1] >> 1] = row_of[operands[0] >> 1]
        row_of[operands[0] >> 1] = target
    elif kind == PROJECT:
        _project(ws, target, ~operands[0] & 1)


@kernel
def advance(workspace: Workspace, wires: Words, gates: GateArrays, steps: int) -> int:
    """Take up to `steps` steps, and say why it stopped. Unless DONE, call it again."""
    ws, gate_arrays = by_reference(workspace), by_reference(gates)
    state, lists, variables = ws.state, ws.lists, ws.variables
    row_of, num_wires = wires[ROW_OF], wires.shape[1]
    while steps > 0:
        steps -= 1
        if state[FIRED_Z]:
            return DONE
        if state[FREE_ROWS] < ws.staged.shape[1] + MOST_PARITIES:
            return NEEDS_ROWS
        if state[USED_CELLS] + MOST_PARITIES * state[NUM_SYMBOLS] > len(ws.cells):
            return NEEDS_CELLS
        gate = state[NEXT_GATE]
        gates_left = gate < len(gates.kinds)
        cramped = gates_left and state[FREE_VARIABLES] < 2
        if state[DIRTY_FACTORS]:
            take_staged(ws, restage(ws, pop(lists, state, DIRTY_FACTORS)))
        elif state[ORPHANS] and (state[UNSETTLED] or cramped or not gates_left):
            # A CX leaves its orphan waiting, as the next CX often gives it back to its owner.
            v = pop(lists, state, ORPHANS)
            variables[v]["queued"] = 0
            if variables[v]["owner"] == ORPHAN:
                holder = sparsest_holder(ws, v)
                if holder == NONE:
                    sum_out(ws, v)
                else:
                    rebase(ws, holder, v)
        elif gates_left and not cramped:
            state[UNSETTLED] = 0
            _apply_gate(ws, row_of, gate_arrays, gate)
            for place in range(gates.starts[gate], gates.starts[gate + 1]):
                if wires[LAST_GATE, gates.literals[place] >> 1] == gate:
                    _close(ws, wires, gates.literals[place] >> 1)
            state[NEXT_GATE] += 1
        elif not gates_left and state[NEXT_WIRE] < num_wires:
            _close(ws, wires, state[NEXT_WIRE])
            state[NEXT_WIRE] += 1
        elif state[NEXT_WIRE] > num_wires:
            wire = state[NEXT_WIRE] - num_wires - 1
            if wire == num_wires:
                return DONE
            if row_of[wire] != NONE:
                _claim_for_output(ws, row_of[wire])
            state[NEXT_WIRE] += 1
        elif (not gates_left or len(variables) >= _CROWDED) and merge_products(ws):
            steps -= len(ws.rows) // 64
        elif gates_left:
            return NEEDS_VARIABLES
        else:
            state[NEXT_WIRE] += 1
    return PAUSED


@kernel
def refile(rows: NDArray[Any], buckets: Words) -> None:
    """File the clean factors in a new, empty hash table."""
    for f in range(len(rows)):
        if rows[f]["factor"] == f and not rows[f]["dirty"]:
            bucket = rows[f]["hash"] & (buckets.shape[1] - 1)
            rows[f]["chain"], buckets[FILED, bucket] = buckets[FILED, bucket], f
