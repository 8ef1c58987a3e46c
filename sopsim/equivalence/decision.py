"""The order in which to try proofs and refutations, cheapest first."""

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sopsim.circuits.angles import HALF, Angle
from sopsim.equivalence.miter import Miter, State
from sopsim.equivalence.probes import (
    Column,
    Difference,
    column_at,
    likely_inputs,
    widest_difference,
)
from sopsim.equivalence.traces import stray_input
from sopsim.equivalence.values import float_value, ring_value, split_table, within
from sopsim.equivalence.verdict import Entry
from sopsim.equivalence.windows import cancel_in_windows
from sopsim.equivalence.witness import Witness, find_witness, overlaps_as_witness
from sopsim.errors import LimitError
from sopsim.reduction.build import reduce_term
from sopsim.reduction.convert import reduce_nonlinearly
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.blas import single_threaded_blas
from sopsim.runtime.run import Run

# The estimated seconds that one sum may take: in a first look, in later rounds, for a witness.
_GLANCE = 0.2
_ROUNDS = (2.0, math.inf)
_WITNESS_SECONDS = 5.0
_EARLY_PROBES = 4
# Between exact circuits, a distance this large in floating point is no rounding error.
_CERTAIN_DISTANCE = 1e-7
_ROUNDING = 1e-13
_FAINTEST_SHORTFALL = 1e-13


@dataclass(frozen=True)
class Match:
    """b is within `error` of e^(2πi·turns)·a, in operator norm."""

    turns: Angle
    error: float

    @property
    def radians(self) -> float:
        return math.tau * float(self.turns - math.ceil(self.turns - HALF))


Finding = Match | Difference | None


class _View:
    """The search on one miter. Each method gives a finding, or None if it settles nothing."""

    def __init__(self, miter: Miter, up_to_phase: bool, tolerance: float, run: Run) -> None:
        self.miter, self._up_to_phase, self._tolerance = miter, up_to_phase, tolerance
        self._run = run
        self._certain = tolerance + miter.drift + _ROUNDING if tolerance else _CERTAIN_DISTANCE
        self._choi_state = miter.choi_state(run)
        self._columns: dict[State, Column] = {}
        self._seen_closely: set[State] = set()

    def by_rewriting(self) -> Finding:
        return self._match(self.miter, self._choi_state)

    def by_looser_rewriting(self) -> Finding:
        """Expand products of four rows too, and spend more of the tolerance on near misses."""
        miter = self.miter
        has_fours = bool((np.diff(miter.gates.starts) == 4).any())
        if not (has_fours or miter.num_floats):
            return None
        miter = miter.loosened(self._tolerance / 2) if miter.num_floats else miter
        return self._match(miter, miter.choi_state(self._run, 3 + has_fours))

    def by_nonlinear_rules(self) -> Finding:
        whole = self.miter.choi_state(self._run, 2)
        start = min(whole, self._choi_state, key=lambda term: term.num_variables)
        self._choi_state = reduce_nonlinearly(start, self._run)
        return self.by_rewriting()

    def by_windows(self) -> Finding:
        with single_threaded_blas():  # More threads only slow matrices this small.
            found = cancel_in_windows(self.miter, self._tolerance, self._run)
        return found and Match(*found)

    def _match(self, miter: Miter, choi_state: PackedTerm) -> Finding:
        if choi_state.num_internal:
            return None
        weights = miter.pauli_weights(choi_state, self._run)
        if weights.num_variables or weights.outputs.any():
            return None
        return Match(weights.phase, miter.drift)

    def by_probes(self, closely: bool = False, most: int | None = None) -> Finding:
        for state in likely_inputs(self.miter, self._choi_state)[:most]:
            if (found := self._probe(state, closely)) is not None:
                return found
        return None

    def _probe(self, state: State, closely: bool) -> Difference | None:
        if state not in (self._seen_closely if closely else self._columns):
            self._columns[state] = column_at(self.miter, state, self._run, closely=closely)
            self._seen_closely |= {state} if closely else set()
        column = self._columns[state]
        found = widest_difference(column, list(self._columns.values()), self._up_to_phase)
        return found if found.distance > self._certain else None

    def by_exact_trace(self) -> Finding:
        miter, run = self.miter, self._run
        trace = ring_value(self._trace(), run)
        if trace * trace.conjugate() == 1:
            # A number of this ring with modulus 1 is a root of unity.
            ((turns, sign),) = trace.terms()
            return Match(turns + HALF * (sign < 0), miter.drift)
        inputs = [miter.state()]
        phase = ring_value(miter.applied(miter.gates, inputs[0], run, inputs[0]), run)
        if phase * phase.conjugate() == 1 and (self._up_to_phase or phase == 1):
            inputs.append(stray_input(miter, trace, phase, ring_value, run))
        found = [self._probe(state, bool(self._tolerance)) for state in inputs]
        if self._tolerance or any(found):
            return next(filter(None, found), None)
        return Difference(tuple(self._columns[state] for state in inputs), 0.0)

    def by_float_trace(self) -> Finding:
        """Too blunt to prove equality, but it leads to differences that the probes missed."""
        miter, run = self.miter, self._run
        trace = float_value(self._trace(), run)
        if 1 - abs(trace) < _FAINTEST_SHORTFALL:
            return None
        first = miter.state()
        phase = cmath.exp(1j * cmath.phase(column_at(miter, first, run).overlap))
        inputs = (first, stray_input(miter, trace, phase, float_value, run))
        return next(filter(None, (self._probe(state, True) for state in inputs)), None)

    def by_pauli_weights(self) -> Finding:
        """Each Pauli product has norm 1, so the other weights' moduli bound the distance."""
        weights = self.miter.pauli_weights(self._choi_state, self._run)
        identity, others = split_table(weights, np.zeros(len(weights.outputs), np.uint8), self._run)
        error = float(others.sum()) + abs(1 - abs(identity)) + self.miter.drift
        return Match(cmath.phase(identity) / math.tau, error)

    def _trace(self) -> PackedTerm:
        weights = self.miter.pauli_weights(self._choi_state, self._run)
        closed = reduce_term(weights, self._run, np.zeros(len(weights.outputs)))
        return min(closed, self.miter.trace((), self._run), key=lambda term: term.num_variables)


class Decision:
    """Whether a miter is a phase. A tolerance of 0 asks for an exact answer."""

    def __init__(self, miter: Miter, up_to_phase: bool, tolerance: float, run: Run) -> None:
        self._miter, self._up_to_phase, self._tolerance = miter, up_to_phase, tolerance
        self._run = run
        self._refusal: LimitError | None = None

    def reach(self) -> Match | Witness:
        for view, finding in self._findings():
            if isinstance(finding, Match):
                finding = self._judged(finding)
                view = self._miter
            if isinstance(finding, Match):
                return finding
            if finding is not None and (witness := self._witness(view, finding)):
                return witness
        advice = f": {self._refusal}" if self._refusal else ""
        if not self._tolerance:
            raise LimitError(f"rewriting did not decide whether the circuits are equal{advice}")
        raise LimitError(
            f"could not show the circuits to be within the tolerance of {self._tolerance:g}, nor "
            f"find a basis state on which they are further apart{advice}"
        )

    def _findings(self) -> Iterator[tuple[Miter, Finding]]:
        run, is_numerical = self._run, bool(self._tolerance)
        miters, views = [self._miter], []
        if len(self._miter.free) == self._miter.num_wires:
            miters.append(self._miter.mirrored())
        for miter in miters:
            views.append(view := _View(miter, self._up_to_phase, self._tolerance, run))
            yield miter, view.by_rewriting()
            yield miter, view.by_looser_rewriting()
        if is_numerical:
            # Windows take longest when they fail, which a few probes often foresee.
            yield self._miter, within(_GLANCE, run, partial(views[0].by_probes, most=_EARLY_PROBES))
            yield self._miter, views[0].by_windows()
        for view in views:
            yield view.miter, within(_GLANCE, run, view.by_probes)
        for view in views:
            yield view.miter, within(math.inf, run, view.by_nonlinear_rules)
        pending = [(view.miter, method) for view in views for method in self._sums(view)]
        for seconds in _ROUNDS:
            tried, pending, self._refusal = pending, [], None
            for miter, method in tried:
                last_refusal = self._refusal
                yield miter, within(seconds, run, partial(self._noting_refusal, method))
                if self._refusal is not last_refusal:
                    pending.append((miter, method))

    def _sums(self, view: _View) -> Iterator[Callable[[], Finding]]:
        yield view.by_probes
        if not self._miter.num_floats:
            yield view.by_exact_trace
        if self._tolerance:
            yield view.by_pauli_weights
            yield partial(view.by_probes, closely=True)
        yield view.by_float_trace

    def _noting_refusal(self, method: Callable[[], Finding]) -> Finding:
        try:
            return method()
        except LimitError as error:
            self._refusal = error
            raise

    def _judged(self, match: Match) -> Finding:
        """The match if it is close enough, or else a difference in global phase if it shows one."""
        gap = 0.0 if self._up_to_phase else abs(2 * math.sin(match.radians / 2))
        column = Column(self._miter.state(), cmath.exp(1j * match.radians), 0.0)
        if not self._tolerance:
            if self._up_to_phase or match.turns % 1 == 0:
                return match
            return Difference((column,), gap if gap > _CERTAIN_DISTANCE else 0.0)
        if match.error + gap <= self._tolerance:
            return match
        is_apart = match.error <= self._tolerance < gap - match.error
        return Difference((column,), gap - match.error) if is_apart else None

    def _witness(self, miter: Miter, found: Difference) -> Witness:
        search = partial(find_witness, miter, found, self._up_to_phase, self._run)
        witness = within(_WITNESS_SECONDS, self._run, search)
        if miter is self._miter:
            return witness or overlaps_as_witness(found)
        return tuple(
            Entry(entry.output or (), entry.input, entry.a.conjugate(), entry.b.conjugate())
            for entry in witness or ()
        )
