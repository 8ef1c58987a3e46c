"""Checking a verdict the way that a user would."""

import cmath

import numpy as np
import pytest
from qiskit.quantum_info import Operator

import sopsim


def check_witness(verdict, a, b, *, up_to_phase=True, margin=1e-9):
    """The witness holds the circuits' own amplitudes, and no one phase explains them."""
    assert not verdict
    assert verdict.phase is None
    for entry in verdict.witness:
        for circuit, value in ((sopsim.load(a), entry.a), (sopsim.load(b), entry.b)):
            width = circuit.num_qubits
            assert not any(entry.input[width:])
            found = sopsim.amplitude(circuit, entry.output[:width], initial=entry.input[:width])
            assert value == pytest.approx(0 if any(entry.output[width:]) else found, abs=1e-10)
    if len(verdict.witness) == 2:
        first, second = verdict.witness
        assert abs(first.a * second.b - first.b * second.a) > margin
    else:
        (entry,) = verdict.witness
        assert abs(abs(entry.a) - abs(entry.b) if up_to_phase else entry.a - entry.b) > margin


def check_against_operator(a, b, *, up_to_phase=True, ancillas=(), method=None):
    """Returns the verdict, having compared it with Qiskit's matrices."""
    verdict = sopsim.equivalent(a, b, up_to_phase=up_to_phase, ancillas=ancillas, method=method)
    inputs = [x for x in range(1 << a.num_qubits) if not any(x >> q & 1 for q in ancillas)]
    first, second = (Operator.from_circuit(circuit).data[:, inputs] for circuit in (a, b))
    phase = cmath.exp(1j * cmath.phase(np.vdot(first, second))) if up_to_phase else 1
    assert verdict.equal == (np.linalg.norm(second - phase * first, 2) < 1e-8)
    if verdict:
        assert cmath.exp(1j * verdict.phase) == pytest.approx(phase, abs=1e-8)
        assert verdict.witness == ()
    else:
        check_witness(verdict, a, b, up_to_phase=up_to_phase)
        assert not any(entry.input[q] for entry in verdict.witness for q in ancillas)
    return verdict
