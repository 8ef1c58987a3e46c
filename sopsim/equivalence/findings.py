"""The proofs and refutations that can be tried on one miter. Each may settle nothing."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sopsim import costs
from sopsim.circuits.angles import HALF, Angle
from sopsim.contraction.exact import exact_value
from sopsim.contraction.prepared import NO_OUTPUTS, PreparedSum, prepare
from sopsim.equivalence.miter import BasisState, Miter
from sopsim.equivalence.probes import Column, Difference, Probe, likely_inputs, widest_difference
from sopsim.equivalence.traces import stray_input
from sopsim.equivalence.values import SplitTable, float_value, is_affordable
from sopsim.equivalence.windows import cancel_in_windows
from sopsim.reduction.build import reduce_term
from sopsim.reduction.convert import reduce_nonlinearly
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.blas import single_threaded_blas
from sopsim.runtime.run import Run

# Between exact circuits, a distance this large in floating point is no rounding error.
CERTAIN_DISTANCE = 1e-7
_ROUNDING = 1e-13
_FAINTEST_SHORTFALL = 1e-13
_MOST_WEIGHT_BITS = 22
_EXACT_RUNS = 4  # about how many sums in floating point an exact one costs


@dataclass(frozen=True)
class Agreement:
    """b is within `error` of e^(2πi·turns)·a, in operator norm."""

    turns: Angle
    error: float

    @property
    def radians(self) -> float:
        return math.tau * float(self.turns - math.ceil(self.turns - HALF))


Finding = Agreement | Difference | None


class Attempt(NamedTuple):
    """A priced way to a finding."""

    seconds: float
    memory: float
    width: int
    settle: Callable[[], Finding]

    @staticmethod
    def of(prepared: PreparedSum, runs: float, settle: Callable[[], Finding]) -> "Attempt":
        return Attempt(runs * prepared.seconds, prepared.memory, prepared.width, settle)


class Examiner:
    """A `by_` method costs about what rewriting does. A `price_` method plans a sum for later."""

    def __init__(self, miter: Miter, up_to_phase: bool, tolerance: float, run: Run) -> None:
        self.miter, self._up_to_phase, self._tolerance = miter, up_to_phase, tolerance
        self._run = run
        self._certain = tolerance + miter.drift + _ROUNDING if tolerance else CERTAIN_DISTANCE
        self._choi_state = miter.choi_state(run)
        self._columns: dict[BasisState, Column] = {}
        self._probed: set[tuple[BasisState, bool]] = set()

    def by_rewriting(self) -> Finding:
        return self._match(self.miter, self._choi_state)

    def by_looser_rewriting(self) -> Finding:
        """Expand products of four rows too, and spend more of the tolerance on near misses."""
        has_fours = bool((np.diff(self.miter.gates.starts) == 4).any())
        miter = self.miter.loosened(self._tolerance / 2)
        if not (has_fours or miter.num_floats):
            return None
        return self._match(miter, miter.choi_state(self._run, 3 + has_fours))

    def by_dropping_small_angles(self) -> Finding:
        """As a compiler does, or an approximate Fourier transform."""
        miter = self.miter.without_small_angles(self._tolerance) if self._tolerance else None
        return None if miter is None else self._match(miter, miter.choi_state(self._run))

    def by_nonlinear_rules(self) -> Finding:
        whole = self.miter.choi_state(self._run, 2)
        start = min(whole, self._choi_state, key=lambda term: term.num_variables)
        self._choi_state = reduce_nonlinearly(start, self._run)
        return self.by_rewriting()

    def by_windows(self) -> Finding:
        with single_threaded_blas():  # More threads only slow matrices this small.
            found = cancel_in_windows(self.miter, self._tolerance, self._run)
        return found and Agreement(*found)

    def _match(self, miter: Miter, choi_state: PackedTerm) -> Finding:
        if choi_state.num_internal:
            return None
        weights = miter.pauli_weights(choi_state, self._run)
        if weights.num_variables or weights.outputs.any():
            return None
        return Agreement(weights.phase, miter.drift)

    def by_probes(
        self, closely: bool = False, most: int | None = None, stake: float | None = None
    ) -> Finding:
        """Go on until a probe is priced above `stake`."""
        stake = stake or costs.QUICK_PROBE
        for state in self._unprobed(closely)[:most]:
            probe = Probe(self.miter, state, closely, self._run, stake)
            if not is_affordable(probe.prepared, stake, self._run):
                break
            if (found := self._compare(probe, closely)) is not None:
                return found
        return None

    def price_probes(self, stake: float, closely: bool = False) -> Attempt | None:
        if not (states := self._unprobed(closely)):
            return None
        first = Probe(self.miter, states[0], closely, self._run, stake)
        alike = costs.QUICK_PROBE + len(states) * first.prepared.seconds

        def settle() -> Finding:
            return self._compare(first, closely) or self.by_probes(closely, stake=alike)

        return Attempt.of(first.prepared, len(states), settle)

    def _unprobed(self, closely: bool) -> list[BasisState]:
        states = likely_inputs(self.miter, self._choi_state)
        return [state for state in states if (state, closely) not in self._probed]

    def _compare(self, probe: Probe, closely: bool) -> Difference | None:
        self._probed |= {(probe.state, False), (probe.state, closely)}
        column = self._columns[probe.state] = probe.column(self._run)
        found = widest_difference(column, list(self._columns.values()), self._up_to_phase)
        return found if found.distance > self._certain else None

    def _difference_at(self, inputs: list[BasisState], closely: bool) -> Difference | None:
        probes = [Probe(self.miter, state, closely, self._run, math.inf) for state in inputs]
        return next(filter(None, [self._compare(probe, closely) for probe in probes]), None)

    @cached_property
    def _weights(self) -> PackedTerm:
        return self.miter.pauli_weights(self._choi_state, self._run)

    @cached_property
    def _trace(self) -> PackedTerm:
        closed = reduce_term(self._weights, self._run, np.zeros(len(self._weights.outputs)))
        return min(closed, self.miter.trace((), self._run), key=lambda term: term.num_variables)

    def price_exact_trace(self, stake: float) -> Attempt:
        prepared = prepare(self._trace, 1, self._run, stake)
        return Attempt.of(prepared, _EXACT_RUNS, self._by_exact_trace)

    def _by_exact_trace(self) -> Finding:
        miter, run = self.miter, self._run
        value = partial(exact_value, run=run, is_amplitude=True)
        trace = value(self._trace)
        if trace * trace.conjugate() == 1:
            # A number of this ring with modulus 1 is a root of unity.
            ((turns, sign),) = trace.terms()
            return Agreement(turns + HALF * (sign < 0), miter.drift)
        inputs = [miter.state()]
        phase = value(miter.applied(miter.gates, inputs[0], run, inputs[0]))
        if phase * phase.conjugate() == 1 and (self._up_to_phase or phase == 1):
            inputs.append(stray_input(miter, trace, phase, value, run))
        found = self._difference_at(inputs, bool(self._tolerance))
        if found or self._tolerance:
            return found
        return Difference(tuple(self._columns[state] for state in inputs), 0.0)

    def price_float_trace(self, stake: float) -> Attempt:
        """Too blunt to prove equality, but it leads to differences that the probes missed."""
        miter, run = self.miter, self._run
        prepared = prepare(self._trace, 1, run, stake)

        def settle() -> Finding:
            trace = complex(prepared.values(NO_OUTPUTS, run).to_complex()[0])
            if 1 - abs(trace) < _FAINTEST_SHORTFALL:
                return None
            first = Probe(miter, miter.state(), False, run, math.inf).column(run)
            phase = cmath.exp(1j * cmath.phase(first.overlap))
            stray = stray_input(miter, trace, phase, partial(float_value, run=run), run)
            return self._difference_at([first.input, stray], closely=True)

        # Following a difference down takes a trace for each free wire.
        return Attempt.of(prepared, _EXACT_RUNS + len(miter.free), settle)

    def price_pauli_weights(self, stake: float) -> Attempt | None:
        """Each Pauli product has norm 1, so the other weights' moduli bound the distance."""
        table = SplitTable.of(self._weights, _MOST_WEIGHT_BITS, self._run, stake)

        def settle() -> Finding:
            assert table is not None
            identity, others = table.at(np.zeros(len(self._weights.outputs), np.uint8), self._run)
            error = float(others.sum()) + abs(1 - abs(identity)) + self.miter.drift
            return Agreement(cmath.phase(identity) / math.tau, error)

        return None if table is None else Attempt.of(table.prepared, 1, settle)
