"""The methods that average over a circuit whose control flow has to branch on an outcome."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates
from sopsim.circuits.readout import has_loop
from sopsim.circuits.statements import Block, If, Noise, Scope
from sopsim.dynamic.blocks import observed_part
from sopsim.dynamic.instructions import Letters, instructions_of
from sopsim.dynamic.interpreted import writing_seconds
from sopsim.dynamic.interpreter_driver import InterpreterDriver, stack_bytes
from sopsim.dynamic.mixtures import mixture_means, mixture_seconds
from sopsim.dynamic.restarts import trial_branch
from sopsim.dynamic.weights import MAX_OPEN_BRANCHES
from sopsim.limits import MAX_NESTING
from sopsim.noise.dilation import dilated
from sopsim.planning.choose import Method
from sopsim.reduction.build import build_seconds
from sopsim.runtime.run import Run

Values = NDArray[np.float64]

_TYPICAL_ITERATIONS = 100  # until what is left of a loop is negligible
_WIDEST_MIXTURE = 13
_HOPELESS = 100  # times the stake, by one shot's estimate


class Average(NamedTuple):
    """A candidate. Its price is a guess, so `values` charges the run as it goes."""

    seconds: float
    memory: float
    width: int
    values: Callable[[], Values]


def average_methods(
    circuit: Circuit, products: Sequence[Letters], by_branches: Callable[[], Values], run: Run
) -> list[Method[Average]]:
    """`by_branches` adds up the means of the circuit's `weighted_branches`."""
    circuit = observed_part(circuit)

    def branches(_: float) -> Average:
        branch, decided = trial_branch(dilated(circuit, run)[0], True, run)
        count = 2.0**decided * (_TYPICAL_ITERATIONS if has_loop(circuit.body) else 1)
        each = (2 + len(products)) * (costs.RESTARTED_BRANCH + build_seconds(branch.wiring.gates()))
        hopeless = costs.LONGEST_AVERAGE * 100 * (count > MAX_OPEN_BRANCHES)
        return Average(min(count, MAX_OPEN_BRANCHES) * each + hopeless, 0, 0, by_branches)

    def mixture(_: float) -> Average | None:
        entries, factors = 4.0**circuit.num_wires, _factors_in(circuit.body, 0)
        if not 0 < circuit.num_wires <= _WIDEST_MIXTURE or factors is None:
            return None
        seconds, means = (
            mixture_seconds(factors, entries),
            partial(mixture_means, circuit, products, run),
        )
        return Average(seconds, 8 * 16 * entries, 2 * circuit.num_wires, means)

    # A method for static gates that is forced serves each branch.
    name = run.method if run.method not in (None, "forward", "density") else "branching"
    return [
        Method("density", mixture),
        Method(name or "branching", branches, costs.RESTARTED_BRANCH),
        Method(
            "forward",
            _EveryOutcome(circuit, products, run).price,
            writing_seconds(circuit) + costs.THREADED_JOB,
            True,
        ),
    ]


def _factors_in(block: Block, depth: int) -> float | None:
    """About how many small matrices a mixture meets, or None if the block nests too deeply."""
    total = 0.0
    for statement in block:
        if isinstance(statement, If | Scope):
            is_loop = isinstance(statement, Scope) and statement.repeat
            body = (
                statement.body
                if isinstance(statement, Scope)
                else statement.then + statement.otherwise
            )
            if depth > MAX_NESTING or (inner := _factors_in(body, depth + 1)) is None:
                return None
            total += inner * (_TYPICAL_ITERATIONS if is_loop else 1)
        elif isinstance(statement, Noise):
            total += 16 * len(statement.places) + len(statement.gates)
        elif isinstance(statement, Gates):
            total += 1 + len(statement) / 3
        else:
            total += 4 * len(getattr(statement, "wires", ()))
    return total


class _EveryOutcome:
    """The interpreter, priced by running it for as long as the stake allows."""

    def __init__(self, circuit: Circuit, products: Sequence[Letters], run: Run) -> None:
        self._circuit, self._products, self._run = circuit, products, run

    @cached_property
    def _drivers(self) -> tuple[InterpreterDriver, InterpreterDriver] | None:
        """One shot, which shows at once if there are far too many outcomes; and the average."""
        instructions = instructions_of(self._circuit, self._run, self._products)
        if not self._run.has_room_for(stack_bytes(instructions, 0)):
            return None
        trial = InterpreterDriver(instructions_of(self._circuit, self._run), 1, 0, self._run)
        trial.status["planned_shots"] = np.inf
        return trial, InterpreterDriver(instructions, 0, 0, self._run)

    def price(self, stake: float) -> Average | None:
        if self._drivers is None:
            return None
        trial, driver = self._drivers
        is_forced = self._run.method == "forward"
        stake = min(stake, self._run.work_limit, np.inf if is_forced else costs.LONGEST_AVERAGE)
        if not trial.finish(stake / 8):
            return None
        if costs.INTERPRETER_WORK * trial.status["planned_work"] > _HOPELESS * stake:
            return None
        if not driver.finish(stake):
            return None
        return Average(0.0, driver.memory, driver.width, lambda: driver.totals)
