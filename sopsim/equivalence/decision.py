"""The order in which to try proofs and refutations: those with no sum, and then by price."""

import cmath
import math
from collections.abc import Callable, Iterator
from functools import partial

from sopsim import costs
from sopsim.equivalence.findings import CERTAIN_DISTANCE, Agreement, Attempt, Examiner, Finding
from sopsim.equivalence.miter import Miter
from sopsim.equivalence.probes import Column, Difference
from sopsim.equivalence.verdict import Entry
from sopsim.equivalence.witness import Witness, find_witness, overlaps_as_witness
from sopsim.errors import LimitError
from sopsim.planning.choose import Method, cheapest
from sopsim.runtime.run import Run
from sopsim.runtime.units import format_bytes, format_seconds

_EARLY_PROBES = 4


class _Offer:
    """A method that keeps its attempt from one choice to the next, until that is taken."""

    def __init__(self, name: str, miter: Miter, plan: Callable[[float], Attempt | None]) -> None:
        self.name, self.miter, self._plan = name, miter, plan
        self.attempt: Attempt | None = None
        self._stake = -1.0

    def price(self, stake: float) -> Attempt | None:
        is_dear = self._stake < 0 or (self.attempt and self.attempt.seconds > self._stake)
        if is_dear and stake > self._stake:
            self.attempt, self._stake = self._plan(stake), stake
        return self.attempt

    def take(self) -> Finding:
        assert self.attempt is not None
        # Probes may stop early, and are then offered again.
        attempt, self.attempt = self.attempt, None
        self._stake = -1.0 if self.name == "probes" else math.inf
        return attempt.settle()


class Decision:
    """Whether a miter is a phase. A tolerance of 0 asks for an exact answer."""

    def __init__(self, miter: Miter, up_to_phase: bool, tolerance: float, run: Run) -> None:
        self._miter, self._up_to_phase, self._tolerance = miter, up_to_phase, tolerance
        self._run = run
        self._advice = ""

    def reach(self) -> Agreement | Witness:
        for miter, finding in self._findings(self._run.work_limit):
            if isinstance(finding, Agreement):
                miter, finding = self._miter, self._judged(finding)
            if isinstance(finding, Agreement):
                return finding
            if finding is not None and (witness := self._witness(miter, finding)):
                return witness
        if not self._tolerance:
            raise LimitError(f"could not decide whether the circuits are equal{self._advice}")
        raise LimitError(
            f"could not show the circuits to be within the tolerance of {self._tolerance:g}, nor "
            f"find a basis state on which they are further apart{self._advice}"
        )

    def quick_match(self) -> Agreement | None:
        """A proof of equality, if one is cheap."""
        finding = next(
            filter(None, (found for _, found in self._findings(costs.WITNESS_SUM))), None
        )
        judged = self._judged(finding) if isinstance(finding, Agreement) else None
        return judged if isinstance(judged, Agreement) else None

    def _allows(self, method: str) -> bool:
        return self._run.method in (None, method)

    def _findings(self, stake: float) -> Iterator[tuple[Miter, Finding]]:
        run, miters, examiners = self._run, [self._miter], []
        if len(self._miter.free) == self._miter.num_wires:
            miters.append(self._miter.mirrored())
        for miter in miters:
            examiners.append(examiner := Examiner(miter, self._up_to_phase, self._tolerance, run))
            if self._allows("rules"):
                yield miter, examiner.by_rewriting()
                yield miter, examiner.by_looser_rewriting()
                yield miter, examiner.by_dropping_small_angles()
        if self._tolerance and self._allows("probes"):
            # Windows take longest when they fail, which a few probes often foresee.
            yield self._miter, examiners[0].by_probes(most=_EARLY_PROBES)
        if self._tolerance and self._allows("windows"):
            yield self._miter, examiners[0].by_windows()
        for examiner in examiners if self._allows("probes") else ():
            yield examiner.miter, examiner.by_probes()
        for examiner in examiners if self._allows("rules") else ():
            yield examiner.miter, examiner.by_nonlinear_rules()
        offers = [offer for e in examiners for offer in self._offers(e) if self._allows(offer.name)]
        methods = [Method(offer.name, offer.price, searches=True) for offer in offers]
        while (choice := cheapest(methods, run, stake)) and self._fits(choice.candidate, stake):
            offer = next(offer for offer in offers if offer.attempt is choice.candidate)
            yield offer.miter, offer.take()

    def _offers(self, examiner: Examiner) -> Iterator[_Offer]:
        miter = examiner.miter
        yield _Offer("probes", miter, examiner.price_probes)
        if not miter.num_floats:
            yield _Offer("sums", miter, examiner.price_exact_trace)
        if self._tolerance:
            yield _Offer("sums", miter, examiner.price_pauli_weights)
            yield _Offer("probes", miter, partial(examiner.price_probes, closely=True))
        yield _Offer("sums", miter, examiner.price_float_trace)

    def _fits(self, attempt: Attempt, stake: float) -> bool:
        run = self._run
        seconds = costs.on_threads(attempt.seconds, run.threads)
        if seconds <= min(stake, run.work_limit - run.spent) and run.has_room_for(attempt.memory):
            return True
        self._advice = (
            f": the cheapest sum that is left is estimated to take {format_seconds(seconds)} and "
            f"{format_bytes(attempt.memory)}, which is past work_limit or memory_limit"
        )
        return False

    def _judged(self, match: Agreement) -> Finding:
        """The match if it is close enough, or else a difference in global phase if it shows one."""
        gap = 0.0 if self._up_to_phase else abs(2 * math.sin(match.radians / 2))
        column = Column(self._miter.state(), cmath.exp(1j * match.radians), 0.0)
        if not self._tolerance:
            if self._up_to_phase or match.turns % 1 == 0:
                return match
            return Difference((column,), gap if gap > CERTAIN_DISTANCE else 0.0)
        if match.error + gap <= self._tolerance:
            return match
        is_apart = match.error <= self._tolerance < gap - match.error
        return Difference((column,), gap - match.error) if is_apart else None

    def _witness(self, miter: Miter, found: Difference) -> Witness:
        witness = find_witness(miter, found, self._up_to_phase, self._run)
        if miter is self._miter:
            return witness or overlaps_as_witness(found)
        return tuple(
            Entry(entry.output or (), entry.input, entry.a.conjugate(), entry.b.conjugate())
            for entry in witness or ()
        )
