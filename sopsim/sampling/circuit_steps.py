"""Step by step through a circuit's own H gates, where `extraction` cannot find them in its term.

That happens once a Toffoli has merged with the one that undoes it. Here the state before each H is
reduced from the gates, and a step takes both of its amplitudes anew.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, pack, unpack, words_for
from sopsim.circuits.gates import Gates, H
from sopsim.contraction.number_systems import Scaled
from sopsim.contraction.prepared import PreparedSum, sum_methods
from sopsim.planning.choose import Method, cheapest
from sopsim.reduction.build import OPEN, build_seconds, reduce_gates
from sopsim.reduction.reducer import TermTooLargeError
from sopsim.runtime.run import Run
from sopsim.sampling.draws import coin_flips, run_classically
from sopsim.sampling.extraction import variable_of_wire
from sopsim.sampling.shot_plan import ShotPlan
from sopsim.sampling.stepwise import (
    TYPICAL_AMPLITUDES,
    batches,
    on_one_scale,
    step_bytes,
    step_seconds,
)


class _GateStep(NamedTuple):
    """With no `amplitudes`, the wire has only one value that goes with the others."""

    gate: int
    wire: int
    amplitudes: PreparedSum | None

    def seconds(self, shots: int, wires: int) -> float:
        if self.amplitudes is None:
            return 0.0
        return self.amplitudes.seconds_for(2 * shots) + 2 * step_seconds(wires, shots)

    def redrawn(self, wires: Words, shots: int, rng: np.random.Generator, run: Run) -> Words:
        if self.amplitudes is None:
            return coin_flips(1, shots, rng)
        states = np.tile(unpack(wires, shots).T, (2, 1))
        states[:, self.wire] = np.arange(2 * shots) >= shots
        mantissas, exponents = self.amplitudes.values(states, run)
        zero, one, _ = on_one_scale(
            Scaled(mantissas[:shots], exponents[:shots]),
            Scaled(mantissas[shots:], exponents[shots:]),
        )
        stays, moves = abs(zero + one) ** 2, abs(zero - one) ** 2
        return pack(rng.random(shots) * (stays + moves) < moves)


@dataclass(frozen=True)
class CircuitSteps:
    gates: Gates
    steps: list[_GateStep]
    seconds: float
    memory: float
    width: int

    def _draw_batch(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        wires, done = np.zeros((self.gates.num_wires, words_for(shots)), np.int64), 0
        for step in self.steps:
            run_classically(self.gates, done, step.gate, wires, run)
            with run.paid_for(step.seconds(shots, len(wires))):
                wires[step.wire], done = step.redrawn(wires, shots, rng, run), step.gate
        run_classically(self.gates, done, len(self.gates), wires, run)
        return wires

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        counts = batches(shots, 2 * self.gates.num_wires, run)
        return np.hstack([self._draw_batch(count, rng, run) for count in counts])


def _planned(gates: Gates, shots: int, stake: float, run: Run) -> CircuitSteps | None:
    """From the dearest step, so as to give up early if they cost more than is at stake."""
    steps, seconds, ends = [], 0.0, np.full(gates.num_wires, OPEN)
    held = 0
    most = min(stake, run.work_limit * run.threads / costs.MODEL_THREADS)
    for gate in np.flatnonzero(gates.kinds == H)[::-1].tolist():
        wire, amplitudes = int(gates.literals[gates.starts[gate]]) >> 1, None
        term = reduce_gates(gates.take(np.arange(gate)), ends, run)
        if variable_of_wire(term.outputs, term.num_boundary, wire) is not None:
            if not run.has_room_for(held := held + step_bytes(term)):
                return None
            allowed = (most - seconds) / (1 if seconds else TYPICAL_AMPLITUDES)
            choice = cheapest(sum_methods(term, 2 * shots, run), run, allowed)
            if choice is None or choice.candidate.seconds > allowed:
                return None
            amplitudes = choice.candidate
        steps.append(_GateStep(gate, wire, amplitudes))
        seconds += steps[-1].seconds(shots, gates.num_wires)
    plans = [step.amplitudes for step in steps if step.amplitudes]
    memory = held + max((plan.memory for plan in plans), default=0)
    return CircuitSteps(
        gates, steps[::-1], seconds, memory, max((p.width for p in plans), default=0)
    )


def circuit_steps_method(gates: Gates, shots: int, run: Run) -> Method[ShotPlan]:
    """For gates with no PROJECT. The plan draws every wire."""
    found: list[CircuitSteps] = []

    def price(stake: float) -> ShotPlan | None:
        try:
            if not found and (plan := _planned(gates, shots, stake, run)) is not None:
                found.append(plan)
        except TermTooLargeError:
            return None
        return found[0] if found else None

    each = build_seconds(gates) + costs.STEP_PLANNING
    return Method("stepwise", price, int(np.count_nonzero(gates.kinds == H)) * each, searches=True)
