"""The interpreter's state: a stack of branches, each of which has come the same way so far.

A branch holds shots, or when averaging, a weight. Where it can go two ways, the lighter part goes
on top of the stack, which keeps that short, and the other takes the same instruction again later.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.forward.fault_draws import random_word
from sopsim.kernels.forward.pauli_tables import copy_table, table_size
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Reals, Words, copy, uniform

UNDECIDED = -1
# The work of a word of a tableau, and of any instruction.
WORD_WORK, INSTRUCTION_WORK = 6, 200
# A chance below this is the rounding of an impossible outcome.
IMPOSSIBLE = 2.0**-50

BRANCH = np.dtype(
    [
        ("next", np.int64),  # instruction
        ("value", np.int64),  # what the last instruction that gives one gave
        ("passed", np.int64),  # outcomes that a DRAW has decided against
        ("decided", np.int64),  # the way that its next decision goes, if that is known
        ("width", np.int64),
        ("table", np.int64),  # where it starts
        ("logged", np.int64),  # the length of its log, which is the start of the common one
        ("shots", np.int64),  # 0 when averaging
        ("weight", np.float64),  # the chance of coming this way
        ("scale", np.float64),  # what makes its table a unit vector, as of the last measurement
    ]
)
STATUS = np.dtype(
    [
        ("top", np.int64),  # of the stack
        ("stream", np.int64),  # of random words
        ("ended", np.int64),  # branches in `ends`
        ("logs_ended", np.int64),  # entries in `end_logs`
        ("work", np.int64),  # in doubles of a table that are read or written
        # One shot alone estimates the work for many: they share what it does until it is unlikely.
        ("planned_shots", np.float64),
        ("planned_work", np.float64),
        ("projected", np.int64),  # how much of the work is in that estimate
    ]
)


class BranchStack(NamedTuple):
    status: NDArray[Any]
    branches: NDArray[Any]
    tableaus: Words
    bits: Words
    counters: Words  # the iterations of each loop that is under way
    tables: Reals
    log: Words


@helper
def _uniform(stack: Any) -> float:
    stack.status[0]["stream"] += 1
    return uniform(random_word(stack.status[0]["stream"]))


@helper
def _binomial(stack: Any, shots: int, chance: float) -> int:
    """For a chance of at most a half. Where it is small, by skipping from one hit to the next."""
    hits = 0
    if chance * 16 > 1 or shots == 1:
        for _ in range(shots):
            hits += _uniform(stack) < chance
    else:
        left, rate, hits = float(shots), math.log1p(-chance), -1
        while left >= 0:
            left, hits = left - np.floor(math.log(_uniform(stack)) / rate) - 1, hits + 1
    stack.status[0]["work"] += 8 * WORD_WORK * hits
    return hits


@helper
def push_copy(stack: Any) -> None:
    status = stack.status[0]
    top = status["top"]
    stack.branches[top + 1] = stack.branches[top]
    for row in range(stack.tableaus.shape[1]):
        copy(stack.tableaus[top + 1, row], stack.tableaus[top, row])
    copy(stack.bits[top + 1], stack.bits[top])
    copy(stack.counters[top + 1], stack.counters[top])
    table, size = stack.branches[top]["table"], table_size(stack.branches[top]["width"])
    copy_table(stack.tables, table + size, table, size)
    stack.branches[top + 1]["table"] = table + size
    status["top"] += 1
    status["work"] += size + WORD_WORK * (stack.tableaus[top].size + stack.bits.shape[1])


@helper
def project_work(status: Any, weight: float) -> None:
    """Count the latest work once for each branch like this one."""
    copies = min(status["planned_shots"], 1 / max(weight, 1e-300))
    status["planned_work"] += copies * (status["work"] - status["projected"])
    status["projected"] = status["work"]


@helper
def decide(stack: Any, chance: float) -> int:
    """1 with this chance, and else 0, for whichever branch is then on top."""
    branch = stack.branches[stack.status[0]["top"]]
    way = branch["decided"]
    if way != UNDECIDED:
        branch["decided"] = UNDECIDED
        return way
    way, share = int(chance < 0.5), min(chance, 1 - chance)
    if share < IMPOSSIBLE:
        return 1 - way
    project_work(stack.status[0], branch["weight"])
    shots = branch["shots"]
    taken = _binomial(stack, shots, share)
    if 2 * taken > shots:
        way, share, taken = 1 - way, 1 - share, shots - taken
    if shots and not taken:
        branch["weight"] *= 1 - share
        return 1 - way
    push_copy(stack)
    lighter = stack.branches[stack.status[0]["top"]]
    lighter["shots"], lighter["weight"] = taken, branch["weight"] * share
    branch["shots"], branch["weight"] = shots - taken, branch["weight"] * (1 - share)
    branch["decided"] = 1 - way
    return way
