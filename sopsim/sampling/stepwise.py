"""Sampling a part from amplitudes alone, one H gate at a time.

An H mixes basis states in pairs. So a sample from before it becomes a sample from after it, if it
is drawn again within its pair by the new squared amplitudes (Bravyi, Gosset and Liu, arXiv
2112.08499). Each shot carries its own amplitude, which leaves one to compute, of the state before
the H (Koch, arXiv 2611.06119), and none if the H before mixed the same pair. Earlier states have
fewer variables, so the last few steps are most of the cost.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, pack, unpack, words_for
from sopsim.contraction.number_systems import Scaled
from sopsim.contraction.prepared import PreparedSum
from sopsim.errors import LimitError
from sopsim.kernels.joins.small_joins import Table
from sopsim.planning.choose import Candidate, Method, cheapest
from sopsim.planning.planner import term_methods
from sopsim.planning.plans import Plan
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.sampling.draws import affine_values, coin_flips
from sopsim.sampling.extraction import Hadamard, last_hadamard
from sopsim.sampling.neighbour_trees import NeighbourPlanner, with_numbered_rows
from sopsim.sampling.parts import Part
from sopsim.sampling.shot_plan import ShotPlan
from sopsim.sampling.table import table_method

_SHOT_BYTES = 1 << 26  # the bits of one batch of shots, unpacked
_AMPLITUDE_BYTES = 200  # what a step holds for each shot, beside its bits
_TABLE_ROWS = 14  # a state with no more rows than this is drawn from its table
TYPICAL_AMPLITUDES = 4  # for a shot, in those of the last step; a guess until all are planned


class _Step(NamedTuple):
    """`amplitudes` are those of the earlier state, unless the step before leaves them known."""

    gate: Hadamard
    flipped: int | None
    amplitudes: PreparedSum | None

    def seconds(self, shots: int) -> float:
        summing = self.amplitudes.seconds_for(shots) if self.amplitudes else 0.0
        return summing + step_seconds(len(self.gate.rows), shots)


def step_seconds(wires: int, shots: int) -> float:
    return costs.STEP + shots * (costs.STEP_SHOT + costs.STEP_SHOT_WIRE * wires)


def batches(shots: int, wires: int, run: Run) -> list[int]:
    """How many shots to take at a time. All but the last count are whole words."""
    room = min(_SHOT_BYTES, run.memory_limit / 8)
    batch = 64 * words_for(int(room / (wires + _AMPLITUDE_BYTES)))
    return [min(batch, shots - first) for first in range(0, shots, batch)]


def on_one_scale(first: Scaled, second: Scaled) -> tuple[Table, Table, Words]:
    """The mantissas of both, and the exponents that they then share."""
    first, second = first.normalised(), second.normalised()
    exponents = np.maximum(first.exponents, second.exponents)
    a, b = (Scaled(x.mantissas, x.exponents - exponents).to_complex() for x in (first, second))
    return a, b, exponents


class _Shots(NamedTuple):
    """Packed shots of a constant and a state's outputs, with their amplitudes if known."""

    variables: Words
    own: Scaled | None = None
    other: Scaled | None = None  # of the basis state that the last step did not choose


def _evaluated(step: _Step, variables: Words, count: int, run: Run) -> Scaled:
    assert step.amplitudes is not None
    return step.amplitudes.values(np.ascontiguousarray(unpack(variables[1:], count).T), run)


def _advanced(step: _Step, shots: _Shots, count: int, rng: np.random.Generator, run: Run) -> _Shots:
    gate, variables = step.gate, shots.variables
    own = shots.own or _evaluated(step, variables, count, run)
    own = Scaled(own.mantissas * gate.phase.values(variables, count, run), own.exponents)
    other = Scaled.full(count, 0)
    if step.flipped is not None:
        flipped = variables.copy()
        flipped[1 + step.flipped] ^= -1
        found = _evaluated(step, flipped, count, run) if step.amplitudes else shots.other
        assert found is not None
        other = Scaled(found.mantissas * gate.phase.values(flipped, count, run), found.exponents)
    a, b, exponents = on_one_scale(own, other)

    wires = affine_values(gate.rows, variables, run)
    unshifted, shifted = a + b, np.where(unpack(wires[gate.wire], count), b - a, a - b)
    stays, moves = abs(unshifted) ** 2, abs(shifted) ** 2
    is_shifted = rng.random(count) * (stays + moves) < moves
    wires[gate.wire] = 0
    wires[gate.shift] ^= pack(is_shifted)
    return _Shots(
        np.concatenate((variables[:1], wires)),
        Scaled(np.where(is_shifted, shifted, unshifted), exponents),
        Scaled(np.where(is_shifted, unshifted, shifted), exponents),
    )


@dataclass(frozen=True)
class StepwiseRoute:
    """`first` draws the state before the first step, unless all its outputs are fair coins."""

    first: ShotPlan | None
    steps: list[_Step]
    seconds: float
    memory: float
    width: int

    def _draw_batch(self, count: int, rng: np.random.Generator, run: Run) -> Words:
        shots = _Shots(coin_flips(1 + self.steps[0].gate.earlier.num_boundary, count, rng))
        if self.first is not None:
            shots.variables[1:] = self.first.draw(count, rng, run)
        for step in self.steps:
            with run.paid_for(step.seconds(count)):
                shots = _advanced(step, shots, count, rng, run)
        return shots.variables[1:]

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        counts = batches(shots, len(self.steps[-1].gate.rows), run)
        return np.hstack([self._draw_batch(count, rng, run) for count in counts])


def _last_gates(term: PackedTerm, fewest_rows: int, run: Run) -> Iterator[Hadamard]:
    """From the last one back, until the state is small or no H can be found."""
    preferred = None
    while term.num_internal and len(term.rows) > fewest_rows:
        if (gate := last_hadamard(term, preferred, run)) is None:
            return
        yield gate
        term, preferred = gate.earlier, gate.flipped


def _planned(gates: list[Hadamard], last: Plan, shots: int, run: Run) -> StepwiseRoute | None:
    """`last` is for the dearest amplitudes. None if the first state is too large for its table."""
    start, first = gates[-1].earlier, None
    if start.num_internal and (first := table_method(start, shots, run).price(math.inf)) is None:
        return None
    planner, steps = NeighbourPlanner(last, shots, run), []
    plans: list[Candidate] = [first] if first else []
    for gate, before in zip(gates, [*gates[1:], None], strict=True):
        amplitudes = None
        if before is None or not _is_same_pair(gate, before):
            amplitudes = planner.next(gate.earlier)
            plans.append(amplitudes)
        steps.append(_Step(gate, gate.flipped, amplitudes))
    seconds = sum(step.seconds(shots) for step in steps) + (first.seconds if first else 0.0)
    memory, width = max(plan.memory for plan in plans), max(plan.width for plan in plans)
    return StepwiseRoute(first, steps[::-1], seconds, memory, width)


@dataclass(frozen=True)
class _Estimate:
    """Stands for a route that looks too dear to be worth planning, and plans it if it must."""

    term: PackedTerm
    last: Plan
    seconds: float
    memory: float
    width: int

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        gates = list(_last_gates(self.term, _fewest_rows(self.term), run))
        if (route := _planned(gates, self.last, shots, run)) is None:
            raise LimitError("no method for these samples fits in memory_limit")
        return route.draw(shots, rng, run)


def _fewest_rows(term: PackedTerm) -> int:
    return min(_TABLE_ROWS, len(term.rows) // 2)


class _Search:
    """Plans the dearest step first, and the others only once the route may win."""

    def __init__(self, term: PackedTerm, shots: int, run: Run) -> None:
        self._given, self._shots, self._run = term, shots, run
        self._gates: list[Hadamard] = []
        self._methods: list[Method[Plan]] = []
        self._route: StepwiseRoute | None = None
        self._is_planned = False

    def _start(self) -> None:
        self._term = with_numbered_rows(self._given)
        self._earlier_gates = _last_gates(self._term, _fewest_rows(self._term), self._run)
        dearest = None
        for gate in self._earlier_gates:
            self._gates.append(gate)
            if dearest is not None and not _is_same_pair(dearest, gate):
                break
            dearest = gate
        if dearest is not None:
            self._methods = term_methods(dearest.earlier, self._run, self._shots)
        self._is_planned = dearest is None

    def price(self, stake: float) -> ShotPlan | None:
        if not self._gates and not self._is_planned:
            self._start()
        if self._is_planned:
            return self._route
        shots, run = self._shots, self._run
        if (choice := cheapest(self._methods, run, stake)) is None:
            return None
        last = choice.candidate
        seconds = _least_seconds(self._term, shots) + TYPICAL_AMPLITUDES * last.seconds
        if seconds > stake or costs.on_threads(seconds, run.threads) > run.work_limit:
            return _Estimate(self._term, last, seconds, last.memory, last.width)
        self._route = _planned([*self._gates, *self._earlier_gates], last, shots, run)
        self._is_planned = True
        return self._route


def _is_same_pair(later: Hadamard, earlier: Hadamard) -> bool:
    return earlier.shift.tolist() == [later.flipped]


def _least_seconds(term: PackedTerm, shots: int) -> float:
    planning = costs.STEP_PLANNING + costs.STEP_PLANNING_ROW * len(term.rows)
    return term.num_internal * (planning + step_seconds(term.num_boundary, shots))


def stepwise_method(part: Part, shots: int, run: Run) -> Method[ShotPlan]:
    price = _Search(part.term, shots, run).price
    return Method("stepwise", price, _least_seconds(part.term, shots), searches=True)
