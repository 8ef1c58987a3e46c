"""Taking the groups of a batch through the steps of a program."""

import math
from collections import namedtuple
from typing import Any, NamedTuple

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.forward.pauli_tables import (
    Pauli,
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
    WIDTH,
    X_MASK,
    Z_MASK,
)
from sopsim.kernels.forward.shot_groups import (
    ALIKE,
    END,
    FIRST,
    MIXED,
    OUTCOME,
    STARTED,
    STEP,
    TABLE,
    UNDRAWN,
    WORK,
    BatchEnds,
    GroupStack,
    end_group,
    give_up_failures,
    next_uniform,
    set_apart_at_random,
    set_apart_by_sign,
    sign_of,
    split,
    split_by_label,
    start_group,
    swap_members,
)
from sopsim.kernels.forward.shot_rows import ShotBatch, Signatures, add_signature
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Reals, Words, popcount

FINISHED = -2
# By outcome and product of rows, a KRAUS step has these numbers. After them comes a bound on the
# total weight of all outcomes but the first.
_REAL, _IMAGINARY, _WEIGHT, _NUMBERS_PER_PRODUCT = range(4)

# Work is counted in entries of tables. By its kind, a step passes over the table so often.
PASSES = (1, 2, 1, 8, 0, 0, 0, 0, 1)
STEP_WORK, _MEMBER_WORK = 100, 8
_WORK_PER_CALL = 100_000_000
# A probability below this is rounding, where the only question is whether an outcome can happen.
_IMPOSSIBLE = 1e-13


class ShotSteps(NamedTuple):
    steps: Words
    terms: Words
    cosines: Reals  # by term, of half the angle
    sines: Reals
    numbers: Reals
    outcomes: Signatures


# All that the helpers share, passed as one pointer.
_Job = namedtuple("_Job", ShotSteps._fields + ShotBatch._fields + GroupStack._fields)  # type: ignore[misc]


@helper
def _pauli(job: Any, depth: int, term: int, turned: int) -> Pauli:
    """The term with the sign that it has in the group, times i^turned."""
    sign = sign_of(job, depth, job.groups[depth, FIRST], term)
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
        middle = set_apart_at_random(job, group[FIRST], group[END], chance)
        depth = split(job, depth, middle, usual, 1 - usual)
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
    middle, job.scales[depth] = set_apart_at_random(job, group[FIRST], group[END], bound), 1.0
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
        point, outcome = bound * next_uniform(job), count - 1
        while outcome and point >= weights[outcome]:
            point, outcome = point - weights[outcome], outcome - 1
        job.labels[job.members[member]] = outcome
        if not outcome:
            swap_members(job, member, middle)
            middle += 1
    return split(job, depth, middle, 0, MIXED)


@helper
def _apply_operator(job: Any, depth: int, step: Words) -> None:
    table, size, scale = job.groups[depth, TABLE], table_size(step[WIDTH]), job.scales[depth]
    products = 1 << (step[END_TERM] - step[FIRST_TERM])
    first = step[NUMBERS] + _NUMBERS_PER_PRODUCT * products * job.groups[depth, OUTCOME]
    numbers = job.numbers[first:]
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
        c, s = (
            job.cosines[term],
            job.sines[term] * (1 - 2 * sign_of(job, depth, group[FIRST], term)),
        )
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
            value = sign_of(job, depth, member, term) ^ (job.terms[term, POWER] >> 1)
            inputs, outcome = (inputs << 1) | value, outcome & value
        if step[KIND] == DRAW:
            point, chances, outcome = next_uniform(job), step[NUMBERS] + count * inputs, count - 1
            while outcome and point >= job.numbers[chances + outcome]:
                point, outcome = point - job.numbers[chances + outcome], outcome - 1
        add_signature(job.rows[job.members[member]], 0, job.outcomes, step[FIRST_OUTCOME] + outcome)
    group[ALIKE] = False


@kernel
def run_groups(
    program: ShotSteps, batch: ShotBatch, stack: GroupStack, ends: BatchEnds, depth: int
) -> int:
    """Go on from the group at `depth`, at first −1. Returns the depth reached, or FINISHED."""
    job, work = by_reference(_Job(*(program[:] + batch[:] + stack[:]))), 0  # type: ignore
    while work < _WORK_PER_CALL:
        if depth < 0:
            if ends.counts[STARTED] == len(ends.groups):
                depth = FINISHED
                break
            start_group(job, ends)
            depth = 0
        group = job.groups[depth]
        size = group[END] - group[FIRST]
        if group[STEP] == len(job.steps) or not size:
            end_group(job, depth, ends)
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
                middle = set_apart_by_sign(job, depth, step)
                if middle < group[END]:
                    depth = split(job, depth, middle, UNDRAWN, UNDRAWN)
                    continue
            if kind == ROTATE:
                _rotate(job, depth, step)
            elif kind != KRAUS:
                _apply_phase(job, depth, step)
            elif group[OUTCOME] >= 0:
                _apply_operator(job, depth, step)
            elif group[OUTCOME] == MIXED:
                depth = split_by_label(job, depth)
                continue
            else:
                depth = _draw_operators(job, depth, step)
                continue
        group = job.groups[depth]
        if group[OUTCOME] >= 0:
            outcome = step[FIRST_OUTCOME] + group[OUTCOME]
            add_signature(job.shared_rows[depth], 0, job.outcomes, outcome)
        if step[CHECK] >= 0:
            give_up_failures(job, depth, job.checks[step[CHECK]])
        group[STEP] += 1
        group[OUTCOME] = UNDRAWN
    ends.counts[WORK] += work
    return depth
