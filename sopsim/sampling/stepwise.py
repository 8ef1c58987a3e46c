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
from functools import cached_property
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
from sopsim.planning.plans import TermPlan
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
_OVERRUN = 2  # times the stake, at which planning pauses
_TABLE_ROWS = 14  # a state with no more rows than this is drawn from its table
TYPICAL_AMPLITUDES = 4  # for a shot, in those of the last step; a guess until all are planned


class _TermStep(NamedTuple):
    """`amplitudes` are those of the earlier state, unless the step before leaves them known."""

    gate: Hadamard
    flipped: int | None
    amplitudes: PreparedSum | None

    def seconds(self, shots: int) -> float:
        summing = self.amplitudes.seconds_for(shots) if self.amplitudes else 0.0
        return summing + step_seconds(len(self.gate.rows), shots)


def step_seconds(wires: int, shots: int) -> float:
    return costs.STEP + shots * (costs.STEP_SHOT + costs.STEP_SHOT_WIRE * wires)


def step_bytes(term: PackedTerm) -> int:
    """What a planned step holds on to: the term, and its network."""
    return 2 * (term.quadratic.nbytes + term.rows.nbytes)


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


def _evaluated(step: _TermStep, variables: Words, count: int, run: Run) -> Scaled:
    assert step.amplitudes is not None
    return step.amplitudes.values(np.ascontiguousarray(unpack(variables[1:], count).T), run)


def _advanced(
    step: _TermStep, shots: _Shots, count: int, rng: np.random.Generator, run: Run
) -> _Shots:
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
    steps: list[_TermStep]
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


def _marked_gates(term: PackedTerm, run: Run) -> Iterator[tuple[Hadamard, bool]]:
    """From the last one back, until the state is small or no H can be found.

    Each comes with whether it needs amplitudes: not if the one before it mixes the same pairs.
    """
    fewest_rows = min(_TABLE_ROWS, len(term.rows) // 2)
    gate = last_hadamard(with_numbered_rows(term), None, run)
    while gate is not None:
        is_large = gate.earlier.num_internal and len(gate.earlier.rows) > fewest_rows
        before = last_hadamard(gate.earlier, gate.flipped, run) if is_large else None
        yield gate, before is None or before.shift.tolist() != [gate.flipped]
        gate = before


@dataclass(frozen=True)
class _Estimate:
    """Stands for a route that looks too dear to be worth planning, and plans it if it must."""

    term: PackedTerm
    seconds: float
    memory: float
    width: int

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        if not isinstance(
            route := _StepPlanner(self.term, shots, run).price(math.inf), StepwiseRoute
        ):
            raise LimitError("no method for these samples is within memory_limit and work_limit")
        return route.draw(shots, rng, run)


class _StepPlanner:
    """Plans the steps from the dearest on, for as long as the route may win."""

    def __init__(self, term: PackedTerm, shots: int, run: Run) -> None:
        self._term, self._shots, self._run = term, shots, run
        self._gates = _marked_gates(term, run)
        self._next: tuple[Hadamard, bool] | None = None
        self._steps: list[_TermStep] = []
        self._methods: list[Method[TermPlan]] = []
        self._planner: NeighbourPlanner | None = None
        self._plans: list[Candidate] = []
        self._seconds = 0.0

    def _gate_to_plan(self) -> Hadamard | None:
        """The next one that needs amplitudes. Those before it become steps."""
        while self._next is None and (marked := next(self._gates, None)) is not None:
            if marked[1]:
                self._next = marked
            else:
                self._add(marked[0], None)
        return self._next and self._next[0]

    def _add(self, gate: Hadamard, amplitudes: PreparedSum | None) -> None:
        self._steps.append(_TermStep(gate, gate.flipped, amplitudes))
        self._seconds += self._steps[-1].seconds(self._shots)
        self._plans += [amplitudes] if amplitudes else []
        self._next = None

    def _estimate(self, latest: Candidate, stake: float) -> _Estimate | None:
        """None if that is within the stake and the work limit, so that planning should go on."""
        seconds = self._seconds + TYPICAL_AMPLITUDES * latest.seconds
        if (
            seconds <= stake
            and costs.on_threads(seconds, self._run.threads) <= self._run.work_limit
        ):
            return None
        return _Estimate(self._term, seconds, latest.memory, latest.width)

    @cached_property
    def _route(self) -> StepwiseRoute | None:
        """None if there is no step, or the first state is too large for its table."""
        if not self._steps:
            return None
        start, first = self._steps[-1].gate.earlier, None
        if start.num_internal:
            first = table_method(start, self._shots, self._run).price(math.inf)
            if first is None:
                return None
        plans = [*self._plans, first] if first else self._plans
        seconds = self._seconds + (first.seconds if first else 0.0)
        memory, width = max(plan.memory for plan in plans), max(plan.width for plan in plans)
        return StepwiseRoute(first, self._steps[::-1], seconds, memory, width)

    def price(self, stake: float) -> ShotPlan | None:
        shots, run = self._shots, self._run
        if not run.has_room_for(self._term.num_internal * step_bytes(self._term) / 3):
            return None
        if self._planner is None and (gate := self._gate_to_plan()) is not None:
            self._methods = self._methods or term_methods(gate.earlier, run, shots)
            if (choice := cheapest(self._methods, run, stake)) is None:
                return None
            if estimate := self._estimate(choice.candidate, stake):
                return estimate
            self._planner = NeighbourPlanner(choice.candidate, shots, run)
        while self._planner is not None and (gate := self._gate_to_plan()) is not None:
            if self._plans and (estimate := self._estimate(self._plans[-1], _OVERRUN * stake)):
                return estimate
            self._add(gate, self._planner.next(gate.earlier))
        return self._route


def _least_seconds(term: PackedTerm, shots: int) -> float:
    planning = costs.STEP_PLANNING + costs.STEP_PLANNING_ROW * len(term.rows)
    return term.num_internal * (planning + step_seconds(term.num_boundary, shots))


def stepwise_method(part: Part, shots: int, run: Run) -> Method[ShotPlan]:
    price = _StepPlanner(part.term, shots, run).price
    return Method("stepwise", price, _least_seconds(part.term, shots), searches=True)
