"""The sampling method "branching": each branch that shots take is sampled as static gates.

Every branch starts again from |0…0⟩, so a loop costs the square of its iterations. It is for
circuits that are too wide for a forward pass, and that rewriting or a tree solves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Bytes, Words, bytes_for, words_for
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.cones import only
from sopsim.circuits.gates import PROJECT, Gates
from sopsim.circuits.readout import History, Outputs
from sopsim.dynamic.blocks import EndlessLoopError
from sopsim.dynamic.branch import Branch
from sopsim.dynamic.endless import refuse_if_endless
from sopsim.dynamic.logic import ZERO
from sopsim.errors import InputError
from sopsim.observables.mean_methods import Demand
from sopsim.planning.choose import Method, admit, cheapest, choose
from sopsim.reduction.build import build_seconds
from sopsim.runtime.run import Run
from sopsim.sampling.shot_bytes import by_shot, tally, value_rows, wires_of
from sopsim.sampling.shot_plan import ShotPlan

StaticMethods = Callable[[Gates, Words, int, Run], list[Method[ShotPlan]]]

# A loop is refused ahead of its limit only when it is more likely than not to get there.
_ENDLESS_CHANCE = 0.5
_MOST_TRIAL_DECISIONS = 64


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


def _started(circuit: Circuit, defers: bool) -> Branch:
    branch = Branch(circuit, circuit.body)
    branch.defers = defers
    return branch


def trial_branch(circuit: Circuit, defers: bool, run: Run) -> tuple[Branch, int]:
    """A branch that has gone on by tossing coins, and how many it tossed."""
    branch, coins, decided = _started(circuit, defers), np.random.default_rng(0), 0
    with suppress(InputError, EndlessLoopError):  # No shot need come the way of these outcomes.
        while decided < _MOST_TRIAL_DECISIONS and (wires := branch.advance(run)):
            branch.decide(wires, coins.integers(2, size=len(wires)).tolist(), 2)
            decided += len(wires)
    return branch, decided


def price_restarts(
    circuit: Circuit, methods_of: StaticMethods, shots: int, stake: float, run: Run
) -> Restarts | None:
    """Controls can make a circuit hard whose branches are all easy, so it is tried without, too."""
    plans = []
    for defers in (True, False):
        branch, decided = trial_branch(circuit, defers, run)
        draws = min(shots * (1 + decided), 2 ** (1 + decided) - 1)
        gates = branch.wiring.gates()
        gates = only(gates, gates.kinds != PROJECT)
        share = max(shots * (1 + decided) // draws, 1)
        methods = methods_of(gates, wires_of(branch.all_values()), share, run)
        if (choice := cheapest(methods, run, stake / draws)) is not None:
            each = choice.candidate
            seconds = draws * (costs.RESTARTED_BRANCH + build_seconds(gates) + each.seconds)
            plans.append(Restarts(circuit, methods_of, defers, seconds, each.memory, each.width))
        if not branch.deferrals:
            break
    return min(plans, key=lambda plan: plan.seconds, default=None)


class _Fork(NamedTuple):
    """A branch that is not copied from its parent until its turn comes."""

    parent: Branch
    wires: list[int]
    outcome: list[int]
    ways: int

    def start(self) -> Branch:
        branch = self.parent.fork()
        branch.decide(self.wires, self.outcome, self.ways)
        return branch


@dataclass(frozen=True)
class Restarts:
    """Its price is a guess from one path, so each draw is charged to the run as it comes."""

    circuit: Circuit
    methods_of: StaticMethods
    defers: bool
    seconds: float
    memory: float
    width: int

    def parts(
        self, shots: int, outputs: Outputs, rng: np.random.Generator, run: Run
    ) -> Iterator[tuple[History, Iterator[Bytes]]]:
        run.require_seconds(costs.on_threads(self.seconds, run.threads), ", branch by branch")
        pending: list[tuple[_Fork | None, int]] = [(None, shots)]
        while pending:
            fork, count = pending.pop()
            branch = fork.start() if fork else _started(self.circuit, self.defers)
            if not (wires := branch.advance(run)):
                history = [(key, len(values)) for key, values in branch.logs]
                reported = OutputValues.of(branch, outputs(history))
                drawn = self._draw(branch, reported.values, count, rng, run)
                yield history, by_shot(reported.parities(drawn), count)
                continue
            drawn = self._draw(branch, 2 * np.array(wires, np.int32), count, rng, run)
            refuse_if_endless(branch, _ENDLESS_CHANCE, Demand(), run)
            distinct, counts = tally(by_shot(drawn, count), bytes_for(len(wires)), run)
            outcomes = np.unpackbits(distinct, axis=1, count=len(wires), bitorder="little").tolist()
            for outcome, share in zip(outcomes, counts, strict=True):
                pending.append((_Fork(branch, wires, outcome, len(counts)), share))

    def _draw(
        self,
        branch: Branch,
        values: NDArray[np.int32],
        shots: int,
        rng: np.random.Generator,
        run: Run,
    ) -> Words:
        """A row for each literal or constant."""
        values = branch.wiring.all_settled(values)
        if not len(wires := wires_of(values)):
            return value_rows(values, np.zeros((0, words_for(shots)), np.int64))
        gates = branch.wiring.gates()
        run.spend(costs.RESTARTED_BRANCH + build_seconds(gates), ", branch by branch")
        plan = choose(self.methods_of(gates, wires, shots, run), run).candidate
        admit(plan, run)
        return value_rows(values, plan.draw(shots, rng, run))
