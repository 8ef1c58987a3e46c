"""Amplitudes from one table, in floating point or exactly."""

from __future__ import annotations

from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import BitRows, Words, pack
from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.gates import Gates, H
from sopsim.forward.table_plan import TablePlan, over_rows
from sopsim.forward.table_pricing import TableJob
from sopsim.forward.table_program import (
    TableProgram,
    global_phase_counts,
    unit_phases,
)
from sopsim.forward.table_stages import NO_WEIGHTS
from sopsim.kernels.forward.lowering import locate_states
from sopsim.kernels.forward.steps import LANES, NO_SLOT
from sopsim.kernels.forward.tile_passes import PointArrays
from sopsim.kernels.joins.small_joins import POWERS_OF_I
from sopsim.kernels.words import Reals
from sopsim.ring.cyclotomic import Cyclotomic
from sopsim.ring.modular import MAX_ORDER_BITS, PRIME_BOUND, Embeddings
from sopsim.runtime.run import Run

Complexes = NDArray[np.complex128]

_NO_SLOTS = np.zeros((1, 0))
_LOCATED_AT_ONCE = 1 << 20


def _locate(
    job: TableJob, program: TableProgram, rows: BitRows, run: Run
) -> tuple[Words, Complexes]:
    """For each row of bits, where its real part is in the table, and a power of i or else 0."""
    used = rows[:, job.wires]
    states, places, units = pack(used)[:, 0].copy(), [], []
    for first in range(0, len(states) + 1, _LOCATED_AT_ONCE):
        run.check()
        part = states[first : first + _LOCATED_AT_ONCE]
        addresses, quarters = found = np.empty((2, len(part)), np.int64)
        locate_states(program.wires, program.support, part, found)
        units.append(POWERS_OF_I[(quarters + program.origin_quarters) & 3] * (addresses >= 0))
        addresses = np.maximum(addresses, 0)
        places.append(2 * addresses - addresses % LANES)
    if used.shape == rows.shape:
        return np.concatenate(places), np.concatenate(units)
    return np.concatenate(places), np.concatenate(units) * (used.sum(1) == rows.sum(1))


def _entries(table: Reals, places: Words) -> Complexes:
    return table[places] + 1j * table[places + LANES]


class AmplitudePlan(TablePlan):
    def __init__(self, job: TableJob, points: int, strings: int) -> None:
        super().__init__(job)
        self.seconds = job.lowering_seconds + self.seconds_for(points, strings)
        self.memory = job.memory()

    def seconds_for(self, points: int, strings: int = 1) -> float:
        """For one call, once the gates are lowered."""
        return points * (costs.TABLE_CALL + self.job.state_seconds + costs.TABLE_STRING * strings)

    def values(self, rows: BitRows, slot_values: Reals, run: Run) -> Complexes:
        """A row for each point, with the amplitude of each row of bits."""
        program = self.state_stages(run).program
        places, units = _locate(self.job, program, rows, run)
        slot_values = np.array(slot_values, np.float64, order="C")
        seconds = self.seconds_for(len(slot_values), len(rows))
        entries = over_rows(partial(self._entries_at, places), slot_values, seconds, run)
        return entries * units * self._global_phases(program, slot_values)[:, None]

    def _entries_at(self, places: Words, slot_values: Reals, run: Run) -> Complexes:
        stages, worth = self.state_stages(run), self.seconds_for(1, len(places))
        entries = np.empty((len(slot_values), len(places)), np.complex128)

        def fill(row: int) -> None:
            values = slot_values[row : row + 1]
            point = PointArrays(stages.program.angles, 0.0, values, NO_WEIGHTS, np.zeros((1, 0)))
            entries[row] = _entries(stages.run_point(point, worth, run), places)

        stages.for_each(fill, range(len(entries)), run)
        return entries

    def _global_phases(self, program: TableProgram, slot_values: Reals) -> Complexes:
        counts, angles = global_phase_counts(self.job.gates), program.angles[:-2]
        is_free = angles["slot"] != NO_SLOT
        used = np.flatnonzero(counts * ~is_free)
        fixed = np.prod(angles["phase"][used] ** counts[used])
        turns = slot_values[:, angles["slot"][is_free]] @ (angles["scale"] * counts)[is_free]
        return fixed / abs(fixed) * unit_phases(turns - program.hadamards % 8 / 8)


class ExactAmplitudePlan(TablePlan):
    """One table of residues for each pair of embeddings.

    Each H divides by 1 − i, so 2^twos times an entry is a cyclotomic integer. Every conjugate of
    the entry is an amplitude too, so 2^twos also bounds the coefficients.
    """

    def __init__(self, job: TableJob, order_bits: int) -> None:
        super().__init__(job)
        self._order_bits = order_bits
        self._twos = (int(np.count_nonzero(job.gates.kinds == H)) + 1) // 2
        tables = ((self._twos + 2) // (PRIME_BOUND.bit_length() - 1) + 1) << (order_bits - 2)
        self._each = costs.TABLE_SETUP + costs.TABLE_RESIDUES * job.state_seconds
        self.seconds = job.lowering_seconds + tables * self._each
        self.memory = job.memory()

    def has_enough_primes(self) -> bool:
        """By a count that errs low: a prime is in the right class once in 2^(order_bits − 1)."""
        return self._twos < PRIME_BOUND >> self._order_bits

    def value(self, row: BitRows, run: Run) -> Cyclotomic:
        program, gates = self.state_stages(run).program, self.job.gates
        places, units = _locate(self.job, program, row[None], run)
        embeddings = Embeddings.for_bound(self._order_bits, self._twos)
        assert embeddings is not None
        order, which = 1 << self._order_bits, np.arange(embeddings.count)
        exponents = np.array([int(angle * order) % order for angle in gates.angles], np.int64)
        work = partial(self._residues, embeddings, exponents, places)
        pairs = over_rows(work, which, self.seconds, run) * units[0]
        moduli = embeddings.moduli(which)
        scales = embeddings.powers_of_two(which, np.full(len(which), self._twos))
        pairs = pairs.real * scales % moduli + 1j * (pairs.imag * scales % moduli)
        turns = Fraction(int(exponents @ global_phase_counts(gates)), order)
        unit = Cyclotomic.root(turns - Fraction(program.hadamards, 8))
        return (
            embeddings.recover(embeddings.images(pairs)) * unit * Cyclotomic.sqrt2(-2 * self._twos)
        )

    def _residues(
        self, embeddings: Embeddings, exponents: Words, places: Words, which: Words, run: Run
    ) -> Complexes:
        stages, pairs = self.state_stages(run), np.empty(len(which), np.complex128)

        def fill(index: int) -> None:
            one, angles = which[index : index + 1], stages.program.angles.copy()
            angles["phase"][:-2] = embeddings.roots(one, exponents)[0]
            modulus = float(embeddings.moduli(one)[0])
            point = PointArrays(angles, modulus, _NO_SLOTS, NO_WEIGHTS, np.zeros((1, 0)))
            pairs[index] = _entries(stages.run_point(point, self._each, run), places)[0]

        stages.for_each(fill, range(len(which)), run)
        return pairs


def plan_amplitudes(gates: Gates, *, points: int = 1, strings: int = 1) -> AmplitudePlan | None:
    job = TableJob.of(gates)
    return None if job is None else AmplitudePlan(job, points, strings)


def plan_exact_amplitude(gates: Gates) -> ExactAmplitudePlan | None:
    """None also if an angle is not dyadic, or is too fine for any prime to have its root."""
    job = TableJob.of(gates)
    if job is None or any(isinstance(angle, float | FreeAngle) for angle in gates.angles):
        return None
    order_bits = max([4, *(angle.denominator for angle in gates.angles)]).bit_length() - 1
    if order_bits > MAX_ORDER_BITS:
        return None
    plan = ExactAmplitudePlan(job, order_bits)
    return plan if plan.has_enough_primes() else None
