"""The method "products": each shot is followed as a short sum of product states.

It suits arithmetic on basis states, however its Toffolis were lowered: a fault inside a Toffoli
at most doubles the sum.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass, replace

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Bytes, Words, pack, unpack, words_for
from sopsim.circuits.gates import PHASE, SWAP, Gates
from sopsim.kernels.noise import product_states as fields
from sopsim.kernels.noise.product_states import (
    CLEAR,
    MEASURE,
    ProductStateGates,
    States,
    follow_shots,
)
from sopsim.limits import check_limit
from sopsim.noise.fault_patterns import FaultyGates, in_pieces
from sopsim.runtime.run import Run

_PILOT_SHOTS = 64
_WORK_PER_CALL = 1 << 23
_SHOTS_PER_JOB = 32
_FIRST_ROOM = 16
# Past this the sum is no longer short. Shots with more faults than any trial had may pass it.
_MOST_PILOT_STATES = 1 << 9
# A measurement takes the square of this, and cannot be stopped.
_MOST_STATES = 1 << 15


@dataclass(frozen=True)
class ProductStatePlan:
    """A product state has a *place* for each wire that is in use."""

    faulty: FaultyGates
    steps: ProductStateGates
    num_places: int
    drawn_places: Words
    shot_seconds: float
    seconds: float
    memory: float
    width: int

    @staticmethod
    def of(faulty: FaultyGates, shots: int, run: Run, stake: float) -> ProductStatePlan | None:
        """Priced by a few trial shots, which are given up once they cost more than the stake."""
        places, last_uses = _places(faulty.gates, faulty.drawn)
        steps, num_places = _steps(faulty, places, last_uses), int(places.max(initial=0)) + 1
        rng, tried = np.random.default_rng(0), min(shots, _PILOT_SHOTS)
        driver = _ProductStateDriver(
            steps, num_places, faulty.patterns(tried, rng, run)[0], _seeds(tried, rng)
        )
        most_work = min(stake * tried / shots, costs.LONGEST_PILOT) / costs.PRODUCT_STATE_STEP
        while not driver.is_done:
            too_many = driver.count > _MOST_PILOT_STATES or not run.has_room_for(driver.size)
            if too_many or driver.work >= most_work:
                return None
            driver.advance(run, most_work)
        each = costs.PRODUCT_STATE_STEP * driver.work / tried
        batch = faulty.word_bytes * min(shots, faulty.batch_size(run)) / 64
        return ProductStatePlan(
            *(faulty, steps, num_places, places[faulty.drawn], each),
            seconds=faulty.seconds_for(shots) + each * shots,
            memory=batch + driver.size,
            width=driver.room.bit_length() - 1,
        )

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        return self.faulty.draw(shots, rng, run, self._draw_patterns)

    def _draw_patterns(self, patterns: Bytes, rng: np.random.Generator, run: Run) -> Words:
        seeds, starts = _seeds(len(patterns), rng), range(0, len(patterns), _SHOTS_PER_JOB)
        jobs = [(patterns[at:][:_SHOTS_PER_JOB], seeds[at:][:_SHOTS_PER_JOB]) for at in starts]
        price = replace(self, seconds=self.shot_seconds * len(patterns))
        states = np.concatenate(in_pieces(self._follow, jobs, price, run))
        return pack(np.ascontiguousarray(unpack(states, self.num_places)[:, self.drawn_places].T))

    def _follow(self, jobs: list[tuple[Bytes, Words]], run: Run) -> Words:
        """Each job is the patterns and the seeds of some shots."""
        patterns, seeds = map(np.concatenate, zip(*jobs, strict=True))
        driver = _ProductStateDriver(self.steps, self.num_places, patterns, seeds)
        while not driver.is_done:
            check_limit("product states in one shot", driver.count, _MOST_STATES)
            run.require_memory(run.threads * driver.size, "the product states of one shot")
            run.require_seconds(costs.PRODUCT_STATE_STEP * driver.work)
            driver.advance(run)
        return driver.results


class _ProductStateDriver:
    """Drives the kernel through some shots. The arrays grow here, since kernels never allocate."""

    def __init__(
        self, steps: ProductStateGates, num_places: int, patterns: Bytes, seeds: Words
    ) -> None:
        self._steps, self._num_places, self._shots = steps, num_places, (patterns, seeds)
        self.results = np.empty((len(seeds), words_for(num_places)), np.int64)
        self._cursor = np.zeros(fields.CURSOR_FIELDS, np.int64)
        self._states = self._with_room(_FIRST_ROOM)

    @property
    def is_done(self) -> bool:
        return bool(self._cursor[fields.SHOT] == len(self.results))

    @property
    def work(self) -> int:
        return int(self._cursor[fields.WORK])

    @property
    def count(self) -> int:
        return int(self._cursor[fields.COUNT])

    @property
    def room(self) -> int:
        """For how many states the next call must have room."""
        return max(
            len(self._states.coefficients), 1 << int(self._cursor[fields.ROOM] - 1).bit_length()
        )

    @property
    def size(self) -> int:
        """In bytes, with the copy that growing takes."""
        return 2 * self.room * 33 * (self._num_places + 1)

    def advance(self, run: Run, most_work: float = np.inf) -> None:
        run.check()
        if self.room > len(self._states.coefficients):
            old, self._states = self._states, self._with_room(self.room)
            for new_array, old_array in zip(self._states, old, strict=True):
                new_array[: len(old_array)] = old_array
        until = int(min(self.work + _WORK_PER_CALL, most_work + 1))
        follow_shots(self._steps, *self._shots, self._states, self.results, until)

    def _with_room(self, room: int) -> States:
        return States(
            coefficients=np.empty(room, np.complex128),
            ones=np.zeros((room, self.results.shape[1]), np.int64),
            superposed=np.zeros((room, self.results.shape[1]), np.int64),
            vectors=np.empty((room, self._num_places, 2), np.complex128),
            buckets=np.empty(2 * room, np.int64),
            cursor=self._cursor,
        )


def _seeds(shots: int, rng: np.random.Generator) -> Words:
    return rng.integers(1 << 63, size=shots)


def _places(gates: Gates, drawn: Words) -> tuple[Words, Words]:
    """For each wire: a place that no wire has at the same time, and its last gate or the end."""
    owners = np.repeat(np.arange(len(gates)), np.diff(gates.starts))
    first, last = np.full(gates.num_wires, len(gates)), np.zeros(gates.num_wires, np.int64)
    np.minimum.at(first, gates.literals >> 1, owners)
    np.maximum.at(last, gates.literals >> 1, owners)
    last[drawn] = len(gates)
    places = np.empty(gates.num_wires, np.int64)
    taken: list[tuple[int, int]] = []
    for wire in np.argsort(first).tolist():
        is_free = taken and taken[0][0] < first[wire]
        places[wire] = place = heapq.heappop(taken)[1] if is_free else len(taken)
        heapq.heappush(taken, (int(last[wire]), place))
    return places, last


def _steps(faulty: FaultyGates, places: Words, last_uses: Words) -> ProductStateGates:
    gates = faulty.gates
    last_changes = np.full(gates.num_wires, -1)
    for ends, changes in (
        (gates.starts[1:] - 1, gates.kinds != PHASE),
        (gates.starts[:-1], gates.kinds == SWAP),
    ):
        np.maximum.at(last_changes, gates.literals[ends[changes]] >> 1, np.flatnonzero(changes))
    measured = np.flatnonzero(last_changes >= 0)
    cleared = measured[last_uses[measured] < len(gates)]
    wires, added = np.concatenate((measured, cleared)), len(measured) + len(cleared)
    kinds = np.concatenate((gates.kinds, [MEASURE] * len(measured), [CLEAR] * len(cleared)))
    pool = Gates(
        gates.num_wires,
        kinds.astype(np.uint8),
        np.concatenate((gates.starts, gates.starts[-1] + 1 + np.arange(added))),
        np.concatenate((gates.literals, 2 * wires)).astype(np.int32),
        np.pad(np.where(gates.kinds == PHASE, gates.angle_ids, 0), (0, added)),
        gates.angles,
    )
    times = np.concatenate((np.arange(len(gates)), last_changes[measured], last_uses[cleared]))
    order = np.argsort(times, kind="stable")
    steps = pool.take(order).on_wires(places, gates.num_wires)
    factors = np.exp(2j * np.pi * np.array([float(angle % 1) for angle in gates.angles]))
    negated_at = np.full(len(pool.literals), -1)
    negated_at[faulty.negatable] = np.arange(len(faulty.negatable))
    return ProductStateGates(
        *(steps.kinds, steps.starts, steps.literals),
        factors[steps.angle_ids],
        negated_at[pool.starts[order]],
    )
