"""The one way to choose among methods: each names a price, and the lowest wins."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from sopsim import costs
from sopsim.errors import LimitError, UnsupportedError
from sopsim.kernels.planning.cuts import MAX_RANK
from sopsim.runtime.run import Run


class Candidate(Protocol):
    """A method's plan for one job. How it is run is up to the kind of job.

    It may also have `pieces`, for `plan` to report, and a `remark` for a refusal to quote.
    """

    @property
    def seconds(self) -> float:
        """What is still to pay, by `costs`."""

    @property
    def memory(self) -> float:
        """In bytes."""

    @property
    def width(self) -> int:
        """log2 of the largest table."""


Priced = TypeVar("Priced", bound=Candidate, covariant=True)


@dataclass(frozen=True)
class Method(Generic[Priced]):
    """`price(stake)` plans the job, searching as hard as `stake` seconds of running time are worth.

    It returns None if the method does not apply or fit, and never raises to say so. If it
    `searches`, it is asked again whenever more is at stake, and its latest candidate counts.
    `look_seconds` is what the first call costs at least, which is not spent where a rival would be
    done by then. While a method that `bounds_planning` leads, only a share of its price is at
    stake for the others, so that all their searches together cost less than just running it.
    """

    name: str
    price: Callable[[float], Priced | None]
    look_seconds: float = 0.0
    searches: bool = False
    bounds_planning: bool = False


class Choice(NamedTuple, Generic[Priced]):
    name: str
    candidate: Priced


def cheapest(
    methods: Sequence[Method[Priced]], run: Run, stake: float = math.inf
) -> Choice[Priced] | None:
    """The cheapest candidate that fits in memory, or that of the method which the run forces.

    Every method gets a little effort before any gets more, so no search outlasts a better method.
    `stake` caps the effort, where this choice is itself part of a method with rivals.
    """
    methods = [method for method in methods if method.name == run.method] or methods
    latest: dict[int, Choice[Priced]] = {}
    best, at_stake = None, math.inf
    bounding = {id(method) for method in methods if method.bounds_planning}
    pending = sorted(methods, key=lambda method: method.look_seconds)
    for effort in (*costs.SEARCH_STAKES, math.inf):
        effort = min(effort, stake)
        unseen: list[Method[Priced]] = []
        searching: list[Method[Priced]] = []
        for method in pending:
            # With no candidate yet, a dear look still waits for searches that have more to try.
            can_wait = best is not None or (bool(searching) and effort < stake)
            if can_wait and method.look_seconds > min(at_stake, effort):
                unseen.append(method)
                continue
            run.check()
            if method.searches:
                searching.append(method)
            if (candidate := method.price(min(at_stake, effort))) is not None:
                latest[id(method)] = Choice(method.name, candidate)
                leader = min(latest, key=lambda key: standing(latest[key].candidate, run))
                best = latest[leader]
                at_stake = best.candidate.seconds if _fits(best.candidate, run) else math.inf
                if leader in bounding:
                    at_stake = min(at_stake, costs.BOUNDED_STAKE + costs.BOUNDED_SHARE * at_stake)
        if min(at_stake, stake) <= effort:
            break
        pending = unseen + searching
    return best


def choose(methods: Sequence[Method[Priced]], run: Run) -> Choice[Priced]:
    """`cheapest`, for a job that must be done."""
    if (choice := cheapest(methods, run)) is not None:
        return choice
    if any(method.name == run.method for method in methods):
        raise UnsupportedError(f"method {run.method!r} cannot do this job within its limits")
    raise LimitError("no method for this job fits in memory_limit")


def mapped(method: Method[Any], change: Callable[[Any], Priced]) -> Method[Priced]:
    """The same method, with each of its candidates changed."""

    def price(stake: float) -> Priced | None:
        candidate = method.price(stake)
        return None if candidate is None else change(candidate)

    return replace(method, price=price)


def admit(candidate: Candidate, run: Run, detail: str = "") -> None:
    """Before a candidate runs: charge it to the query's budget, or refuse it.

    If its pieces are planned and admitted in their turn, run them inside `run.paid_for`.
    """
    seconds = costs.on_threads(candidate.seconds, run.threads)
    more = " or more" if candidate.width > MAX_RANK else ""
    remark = getattr(candidate, "remark", "")
    run.spend(seconds, detail or f"{more}, on tables of 2^{candidate.width} numbers{remark}")
    if not _fits(candidate, run):
        run.require_memory(candidate.memory, "the smallest slice of this job")
    run.progress.expect(candidate.seconds)


def _fits(candidate: Candidate, run: Run) -> bool:
    return run.has_room_for(candidate.memory)


def standing(candidate: Candidate, run: Run) -> tuple[bool, float]:
    """The lowest is best: whatever fits in memory comes first, and then the price decides."""
    return not _fits(candidate, run), candidate.seconds
