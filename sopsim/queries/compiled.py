"""What the compiled amplitude and the compiled expectation value have in common."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.parameters import Points
from sopsim.contraction.prepared import Price
from sopsim.planning.choose import Candidate, Method, admit
from sopsim.runtime.options import Options, portable
from sopsim.runtime.run import Run

_GROWTH = 4  # of the evaluations so far, before a plan is made again
_WORTH_A_CHANGE = 0.8  # the share of the time that is left, since a new plan must be laid out


class _Kept(NamedTuple):
    plan: Any  # None where binding each point was cheaper
    planned: int  # how many evaluations there had been when it was made
    done: int


class EachPoint(NamedTuple):
    """Bind each point, and plan it by itself. Special angles let more rules fire, and only such a
    term can be branched, so this can win although it shares nothing."""

    seconds: float
    memory: float
    width: int

    @staticmethod
    def method(
        price_one: Callable[[Points, float], Candidate | None],
        look_seconds: float,
        slot_values: Points,
        calls: int,
        run: Run,
    ) -> Method["EachPoint"]:
        """It is priced at the middle point, as a sweep often starts at a special one."""
        count = len(slot_values) * calls

        def price(stake: float) -> EachPoint | None:
            one = price_one(slot_values[len(slot_values) // 2], stake / count)
            if one is None:
                return None
            seconds = costs.PLANNED_AND_RUN * one.seconds + look_seconds
            return EachPoint(count * seconds, one.memory, one.width)

        return Method(run.method or "tables", price, count * look_seconds, searches=True)


def at_each_point(
    answer: Callable[[Points], NDArray[Any]], slot_values: Points, run: Run
) -> NDArray[Any]:
    """The first point shows what all are likely to cost, so that a hopeless job stops there."""
    before, results = run.spent, [answer(slot_values[0])]
    each, rest = run.spent - before + costs.REDUCTION, slot_values[1:]
    admit(Price(each * len(rest), 0, 0), run, " for the other points")
    for point in rest:
        run.check()
        with run.paid_for(each):
            results.append(answer(point))
    return np.array(results)


class Compiled:
    """A circuit with options, and the plans that calls have made.

    A plan is searched for as hard as the calls so far are worth, and again once they have
    multiplied. So one call costs what a query does, and a long run ends up with a good plan.
    """

    def __init__(self, circuit: Circuit, options: Options, query: str) -> None:
        self._circuit, self._options, self._query = circuit, options, query
        self._kept: dict[object, _Kept] = {}

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, in the order that values follow."""
        return self._circuit.parameters.names

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_options": portable(self._options), "_kept": self._kept.copy()}

    def __repr__(self) -> str:
        return f"<sopsim compiled {self._query} of {self._circuit!r}>"

    def _run(self, options: Options) -> Run:
        return Run({**self._options, **options}, self._query)

    def _plan(
        self,
        purpose: Sequence[object],
        evaluations: int,
        seconds_of: Callable[[Any], float],
        make: Callable[[int], Any],
        run: Run,
    ) -> Any:
        """The kept plan, or `make(calls)` for so many calls like this one, of which `seconds_of`
        gives the price. None stands for `EachPoint`."""
        key = *purpose, run.method, run.options.get("memory_limit"), run.executor is None
        plan, planned, done = self._kept.get(key, (None, 0, 0))
        done += evaluations
        calls, seconds = done // evaluations, np.inf if plan is None else seconds_of(plan)
        worth = costs.REPLANNING + costs.REPLANNED_SHAPE * len(getattr(plan, "parts", ()))
        is_due = done >= _GROWTH * planned and calls * seconds > worth
        if is_due or seconds > run.work_limit:
            new, planned = make(2 * calls - 1), done
            if new is None:
                self._kept[key] = _Kept(plan, planned, done)
                return None
            plan = new if seconds_of(new) <= _WORTH_A_CHANGE * seconds else plan
        self._kept[key] = _Kept(plan, planned, done)
        return plan
