"""Evaluating the miter's terms. Each function gives None for a sum priced above `stake` seconds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import BitRows, basis_states
from sopsim.contraction.exact import exact_value
from sopsim.contraction.prepared import NO_OUTPUTS, PreparedSum, boundary_values, prepare
from sopsim.reduction.packed import PackedTerm
from sopsim.ring.cyclotomic import Cyclotomic
from sopsim.runtime.run import Run

# Gives a closed term's value, as a complex or as a Cyclotomic, or else None.
TermEvaluator = Callable[[PackedTerm], Any]

_BYTES_PER_ENTRY = 256


def is_affordable(prepared: Any, stake: float, run: Run) -> bool:
    """With no cap at stake, the job is tried, and the query's own limits may refuse it."""
    is_within = prepared.seconds <= min(stake, run.work_limit - run.spent)
    return stake == math.inf or (is_within and run.has_room_for(prepared.memory))


def float_values(
    term: PackedTerm, outputs: BitRows, run: Run, stake: float = math.inf
) -> NDArray[np.complex128] | None:
    prepared = prepare(term, len(outputs), run, stake)
    if not is_affordable(prepared, stake, run):
        return None
    return prepared.values(outputs, run).to_complex()


def float_value(term: PackedTerm, run: Run, stake: float = math.inf) -> complex | None:
    values = float_values(term, NO_OUTPUTS, run, stake)
    return None if values is None else complex(values[0])


def ring_value(term: PackedTerm, run: Run, stake: float = math.inf) -> Cyclotomic | None:
    """Each closed term here is an entry of a product of unitaries and projectors."""
    if stake < math.inf and not is_affordable(prepare(term, 1, run, stake), stake, run):
        return None
    return exact_value(term, run, is_amplitude=True)


@dataclass(frozen=True)
class SplitTable:
    """A term's value at one output, and the moduli of its values at all the others.

    Summing the others shows a small difference that 1 − |value| would lose to rounding.
    """

    term: PackedTerm
    prepared: PreparedSum

    @staticmethod
    def of(term: PackedTerm, most_bits: int, run: Run, stake: float) -> "SplitTable | None":
        count = term.num_boundary
        if count > most_bits or not run.has_room_for(_BYTES_PER_ENTRY << count):
            return None
        owners = replace(
            term,
            outputs=term.outputs[term.boundary],
            output_wires=term.output_wires[term.boundary],
            boundary=np.arange(count),
        )
        return SplitTable(term, prepare(owners, 1 << count, run, stake))

    def at(self, output: BitRows, run: Run) -> tuple[complex, NDArray[np.float64]]:
        term, count = self.term, self.term.num_boundary
        table = self.prepared.values(basis_states(count), run).to_complex()
        if not boundary_values(term, output[None])[1][0]:
            return 0j, np.abs(table)
        place = int(output[term.boundary] @ (1 << np.arange(count)[::-1]))
        return complex(table[place]), np.abs(np.delete(table, place))
