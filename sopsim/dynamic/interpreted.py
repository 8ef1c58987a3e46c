"""The method "forward" under real control flow: each branch goes on from where it is."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Bytes, Words, unpack
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates
from sopsim.circuits.readout import History, Outputs, walk
from sopsim.circuits.statements import Noise
from sopsim.dynamic.instructions import Instructions, instructions_of
from sopsim.dynamic.interpreter_driver import EndedBranches, InterpreterDriver, stack_bytes
from sopsim.kernels.dynamic.interpreter import FIRST_WORD, LOG_LENGTH, SHOTS
from sopsim.planning.choose import admit
from sopsim.runtime.executors import is_remote, map_remotely
from sopsim.runtime.run import Run

_TRIALS = 4
_TRIAL_SEED_SPACING = 1 << 48  # a stream is a counter, so this keeps two from meeting
_BATCHES = 8
_MOST_BATCH_SHOTS = 1 << 20


def writing_seconds(circuit: Circuit) -> float:
    """What it costs to write a circuit's instructions and start on them."""
    count = 0
    for statement in walk(circuit.body):
        count += 4 + len(getattr(statement, "wires", ()))
        if isinstance(statement, Noise):
            count += 4 * len(statement.places) + len(statement.gates) // 8
        elif isinstance(statement, Gates):
            count += len(statement) // 8
    return costs.INTERPRETER_START + costs.WRITTEN_INSTRUCTION * count


class ShotTrials:
    """Prices the interpreter by running a few shots, since the width depends on the path."""

    def __init__(self, circuit: Circuit, shots: int, run: Run) -> None:
        self._circuit, self._shots, self._run = circuit, shots, run
        self._drivers: list[InterpreterDriver] = []

    @cached_property
    def _instructions(self) -> Instructions:
        return instructions_of(self._circuit, self._run)

    def price(self, stake: float) -> InterpretedShots | None:
        run, drivers = self._run, self._drivers
        if not run.has_room_for(stack_bytes(self._instructions, self._shots)):
            return None
        # A trial that is asked for again goes on from where it stopped.
        allowed = stake if run.method == "forward" else min(stake / 8, costs.LONGEST_TRIAL)
        for trial in range(_TRIALS):
            if trial == len(drivers):
                seed = trial * _TRIAL_SEED_SPACING
                drivers.append(InterpreterDriver(self._instructions, 1, seed, run))
                drivers[-1].status["planned_shots"] = self._shots
            if not drivers[trial].finish(min(allowed, run.work_limit)):
                return None
            if costs.INTERPRETER_WORK * drivers[trial].status["work"] > costs.THREADED_JOB:
                break
        work = float(np.mean([driver.status["planned_work"] for driver in drivers]))
        # Tables below the top of the stack wait their turn.
        memory = max(driver.memory for driver in drivers) + (
            stack_bytes(self._instructions, self._shots)
        )
        width = max(driver.width for driver in drivers)
        return InterpretedShots(self._instructions, self._shots, work, memory, width)


@dataclass(frozen=True)
class InterpretedShots:
    instructions: Instructions
    shots: int
    work: float
    memory: float
    width: int

    @property
    def seconds(self) -> float:
        alone = costs.INTERPRETER_WORK * self.work
        shared = alone / costs.MODEL_THREADS if self._is_divided else alone
        return costs.INTERPRETER_START + costs.INTERPRETED_END * self.shots + shared

    @property
    def _is_divided(self) -> bool:
        """Each batch repeats what all shots could share, which a large table would not repay."""
        seconds = costs.INTERPRETER_WORK * self.work
        return seconds > costs.THREADED_JOB and self.work > 64 * _BATCHES * (self.memory / 8)

    def parts(
        self, shots: int, outputs: Outputs, rng: np.random.Generator, run: Run
    ) -> Iterator[tuple[History, Iterator[Bytes]]]:
        admit(replace(self, shots=shots, work=self.work * max(shots / self.shots, 1)), run)
        count = min(max(_BATCHES if self._is_divided else 1, -(-shots // _MOST_BATCH_SHOTS)), shots)
        seeds = rng.integers(1 << 62, size=count).tolist()
        batches = [((shots + i) // count, seed) for i, seed in enumerate(seeds)]
        if is_remote(run, self.seconds, False):
            found = map_remotely(self._run_batch, batches, self.seconds, run)
        elif run.has_room_for(run.threads * self.memory):
            found = run.map(lambda batch: self._run_batch(batch, run), batches)
        else:
            found = [self._run_batch(batch, run) for batch in batches]
        ends = EndedBranches(*map(np.concatenate, zip(*chain.from_iterable(found), strict=True)))
        for history, rows, logged in self._by_history(ends):
            run.check()
            values = _output_bytes(rows, self.instructions.num_bits, logged, outputs(history))
            order = rng.permutation(np.repeat(np.arange(len(rows)), rows[:, SHOTS]))
            yield history, iter([values[order]])

    def _run_batch(self, batch: tuple[int, int], run: Run) -> list[EndedBranches]:
        driver = InterpreterDriver(self.instructions, *batch, run)
        if not driver.finish(run.work_limit):
            run.require_memory(driver.memory, "a branch that few shots take")
            run.require_seconds(2 * run.work_limit, " or more")
        run.progress.advance(self.seconds * batch[0] / self.shots)
        return driver.ends

    def _by_history(self, ends: EndedBranches) -> Iterator[tuple[History, Words, Bytes]]:
        """The rows of the branches that met the same `Log` statements, and what they logged."""
        logs, entries = self.instructions.logs, ends.logs.tolist()
        if not logs:
            yield [], ends.rows, np.zeros((len(ends.rows), 0), np.uint8)
            return
        groups: dict[tuple[int, ...], list[tuple[int, list[int]]]] = defaultdict(list)
        at = 0
        for row, end in enumerate(np.cumsum(ends.rows[:, LOG_LENGTH]).tolist()):
            met, bits = [], []
            while at < end:
                met.append(entries[at])
                bits += entries[at + 1 : (at := at + 1 + len(logs[met[-1]].bits))]
            groups[tuple(met)].append((row, bits))
        for met_logs, members in groups.items():
            history = [(logs[index].key, len(logs[index].bits)) for index in met_logs]
            rows, logged = zip(*members, strict=True)
            yield history, ends.rows[list(rows)], np.array(logged, np.uint8)


def _output_bytes(
    rows: Words, num_bits: int, logged: Bytes, outputs: list[tuple[int, ...]]
) -> Bytes:
    zero = np.zeros((len(rows), 1), np.uint8)
    known = np.concatenate((unpack(rows[:, FIRST_WORD:], num_bits), logged, zero), axis=1)
    bits = [output or (-1,) for output in outputs]
    values = known[:, list(chain.from_iterable(bits))]
    if values.shape[1] > len(bits):
        sizes = np.array(list(map(len, bits)))
        values = np.bitwise_xor.reduceat(values, np.cumsum(sizes) - sizes, axis=1)
    return np.packbits(values, axis=1, bitorder="little")
