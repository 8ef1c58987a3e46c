"""The sampling method "forward": compiling a circuit, searching for an order, and its price."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, pack, unpack
from sopsim.circuits.gates import PHASE, Gates
from sopsim.circuits.readout import Readout
from sopsim.circuits.statements import Measure, Noise, Reset
from sopsim.forward.pull_back import PullBack
from sopsim.forward.row_schedule import RowOrderer, Schedule, matrix_bytes
from sopsim.forward.shot_batches import Batches, events_per_shot
from sopsim.forward.shot_program import ShotProgram, build_program
from sopsim.kernels.forward import shot_codes as codes
from sopsim.kernels.forward.row_order import MAX_AXES
from sopsim.runtime.run import Run

_CACHED_WIDTH = 16
_BATCH_BYTES = 1 << 23
_MOST_SPLITS = 4  # into 16 batches, unless memory asks for more
_SEARCH_SHARE = 0.15  # of what is at stake
# How many passes over the table a step of each kind takes.
_PASSES = np.zeros(codes.GROW + 1)
_PASSES[[codes.ROTATE, codes.MEASURE, codes.KRAUS, codes.PHASE, codes.GROW]] = 1, 2.5, 1.5, 8, 1


class _Variety(NamedTuple):
    """What sets shots apart besides outcomes on the table."""

    sign_faults: float = 0.0
    sign_coins: int = 0


def _table_seconds(steps: Words, variety: _Variety, shots: float) -> float:
    """For one batch on one thread, if every measurement on the table can go either way."""
    kinds, widths = steps[:, codes.KIND], steps[:, codes.WIDTH]
    entry = np.where(widths > _CACHED_WIDTH, costs.GROUP_ENTRY_IN_MEMORY, costs.GROUP_ENTRY)
    each = costs.GROUP_STEP + _PASSES[kinds] * entry * 2.0**widths
    is_measured = kinds == codes.MEASURE
    splits = np.cumsum(is_measured) - is_measured + variety.sign_coins
    faulty = -np.expm1(-variety.sign_faults * np.linspace(0, 1, len(steps)))
    groups = np.minimum(2.0 ** np.minimum(splits, 64) + faulty * shots, shots)
    return float(each @ groups)


@dataclass(frozen=True)
class ForwardPlan:
    program: ShotProgram
    shots: int  # that it is priced for
    postselected: Words | None = None

    def selecting(self, postselected: Words, flips: Words) -> ForwardPlan:
        """With these outputs flipped, and free to give up a shot that sets a post-selected one."""
        base = self.program.sources.base.copy()
        base[: len(flips)] ^= flips
        program = replace(self.program, sources=self.program.sources._replace(base=base))
        return replace(self, program=program, postselected=postselected)

    @cached_property
    def _variety(self) -> _Variety:
        program, steps = self.program, self.program.steps
        kraus = steps.steps[steps.steps[:, codes.KIND] == codes.KRAUS]
        outcomes = kraus[:, codes.END_OUTCOME] - kraus[:, codes.FIRST_OUTCOME]
        products = 1 << (kraus[:, codes.END_TERM] - kraus[:, codes.FIRST_TERM])
        jumps = steps.numbers[kraus[:, codes.NUMBERS] + 3 * products * outcomes].sum() / 2
        return _Variety(program.sign_fault_rate + float(jumps), program.sign_coins)

    def _seconds_in(self, shots: int, batch_size: int) -> float:
        program, count = self.program, -(-shots // batch_size)
        steps = program.steps.steps
        classical = np.count_nonzero(np.isin(steps[:, codes.KIND], (codes.DRAW, codes.ALL)))
        per_shot = costs.STARTED_SHOT + costs.SHOT_EVENT * (events_per_shot(program) + classical)
        per_batch = costs.SHOT_BATCH + _table_seconds(steps, self._variety, shots / max(count, 1))
        return (shots * per_shot + count * per_batch) / max(min(count, costs.MODEL_THREADS), 1)

    def batches(self, shots: int, rng: np.random.Generator) -> Batches:
        """More batches suit more threads, and fewer share more tables."""
        most = max(_BATCH_BYTES // (8 * len(self.program.sources.base)), 64)
        sizes = {min(max(-(-shots >> splits), 1), most) for splits in range(_MOST_SPLITS + 1)}
        prices = {size: self._seconds_in(shots, size) for size in sizes}
        size = min(size for size in sizes if prices[size] <= 1.05 * min(prices.values()))
        postselected = self.postselected
        if postselected is None:
            postselected = np.zeros(self.program.output_words, np.int64)
        seed = int(rng.integers(1 << 63))
        return Batches(self.program, shots, size, seed, prices[size], postselected)

    @cached_property
    def _priced(self) -> Batches:
        return self.batches(self.shots, np.random.default_rng(0))

    @property
    def seconds(self) -> float:
        return self._priced.seconds

    @property
    def width(self) -> int:
        return self.program.width

    @property
    def memory(self) -> float:
        return self._priced.memory

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        by_shot = np.concatenate(list(self.batches(shots, rng).chunks(run)))
        return pack(unpack(by_shot, self.program.num_outputs).T)


class ForwardPlanner:
    """Compiles a job when it is first priced, and tries more orders whenever more is at stake."""

    def __init__(self, readout: Readout, shots: int, run: Run) -> None:
        self._readout, self._shots, self._run = readout, shots, run
        self._rng = np.random.default_rng(0)
        self._plan: ForwardPlan | None = None
        self._best: Schedule | None = None
        self._best_seconds, self._searched = math.inf, 0.0
        self._gates = self._most_rows = self._measured = 0
        for statement in readout.statements:
            if isinstance(statement, Measure | Reset):
                self._measured += len(statement.wires)
            elif isinstance(statement, Noise):
                self._gates += 2 * len(statement.places)
                statement = statement.gates
            if isinstance(statement, Gates):
                self._gates += len(statement)
                self._most_rows += self._rotations_in(statement)
        self._most_rows += self._measured

    @staticmethod
    def _rotations_in(gates: Gates) -> int:
        if len(gates) < 16:
            return 1
        phases = np.count_nonzero(gates.kinds == PHASE)
        return int(phases // 2 + 3 * (len(gates.literals) - 2 * len(gates) > 0) * len(gates))

    @property
    def look_seconds(self) -> float:
        wires, rows = self._readout.circuit.num_wires, self._most_rows
        seconds = costs.SHOT_COMPILE + costs.PULLED_STATEMENT * len(self._readout.statements)
        seconds += costs.PULLED_GATE * self._gates * (1 + (rows + wires) / 8192)
        return seconds + costs.PULLED_ROW * rows + costs.ROW_PAIR * (rows + wires) ** 2

    @cached_property
    def _compiled(self) -> tuple[PullBack, RowOrderer] | None:
        readout, run = self._readout, self._run
        known = readout.circuit.num_wires + len(readout.outputs) + self._measured
        if not run.has_room_for(matrix_bytes(known) / 4):
            return None
        pulled = PullBack(readout.circuit.num_wires, readout.outputs, readout.num_bits, run)
        if not pulled.block(readout.circuit.body):
            return None
        if not run.has_room_for(matrix_bytes(len(pulled.rows.kinds))):
            return None
        return pulled, RowOrderer(pulled.rows, run)

    def price(self, stake: float) -> ForwardPlan | None:
        if self._compiled is None:
            return None
        pulled, orderer = self._compiled
        before = self._best
        while not self._searched or self._searched < _SEARCH_SHARE * min(stake, self._at_stake):
            self._try_an_order(orderer)
        if self._best is not None and self._best is not before:
            program = build_program(pulled, orderer, self._best, self._run)
            self._plan = ForwardPlan(program, self._shots)
        return self._plan

    @property
    def _at_stake(self) -> float:
        """With no order that fits, a short search will do: another method is likely better."""
        return self._best_seconds if self._best else costs.SEARCH_STAKES[0]

    def _try_an_order(self, orderer: RowOrderer) -> None:
        spread = self._rng.choice([0.9, 1.5, 3.0]) if self._searched else 0.0
        schedule = orderer.lowered(spread * self._rng.random(orderer.num_rows), MAX_AXES, self._run)
        self._searched += costs.SHOT_BATCH + costs.ORDER_WORD * (schedule.work if schedule else 1e6)
        if schedule is not None:
            seconds = _table_seconds(schedule.steps, _Variety(), self._shots) / costs.MODEL_THREADS
            if seconds < self._best_seconds:
                self._best, self._best_seconds = schedule, seconds
