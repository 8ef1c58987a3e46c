"""From rows to the arrays of `Gates`.

A row is one gate of the gate table: its code, its number of controls, their literals, and its
wires. Rows follow each other in one array, and their parameters, in radians, in another.
A row whose code is ~n stands for ready-made run n. Then come a count, and as many wires to move
the run's own to; with none, they stay.
A parameter that is NaN is left to the caller, which may hold an expression for it.
"""

from typing import Any, NamedTuple

import numpy as np

from sopsim.kernels.jit import kernel

# Columns of the templates. Template 2·code is a gate alone, and the next is it under controls.
NUM_WIRES, NUM_PARAMS, FIRST_STEP, END_STEP = range(4)
# Columns of the steps. A step is one primitive gate, whose literals number the row's wires.
KIND, PARAMETER, TAKES_CONTROLS, NUM_LITERALS, FIRST_LITERAL = range(5)
# Columns of the origins: where an angle was first met, in the rows, the parameters and the steps.
ROW_AT, PARAM_AT, STEP_AT = range(3)

_HASH_MULTIPLIER = 0x2545F4914F6CDD1D


class GateTemplates(NamedTuple):
    templates: Any
    steps: Any
    # A step's angle is its scale, times the row's parameter PARAMETER unless that is -1.
    scales: Any


class ExpandedGates(NamedTuple):
    kinds: Any
    starts: Any
    literals: Any
    angle_ids: Any


class Runs(NamedTuple):
    """Run n is the gates from `firsts[n]` to `firsts[n + 1]`. Its angles have the lowest ids."""

    kinds: Any
    starts: Any
    literals: Any
    angle_ids: Any
    firsts: Any
    num_angles: int


class DistinctAngles(NamedTuple):
    radians: Any
    origins: Any
    # A zeroed hash table of 1 + an index in `radians`. Its size is a power of two.
    buckets: Any


@kernel
def measure_rows(table: GateTemplates, runs: Runs, rows: Any) -> tuple[int, int, int]:
    """At most how many gates, literals and angles with a parameter `expand_rows` writes."""
    templates, steps, _ = table
    at = num_gates = num_literals = num_angles = 0
    while at < len(rows):
        if rows[at] < 0:
            first, last = runs.firsts[~rows[at]], runs.firsts[~rows[at] + 1]
            num_gates += last - first
            num_literals += runs.starts[last] - runs.starts[first]
            at += 2 + rows[at + 1]
            continue
        num_controls = rows[at + 1]
        template = 2 * rows[at] + (num_controls > 0)
        for step in range(templates[template, FIRST_STEP], templates[template, END_STEP]):
            num_gates += 1
            num_angles += steps[step, PARAMETER] >= 0
            num_literals += steps[step, NUM_LITERALS] + steps[step, TAKES_CONTROLS] * num_controls
        at += 2 + num_controls + templates[template, NUM_WIRES]
    return num_gates, num_literals, num_angles


@kernel
def expand_rows(
    table: GateTemplates,
    runs: Runs,
    rows: Any,
    params: Any,
    marks: Any,
    out: ExpandedGates,
    angles: DistinctAngles,
) -> tuple[int, int, int]:
    """Write the rows as primitive gates, leaving out phases of zero.

    `marks` are ascending offsets in the rows. Each becomes the number of gates before it.
    Returns the numbers of gates, literals and angles.
    """
    templates, steps, scales = table
    kinds, starts, literals, angle_ids = out
    radians, origins, buckets = angles
    at = param_at = gate = end = num_angles = mark = 0
    starts[0] = 0
    while True:
        while mark < len(marks) and marks[mark] == at:
            marks[mark] = gate
            mark += 1
        if at == len(rows):
            return gate, end, num_angles
        if rows[at] < 0:
            for source in range(runs.firsts[~rows[at]], runs.firsts[~rows[at] + 1]):
                for i in range(runs.starts[source], runs.starts[source + 1]):
                    literals[end] = local = runs.literals[i]
                    if rows[at + 1]:
                        literals[end] = 2 * rows[at + 2 + (local >> 1)] + (local & 1)
                    end += 1
                kinds[gate] = runs.kinds[source]
                angle_ids[gate] = runs.angle_ids[source]
                gate += 1
                starts[gate] = end
            at += 2 + rows[at + 1]
            continue
        num_controls = rows[at + 1]
        template = 2 * rows[at] + (num_controls > 0)
        wires = at + 2 + num_controls
        for step in range(templates[template, FIRST_STEP], templates[template, END_STEP]):
            angle = scales[step]
            angle_ids[gate] = 0
            if angle != 0:
                if steps[step, PARAMETER] >= 0:
                    angle *= params[param_at + steps[step, PARAMETER]]
                    if angle == 0:
                        continue
                bits = np.float64(angle).view(np.int64)
                bucket = (((bits ^ (bits >> 32)) * _HASH_MULTIPLIER) >> 32) & (len(buckets) - 1)
                while buckets[bucket] and radians[buckets[bucket] - 1] != angle:
                    bucket = (bucket + 1) & (len(buckets) - 1)
                angle_ids[gate] = runs.num_angles + buckets[bucket] - 1
                if not buckets[bucket]:
                    angle_ids[gate] = runs.num_angles + num_angles
                    radians[num_angles] = angle
                    origins[num_angles, ROW_AT] = at
                    origins[num_angles, PARAM_AT] = param_at
                    origins[num_angles, STEP_AT] = step
                    num_angles += 1
                    if angle == angle:  # A NaN equals nothing, so it is never looked up.
                        buckets[bucket] = num_angles
            for i in range(num_controls * steps[step, TAKES_CONTROLS]):
                literals[end] = rows[at + 2 + i]
                end += 1
            for i in range(steps[step, NUM_LITERALS]):
                local = steps[step, FIRST_LITERAL + i]
                literals[end] = 2 * rows[wires + (local >> 1)] + (local & 1)
                end += 1
            kinds[gate] = steps[step, KIND]
            gate += 1
            starts[gate] = end
        at = wires + templates[template, NUM_WIRES]
        param_at += templates[template, NUM_PARAMS]
