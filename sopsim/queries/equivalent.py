"""Whether two circuits are the same unitary."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, Unpack

from sopsim.equivalence.alignment import CircuitPair, align
from sopsim.equivalence.decision import Decision
from sopsim.equivalence.findings import Agreement
from sopsim.equivalence.miter import Miter
from sopsim.equivalence.verdict import Entry, Verdict
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.load import read_circuit
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run

_DEFAULT_TOLERANCE = 1e-8
_LEAST_TOLERANCE = 1e-12
_FOLLOWED = "The qubits were matched by following the final measurements, which differ in order."
_MEASURED = (
    "Final measurements were left out, and a transpiler may drop diagonal gates just before them."
)
_FAINT = "The difference is too small to print; exact_amplitude shows it."


def equivalent(
    a: Any,
    b: Any,
    *,
    up_to_phase: bool = True,
    ancillas: Iterable[Any] = (),
    tolerance: float | None = None,
    **options: Unpack[Options],
) -> Verdict:
    """Whether two circuits are the same unitary, with their relative phase or else a witness.

    Qubit i is matched with qubit i, as it was before any transpiler's layout, and two Cirq circuits
    are matched by qubit name. Final measurements are left out, but followed if they differ in
    order. A question that cannot be settled within the limits raises `LimitError`.

    Args:
        a, b: Qiskit or Cirq circuits, paths of OpenQASM files, or results of `load`.
        up_to_phase: whether to ignore a global phase.
        ancillas: qubits that start in |0⟩, by index or, between Cirq circuits, by name. One that a
            circuit lacks stays in |0⟩ there.
        tolerance: the largest distance, in operator norm, that counts as equal. By default it is
            1e-8, but 0 if every angle is a multiple of π/2^k, and the verdict is then exact.
    """
    is_valid = isinstance(tolerance, Real) and _LEAST_TOLERANCE <= tolerance < 1
    if tolerance is not None and not is_valid:
        raise InputError(
            f"tolerance must be at least {_LEAST_TOLERANCE:g} and less than 1, not {tolerance!r}"
        )
    with Run(options, "equivalent") as run:
        first, second = (read_circuit(c, run).for_any_input(run) for c in (a, b))
        pair = align(first, second, ancillas)
        is_exact = first.inexact_gate is None and second.inexact_gate is None
        # A tolerance of 0 asks for an exact verdict.
        tolerances = [0.0] * is_exact
        if tolerance is not None or not is_exact:
            tolerances.append(float(tolerance or _DEFAULT_TOLERANCE))
        if pair.b_measured_as_a is not None:
            followed = _verdict(replace(pair, b=pair.b_measured_as_a), up_to_phase, tolerances, run)
            if followed:
                return replace(followed, _remarks=(_FOLLOWED,))
        verdict = _verdict(pair, up_to_phase, tolerances, run)
    if verdict and not pair.measured_alike:
        raise UnsupportedError(
            "the circuits' gates are equal, but they measure different qubits or into "
            "different bits; remove the final measurements to compare the gates alone"
        )
    return verdict


def _verdict(pair: CircuitPair, up_to_phase: bool, tolerances: list[float], run: Run) -> Verdict:
    """Equal at the first tolerance that shows it, or else what the last one shows."""
    for tolerance in tolerances:
        decision = Decision(
            Miter.of(pair.a, pair.b, pair.free, tolerance), up_to_phase, tolerance, run
        )
        outcome = decision.reach() if tolerance == tolerances[-1] else decision.quick_match()
        if isinstance(outcome, Agreement):
            return Verdict(True, not tolerance, tolerance, outcome.radians, ())
        entries = outcome or ()
    witness = tuple(_without_scratch(entry, pair.num_qubits) for entry in entries)
    remarks = [_MEASURED] if pair.is_measured else []
    if not tolerance and _is_faint(witness, up_to_phase):
        remarks.append(_FAINT)
    return Verdict(False, not tolerance, tolerance, None, witness, tuple(remarks))


def _without_scratch(entry: Entry, num_qubits: int) -> Entry:
    output = None if entry.output is None else entry.output[:num_qubits]
    return replace(entry, input=entry.input[:num_qubits], output=output)


def _is_faint(witness: tuple[Entry, ...], up_to_phase: bool) -> bool:
    first, last = witness[0], witness[-1]
    left, right = first.a, first.b
    if len(witness) == 2:
        left, right = left * last.b, right * last.a
    elif up_to_phase:
        left, right = abs(left), abs(right)
    return abs(left - right) <= _LEAST_TOLERANCE * abs(left)
