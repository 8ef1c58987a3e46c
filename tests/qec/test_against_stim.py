"""Noisy Clifford circuits give the outcomes, detection events and observables that Stim does."""

from collections import Counter
from random import Random

import numpy as np
import pytest
import stim
from scipy.stats import chi2_contingency

import sopsim

SHOTS = 20_000
# One use of each instruction that is not a plain unitary gate, on qubits 0 to 2 after one result.
USES = {
    **{name: f"{name} 0 2 0" for name in ("R", "RX", "RY", "I_ERROR(0.2)", "QUBIT_COORDS(1, 2)")},
    **{name: f"{name}(0.1) !0 1 0" for name in ("M", "MX", "MY", "MR", "MRX", "MRY")},
    **{name: f"{name}(0.1) 0 !1 1 2" for name in ("MXX", "MYY", "MZZ")},
    **{name: f"{name}(0.3) 0 1 0" for name in ("X_ERROR", "Y_ERROR", "Z_ERROR", "DEPOLARIZE1")},
    "MPP": "MPP(0.05) X0*!Y1*Z2 Z0*X0*X1*Y1 X2*X2 !Y0",
    "MPAD": "MPAD(0.2) 1 0",
    "SPP": "SPP !X0*Y2",
    "SPP_DAG": "SPP_DAG Z1*Y2 X1",
    "DEPOLARIZE2": "DEPOLARIZE2(0.4) 0 2",
    "PAULI_CHANNEL_1": "PAULI_CHANNEL_1(0.1, 0.25, 0.05) 1 2",
    "PAULI_CHANNEL_2": f"PAULI_CHANNEL_2({', '.join(str(i % 4 * 0.03) for i in range(15))}) 2 0",
    "HERALDED_ERASE": "HERALDED_ERASE(0.3) 0 1",
    "HERALDED_PAULI_CHANNEL_1": "HERALDED_PAULI_CHANNEL_1(0.1, 0.3, 0, 0.2) 2",
    "E": "E(0.3) X0 Z1\nE(0.2) Y2 X2\nE(0.5)",
    "ELSE_CORRELATED_ERROR": (
        "E(0.3) X0\nELSE_CORRELATED_ERROR(0.5) Z0 Y1\nH 1\n"
        "REPEAT 2 {\nELSE_CORRELATED_ERROR(0.4) X2\nS 2\n}"
    ),
    "II_ERROR": "II_ERROR(0.1, 0.2) 0 1",
    "feedback": (
        "CX rec[-1] 0 1 2\nCY rec[-1] 1 sweep[3] 0\nCZ 2 rec[-1]\nXCZ 1 rec[-1]\nYCZ 0 rec[-1]"
    ),
    "DETECTOR": "DETECTOR(1, 2) rec[-1]\nOBSERVABLE_INCLUDE(1) rec[-1]\nTICK\nSHIFT_COORDS(1)",
}


def assert_alike(ours, theirs):
    first, second = (Counter(map(bytes, np.packbits(rows, axis=1))) for rows in (ours, theirs))
    assert ours.shape == theirs.shape
    common = [key for key in first | second if first[key] + second[key] >= 20]
    table = [[c[key] for key in common] for c in (first, second)]
    table = np.array([[*row, len(ours) + 1 - sum(row)] for row in table])
    assert chi2_contingency(table).pvalue > 1e-5


def test_every_instruction_in_stims_table_is_covered():
    used = {line.split()[0].split("(")[0] for text in USES.values() for line in text.splitlines()}
    gates = stim.gate_data().values()
    assert {g.name for g in gates if not g.is_unitary or g.takes_pauli_targets} <= used


@pytest.mark.parametrize("name", USES)
@pytest.mark.parametrize("basis", ["X", "Y", "Z"])
def test_each_instruction(name, basis):
    # Bell pairs show all that an instruction does to qubits 0 to 2; `basis` picks what is compared.
    pairs = " ".join(f"{basis}{q}*{basis}{q + 3}" for q in range(3))
    text = f"H 0 1 2 6\nCX 0 3 1 4 2 5\nM 6\n{USES[name]}\nMPP {pairs}\nM{basis} 0"
    circuit = stim.Circuit(text)
    ours = sopsim.records(circuit, SHOTS, seed=1).bits
    assert_alike(ours, circuit.compile_sampler(seed=1).sample(SHOTS))


@pytest.mark.parametrize("seed", range(12))
def test_random_programs(seed):
    rng = Random(seed)
    gates = [g for g in stim.gate_data().values() if g.is_unitary and not g.takes_pauli_targets]
    lines = ["H 0\nM 0"]
    for step in range(30):
        gate = rng.choice(gates)
        qubits = rng.sample("012", 1 + gate.is_two_qubit_gate)
        lines.append(
            rng.choice([*USES.values()]) if step % 10 == 5 else " ".join([gate.name, *qubits])
        )
    circuit = stim.Circuit("\n".join([*lines, "M 0 1 2"]))
    ours = sopsim.records(circuit, SHOTS, seed=seed).bits
    assert_alike(ours[:, -9:], circuit.compile_sampler(seed=seed).sample(SHOTS)[:, -9:])


@pytest.mark.parametrize(
    "code",
    [
        "repetition_code:memory",
        "surface_code:rotated_memory_x",
        "surface_code:unrotated_memory_z",
        "color_code:memory_xyz",
    ],
)
def test_generated_codes_have_stims_rates_and_pair_correlations(code):
    noise = ("after_clifford_depolarization", "before_round_data_depolarization")
    noise += ("before_measure_flip_probability", "after_reset_flip_probability")
    circuit = stim.Circuit.generated(code, distance=3, rounds=4, **dict.fromkeys(noise, 0.01))
    shots = 100_000
    ours = np.hstack(sopsim.compile_sampler(circuit).detect(shots, seed=1))
    theirs = circuit.compile_detector_sampler(seed=1).sample(shots, append_observables=True)
    first, second = (rows.T.astype(np.float32) @ rows for rows in (ours, theirs))
    assert first.diagonal().min() > 0
    assert (abs(first - second) <= 5.5 * np.sqrt(first + second) + 1).all()


@pytest.mark.parametrize(
    "text",
    [
        "X 0\nX_ERROR(0.2) 0 1\nM 0 !1\nDETECTOR rec[-1]\nDETECTOR\nOBSERVABLE_INCLUDE(2) rec[-2]",
        "X 0\nX_ERROR(0.3) 0\nOBSERVABLE_INCLUDE(0) Z0",
        "OBSERVABLE_INCLUDE(0) X0\nOBSERVABLE_INCLUDE(1) Z0\nH 0\nPAULI_CHANNEL_1(0.1, 0, 0.3) 0\n"
        "OBSERVABLE_INCLUDE(0) Z0\nOBSERVABLE_INCLUDE(1) X0",
    ],
    ids=["records", "a Pauli", "Paulis that anticommute"],
)
def test_detectors_and_observables_are_flips(text):
    circuit = stim.Circuit(text)
    sampler, theirs = sopsim.compile_sampler(circuit), circuit.compile_detector_sampler(seed=1)
    assert_alike(
        np.hstack(sampler.detect(SHOTS, seed=1)), theirs.sample(SHOTS, append_observables=True)
    )
    packed = theirs.sample(3, separate_observables=True, bit_packed=True)
    for ours, expected in zip(sampler.detect(3, bit_packed=True), packed, strict=True):
        assert (ours.shape, ours.dtype) == (expected.shape, expected.dtype)


def test_counts_show_the_first_result_leftmost_even_if_no_qubit_is_measured():
    assert sopsim.sample(stim.Circuit("X 0\nM 0 1 1"), 4) == {"100": 4}
    assert sopsim.sample(stim.Circuit("HERALDED_ERASE(1) 5\nMPAD 0"), 4) == {"10": 4}
