"""The trace of a†·b, which sees every input at once.

The diagonal entries lie in the unit disc, so their mean is on the unit circle only if they are
all the same phase.
"""

from collections.abc import Callable
from typing import Any

from sopsim.equivalence.miter import BasisState, Miter
from sopsim.equivalence.values import TermEvaluator
from sopsim.runtime.run import Run


def descend(total: Any, count: int, mass_of: Callable[[list[int]], Any]) -> list[int] | None:
    """Follow a positive mass down to one string of bits, through the heavier half each time.

    `mass_of` gives the mass of all strings with a prefix, as a real complex or Cyclotomic, or
    None if that is out of reach.
    """
    bits: list[int] = []
    for _ in range(count):
        if (low := mass_of([*bits, 0])) is None:
            return None
        high = total - low
        # An exact mass can be too small for a float, but not for the test against zero.
        goes_high = not low or (bool(high) and complex(high).real > complex(low).real)
        bits.append(int(goes_high))
        total = high if goes_high else low
    return bits


def stray_input(miter: Miter, trace: Any, phase: Any, value: TermEvaluator, run: Run) -> BasisState:
    """An input whose diagonal entry is not `phase`, given that the mean entry, `trace`, is not."""

    def shortfall(mean: Any) -> Any:
        aligned = mean * phase.conjugate()
        return 2 - aligned - aligned.conjugate()

    def mass_of(fixed: list[int]) -> Any:
        return shortfall(value(miter.trace(fixed, run))) / (1 << len(fixed))

    return miter.state(descend(shortfall(trace), len(miter.free), mass_of) or ())
