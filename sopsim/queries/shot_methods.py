"""The ways to sample a circuit, and the choice among them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.circuits.gates import Gates
from sopsim.circuits.readout import Readout
from sopsim.circuits.statements import Assign, If, Misread, Noise, Scope
from sopsim.dynamic.branch import Branch
from sopsim.dynamic.logic import ZERO
from sopsim.dynamic.packed import Bytes, by_shot, value_rows, wires_of
from sopsim.errors import UnsupportedError
from sopsim.forward.shot_batches import ForwardPlan
from sopsim.forward.shot_planning import forward_methods
from sopsim.noise.dilation import dilated
from sopsim.noise.fault_patterns import FaultyGates, switch_gates
from sopsim.noise.path_shots import PathPlan
from sopsim.noise.pattern_terms import PatternPlan
from sopsim.planning.choose import Choice, Method, admit, cheapest, choose
from sopsim.runtime.run import Run
from sopsim.sampling.routes import term_methods
from sopsim.sampling.shot_plan import ShotPlan

# Past this price, following each branch of a dynamic circuit by itself is the better bet.
_LONG_SECONDS = 5.0


def static_methods(gates: Gates, wires: Words, shots: int, run: Run) -> list[Method[ShotPlan]]:
    """For gates with nothing between them. Each plan draws a row for each of the wires."""
    return term_methods(gates, wires.tolist(), shots, run)


def shot_methods(readout: Readout, shots: int, run: Run) -> list[Method[ShotPlan]]:
    """Each plan draws a row for each output. None covers a circuit whose shots must branch."""
    methods: list[Method[ShotPlan]] = [*forward_methods(readout, shots, run)]
    if run.method == "forward":
        return methods
    if is_noisy(readout):
        return methods + _pattern_methods(readout, shots, run)
    # Unfolding comes before the other methods can even say what a look would cost.
    unfolding = costs.UNFOLDED_STATEMENT * len(readout.statements)
    if run.method is None and unfolding > methods[0].look_seconds:
        plan = methods[0].price(unfolding)
        if plan is not None and plan.seconds < 4 * unfolding:
            return methods
    branch = Branch(readout.circuit, readout.circuit.body)
    if branch.advance(run):
        return methods
    reported = OutputValues.of(branch, readout.outputs)
    for method in static_methods(branch.wiring.gates(), wires_of(reported.values), shots, run):
        methods.append(replace(method, price=partial(_unfolded, method.price, reported)))
    return methods


def _pattern_methods(readout: Readout, shots: int, run: Run) -> list[Method[ShotPlan]]:
    """The methods that draw all faults first, and then treat each shot as noiseless."""

    @cache
    def unfolded() -> tuple[FaultyGates, OutputValues] | None:
        circuit, sites = dilated(readout.circuit, run, switch_gates)
        if (branch := Branch(circuit, circuit.body)).advance(run):
            return None
        reported = OutputValues.of(branch, readout.outputs)
        return FaultyGates(branch.wiring.gates(), wires_of(reported.values), sites), reported

    def price(plan: Callable[..., ShotPlan | None], stake: float) -> ShotPlan | None:
        if (found := unfolded()) is None:
            return None
        return _unfolded(partial(plan, found[0], shots, run), found[1], stake)

    # Each pass of a loop would need faults of its own.
    if any(isinstance(s, Scope) and s.repeat for s in readout.statements):
        return []
    sites = sum(len(s.places) for s in readout.statements if isinstance(s, Noise))
    look = costs.PATTERN_LOOK + costs.PATTERN_LOOK_SITE * sites
    return [
        Method(name, partial(price, plan.of), look, searches=True)
        for name, plan in (("paths", PathPlan), ("faults", PatternPlan))
    ]


def is_noisy(readout: Readout) -> bool:
    return Noise in readout.kinds or Misread in readout.kinds


def choose_shots(readout: Readout, shots: int, run: Run) -> Choice[ShotPlan] | None:
    """None if the shots are to be shared out among branches, which are planned one by one."""
    may_branch = any(kind in readout.kinds for kind in (If, Scope, Assign))
    methods = shot_methods(readout, shots, run) if readout.has_fixed_logs else []
    if not may_branch:
        return choose(methods, run)
    choice = cheapest(methods, run)
    if is_noisy(readout):
        if choice is None:
            raise UnsupportedError("noise together with this control flow cannot be sampled")
        return choice
    if choice is None or run.method not in (None, choice.name):
        return None
    plan = choice.candidate
    is_sure = run.method is not None or choice.name != "forward" or plan.seconds < _LONG_SECONDS
    is_allowed = plan.seconds < run.work_limit and run.has_room_for(plan.memory)
    return choice if is_sure and is_allowed else None


def draw_by_shot(plan: ShotPlan, shots: int, rng: np.random.Generator, run: Run) -> Iterator[Bytes]:
    """Chunks with a row for each shot, packed lowest bit first."""
    if isinstance(plan, ForwardPlan):
        admit(plan := plan.for_shots(shots), run)
        return plan.chunks(rng, run)
    admit(plan, run)
    return by_shot(plan.draw(shots, rng, run), shots)


@dataclass(frozen=True)
class OutputValues:
    """Output i is the parity of the literals and constants from `starts[i]` to the next start."""

    values: NDArray[np.int32]
    starts: Words

    @staticmethod
    def of(branch: Branch, outputs: list[tuple[int, ...]]) -> OutputValues:
        logged = [values for _, values in branch.logs]
        known = np.concatenate([branch.all_values(), *logged, np.array([ZERO], np.int32)])
        bits = [output or (-1,) for output in outputs]
        sizes = np.fromiter(map(len, bits), np.int64, len(bits))
        values = known[np.fromiter(chain.from_iterable(bits), np.int64)]
        return OutputValues(branch.wiring.all_settled(values), np.cumsum(sizes) - sizes)

    def parities(self, by_value: Words) -> Words:
        is_plain = len(self.starts) == len(self.values)
        return by_value if is_plain else np.bitwise_xor.reduceat(by_value, self.starts)


@dataclass(frozen=True)
class _UnfoldedPlan:
    by_wire: ShotPlan
    reported: OutputValues

    def __getattr__(self, name: str) -> object:
        """The price, and whatever else describes it, is that of the wires."""
        if name.startswith("_") or name == "by_wire":
            raise AttributeError(name)
        return getattr(self.by_wire, name)

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        rows = value_rows(self.reported.values, self.by_wire.draw(shots, rng, run))
        return self.reported.parities(rows)


def _unfolded(
    price: Callable[[float], ShotPlan | None], reported: OutputValues, stake: float
) -> ShotPlan | None:
    plan = price(stake)
    return None if plan is None else _UnfoldedPlan(plan, reported)  # type: ignore[return-value]
