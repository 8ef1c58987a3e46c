"""The routes from a circuit's term to exact samples. None truncates or runs a Markov chain."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, words_for
from sopsim.circuits.cones import Z_BASIS, in_light_cone, only
from sopsim.circuits.gates import PHASE, PROJECT, Gates, H
from sopsim.errors import InputError, LimitError, TimeLimitError
from sopsim.forward.static_shots import plan_static_shots
from sopsim.forward.table_pricing import table_look_seconds
from sopsim.kernels.sampling.packed_shots import find_classical_tail
from sopsim.planning.choose import Method, admit, cheapest, choose
from sopsim.reduction.build import OPEN, build_seconds, reduce_gates, without_hadamard_pairs
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.sampling.chain import ChainRoute
from sopsim.sampling.draws import affine_values, coin_flips, run_classically
from sopsim.sampling.marginals import MarginalRoute
from sopsim.sampling.parts import Part, interfering_parts, variables_in
from sopsim.sampling.rejection import RejectionPlan, with_projections_measured
from sopsim.sampling.shot_plan import ShotPlan
from sopsim.sampling.stepwise import StepwiseRoute
from sopsim.sampling.table import TableRoute

# Plans the boundary variables of one part, given the price to beat and what is at stake.
PartPricer = Callable[[Part, float, float], ShotPlan | None]


@dataclass(frozen=True)
class PartsPlan:
    """Draws a term's outputs. The boundary variables that no part draws are fair coins."""

    outputs: Words
    num_boundary: int
    parts: list[tuple[Words, ShotPlan]]

    @property
    def seconds(self) -> float:
        return sum(plan.seconds for _, plan in self.parts)

    @property
    def memory(self) -> float:
        return max((plan.memory for _, plan in self.parts), default=0)

    @property
    def width(self) -> int:
        return max((plan.width for _, plan in self.parts), default=0)

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        variables = coin_flips(1 + self.num_boundary, shots, rng)
        for places, plan in self.parts:
            variables[places] = plan.draw(shots, rng, run)
        return affine_values(self.outputs, variables, run)


@dataclass(frozen=True)
class WiresPlan:
    """Draws every wire before the tail, and applies the tail to the shots."""

    head: ShotPlan
    tail: Gates
    wanted: Words
    seconds: float
    memory: float
    width: int

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        count = self.tail.num_wires
        if (size := 3 * 8 * count * words_for(shots)) > 1 << 20:
            run.require_memory(size, f"{shots:,} shots of {count:,} wires")
        wires = self.head.draw(shots, rng, run)
        run_classically(self.tail, 0, len(self.tail), wires, run)
        return wires[self.wanted]


class _Job:
    """What the routes share: the term, its parts, and the best plan so far for each part."""

    def __init__(self, gates: Gates, wires: Sequence[int], shots: int, run: Run) -> None:
        self._wanted, self._shots, self._run = np.asarray(wires, np.int64), shots, run
        readings = np.zeros(gates.num_wires, np.uint8)
        readings[self._wanted] = Z_BASIS
        gates = without_hadamard_pairs(gates)
        gates = only(gates, in_light_cone(gates, readings))
        # Gates that only permute basis states, with nothing else after them, act on the shots.
        is_tail, blocked = np.empty(len(gates), bool), np.zeros(gates.num_wires, bool)
        find_classical_tail(gates.kinds, gates.starts, gates.literals, blocked, is_tail)
        self.head, self._tail = only(gates, ~is_tail), only(gates, is_tail)
        readings[self._tail.literals >> 1] = Z_BASIS
        self._needed = np.flatnonzero(readings)
        self._best: dict[int, ShotPlan] = {}

    def build_seconds(self) -> float:
        """An H stays a variable only if a phase holds it, and each variable has a row of all."""
        counts = np.bincount(self.head.kinds, minlength=PHASE + 1)
        variables = float(min(counts[H], counts[PHASE]))
        return build_seconds(self.head) + costs.SAMPLED_VARIABLE_PAIR * variables**2

    @cached_property
    def _term(self) -> PackedTerm | None:
        """None if it is past the reducer's limits, which only building it can tell."""
        try:
            term = reduce_gates(self.head, np.full(self.head.num_wires, OPEN), self._run)
        except TimeLimitError:
            raise
        except LimitError:
            return None
        if term.is_zero:
            raise InputError("cannot sample given an outcome that never happens")
        return term

    @cached_property
    def _parts(self) -> list[Part]:
        term = self._term
        if term is None or not term.num_internal:
            return []
        is_read = variables_in(term.outputs[self._needed], term.num_variables + 1)
        return [part for part in interfering_parts(term, is_read) if part.is_read.any()]

    def _with_tail(self, head: ShotPlan) -> WiresPlan:
        words = (self.head.num_wires + len(self._tail.literals)) * words_for(self._shots)
        seconds = head.seconds + costs.SHOT_WORD * words
        return WiresPlan(head, self._tail, self._wanted, seconds, head.memory, head.width)

    def by_parts(self, pricer: PartPricer, stake: float) -> ShotPlan | None:
        """Each part keeps the route of an earlier call, unless this one is cheaper."""
        if self._term is None:
            return None
        for i, part in enumerate(self._parts):
            to_beat = self._best[i].seconds if i in self._best else math.inf
            plan = pricer(part, to_beat, min(stake, to_beat))
            if plan is not None and plan.seconds < to_beat:
                self._best[i] = plan
        if len(self._best) < len(self._parts):
            return None
        parts = [(part.variables, self._best[i]) for i, part in enumerate(self._parts)]
        return self._with_tail(PartsPlan(self._term.outputs, self._term.num_boundary, parts))

    def table(self, part: Part, to_beat: float, stake: float) -> ShotPlan | None:
        return TableRoute.of(part.term, self._run, to_beat, stake)

    def chain(self, part: Part, to_beat: float, stake: float) -> ShotPlan | None:
        if to_beat < _look_seconds(len(part.term.rows)):
            return None
        return ChainRoute.of(part.term, self._shots, self._run)

    def marginals(self, part: Part, to_beat: float, stake: float) -> ShotPlan | None:
        if to_beat < _look_seconds(len(part.term.rows)):
            return None
        return MarginalRoute.of(part.term, part.is_read, self._shots, self._run, stake)

    def stepwise(self, stake: float) -> ShotPlan | None:
        if self._term is None or (self.head.kinds == PROJECT).any():
            return None
        plan = StepwiseRoute.of(self.head, self._term, self._shots, self._run, stake)
        return plan and self._with_tail(plan)

    def by_rejection(self, stake: float) -> ShotPlan | None:
        measured = with_projections_measured(self.head)
        job = _Job(measured, range(measured.num_wires), 2 * self._shots, self._run)
        if (choice := cheapest(job.methods(), self._run, stake)) is None:
            return None
        plan = choice.candidate
        head = RejectionPlan(plan, self.head.num_wires, plan.seconds, plan.memory, plan.width)
        return self._with_tail(head)

    def forward(self, stake: float) -> ShotPlan | None:
        plan = plan_static_shots(self.head, range(self.head.num_wires), self._shots)
        return plan and self._with_tail(plan)

    def methods(self) -> list[Method[ShotPlan]]:
        build = self.build_seconds()
        look = build + _look_seconds(0)
        methods: list[Method[ShotPlan]] = [
            Method("table", partial(self.by_parts, self.table), build, searches=True),
            Method("chain", partial(self.by_parts, self.chain), look),
            Method("marginals", partial(self.by_parts, self.marginals), look, searches=True),
            Method("stepwise", self.stepwise, costs.STEPWISE_LOOK + 50 * build, searches=True),
            Method("forward", self.forward, table_look_seconds(self.head)),
        ]
        if (self.head.kinds == PROJECT).any():
            # Its true price is unknown, so it is a last resort.
            methods.append(Method("rejection", self.by_rejection, self._run.work_limit))
        return methods


def _look_seconds(rows: int) -> float:
    return costs.ROUTE_LOOK + costs.ROUTE_LOOK_ROW * rows


def term_methods(
    gates: Gates, wires: Sequence[int], shots: int, run: Run
) -> list[Method[ShotPlan]]:
    """The ways to sample these wires after the gates, given that every PROJECT succeeds.

    The term is built when the first of them is priced.
    """
    return _Job(gates, wires, shots, run).methods()


def sample_wires(
    gates: Gates, wires: Sequence[int], shots: int, rng: np.random.Generator, run: Run
) -> np.ndarray:
    """Packed shots of these wires, by the cheapest of `term_methods`."""
    plan = choose(term_methods(gates, wires, shots, run), run).candidate
    admit(plan, run)
    return plan.draw(shots, rng, run).view(np.uint64)
