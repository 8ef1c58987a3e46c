"""Whether two circuits are the same unitary."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, Unpack

from sopsim.equivalence.alignment import align
from sopsim.equivalence.decision import Decision, Match
from sopsim.equivalence.miter import Miter
from sopsim.equivalence.verdict import Entry, Verdict
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.load import read_circuit
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run

_LEAST_TOLERANCE = 1e-12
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
    tolerance: float = 1e-8,
    **options: Unpack[Options],
) -> Verdict:
    """Whether two circuits are the same unitary, with their relative phase or else a witness.

    Qubit i is matched with qubit i, as it was before any transpiler's layout, and two Cirq circuits
    are matched by qubit name. Final measurements are left out. A question that cannot be settled
    within the limits raises `LimitError`.

    Args:
        a, b: Qiskit or Cirq circuits, paths of OpenQASM files, or results of `load`.
        up_to_phase: whether to ignore a global phase.
        ancillas: qubits that start in |0⟩, by index or, between Cirq circuits, by name. One that a
            circuit lacks stays in |0⟩ there.
        tolerance: the largest distance, in operator norm, that counts as equal. It is not used if
            every angle is a multiple of π/2^k, since the verdict is then exact.
    """
    if not (isinstance(tolerance, Real) and _LEAST_TOLERANCE <= tolerance < 1):
        raise InputError(
            f"tolerance must be at least {_LEAST_TOLERANCE:g} and less than 1, not {tolerance!r}"
        )
    with Run(options, "equivalent") as run:
        first, second = read_circuit(a, run), read_circuit(b, run)
        pair = align(first, second, ancillas)
        exact = first.inexact_gate is None and second.inexact_gate is None
        tolerance = 0.0 if exact else float(tolerance)
        miter = Miter.of(pair.a, pair.b, pair.free, tolerance)
        outcome = Decision(miter, up_to_phase, tolerance, run).reach()
    if isinstance(outcome, Match):
        if not pair.measured_alike:
            raise UnsupportedError(
                "the circuits' gates are equal, but they measure different qubits or into "
                "different bits; remove the final measurements to compare the gates alone"
            )
        return Verdict(True, exact, tolerance, outcome.radians, ())
    witness = tuple(_without_scratch(entry, pair.num_qubits) for entry in outcome)
    remarks = [_MEASURED] if pair.is_measured else []
    if exact and _is_faint(witness, up_to_phase):
        remarks.append(_FAINT)
    return Verdict(False, exact, tolerance, None, witness, tuple(remarks))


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
