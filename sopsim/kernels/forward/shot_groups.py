"""Groups of shots, which share a table for as long as they can.

A *group* is a range of the batch's members with one table. Where its shots differ in a sign or an
outcome, the smaller part goes on top of a stack with a table of its own, so the stack stays short.
What the outcomes of a group XOR into its rows is kept once, as its *shared row*, until it ends.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sopsim.kernels.forward.fault_draws import random_word
from sopsim.kernels.forward.pauli_tables import FIRST_TABLE, copy_table, table_size
from sopsim.kernels.forward.shot_codes import (
    END_TERM,
    FIRST_TERM,
    KIND,
    MEASURE,
    SIGN,
    WIDTH,
)
from sopsim.kernels.jit import helper
from sopsim.kernels.words import Reals, Words, bit, clear, copy, uniform, xor_into

# The fields of a group. It has the members from FIRST to END, is about to take STEP, and its table
# starts at TABLE. ALIKE says that its rows agree on every sign.
FIRST, END, STEP, TABLE, ALIKE, OUTCOME = range(6)
GROUP_FIELDS = 6
# A group's OUTCOME for its next step may be one of these. MIXED ones are in the batch's labels.
UNDRAWN, MIXED = -2, -1
# The places in `BatchEnds.counts`.
STARTED, ENDED, WORK = range(3)
_OFTEN = 0.05  # below this chance, geometric skips beat a draw for each shot


class GroupStack(NamedTuple):
    groups: Words
    shared_rows: Words
    scales: Reals  # 1 over the norm of a group's table, as it was when its outcome was drawn
    tables: Reals
    weights: Reals  # room for one number per outcome
    checks: Words  # masks of outputs; a shot that has one of them set is given up
    explores: bool  # draw all possible outcomes of a measurement equally often


class BatchEnds(NamedTuple):
    """The groups that a batch starts in, and those that it ends in."""

    groups: Words  # FIRST, END and ALIKE, and as TABLE a row of `tables`
    tables: Reals
    final_tables: Reals  # if it has no rows, none are kept; else each shot is labelled with its own
    counts: Words  # how many groups have started and ended, and the work done


@helper
def next_uniform(job: Any) -> float:
    job.stream[0] += 1
    return uniform(random_word(job.stream[0]))


@helper
def sign_of(job: Any, depth: int, member: int, term: int) -> int:
    column = job.terms[term, SIGN]
    if column < 0:
        return 0
    return bit(job.rows[job.members[member]], column) ^ bit(job.shared_rows[depth], column)


@helper
def swap_members(job: Any, first: int, second: int) -> None:
    job.members[first], job.members[second] = job.members[second], job.members[first]


@helper
def set_apart_by_sign(job: Any, depth: int, step: Words) -> int:
    """Move back those who differ from the first member in one sign. Returns where they start."""
    first, end, members, rows = (
        job.groups[depth, FIRST],
        job.groups[depth, END],
        job.members,
        job.rows,
    )
    for term in range(step[FIRST_TERM], step[END_TERM]):
        column = job.terms[term, SIGN]
        if column < 0:
            continue
        usual, middle = bit(rows[members[first]], column), first + 1
        for member in range(first + 1, end):
            shot = members[member]
            members[member], members[middle] = members[middle], shot
            middle += bit(rows[shot], column) == usual
        if middle < end:
            return middle
    return end


@helper
def set_apart_at_random(job: Any, first: int, end: int, chance: float) -> int:
    """Move each member back with this chance. Returns where they start."""
    middle, members = end, job.members
    if chance > _OFTEN and end - first > 1:
        counter = job.stream[0]
        for member in range(end - 1, first - 1, -1):
            shot, counter = members[np.uint64(member)], counter + 1
            members[np.uint64(member)] = members[np.uint64(middle - 1)]
            members[np.uint64(middle - 1)] = shot
            middle -= uniform(random_word(counter)) < chance
        job.stream[0] = counter
        return middle
    member = end
    while member > first:
        point = next_uniform(job)
        if point >= chance * (member - first):
            break
        if member - first > 1:
            member -= int(min(math.log1p(-point) / math.log1p(-chance), member - first))
        if member > first:
            member, middle = member - 1, middle - 1
            swap_members(job, member, middle)
    return middle


@helper
def split(job: Any, depth: int, middle: int, front: int, back: int) -> int:
    """The members from `middle` get the outcome `back`. Returns the depth of the top group."""
    group = job.groups[depth]
    if middle == group[FIRST] or middle == group[END]:
        group[OUTCOME] = front if middle == group[END] else back
        return depth
    part = job.groups[depth + 1]
    copy(part, group)
    copy(job.shared_rows[depth + 1], job.shared_rows[depth])
    job.scales[depth + 1] = job.scales[depth]
    step = job.steps[group[STEP]]
    part[TABLE] += table_size(step[WIDTH])
    if step[KIND] != MEASURE:  # which reads the table below
        copy_table(job.tables, part[TABLE], group[TABLE], table_size(step[WIDTH]))
    if middle - group[FIRST] < group[END] - middle:
        part[END], group[FIRST], part[OUTCOME], group[OUTCOME] = middle, middle, front, back
    else:
        part[FIRST], group[END], part[OUTCOME], group[OUTCOME] = middle, middle, back, front
    return depth + 1


@helper
def split_by_label(job: Any, depth: int) -> int:
    group = job.groups[depth]
    label, middle = job.labels[job.members[group[FIRST]]], group[FIRST]
    for member in range(group[FIRST], group[END]):
        if job.labels[job.members[member]] == label:
            swap_members(job, member, middle)
            middle += 1
    return split(job, depth, middle, label, MIXED)


@helper
def give_up_failures(job: Any, depth: int, check: Words) -> None:
    """Only from the front: that costs next to nothing, and ends a group with no survivor."""
    group, shared = job.groups[depth], job.shared_rows[depth]
    while group[FIRST] < group[END]:
        row, fired = job.rows[job.members[group[FIRST]]], 0
        for w in range(len(check)):
            fired |= (row[w] ^ shared[w]) & check[w]
        if not fired:
            return
        xor_into(row[: len(check)], shared)
        group[FIRST] += 1


@helper
def start_group(job: Any, ends: BatchEnds) -> None:
    group = job.groups[0]
    copy(group, ends.groups[ends.counts[STARTED]])
    ends.counts[STARTED] += 1
    table = ends.tables[group[TABLE]]
    for place in range(len(table)):
        job.tables[FIRST_TABLE + place] = table[place]
    group[STEP], group[TABLE], group[OUTCOME] = 0, FIRST_TABLE, UNDRAWN
    clear(job.shared_rows[0])


@helper
def end_group(job: Any, depth: int, ends: BatchEnds) -> None:
    group, rows, members = job.groups[depth], job.rows, job.members
    for w in range(job.checks.shape[1]):
        word = job.shared_rows[depth, w]
        for member in range(np.uint64(group[FIRST]), np.uint64(group[END if word else FIRST])):
            rows[np.uint64(members[member]), w] ^= word
    if len(ends.final_tables) and group[FIRST] < group[END]:
        table = ends.final_tables[ends.counts[ENDED]]
        for place in range(len(table)):
            table[place] = job.tables[group[TABLE] + place]
        for shot in members[group[FIRST] : group[END]]:
            job.labels[shot] = ends.counts[ENDED]
        ends.counts[ENDED] += 1
