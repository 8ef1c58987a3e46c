"""The routes from a circuit's term to exact samples. None truncates or runs a Markov chain."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, words_for
from sopsim.circuits.gates import PROJECT, Gates
from sopsim.forward.table_shots import plan_static_shots
from sopsim.planning.choose import Method, cheapest, mapped, standing
from sopsim.reduction.build import is_small
from sopsim.runtime.run import Run
from sopsim.sampling.chain import chain_method
from sopsim.sampling.circuit_steps import circuit_steps_method
from sopsim.sampling.draws import affine_values, coin_flips, run_classically
from sopsim.sampling.marginals import marginal_method
from sopsim.sampling.parts import Part
from sopsim.sampling.rejection import RejectionPlan, with_projections_measured
from sopsim.sampling.shot_plan import ShotPlan
from sopsim.sampling.states import State
from sopsim.sampling.stepwise import stepwise_method
from sopsim.sampling.table import table_method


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


_ROUTES: dict[str, Callable[[Part, int, Run], Method[ShotPlan]]] = {
    "table": lambda part, shots, run: table_method(part.term, shots, run),
    "chain": chain_method,
    "marginals": marginal_method,
    "stepwise": stepwise_method,
}


class _SharedRoutePlans:
    """What the routes share: the state, and each route's latest plan for each of its parts."""

    def __init__(self, gates: Gates, wires: Sequence[int], shots: int, run: Run) -> None:
        self._wanted, self._shots, self._run = np.asarray(wires, np.int64), shots, run
        self._given = State(gates, self._wanted, run)
        self._state: State | None = None
        self._stake = -1.0
        self._methods: dict[tuple[int, str], Method[ShotPlan] | None] = {}
        self._plans: defaultdict[int, dict[str, ShotPlan]] = defaultdict(dict)
        self._offered: set[str] = set()

    def _with_tail(self, head: ShotPlan, tail: Gates) -> WiresPlan:
        words = (tail.num_wires + len(tail.literals)) * words_for(self._shots)
        seconds = head.seconds + costs.SHOT_WORD * words
        return WiresPlan(head, tail, self._wanted, seconds, head.memory, head.width)

    def _cheapest(self, index: int) -> tuple[str, ShotPlan] | None:
        entries = self._plans[index].items()
        return min(entries, key=lambda entry: standing(entry[1], self._run), default=None)

    def _price_part(self, name: str, index: int, part: Part, stake: float) -> None:
        if (index, name) not in self._methods:
            self._methods[index, name] = _ROUTES[name](part, self._shots, self._run)
        method, rival = self._methods[index, name], self._cheapest(index)
        if rival is not None and self._run.has_room_for(rival[1].memory):
            stake = min(stake, rival[1].seconds)
        if method is None or (method.look_seconds > stake and name not in self._plans[index]):
            return
        self._plans[index].pop(name, None)
        if (plan := method.price(stake)) is not None:
            self._plans[index][name] = plan
        if not method.searches:
            self._methods[index, name] = None

    def by_parts(self, name: str, stake: float) -> ShotPlan | None:
        """Each part takes the cheapest route so far. None until this one is among those."""
        state = self._given.simplest(stake) if stake > self._stake else self._state
        if state is not self._state:
            self._methods.clear()
            self._plans.clear()
        self._state, self._stake = state, max(stake, self._stake)
        if state is None or state.term is None:
            return None
        parts, names = [], set()
        for index, part in enumerate(state.parts):
            self._price_part(name, index, part, stake)
            if (choice := self._cheapest(index)) is not None:
                parts.append((part.variables, choice[1]))
                names.add(choice[0])
        if len(parts) < len(state.parts):
            return None
        if parts and name not in names and name not in self._offered:
            return None
        self._offered.add(name)
        head = PartsPlan(state.term.outputs, state.term.num_boundary, parts)
        return self._with_tail(head, state.tail)

    def by_rejection(self, stake: float) -> ShotPlan | None:
        head = self._given.head
        measured = with_projections_measured(head)
        job = _SharedRoutePlans(measured, range(measured.num_wires), 2 * self._shots, self._run)
        if (choice := cheapest(job.methods(), self._run, stake)) is None:
            return None
        plan = choice.candidate
        kept = RejectionPlan(plan, head.num_wires, plan.seconds, plan.memory, plan.width)
        return self._with_tail(kept, self._given.tail)

    def forward(self, stake: float) -> ShotPlan | None:
        head, tail = self._given.head, self._given.tail
        plan = plan_static_shots(head, range(head.num_wires), self._shots)
        return plan and self._with_tail(plan, tail)

    def methods(self) -> list[Method[ShotPlan]]:
        look = self._given.least_seconds
        methods: list[Method[ShotPlan]] = [
            Method(name, partial(self.by_parts, name), look, searches=True) for name in _ROUTES
        ]
        wait = 2 * look if is_small(self._given.head) else 0.0
        methods.append(Method("forward", self.forward, wait, bounds_planning=True))
        if (self._given.head.kinds == PROJECT).any():
            # Its true price is unknown, so it is a last resort.
            methods.append(Method("rejection", self.by_rejection, self._run.work_limit))
        elif _has_products(self._given.head):
            steps = circuit_steps_method(self._given.head, self._shots, self._run)
            methods.append(mapped(steps, lambda plan: self._with_tail(plan, self._given.tail)))
        return methods


def _has_products(gates: Gates) -> bool:
    return int(np.diff(gates.starts).max(initial=0)) > 2


def term_shot_methods(
    gates: Gates, wires: Sequence[int], shots: int, run: Run
) -> list[Method[ShotPlan]]:
    """The ways to sample these wires after the gates, given that every PROJECT succeeds.

    The term is built when the first of them is priced.
    """
    return _SharedRoutePlans(gates, wires, shots, run).methods()
