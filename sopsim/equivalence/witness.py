"""From inputs on which the circuits differ, to amplitudes that the user can check."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import unpack
from sopsim.circuits.gates import Gates, concatenate
from sopsim.circuits.writer import GateWriter
from sopsim.equivalence.miter import BasisState, Miter
from sopsim.equivalence.probes import Difference
from sopsim.equivalence.traces import descend
from sopsim.equivalence.values import float_value, float_values, is_affordable, ring_value
from sopsim.equivalence.verdict import Entry
from sopsim.planning.choose import admit, cheapest
from sopsim.ring.cyclotomic import Cyclotomic
from sopsim.runtime.run import Run
from sopsim.sampling.routes import term_shot_methods

Witness = tuple[Entry, ...]

_SHOTS = 8
# Shares of the known distance: a witness that ends the search, and the faintest worth giving.
_CLEAR, _FAINT = 1 / 16, 1 / 1024


def find_witness(miter: Miter, found: Difference, up_to_phase: bool, run: Run) -> Witness | None:
    """Entries of a and b that show the difference, unless rounding hides it or they are dear."""
    inputs = [column.input for column in found.columns]
    if not found.distance:
        return _exact_witness(miter, inputs, up_to_phase, run)
    columns = [_entries(miter, state, _likely_outputs(miter, state, run), run) for state in inputs]
    if not all(columns):
        return None
    clarity, witness = _clearest(columns, up_to_phase)
    if clarity < _CLEAR * found.distance:
        reference = _largest(columns[0])
        ratio = reference.b / reference.a if up_to_phase else 1 + 0j
        for state, entries in zip(inputs, columns, strict=True):
            if (output := _stray_output(miter, state, 1 + 0j, ratio, float_value, run)) is not None:
                entries += _entries(miter, state, [output], run)
        clarity, witness = _clearest(columns, up_to_phase)
    return witness if clarity >= _FAINT * found.distance else None


def overlaps_as_witness(found: Difference) -> Witness:
    """Entries towards a's own outputs, which need neither circuit to be simulated alone."""
    return tuple(Entry(column.input, None, 1 + 0j, column.overlap) for column in found.columns)


def _likely_outputs(miter: Miter, state: BasisState, run: Run) -> list[BasisState]:
    """Samples of what a makes from the state, and then of what b makes."""
    outputs: list[BasisState] = []
    for gates in (miter.a, miter.b):
        wires, rng = range(miter.num_wires), np.random.default_rng(0)
        methods = term_shot_methods(miter.started(gates, state), wires, _SHOTS, run)
        choice = cheapest(methods, run, costs.WITNESS_SUM)
        if choice is None or not is_affordable(choice.candidate, costs.WITNESS_SUM, run):
            return []
        admit(choice.candidate, run)
        outputs += map(tuple, unpack(choice.candidate.draw(_SHOTS, rng, run), _SHOTS).T.tolist())
    return list(dict.fromkeys(outputs))


def _entries(
    miter: Miter, state: BasisState, outputs: Sequence[BasisState], run: Run
) -> list[Entry]:
    if not outputs:
        return []
    rows = np.array(outputs, np.uint8)
    a, b = (
        float_values(miter.applied(gates, state, run), rows, run, costs.WITNESS_SUM)
        for gates in (miter.a, miter.b)
    )
    if a is None or b is None:
        return []
    return [Entry(state, *fields) for fields in zip(outputs, a.tolist(), b.tolist(), strict=True)]


def _largest(entries: list[Entry]) -> Entry:
    return max(entries, key=lambda entry: abs(entry.a))


def _clearest(columns: list[list[Entry]], up_to_phase: bool) -> tuple[float, Witness]:
    """The witness with the largest gap, relative to the largest amplitude from its input."""
    reference = _largest(columns[0])
    choices: list[tuple[float, Witness]] = [(0.0, ())]
    if not reference.a:  # The amplitudes are below the range of a float.
        return choices[0]
    ratio = reference.b / reference.a
    for entries in columns:
        scale = max(max(abs(entry.a), abs(entry.b)) for entry in entries) or 1.0
        for entry in entries:
            gap = abs(entry.a) - abs(entry.b) if up_to_phase else entry.a - entry.b
            choices.append((abs(gap) / scale, (entry,)))
            if up_to_phase and entry.a:
                # Discounted, since one entry is easier to check than two.
                choices.append((abs(entry.b - ratio * entry.a) / scale / 4, (reference, entry)))
    return max(choices, key=lambda choice: choice[0])


def _stray_output(
    miter: Miter,
    state: BasisState,
    weight_a: Any,
    weight_b: Any,
    value: Callable[..., Any],
    run: Run,
) -> BasisState | None:
    """An output where (weight_a·b − weight_b·a)|state⟩ is not zero, if there is one."""

    def mass_of(prefix: list[int]) -> Any:
        writer = GateWriter()
        for wire, bit in enumerate(prefix):
            writer.project(wire, bit)

        def between(left: Gates, right: Gates) -> Any:
            gates = concatenate([right, writer.finish(miter.num_wires), left.dagger()])
            return value(miter.applied(gates, state, run, state), run, costs.WITNESS_SUM)

        a, b = miter.a, miter.b
        ab, bb, aa = between(a, b), between(b, b), between(a, a)
        if ab is None or bb is None or aa is None:
            return None
        cross = weight_b.conjugate() * weight_a * ab
        squares = weight_a * weight_a.conjugate() * bb + weight_b * weight_b.conjugate() * aa
        return squares - cross - cross.conjugate()

    total = mass_of([])
    bits = descend(total, miter.num_wires, mass_of) if total else None
    return None if bits is None else tuple(bits)


def _exact_witness(
    miter: Miter, inputs: list[BasisState], up_to_phase: bool, run: Run
) -> Witness | None:
    def amplitudes(state: BasisState, output: BasisState) -> list[Cyclotomic | None]:
        terms = (miter.applied(gates, state, run, output) for gates in (miter.a, miter.b))
        return [ring_value(term, run, costs.WITNESS_SUM) for term in terms]

    first_a = first_b = Cyclotomic(1)
    reference: Witness = ()
    for state in inputs:
        likely = _likely_outputs(miter, state, run)
        a, b = amplitudes(state, likely[0]) if likely else (None, None)
        if a is None or b is None:
            return None
        entry = Entry(state, likely[0], complex(a), complex(b))
        if up_to_phase and not reference:
            if a * a.conjugate() != b * b.conjugate():
                return (entry,)
            first_a, first_b, reference = a, b, (entry,)
        if first_a * b != first_b * a:
            return (*reference, entry)
        if (output := _stray_output(miter, state, first_a, first_b, ring_value, run)) is not None:
            a, b = amplitudes(state, output)
            if a is None or b is None:
                return None
            entry = Entry(state, output, complex(a), complex(b))
            return (*reference, entry) if a * a.conjugate() == b * b.conjugate() else (entry,)
    return None
