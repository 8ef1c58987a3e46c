"""Evaluating the miter's terms, on a share of the run's budget."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sopsim.calculus.term_matrix import basis_states
from sopsim.contraction.exact import exact_value
from sopsim.contraction.floating import NO_OUTPUTS, Bits, boundary_values, evaluate
from sopsim.errors import LimitError, TimeLimitError
from sopsim.planning.planner import plan_term
from sopsim.reduction.packed import PackedTerm
from sopsim.ring.cyclotomic import Cyclotomic
from sopsim.runtime.run import Run

Result = TypeVar("Result")
# Gives a closed term's value, as a complex or as a Cyclotomic.
Evaluator = Callable[[PackedTerm, Run], Any]

MOST_TABLE_BITS = 22
_BYTES_PER_ENTRY = 256


def within(seconds: float, run: Run, attempt: Callable[[], Result]) -> Result | None:
    """The attempt's result, or None if some sum in it is estimated to take longer than this."""
    limit = run.work_limit
    run.work_limit = min(limit, run.spent + seconds)
    try:
        return attempt()
    except TimeLimitError:
        raise
    except LimitError:
        return None
    finally:
        run.work_limit = limit


def float_values(term: PackedTerm, outputs: Bits, run: Run) -> NDArray[np.complex128]:
    plan = plan_term(term, run, len(outputs), whole_table=True, rival_seconds=run.work_limit)
    return evaluate(plan, outputs, run).to_complex()


def float_value(term: PackedTerm, run: Run) -> complex:
    return complex(float_values(term, NO_OUTPUTS, run)[0])


def ring_value(term: PackedTerm, run: Run) -> Cyclotomic:
    """Each closed term here is an entry of a product of unitaries and projectors."""
    return exact_value(term, run, is_amplitude=True)


def split_table(term: PackedTerm, at: Bits, run: Run) -> tuple[complex, NDArray[np.float64]]:
    """The term's value at one output, and the moduli of its values at all the others.

    Summing the others shows a small difference that 1 − |value| would lose to rounding.
    """
    count = term.num_boundary
    if count > MOST_TABLE_BITS:
        raise LimitError(f"a table of 2^{count} numbers is too large")
    run.require_memory(_BYTES_PER_ENTRY << count, f"a table of 2^{count} numbers")
    owners = replace(
        term,
        outputs=term.outputs[term.boundary],
        output_wires=term.output_wires[term.boundary],
        boundary=np.arange(count),
    )
    states = basis_states(count) if count else NO_OUTPUTS
    table = float_values(owners, states, run)
    if not boundary_values(term, at[None])[1][0]:
        return 0j, np.abs(table)
    place = int(at[term.boundary] @ (1 << np.arange(count)[::-1]))
    return complex(table[place]), np.abs(np.delete(table, place))
