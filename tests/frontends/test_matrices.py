from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from scipy.linalg import block_diag, expm
from scipy.stats import unitary_group

from sopsim.circuits import gates
from sopsim.circuits.synthesis import write_matrix
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError, LimitError
from tests.dense import gates_matrix

H = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
X = np.array([[0, 1], [1, 0]])
S = np.diag([1, 1j])
T = np.diag([1, np.exp(0.25j * np.pi)])
CX = block_diag(np.eye(2), X)
SWAP = np.eye(4)[[0, 2, 1, 3]]


def written(matrix, tolerance=2e-14):
    """The gates and the exactness of `matrix`, checked bare and under an open control."""
    width = len(matrix).bit_length() - 1
    writer = GateWriter()
    write_matrix(writer, matrix, range(width), [gates.literal(width, 0)])
    expected = block_diag(matrix, np.eye(len(matrix)))
    assert np.abs(gates_matrix(writer.finish(width + 1)) - expected).max() < tolerance
    writer = GateWriter()
    exact = write_matrix(writer, matrix, range(width))
    run = writer.finish(width)
    assert np.abs(gates_matrix(run) - matrix).max() < tolerance
    assert not exact or all(isinstance(angle, Fraction) for angle in run.angles)
    return run, exact


def hadamards(run):
    return np.count_nonzero(run.kinds == gates.H)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_dense_unitaries(width, seed):
    run, exact = written(unitary_group.rvs(2**width, random_state=seed))
    assert not exact
    assert hadamards(run) < 2 ** (width + 1)


def test_a_matrix_on_no_wires_is_a_phase():
    assert written(np.array([[1j]]))[1]


def test_the_first_wire_is_the_lowest_bit():
    writer = GateWriter()
    write_matrix(writer, CX, [1, 0])
    assert np.allclose(gates_matrix(writer.finish(2)), SWAP @ CX @ SWAP)


@pytest.mark.parametrize("seed", range(60))
def test_clifford_t_words_get_dyadic_angles(seed):
    rng = np.random.default_rng(seed)
    word = [(H, S, T, H @ T)[i] for i in rng.integers(4, size=7)]
    matrix = np.exp(1j * np.pi * (seed % 32 - 16) / 16) * reduce(np.matmul, word)
    assert all(isinstance(angle, Fraction) for angle in written(matrix)[0].angles)
    # Noise in place of a zero cannot be told from a tiny rotation, but all else is exact.
    parts = matrix.view(float)
    parts[np.abs(parts) < 1e-14] = 0
    assert written(matrix)[1]


@pytest.mark.parametrize(
    ("matrix", "count"),
    [
        (H, 1),
        (T @ H @ S, 1),
        (H @ T @ H, 2),
        (expm(-1j * np.pi / 64 * X), 2),
        (reduce(np.kron, [H, T, X, S @ H]), 2),
        (np.kron(CX, H), 1),
        (block_diag(np.eye(6), H @ T @ H), 2),
    ],
)
def test_structure_survives(matrix, count):
    run, exact = written(matrix)
    assert exact
    assert hadamards(run) == count


@pytest.mark.parametrize("width", [1, 2, 3, 5])
def test_permutations_with_dyadic_phases_need_no_hadamard(width):
    rng = np.random.default_rng(width)
    phases = np.exp(2j * np.pi * rng.integers(64, size=2**width) / 64)
    run, exact = written(np.diag(phases)[rng.permutation(2**width)])
    assert exact
    assert hadamards(run) == 0


def test_an_affine_permutation_needs_no_toffoli():
    matrix = np.kron(X, CX) @ np.kron(SWAP, X) @ np.kron(CX, np.eye(2)) @ np.kron(X, SWAP @ CX)
    assert np.diff(written(matrix)[0].starts).max() == 2


def test_diagonals_take_few_phases():
    assert len(written(np.diag([1, 1, -1] + [1] * 61))[0]) == 1
    rotations = [np.diag([1, np.exp(0.37j * k)]) for k in range(1, 7)]
    assert len(written(reduce(np.kron, rotations))[0]) == 6


def test_a_tiny_dyadic_phase_is_kept():
    run, exact = written(np.diag([1, np.exp(1j * np.pi / 2**60)]))
    assert exact
    assert run.angles == (Fraction(1, 2**61),)


@pytest.mark.parametrize("distance", [1e-4, 1e-7, 1e-10, 1e-13])
@pytest.mark.parametrize("special", [np.eye(2), X, H, T, H @ T @ H @ T @ H, CX, SWAP, np.eye(8)])
def test_near_misses_are_not_snapped(special, distance):
    noise = unitary_group.rvs(len(special), random_state=1)
    assert not written(special @ expm(1j * distance * (noise + noise.conj().T)))[1]


def test_a_rounded_matrix_stands_for_the_nearest_unitary():
    assert not written(np.round(H, 7), tolerance=1e-7)[1]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(np.ones((2, 2)), "not unitary"), (np.eye(3), "2 by 2"), (np.full((2, 2), np.nan), "finite")],
)
def test_bad_matrices_are_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        write_matrix(GateWriter(), matrix, [0])


def test_wide_matrices_are_refused():
    with pytest.raises(LimitError, match="11 qubits under one matrix"):
        write_matrix(GateWriter(), np.eye(2**11), range(11))
