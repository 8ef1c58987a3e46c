"""Running a program's steps for a batch of shots, which share a table for as long as they can.

A *group* is a range of the batch's members with one table. Where its shots differ in a sign or an
outcome, the smaller part goes on top of a stack with a table of its own, so the stack stays short.
What the outcomes of a group XOR into its rows is kept once, as its *shared row*, until it ends.
"""

import math
from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.forward.fault_draws import Batch, Signatures, add_signature, random_word
from sopsim.kernels.forward.pauli_tables import (
    FIRST_TABLE,
    Pauli,
    Reals,
    add_axis,
    combine,
    copy_table,
    halve,
    norm_and_mean,
    table_size,
)
from sopsim.kernels.forward.shot_codes import (
    ALL,
    CHECK,
    DRAW,
    END_OUTCOME,
    END_TERM,
    FIRST_OUTCOME,
    FIRST_TERM,
    GROW,
    KIND,
    KRAUS,
    MEASURE,
    NUMBERS,
    POWER,
    ROTATE,
    SIGN,
    WIDTH,
    X_MASK,
    Z_MASK,
)
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, bit, clear, copy, popcount, uniform, xor_into

# The fields of a group. It has the members from FIRST to END, is about to take STEP, and its table
# starts at TABLE. ALIKE says that its rows agree on every sign.
FIRST, END, STEP, TABLE, ALIKE, OUTCOME = range(6)
GROUP_FIELDS = 6
# A group's OUTCOME for its next step may be one of these. MIXED ones are in the batch's labels.
UNDRAWN, MIXED = -2, -1
FINISHED = -2
# By outcome and product of rows, a KRAUS step has these numbers.
_REAL, _IMAGINARY, _WEIGHT, _NUMBERS_PER_PRODUCT = range(4)

# Work is counted in entries of tables. By its kind, a step passes over the table so often.
PASSES = (1, 2, 1, 8, 0, 0, 0, 0, 1)
STEP_WORK, _MEMBER_WORK = 100, 8
_WORK_PER_CALL = 100_000_000
_OFTEN = 0.05  # below this chance, geometric skips beat a draw for each shot
# A probability below this is rounding, where the only question is whether an outcome can happen.
_IMPOSSIBLE = 1e-13


class Steps(NamedTuple):
    steps: Words
    terms: Words
    cosines: Reals  # by term, of half the angle
    sines: Reals
    numbers: Reals
    outcomes: Signatures


class Stack(NamedTuple):
    groups: Words
    shared_rows: Words
    scales: Reals  # what makes a group's table a unit vector, once its outcome is drawn
    tables: Reals
    weights: Reals  # room for one number per outcome
    checks: Words  # masks of outputs; a shot that has one of them set is given up
    explores: bool  # draw all possible outcomes of a measurement equally often


class Ends(NamedTuple):
    """The groups that a batch starts in, and those that it ends in."""

    groups: Words  # FIRST, END and ALIKE, and as TABLE a row of `tables`
    tables: Reals
    final_tables: Reals  # if it has no rows, none are kept; else each shot is labelled with its own
    counts: Words  # how many groups have started and ended, and the work done


STARTED, ENDED, WORK = range(3)
# All that the helpers share, passed as one pointer.
_Job = namedtuple("_Job", Steps._fields + Batch._fields + Stack._fields)  # type: ignore[misc]


@helper
def _uniform(job: Any) -> float:
    job.stream[0] += 1
    return uniform(random_word(job.stream[0]))


@helper
def _sign(job: Any, depth: int, member: int, term: int) -> int:
    column = job.terms[term, SIGN]
    if column < 0:
        return 0
    return bit(job.rows[job.members[member]], column) ^ bit(job.shared_rows[depth], column)


@helper
def _pauli(job: Any, depth: int, term: int, turned: int) -> Pauli:
    """The term with the sign that it has in the group, times i^turned."""
    sign = _sign(job, depth, job.groups[depth, FIRST], term)
    fields = job.terms[term]
    return Pauli(fields[X_MASK], fields[Z_MASK], fields[POWER] + 2 * sign + turned)


@helper
def _product(job: Any, depth: int, first_term: int, subset: int, turned: int) -> Pauli:
    """These terms multiplied in order, times i if that makes them Hermitian, times i^turned."""
    x, z, power, term = 0, 0, 0, first_term
    while subset:
        if subset & 1:
            factor = _pauli(job, depth, term, 0)
            power += factor.power + 2 * popcount(z & factor.x)
            x, z = x ^ factor.x, z ^ factor.z
        subset, term = subset >> 1, term + 1
    return Pauli(x, z, power + ((power ^ popcount(x & z)) & 1) + turned)


@helper
def _swap(job: Any, first: int, second: int) -> None:
    job.members[first], job.members[second] = job.members[second], job.members[first]


@helper
def _set_apart_by_sign(job: Any, depth: int, step: Words) -> int:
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
def _set_apart_at_random(job: Any, first: int, end: int, chance: float) -> int:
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
        point = _uniform(job)
        if point >= chance * (member - first):
            break
        if member - first > 1:
            member -= int(min(math.log1p(-point) / math.log1p(-chance), member - first))
        if member > first:
            member, middle = member - 1, middle - 1
            _swap(job, member, middle)
    return middle


@helper
def _split(job: Any, depth: int, middle: int, front: int, back: int) -> int:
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
def _measure(job: Any, depth: int, step: Words) -> int:
    group, tables, term = job.groups[depth], job.tables, step[FIRST_TERM]
    source = group[TABLE]
    if group[OUTCOME] == UNDRAWN:
        size = table_size(step[WIDTH])
        norm, mean = norm_and_mean(tables, source, size, _pauli(job, depth, term, 0))
        usual, chance = int(mean < 0), (1 - abs(mean) / norm) / 2
        if job.explores:
            chance = 0.5 if chance > _IMPOSSIBLE else 0.0
        job.scales[depth] = 1 / math.sqrt(norm)
        middle = _set_apart_at_random(job, group[FIRST], group[END], chance)
        depth = _split(job, depth, middle, usual, 1 - usual)
        group = job.groups[depth]
    pauli = _pauli(job, depth, term, 2 * group[OUTCOME])
    halve(tables, group[TABLE], source, step[WIDTH], job.scales[depth], pauli)
    return depth


@helper
def _draw_operators(job: Any, depth: int, step: Words) -> int:
    """Weights are found only if some shot may get another operator than the first."""
    group, count = job.groups[depth], step[END_OUTCOME] - step[FIRST_OUTCOME]
    products, weights = 1 << (step[END_TERM] - step[FIRST_TERM]), job.weights
    stride, first_weight = _NUMBERS_PER_PRODUCT * products, step[NUMBERS] + _WEIGHT
    bound = job.numbers[step[NUMBERS] + stride * count]
    middle, job.scales[depth] = _set_apart_at_random(job, group[FIRST], group[END], bound), 1.0
    if middle < group[END]:
        for outcome in range(count):
            weights[outcome] = 0.0
        for subset in range(products):
            pauli = _product(job, depth, step[FIRST_TERM], subset, 0)
            norm, mean = norm_and_mean(job.tables, group[TABLE], table_size(step[WIDTH]), pauli)
            job.scales[depth] = 1 / math.sqrt(norm)
            for outcome in range(count):
                at = first_weight + stride * outcome + _NUMBERS_PER_PRODUCT * subset
                weights[outcome] += job.numbers[at] * mean / norm
    for member in range(middle, group[END]):
        point, outcome = bound * _uniform(job), count - 1
        while outcome and point >= weights[outcome]:
            point, outcome = point - weights[outcome], outcome - 1
        job.labels[job.members[member]] = outcome
        if not outcome:
            _swap(job, member, middle)
            middle += 1
    return _split(job, depth, middle, 0, MIXED)


@helper
def _split_by_label(job: Any, depth: int) -> int:
    group = job.groups[depth]
    label, middle = job.labels[job.members[group[FIRST]]], group[FIRST]
    for member in range(group[FIRST], group[END]):
        if job.labels[job.members[member]] == label:
            _swap(job, member, middle)
            middle += 1
    return _split(job, depth, middle, label, MIXED)


@helper
def _apply_operator(job: Any, depth: int, step: Words) -> None:
    table, size, scale = job.groups[depth, TABLE], table_size(step[WIDTH]), job.scales[depth]
    products = 1 << (step[END_TERM] - step[FIRST_TERM])
    numbers = job.numbers[
        step[NUMBERS] + _NUMBERS_PER_PRODUCT * products * job.groups[depth, OUTCOME] :
    ]
    # A real multiple of the table needs no pass at all, and with one other term no copy.
    parts = 0
    for subset in range(products):
        for part in range(0 if subset else _IMAGINARY, _WEIGHT):
            parts += numbers[_NUMBERS_PER_PRODUCT * subset + part] != 0
    source, kept = table + (size if parts > 1 else 0), scale * numbers[_REAL]
    if parts > 1:
        copy_table(job.tables, source, table, size)
    for subset in range(products):
        for part in range(0 if subset else _IMAGINARY, _WEIGHT):
            added = scale * numbers[_NUMBERS_PER_PRODUCT * subset + part]
            if added != 0:
                pauli = _product(job, depth, step[FIRST_TERM], subset, part)
                combine(job.tables, table, source, size, kept, added, pauli)
                kept = 1.0


@helper
def _apply_phase(job: Any, depth: int, step: Words) -> None:
    table, size = job.groups[depth, TABLE], table_size(step[WIDTH])
    part = table + size
    copy_table(job.tables, part, table, size)
    for term in range(step[FIRST_TERM], step[END_TERM]):
        combine(job.tables, part, part, size, 0.5, -0.5, _pauli(job, depth, term, 0))
    for power in range(2):
        added = job.numbers[step[NUMBERS] + power] - (1 - power)
        combine(job.tables, table, part, size, 1.0, added, Pauli(0, 0, power))


@helper
def _rotate(job: Any, depth: int, step: Words) -> None:
    group, cosine, sine = job.groups[depth], 1.0, 0.0
    for term in range(step[FIRST_TERM], step[END_TERM]):
        c, s = job.cosines[term], job.sines[term] * (1 - 2 * _sign(job, depth, group[FIRST], term))
        cosine, sine = cosine * c - sine * s, sine * c + cosine * s
    fields = job.terms[step[FIRST_TERM]]
    pauli = Pauli(fields[X_MASK], fields[Z_MASK], fields[POWER] + 3)
    combine(job.tables, group[TABLE], group[TABLE], table_size(step[WIDTH]), cosine, sine, pauli)


@helper
def _compute(job: Any, depth: int, step: Words) -> None:
    """A classical step, for each member by itself."""
    group, count = job.groups[depth], step[END_OUTCOME] - step[FIRST_OUTCOME]
    for member in range(group[FIRST], group[END]):
        inputs, outcome = 0, 1
        for term in range(step[END_TERM] - 1, step[FIRST_TERM] - 1, -1):
            value = _sign(job, depth, member, term) ^ (job.terms[term, POWER] >> 1)
            inputs, outcome = (inputs << 1) | value, outcome & value
        if step[KIND] == DRAW:
            point, chances, outcome = _uniform(job), step[NUMBERS] + count * inputs, count - 1
            while outcome and point >= job.numbers[chances + outcome]:
                point, outcome = point - job.numbers[chances + outcome], outcome - 1
        add_signature(job.rows[job.members[member]], 0, job.outcomes, step[FIRST_OUTCOME] + outcome)
    group[ALIKE] = False


@helper
def _give_up_failures(job: Any, depth: int, check: Words) -> None:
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
def _start_group(job: Any, ends: Ends) -> None:
    group = job.groups[0]
    copy(group, ends.groups[ends.counts[STARTED]])
    ends.counts[STARTED] += 1
    table = ends.tables[group[TABLE]]
    for place in range(len(table)):
        job.tables[FIRST_TABLE + place] = table[place]
    group[STEP], group[TABLE], group[OUTCOME] = 0, FIRST_TABLE, UNDRAWN
    clear(job.shared_rows[0])


@helper
def _end_group(job: Any, depth: int, ends: Ends) -> None:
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


@kernel
def run_groups(program: Steps, batch: Batch, stack: Stack, ends: Ends, depth: int) -> int:
    """Go on from the group at `depth`, at first −1. Returns the depth reached, or FINISHED."""
    job, work = by_reference(_Job(*(program[:] + batch[:] + stack[:]))), 0  # type: ignore
    while work < _WORK_PER_CALL:
        if depth < 0:
            if ends.counts[STARTED] == len(ends.groups):
                depth = FINISHED
                break
            _start_group(job, ends)
            depth = 0
        group = job.groups[depth]
        size = group[END] - group[FIRST]
        if group[STEP] == len(job.steps) or not size:
            _end_group(job, depth, ends)
            depth -= 1
            continue
        step = job.steps[group[STEP]]
        kind = step[KIND]
        work += STEP_WORK + (PASSES[kind] << step[WIDTH])
        if kind != GROW and (kind in (DRAW, ALL) or not group[ALIKE]):
            work += _MEMBER_WORK * (size - 1)
        if kind == GROW:
            add_axis(job.tables, group[TABLE], step[WIDTH])
        elif kind in (DRAW, ALL):
            _compute(job, depth, step)
        elif kind == MEASURE:
            depth = _measure(job, depth, step)
        else:
            if group[OUTCOME] == UNDRAWN and size > 1 and not group[ALIKE]:
                middle = _set_apart_by_sign(job, depth, step)
                if middle < group[END]:
                    depth = _split(job, depth, middle, UNDRAWN, UNDRAWN)
                    continue
            if kind == ROTATE:
                _rotate(job, depth, step)
            elif kind != KRAUS:
                _apply_phase(job, depth, step)
            elif group[OUTCOME] >= 0:
                _apply_operator(job, depth, step)
            else:
                is_drawn = group[OUTCOME] == MIXED
                depth = (
                    _split_by_label(job, depth) if is_drawn else _draw_operators(job, depth, step)
                )
                continue
        group = job.groups[depth]
        if group[OUTCOME] >= 0:
            add_signature(
                job.shared_rows[depth], 0, job.outcomes, step[FIRST_OUTCOME] + group[OUTCOME]
            )
        if step[CHECK] >= 0:
            _give_up_failures(job, depth, job.checks[step[CHECK]])
        group[STEP] += 1
        group[OUTCOME] = UNDRAWN
    ends.counts[WORK] += work
    return depth
