"""Running a circuit's instructions one by one, jumps included, for a stack of branches."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.circuits.gate_kinds import CANCELLED, PHASE, SWAP, H, X
from sopsim.kernels.dynamic.branches import (
    IMPOSSIBLE,
    INSTRUCTION_WORK,
    WORD_WORK,
    BranchStack,
    decide,
    project_work,
    push_copy,
)
from sopsim.kernels.dynamic.quantum_steps import (
    apply_phase,
    apply_x,
    chance_of_one,
    collapse,
    measure,
)
from sopsim.kernels.dynamic.tableau import apply_pauli, exchange
from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.forward.pauli_tables import table_size
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Reals, Words, bit, copy, mix

# An instruction is a gate, or one of these. It has operands, which are literals on wires or on
# bits, and one argument. Some give the branch a new value, and others use that value.
(
    MEASURE,  # gives the wire's outcome
    RESET,
    PAULIS,  # applies to the wires the row of `numbers` from the argument on that the value picks
    DRAW,  # gives an outcome: see `_draw`
    LOOK_UP,  # gives the entry of `numbers` from the argument on that the value picks
    ALL,  # gives 1 if all the literals hold, plus the argument modulo 2
    PARITY,  # gives how many of them hold, plus the argument, modulo 2
    FORMULA,  # gives what the caller computes from the bits; an argument of 1 says to remember it
    STORE,  # writes the value to the bits
    LOG,  # logs the argument, and the bits
    JUMP,  # to the argument
    JUMP_IF_ZERO,
    ENTER_LOOP,  # the operand numbers its counter
    REPEAT,  # counts an iteration, and jumps to the argument
    ASIDE,  # a copy of the branch goes on, and the branch itself then jumps to the argument
    REQUIRE,  # keeps only the weight for which the literal holds
    TALLY,  # adds the weight, times Z on the wire if there is one, to the argument's total
    END,
) = range(CANCELLED + 1, CANCELLED + 19)

DONE, PAUSED, NEEDS_TABLES, NEEDS_LOG, NEEDS_ENDS, NEEDS_VALUE, ENDLESS = range(7)
SHOTS, LOG_LENGTH, FIRST_WORD = range(3)  # the columns of `ends`
INSTRUCTION, INPUT, OUTPUT = range(3)  # the columns of `remembered`

# When averaging, a lighter branch is dropped; and one this light may be cut off at a loop's limit.
LIGHTEST_BITS = 60
_LIGHTEST, _NEGLIGIBLE = 2.0**-LIGHTEST_BITS, 2.0**-54


class Code(NamedTuple):
    kinds: NDArray[np.uint8]
    starts: Words
    operands: NDArray[np.int32]
    arguments: Words
    turns: Reals  # for each angle
    quarters: Words  # for each angle, if it is Clifford
    numbers: Words
    chances: Reals
    most_iterations: int


class InterpreterResults(NamedTuple):
    ends: Words  # a row for each branch of shots that has ended
    end_logs: Words
    totals: Reals
    remembered: Words  # a cache of the values of formulas, whose length is a power of two


@helper
def _number(bits: Words, operands: Any) -> int:
    number = 0
    for place in range(len(operands)):
        number |= bit(bits, operands[place] >> 1) << place
    return number


@helper
def _draw(stack: Any, code: Any, instruction: int, operands: Any) -> bool:
    """Decide on one more outcome, and return whether it is the one drawn.

    `numbers` has, from the argument on, how many outcomes there are and where their chances start.
    The bits pick a row of those. Each is the chance of an outcome, given none before it.
    """
    top, at = stack.status[0]["top"], code.arguments[instruction]
    row = code.numbers[at + 1] + code.numbers[at] * _number(stack.bits[top], operands)
    is_drawn = decide(stack, code.chances[row + stack.branches[top]["passed"]])
    branch = stack.branches[stack.status[0]["top"]]
    branch["value"], branch["passed"] = branch["passed"], 0 if is_drawn else branch["passed"] + 1
    return is_drawn == 1


@helper
def _quantum(stack: Any, code: Any, instruction: int, operands: Any) -> bool:
    """Returns whether it is done, or else needs to be taken again."""
    kind, argument = code.kinds[instruction], code.arguments[instruction]
    top = stack.status[0]["top"]
    branch, tableau = stack.branches[top], stack.tableaus[top]
    if kind == PHASE:
        return apply_phase(stack, operands, code.turns[argument], code.quarters[argument])
    if kind == X:
        return apply_x(stack, operands)
    if kind == H:
        exchange(tableau, operands[0], operands[0] + 1)
    elif kind == SWAP:
        exchange(tableau, operands[0], operands[1])
        exchange(tableau, operands[0] + 1, operands[1] + 1)
    elif kind == PAULIS:
        for place in range(len(operands)):
            letter = code.numbers[argument + branch["value"] * len(operands) + place]
            apply_pauli(tableau, operands[place] >> 1, letter & 1, letter >> 1)
    elif kind != CANCELLED:
        outcome = measure(stack, operands[0] >> 1)
        top = stack.status[0]["top"]
        stack.branches[top]["value"] = outcome
        apply_pauli(stack.tableaus[top], operands[0] >> 1, outcome if kind == RESET else 0, 0)
    return True


@helper
def _classical(stack: Any, code: Any, instruction: int, operands: Any) -> None:
    kind, argument = code.kinds[instruction], code.arguments[instruction]
    branch, bits = stack.branches[stack.status[0]["top"]], stack.bits[stack.status[0]["top"]]
    if kind == LOOK_UP:
        branch["value"] = code.numbers[argument + branch["value"]]
    elif kind == STORE:
        for place in range(len(operands)):
            index, value = operands[place] >> 1, (branch["value"] >> min(place, 63)) & 1
            bits[index >> 6] ^= (bit(bits, index) ^ value) << (index & 63)
    elif kind == LOG:
        stack.log[branch["logged"]] = argument
        for place in range(len(operands)):
            stack.log[branch["logged"] + 1 + place] = bit(bits, operands[place] >> 1)
        branch["logged"] += 1 + len(operands)
    else:
        holding = 0
        for literal in operands:
            holding += bit(bits, literal >> 1) ^ (literal & 1)
        branch["value"] = (
            (int(holding == len(operands)) if kind == ALL else holding) + argument
        ) & 1


@helper
def _average(stack: Any, code: Any, instruction: int, operands: Any, totals: Reals) -> bool:
    """Returns whether the branch has any weight left."""
    branch = stack.branches[stack.status[0]["top"]]
    chance = chance_of_one(stack, operands[0] >> 1) if len(operands) else 0.0
    if code.kinds[instruction] == TALLY:
        totals[code.arguments[instruction]] += branch["weight"] * (1 - 2 * chance)
        return False
    chance = 1 - chance if operands[0] & 1 else chance
    if chance < IMPOSSIBLE:
        return False
    branch["weight"] *= chance
    collapse(stack, operands[0] >> 1, 1 - (operands[0] & 1))
    return True


@helper
def _end(stack: Any, results: Any) -> bool:
    """Returns whether there was room."""
    status = stack.status[0]
    branch, start = stack.branches[status["top"]], status["logs_ended"]
    if status["ended"] == len(results.ends) or start + branch["logged"] > len(results.end_logs):
        return False
    row = results.ends[status["ended"]]
    row[SHOTS], row[LOG_LENGTH] = branch["shots"], branch["logged"]
    copy(row[FIRST_WORD:], stack.bits[status["top"]])
    copy(results.end_logs[start : start + branch["logged"]], stack.log)
    status["ended"] += 1
    status["logs_ended"] += branch["logged"]
    return True


@kernel
def interpret(
    given_code: Code, given_stack: BranchStack, given_results: InterpreterResults, most_work: int
) -> int:
    """Go on until about so much work is done in all, and say why it stopped.

    For NEEDS_VALUE, the caller sets the top branch's value and moves it to the next instruction.
    If the formula is to be remembered, that value is the row of `remembered` that wants it too.
    """
    code, stack = by_reference(given_code), by_reference(given_stack)
    results, status = by_reference(given_results), given_stack.status[0]
    while status["top"] >= 0:
        top = status["top"]
        branch = stack.branches[top]
        if status["work"] > most_work:
            return PAUSED
        if branch["table"] + 2 * table_size(branch["width"]) > len(stack.tables):
            return NEEDS_TABLES
        at = branch["next"]
        kind, argument, following = code.kinds[at], code.arguments[at], at + 1
        operands = code.operands[code.starts[at] : code.starts[at + 1]]
        status["work"] += INSTRUCTION_WORK + WORD_WORK * len(operands) * stack.tableaus.shape[2]
        if MEASURE <= kind <= DRAW and not branch["shots"] and branch["weight"] < _LIGHTEST:
            following = -1
        elif kind <= PAULIS:
            following = at + _quantum(stack, code, at, operands)
        elif kind == DRAW:
            following = at + _draw(stack, code, at, operands)
        elif kind == FORMULA:
            if not argument:
                return NEEDS_VALUE
            number = _number(stack.bits[top], operands)
            place = mix(mix(at) + number) & (len(results.remembered) - 1)
            row = results.remembered[place]
            if row[INSTRUCTION] != at or row[INPUT] != number:
                branch["value"] = place
                return NEEDS_VALUE
            branch["value"] = row[OUTPUT]
        elif kind <= LOG:
            if kind == LOG and branch["logged"] + 1 + len(operands) > len(stack.log):
                return NEEDS_LOG
            _classical(stack, code, at, operands)
        elif kind <= JUMP_IF_ZERO:
            following = following if kind == JUMP_IF_ZERO and branch["value"] else argument
        elif kind == ENTER_LOOP:
            stack.counters[top, operands[0]] = 0
        elif kind == REPEAT:
            stack.counters[top, operands[0]] += 1
            is_over = stack.counters[top, operands[0]] > code.most_iterations
            if is_over and (branch["shots"] or branch["weight"] > _NEGLIGIBLE):
                return ENDLESS
            following = -1 if is_over else argument
        elif kind == ASIDE:
            push_copy(stack)
            branch["next"] = argument
        elif kind != END:
            following = following if _average(stack, code, at, operands, results.totals) else -1
        elif branch["shots"] and not _end(stack, results):
            return NEEDS_ENDS
        else:
            following = -1
        if following < 0:
            project_work(status, branch["weight"])
            status["top"] -= 1
        else:
            stack.branches[status["top"]]["next"] = following
    return DONE
