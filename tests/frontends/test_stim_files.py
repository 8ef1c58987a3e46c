"""Reading Stim's language. What the circuits then do under noise is in tests/qec."""

import numpy as np
import pytest
import stim
from qiskit.circuit import library
from qiskit.quantum_info import Operator, Pauli
from scipy.linalg import expm

import sopsim
from sopsim import calculus

UNITARY_NAMES = [
    alias
    for gate in stim.gate_data().values()
    if gate.is_unitary and not gate.takes_pauli_targets
    for alias in gate.aliases
]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="circuit.stim", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def matrix(circuit):
    """With qubit 0 as the lowest bit, as Stim and Qiskit have it."""
    return Operator(calculus.matrix(calculus.from_circuit(circuit))).reverse_qargs().data


def rotation(half_turns, label):
    return expm(-0.5j * np.pi * half_turns * Pauli(label).to_matrix())


@pytest.mark.parametrize("name", UNITARY_NAMES)
def test_each_unitary_gate_has_stims_matrix(name, saved):
    gate = stim.gate_data(name)
    text = f"{name.lower()} 0" + " 1" * gate.is_two_qubit_gate
    assert np.allclose(matrix(saved(text)), gate.unitary_matrix, atol=1e-6)


@pytest.mark.parametrize("name", ["SPP", "SPP_DAG"])
@pytest.mark.parametrize("targets", ["X0", "!Y1*Z0", "X0*Y1*Z0*X1*Z2 Y0", "X0*X0 Z1"])
def test_phases_on_products_agree_with_stim(name, targets):
    circuit = stim.Circuit(f"{name} {targets}")
    expected = circuit.to_tableau().to_unitary_matrix(endian="little")
    assert Operator(matrix(circuit)).equiv(Operator(expected), atol=1e-6)


U3 = library.UGate(0.1 * np.pi, 0.2 * np.pi, -0.3 * np.pi).to_matrix()


@pytest.mark.parametrize(
    ("forms", "expected"),
    [
        (["T 0", "S[T] 0", "sqrt_z[T:note] 0", "TPP Z0", "SPP[T] Z0"], library.TGate()),
        (["T_DAG 0", "S_DAG[T] 0", "SPP_DAG[T] Z0"], library.TdgGate()),
        (["S[Two] 0", "S[a # b] 0"], library.SGate()),
        (["CCX 0 1 2"], library.CCXGate()),
        (["CCZ 2 0 1"], library.CCZGate()),
        (["R_X(0.3) 0", "I[R_X(theta=0.3*pi)] 0", "R_PAULI(-.3) !X0"], rotation(0.3, "X")),
        (["R_Y(-1e-1) 0", "I[R_Y(theta=-1e-1*pi)] 0"], rotation(-0.1, "Y")),
        (["R_Z(2) 0", "R_PAULI(2) X0*X0"], -np.eye(2)),
        (["R_XX(0.3) 0 1", "SPP[R_PAULI(theta=0.3*pi)] X0*X1"], rotation(0.3, "XX")),
        (["R_YY(0.3) 0 1", "SPP_DAG[R_PAULI(theta=-0.3*pi)] Y0 * Y1"], rotation(0.3, "YY")),
        (["R_ZZ(0.3) 0 1"], rotation(0.3, "ZZ")),
        (["R_PAULI(0.7) X0*Y1*Z2"], rotation(0.7, "ZYX")),
        (["U3(.1, .2, -.3) 0", "I[U3(phi=0.2*pi, theta=0.1*pi, lambda=-0.3*pi)] 0"], U3),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_the_extension_and_its_tags(forms, expected, saved):
    for text in forms:
        assert np.allclose(matrix(saved(text)), Operator(expected).data), text


def test_dyadic_half_turns_are_exact(saved):
    value = sopsim.exact_amplitude(saved("H 0\nR_Z(0.125) 0\nH 0"), 0)
    assert complex(value) == pytest.approx(np.cos(np.pi / 16))
    with pytest.raises(sopsim.InexactError, match="rz"):
        sopsim.exact_amplitude(saved("R_Z(0.3) 0"), 0)


def test_an_object_keeps_the_digits_that_its_text_rounds():
    loaded = sopsim.load(stim.Circuit("REPEAT 2 {\nX_ERROR(0.123456789012) 0\n}"))
    assert loaded.body[0].channels[0].probabilities == (0.123456789012,)


@pytest.mark.parametrize("name", ["a.stim", "A.STIM", "a.txt"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(name, encoding, newline, saved):
    lines = ["# café; a comment", "\tX\xa00  ", "REPEAT 3 { CX 0 1", "} M 0 1 2 # done", ""]
    assert sopsim.sample(saved(newline.join(lines), name, encoding), 5) == {"110": 5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("HADAMARD 0", "no such instruction"),
        ("DEPOLARISE1(0.1) 0", r"is it DEPOLARIZE1\?"),
        ("H(0.1) 0", "expected 0 arguments"),
        ("X_ERROR 0", "expected 1 arguments"),
        ("X_ERROR(1.5) 0", "from 0 to 1, not 1.5"),
        ("M(-0.1) 0", "from 0 to 1"),
        ("PAULI_CHANNEL_1(0.5, 0.5, 0.5) 0", "add up to 1.5"),
        ("R_Z(nan) 0", "must be numbers"),
        ("R_Z(pi) 0", "must be numbers"),
        ("CX 0 1 2", "groups of 2"),
        ("MXX 1 !1", "one target twice"),
        ("H -1", "number of a qubit, not '-1'"),
        ("R !0", "number of a qubit"),
        ("H 0; H 1", "number of a qubit"),
        ("MPP X0*Z0", "not Hermitian"),
        ("MPP X0*", "expected Paulis"),
        ("MPAD 2", "0 or 1"),
        ("DETECTOR rec[-2]", "there are 1 results so far"),
        ("DETECTOR 0", "measurement record"),
        ("OBSERVABLE_INCLUDE(0.5) rec[-1]", "whole number"),
        ("CX 0 rec[-1]", "only be a control"),
        ("TICK 0", "no targets"),
        ("I[R_Z(theta=0.3)] 0", "looks like a rotation"),
        ("REPEAT 0 {\n}", "count above 0"),
        ("REPEAT 2 {\nH 0", "never closed"),
        ("}", "closes no REPEAT"),
        ("0 H", "expected an instruction"),
    ],
)
def test_an_error_has_its_file_line_and_cause(text, message, saved):
    with pytest.raises(sopsim.InputError, match=rf"circuit\.stim, line 2: .*{message}"):
        sopsim.load(saved("M 0\n" + text))


@pytest.mark.parametrize(
    "text",
    [
        "REPEAT 1000000 {\nMR 0\n}",
        "REPEAT 1000 {\n" * 8 + "H 0\n" + "}\n" * 8,
        "REPEAT 1 {\n" * 200 + "}\n" * 200,
        "H 99999999999",
        "OBSERVABLE_INCLUDE(1e12)",
    ],
    ids=range(5),
)
def test_sizes_are_refused_before_anything_is_unrolled(text, saved):
    with pytest.raises(sopsim.LimitError, match=r"circuit\.stim, line \d+: .*limit"):
        sopsim.load(saved(text))


def test_a_repeat_of_annotations_costs_nothing(saved):
    assert sopsim.sample(saved("REPEAT 1000000000000 {\nTICK\n}\nMPAD 1\nM 0"), 3) == {"10": 3}
