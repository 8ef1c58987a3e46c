"""Gates and measurements on the top branch. Only what is not Clifford touches its table."""

import math
from typing import Any

from sopsim.kernels.dynamic.branches import UNDECIDED, WORD_WORK, decide
from sopsim.kernels.dynamic.tableau import (
    POWER,
    SPARE,
    apply_cx,
    apply_pauli,
    apply_quarters,
    exchange,
    exchange_qubits,
    exchange_x_and_z,
    idle_x,
    isolate,
    retire_axis,
)
from sopsim.kernels.forward.pauli_tables import (
    Pauli,
    add_axis,
    combine,
    copy_table,
    halve,
    norm_and_mean,
    table_size,
)
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Words, copy

NOT_CLIFFORD = -1
_UNCERTAIN = 2


@helper
def _on_table(row: Words, width: int, quarters: int) -> Pauli:
    """A row with no X outside the table, times i^quarters."""
    axes = (1 << width) - 1
    return Pauli(row[0] & axes, row[len(row) >> 1] & axes, row[POWER] + quarters)


@helper
def _truth(tableau: Words, width: int, literal: int) -> int:
    """Whether a literal holds, if the tableau alone says."""
    row = tableau[literal | 1]
    pauli = _on_table(row, width, 0)
    if pauli.x or pauli.z or idle_x(row, width) >= 0:
        return _UNCERTAIN
    return ((pauli.power >> 1) ^ literal) & 1


@helper
def _pass_over_table(stack: Any, passes: int) -> tuple[int, int]:
    """Counts the work, and returns where the table starts and its size."""
    branch = stack.branches[stack.status[0]["top"]]
    stack.status[0]["work"] += passes * table_size(branch["width"])
    return branch["table"], table_size(branch["width"])


@helper
def _isolate_spare(stack: Any, tableau: Words, qubit: int) -> None:
    isolate(tableau, qubit)
    stack.status[0]["work"] += WORD_WORK * (tableau.size + 12 * len(tableau))


@helper
def _widen_for(stack: Any, wire: int) -> bool:
    """Add an axis if Z on the wire reaches outside the table. Returns whether it did."""
    top = stack.status[0]["top"]
    branch, tableau = stack.branches[top], stack.tableaus[top]
    qubit = idle_x(tableau[2 * wire + 1], branch["width"])
    if qubit < 0:
        return False
    copy(tableau[SPARE], tableau[2 * wire + 1])
    _isolate_spare(stack, tableau, qubit)
    exchange_qubits(tableau, qubit, branch["width"])
    add_axis(stack.tables, _pass_over_table(stack, 1)[0], branch["width"])
    branch["width"] += 1
    return True


@helper
def _phase_on_table(stack: Any, literals: Any, turns: float, is_single: bool) -> None:
    top = stack.status[0]["top"]
    tableau, width, tables = stack.tableaus[top], stack.branches[top]["width"], stack.tables
    cosine, sine = math.cos(math.pi * turns), math.sin(math.pi * turns)
    table, size = _pass_over_table(stack, 1 if is_single else len(literals) + 3)
    part = table + size
    if not is_single:
        copy_table(tables, part, table, size)
    for literal in literals:
        if _truth(tableau, width, literal) != _UNCERTAIN:
            continue
        row, negation = tableau[literal | 1], 2 * (literal & 1)
        if is_single:
            combine(tables, table, table, size, cosine, sine, _on_table(row, width, negation + 3))
        else:
            combine(tables, part, part, size, 0.5, -0.5, _on_table(row, width, negation))
    # The part where all the literals hold is added e^(2πi·turns) − 1 times.
    for power in range(0 if is_single else 2):
        added = 2 * sine * (cosine if power else -sine)
        combine(tables, table, part, size, 1.0, added, Pauli(0, 0, power))


@helper
def apply_phase(stack: Any, literals: Any, turns: float, quarters: int) -> bool:
    """Returns whether it is done. If not, the table has grown: check its room and call again."""
    top = stack.status[0]["top"]
    tableau, width = stack.tableaus[top], stack.branches[top]["width"]
    count = first = last = 0
    for literal in literals:
        truth = _truth(tableau, width, literal)
        if not truth:
            return True
        if truth == _UNCERTAIN:
            count, first, last = count + 1, last, literal
    if count == 1 and quarters != NOT_CLIFFORD:
        apply_quarters(tableau, last >> 1, -quarters if last & 1 else quarters)
    elif count == 2 and quarters == 2:
        exchange(tableau, last & ~1, last | 1)
        apply_cx(tableau, first >> 1, last >> 1)
        apply_pauli(tableau, last >> 1, first & 1, 0)
        exchange(tableau, last & ~1, last | 1)
        apply_pauli(tableau, first >> 1, 0, last & 1)
    elif count and quarters:
        for literal in literals:
            if _widen_for(stack, literal >> 1):
                return False
        _phase_on_table(stack, literals, turns, count == 1)
    return True


@helper
def apply_x(stack: Any, literals: Any) -> bool:
    """The last literal is the target. Returns what `apply_phase` does."""
    tableau, target = stack.tableaus[stack.status[0]["top"]], literals[-1]
    if len(literals) == 2:
        apply_cx(tableau, literals[0] >> 1, target >> 1)
        apply_pauli(tableau, target >> 1, literals[0] & 1, 0)
        return True
    exchange(tableau, target, target + 1)
    is_done = apply_phase(stack, literals, 0.5, 2)
    exchange(tableau, target, target + 1)
    return is_done


@helper
def chance_of_one(stack: Any, wire: int) -> float:
    top = stack.status[0]["top"]
    branch, row = stack.branches[top], stack.tableaus[top, 2 * wire + 1]
    truth = _truth(stack.tableaus[top], branch["width"], 2 * wire)
    if truth != _UNCERTAIN:
        return float(truth)
    if idle_x(row, branch["width"]) >= 0:
        return 0.5
    table, size = _pass_over_table(stack, 1)
    norm, mean = norm_and_mean(stack.tables, table, size, _on_table(row, branch["width"], 0))
    branch["scale"] = 1 / math.sqrt(norm)
    return (1 - mean / norm) / 2


@helper
def collapse(stack: Any, wire: int, outcome: int) -> None:
    """Keep the part with this outcome, after `chance_of_one`. That frees an axis if it used one."""
    top = stack.status[0]["top"]
    branch, tableau = stack.branches[top], stack.tableaus[top]
    width, held = branch["width"], tableau[SPARE]
    if _truth(tableau, width, 2 * wire) != _UNCERTAIN:
        return
    copy(held, tableau[2 * wire + 1])
    held[POWER] ^= 2 * outcome
    qubit = idle_x(held, width)
    if qubit < 0:
        pauli, (table, _) = _on_table(held, width, 0), _pass_over_table(stack, 1)
        halve(stack.tables, table, table, width, branch["scale"], pauli)
        while (pauli.x if pauli.x else pauli.z) >> (qubit + 1):
            qubit += 1
        if not pauli.x:
            exchange_x_and_z(tableau, qubit)
    _isolate_spare(stack, tableau, qubit)
    exchange_x_and_z(tableau, qubit)
    if qubit < width:
        retire_axis(tableau, qubit, width)
        branch["width"] -= 1


@helper
def measure(stack: Any, wire: int) -> int:
    is_known = stack.branches[stack.status[0]["top"]]["decided"] != UNDECIDED
    outcome = decide(stack, 0.0 if is_known else chance_of_one(stack, wire))
    collapse(stack, wire, outcome)
    return outcome
