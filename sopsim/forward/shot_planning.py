"""The sampling method "forward": compiling a circuit, and searching for an order of its rows."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import from_ints, words_for
from sopsim.circuits.gates import Gates
from sopsim.circuits.readout import Readout
from sopsim.circuits.statements import Noise
from sopsim.forward.pull_back import PullBack
from sopsim.forward.row_schedule import MASKS_PER_ROW, RowOrderer, RowSchedule, can_order
from sopsim.forward.segments import compile_segments, most_rows
from sopsim.forward.shot_batches import BATCH_BYTES, ForwardPlan
from sopsim.forward.shot_prices import TableWork
from sopsim.forward.shot_program import Segment, build_program
from sopsim.planning.choose import Method
from sopsim.runtime.run import Run

_SEARCH_SHARE = 0.15  # of what is at stake
_PATIENCE, _WORTHWHILE = 200, 0.97  # it ends after so many orders that do not gain this factor
_CHANGED_SHARES, _SPREADS = (0.05, 0.15, 0.5), (0.5, 1.5)
_SEGMENT_ROWS, _SEGMENT_ROWS_PER_WIRE = 2048, 4
_MASKS_PER_SITE = 2


def forward_methods(readout: Readout, shots: int, run: Run) -> list[Method[ForwardPlan]]:
    """For a long circuit, by segments; and all at once, which finds the smaller tables."""
    planner = _Planner(readout, shots, run)
    methods = [Method("forward", planner.whole, planner.look_seconds(1), searches=True)]
    if planner.num_segments > 2:
        methods.insert(
            0,
            Method(
                "forward", lambda _: planner.by_segments, planner.look_seconds(planner.num_segments)
            ),
        )
    return methods


class _Planner:
    def __init__(self, readout: Readout, shots: int, run: Run) -> None:
        self._readout, self._shots, self._run = readout, shots, run
        noise = [s for s in readout.statements if isinstance(s, Noise)]
        self._sites = sum(len(s.places) for s in noise)
        self._gates = sum(len(s.gates) for s in noise)
        self._gates += sum(len(s) for s in readout.statements if isinstance(s, Gates))
        self._rows = sum(map(most_rows, readout.statements))
        wires = readout.circuit.num_wires
        self._segment_rows = max(_SEGMENT_ROWS, _SEGMENT_ROWS_PER_WIRE * wires)
        self.num_segments = self._rows // self._segment_rows + 1
        self._plan: ForwardPlan | None = None

    def _mask_bits(self, segments: int) -> float:
        readout = self._readout
        return (self._rows + len(readout.outputs)) / segments + 2 * readout.circuit.num_wires

    def look_seconds(self, segments: int) -> float:
        seconds = costs.SHOT_COMPILE * segments + costs.PULLED_STATEMENT * len(
            self._readout.statements
        )
        masks = costs.PULLED_GATE * self._gates + costs.PULLED_SITE * self._sites
        masks += costs.PULLED_ROW * (self._rows + self._readout.circuit.num_wires * segments)
        return seconds + masks * (1 + self._mask_bits(segments) / costs.DOUBLING_MASK_BITS)

    def _fits(self, segments: int) -> bool:
        masks = MASKS_PER_ROW * (self._rows + self._readout.circuit.num_wires)
        masks += _MASKS_PER_SITE * self._sites
        is_quick = self.look_seconds(segments) < max(self._run.work_limit, costs.SEARCH_STAKES[-1])
        return is_quick and self._run.has_room_for(masks * self._mask_bits(segments) / 8)

    def _planned(self, segments: tuple[Segment, ...]) -> ForwardPlan:
        count = len(self._readout.outputs)
        postselected = from_ints([self._readout.postselected], words_for(count))[0]
        room = min(BATCH_BYTES, (self._run.options.get("memory_limit") or math.inf) / 32)
        return ForwardPlan(segments, count, self._shots, postselected, room).tried(self._run)

    @cached_property
    def by_segments(self) -> ForwardPlan | None:
        if not self._fits(self.num_segments):
            return None
        segments = compile_segments(self._readout, self._segment_rows, self._shots, self._run)
        return None if segments is None else self._planned(segments)

    @cached_property
    def _search(self) -> _RowOrderSearch | None:
        readout, run = self._readout, self._run
        if not self._fits(1):
            return None
        pulled = PullBack(readout.circuit.num_wires, readout.outputs, readout.num_bits, run)
        pulled.rows.high = readout.negated
        if not pulled.through(readout.circuit.body) or not can_order(pulled.rows, run):
            return None
        return _RowOrderSearch(pulled, self._shots, run)

    def whole(self, stake: float) -> ForwardPlan | None:
        """It tries more orders whenever more is at stake."""
        if (search := self._search) is None:
            return None
        if self._plan is None and search.improves(min(stake, costs.SEARCH_STAKES[0]), False):
            self._plan = self._planned((search.segment(),))
        if self._plan is not None and search.improves(min(stake, self._plan.seconds), True):
            self._plan = self._planned((search.segment(),))
        return self._plan


class _RowOrderSearch:
    """Greedy orders, each with a few of the best one's handicaps changed at random."""

    def __init__(self, pulled: PullBack, shots: int, run: Run) -> None:
        self._pulled, self._shots, self._run = pulled, shots, run
        self._orderer = RowOrderer(pulled.rows, run)
        self._handicaps = np.zeros(self._orderer.num_rows)
        self._best: RowSchedule | None = None
        self._best_seconds, self._spent = math.inf, 0.0
        self._tries = self._in_vain = 0

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def segment(self) -> Segment:
        assert self._best is not None
        return Segment(build_program(self._pulled, self._orderer, self._best, self._run))

    def improves(self, stake: float, goes_on: bool) -> bool:
        """Whether it finds a better order. Unless it `goes_on`, it stops at the first that fits."""
        before = self._best
        while self._in_vain < _PATIENCE and (goes_on or self._best is None):
            budget = _SEARCH_SHARE * min(stake, self._best_seconds)
            if self._tries and self._spent * (1 + 1 / self._tries) > budget:
                break
            self._try_an_order()
        return self._best is not before

    def _try_an_order(self) -> None:
        handicaps = self._handicaps
        if self._tries:
            rng = self._rng
            is_changed = rng.random(len(handicaps)) < rng.choice(_CHANGED_SHARES)
            handicaps = handicaps + is_changed * rng.normal(0, rng.choice(_SPREADS), len(handicaps))
            handicaps -= handicaps.min(initial=0)
        schedule = self._orderer.lowered(handicaps, self._shots, self._run)
        self._spent += costs.ORDER_TRY + costs.ORDER_WORD * self._orderer.work
        self._tries, self._in_vain = self._tries + 1, self._in_vain + 1
        if schedule is None:
            return
        seconds = TableWork.of_steps(schedule.steps, schedule.splits).seconds(self._shots)
        seconds /= costs.MODEL_THREADS
        if seconds < _WORTHWHILE * self._best_seconds:
            self._best, self._in_vain = schedule, 0
            self._best_seconds, self._handicaps = seconds, handicaps
        elif seconds <= self._best_seconds:
            self._handicaps = handicaps
