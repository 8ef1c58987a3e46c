"""The estimator's memory of what it compiled, and its gradient class under qiskit-algorithms."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import qaoa_ansatz, real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import L_BFGS_B

import sopsim
from sopsim_qiskit import SopEstimator, SopEstimatorGradient
from tests.random_qiskit import MatrixTurn


def value(estimator, *pub):
    return estimator.run([pub]).result()[0].data.evs


@pytest.fixture
def compilations(monkeypatch):
    calls, compile_expectation = [], sopsim.compile_expectation

    def counted(*arguments):
        calls.append(arguments)
        return compile_expectation(*arguments)

    monkeypatch.setattr(sopsim, "compile_expectation", counted)
    return calls


def test_it_compiles_once_and_remembers_only_so_much(compilations):
    circuit, observable, estimator = real_amplitudes(3), SparsePauliOp("ZXZ"), SopEstimator()
    for point in np.random.default_rng(0).normal(size=(3, 12)):
        expected = value(StatevectorEstimator(), circuit, observable, point)
        assert value(estimator, circuit.copy(), observable, point) == pytest.approx(expected)
    assert len(compilations) == 1
    value(SopEstimator(), circuit, observable, point)
    assert len(compilations) == 2
    for weight in range(2, 42):
        value(estimator, circuit, weight * observable, point)
    value(estimator, circuit, observable, point)
    assert len(compilations) == 43


def test_every_edit_between_calls_is_noticed():
    angle, circuit, gate = Parameter("x"), QuantumCircuit(2), Gate("mine", 1, [])
    gate.definition = QuantumCircuit(1)
    circuit.ry(angle, 0), circuit.append(gate, [0], copy=False), circuit.ry(0.5, 0)
    observable, estimator = SparsePauliOp(["IZ", "IX"], [1, 2]), SopEstimator()

    def nudge():
        circuit.data[2] = circuit.data[2].replace(params=[0.5 + 1e-11])

    seen = set()
    for change in (
        lambda: None,
        nudge,
        lambda: circuit.data[1].operation.definition.h(0),
        lambda: circuit.ry(angle, 0),
        lambda: observable.coeffs.fill(3),
        lambda: observable.paulis.x.fill(False),
    ):
        change()
        found = float(value(estimator, circuit, observable, [0.3]))
        assert found == pytest.approx(
            sopsim.expectation(circuit.assign_parameters([0.3]), observable)
        )
        seen.add(found)
    assert len(seen) == 6


def test_a_gate_that_takes_only_numbers_is_bound_point_by_point():
    circuit = QuantumCircuit(1)
    circuit.append(MatrixTurn(Parameter("t")), [0])
    assert value(SopEstimator(), circuit, "Z", [0.1, 0.2]) == pytest.approx(np.cos([0.1, 0.2]))


def test_a_noise_model_applies_to_values_and_gradients():
    circuit, model = real_amplitudes(1, reps=0), NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.2, 1), ["ry"])
    estimator, observable = SopEstimator(noise_model=model), SparsePauliOp("Z")
    assert value(estimator, circuit, observable, [1.0]) == pytest.approx(0.8 * np.cos(1))
    result = SopEstimatorGradient(estimator).run([circuit], [observable], [[1.0]]).result()
    assert result.gradients[0] == pytest.approx([-0.8 * np.sin(1)])


def test_gradients_agree_with_the_parameter_shift():
    circuit, observable = real_amplitudes(2, reps=1), SparsePauliOp(["ZX", "YY"], [1, 0.5])
    chosen = [None, [circuit.parameters[3], circuit.parameters[0]]]
    arguments = [circuit] * 2, [observable] * 2, [[0, 1, 2, 3], [4, 3, 2, 1]], chosen
    mine = SopEstimatorGradient().run(*arguments).result()
    theirs = ParamShiftEstimatorGradient(StatevectorEstimator()).run(*arguments).result()
    for found, expected in zip(mine.gradients, theirs.gradients, strict=True):
        assert found == pytest.approx(expected, abs=1e-12)
    with pytest.raises(sopsim.InputError, match="expected a SopEstimator"):
        SopEstimatorGradient(StatevectorEstimator())


def test_vqe_with_gradients_finds_a_ground_state(compilations):
    hamiltonian, estimator = SparsePauliOp(["ZZ", "XI", "IX"], [1, 0.5, 0.5]), SopEstimator()
    gradient, start = SopEstimatorGradient(estimator), [1, 2, 3, 4]
    vqe = VQE(
        estimator, real_amplitudes(2, reps=1), L_BFGS_B(), gradient=gradient, initial_point=start
    )
    assert vqe.compute_minimum_eigenvalue(hamiltonian).eigenvalue == pytest.approx(-(2**0.5))
    assert len(compilations) == 1


def test_qaoa_on_a_wide_ring_reaches_its_known_optimum():
    """Two rounds cut 5/6 of a ring's edges (Farhi, Goldstone and Gutmann, arXiv 1411.4028)."""
    ring = SparsePauliOp.from_sparse_list([("ZZ", [q, (q + 1) % 40], 1) for q in range(40)], 40)
    estimator, start = SopEstimator(), [-0.4, -0.2, 0.2, 0.4]
    gradient = SopEstimatorGradient(estimator)
    vqe = VQE(estimator, qaoa_ansatz(ring, 2), L_BFGS_B(), gradient=gradient, initial_point=start)
    assert vqe.compute_minimum_eigenvalue(ring).eigenvalue == pytest.approx(40 * (1 - 2 * 5 / 6))
