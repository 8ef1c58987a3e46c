"""`compile_expectation` and `compile_amplitude`, against state vectors and parameter shifts."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from math import pi
from threading import Event

import cirq
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, amplitude_damping_error
from scipy.optimize import minimize

import sopsim
from tests.random_qiskit import MatrixTurn

GATES = {"rx": 1, "ry": 1, "rz": 1, "p": 1, "rzz": 2, "rxx": 2, "rzx": 2, "cp": 2, "cry": 2}


def random_circuit(seed, width=4, count=12):
    """Parameters are shared, cancel, and go through functions."""
    rng, qc, (a, b, c) = np.random.default_rng(seed), QuantumCircuit(width), ParameterVector("t", 3)
    angles = [a, b, c, -a, 2 * b, a + b, a - c + 0.3, a * b, (b + 2 * c).sin(), c * c + pi / 2]
    qc.ry(a, 0), qc.rx(b, 1), qc.u(c, a, -b, 2), qc.h(3)
    for _ in range(count):
        name, qubits = rng.choice(list(GATES)), rng.permutation(width).tolist()
        angle = angles[rng.integers(len(angles))]
        getattr(qc, name)(angle, *qubits[: GATES[name]])
        if rng.random() < 0.2:
            getattr(qc, name)(-angle, *qubits[: GATES[name]])
        [qc.h, qc.t, lambda q, other=qubits[0]: qc.cx(q, other)][rng.integers(3)](qubits[1])
    qc.global_phase = a - 2 * c
    labels = ["".join(rng.choice(list("IIXYZ"), width)) for _ in range(5)]
    return qc, SparsePauliOp(labels, rng.normal(size=5))


def energy(qc, observable, point):
    return Statevector(qc.assign_parameters(point)).expectation_value(observable).real


def differences(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return [(function(point + s) - function(point - s)) / (2 * step) for s in steps]


def chain(width, layers=2):
    qc, angles = QuantumCircuit(width), iter(ParameterVector("a", width * layers))
    for layer in range(layers):
        for qubit in range(width):
            qc.ry(next(angles), qubit)
        if layer < layers - 1:
            qc.cz(range(width - 1), range(1, width))
    terms = [("ZZ", [q, q + 1], -1) for q in range(width - 1)] + [("X", [0], 0.5)]
    return qc, SparsePauliOp.from_sparse_list(terms, width)


@pytest.mark.parametrize("seed", range(8))
def test_values_and_gradients_of_random_circuits(seed):
    qc, observable = random_circuit(seed)
    points = np.array([np.random.default_rng(seed).normal(size=3), [0, 0, 0], [pi / 2, 0, pi]])
    values = [energy(qc, observable, point) for point in points]
    slopes = [differences(lambda at: energy(qc, observable, at), point) for point in points]
    for method in (None, "tables", "forward"):
        f = sopsim.compile_expectation(qc, observable, method=method)
        assert f(points) == pytest.approx(values, abs=1e-12)
        found, gradients = f.value_and_gradient(points)
        assert found == pytest.approx(values, abs=1e-12)
        assert gradients == pytest.approx(np.array(slopes), abs=1e-7)


@pytest.mark.parametrize("method", [None, "tables", "forward"])
def test_a_wide_gradient_is_the_parameter_shift(method):
    qc, observable = chain(70, 3)
    f = sopsim.compile_expectation(qc, observable, method=method)
    point = np.random.default_rng(0).normal(size=qc.num_parameters)
    value, gradient = f.value_and_gradient(point)
    shifts = pi / 2 * np.eye(len(point))[::5]
    assert gradient[::5] == pytest.approx((f(point + shifts) - f(point - shifts)) / 2, abs=1e-11)
    assert value == pytest.approx(sopsim.expectation(qc.assign_parameters(point), observable))


@pytest.mark.parametrize("method", [None, "tables", "branching", "forward"])
@pytest.mark.parametrize("seed", range(3))
def test_amplitudes_at_any_bits_and_points(seed, method):
    qc, _ = random_circuit(seed, count=8)
    points = np.array([np.random.default_rng(seed).normal(size=3), [0, pi / 2, 0]])
    # A new start for each point, since Qiskit 2.2 evolves a global phase in place.
    bound = [qc.assign_parameters(point) for point in points]
    states = np.array([Statevector.from_int(5, 16).evolve(each).data for each in bound])
    f = sopsim.compile_amplitude(qc, initial=5, method=method)
    assert f("0011", points[0]) == pytest.approx(states[0, 3], abs=1e-12)
    assert f([1, 1, 0, 0], points) == pytest.approx(states[:, 3], abs=1e-12)
    assert f([9, 2], points[1]) == pytest.approx(states[1, [9, 2]], abs=1e-12)
    assert f(range(0, 16, 3), points) == pytest.approx(states[:, ::3], abs=1e-12)


def test_a_circuit_with_no_parameters():
    qc, observable = random_circuit(0)
    qc = qc.assign_parameters([0.1, 0.2, 0.3])
    f = sopsim.compile_amplitude(qc, method="tables")
    for states in (range(16), [3, 4], range(16)):
        assert f(states) == pytest.approx(Statevector(qc).data[states], abs=1e-12)
    assert isinstance(f(0), complex)
    assert f([]).shape == (0,)
    value, gradient = sopsim.compile_expectation(qc, observable).value_and_gradient()
    assert (value, gradient.shape) == (pytest.approx(energy(qc, observable, [])), (0,))


def test_the_shapes_of_results():
    qc, observable = random_circuit(1)
    point, others = [0.3, 0.5, 0.7], [observable, "+IrZ", {"IIII": 0}]
    f, many = (sopsim.compile_expectation(qc, each) for each in (observable, others))
    assert isinstance(f(point), float)
    assert f(dict(zip(qc.parameters, point, strict=True))) == f(point)
    assert f(dict(zip(f.parameters, point, strict=True))) == f(point)
    assert f(np.zeros((0, 3))).shape == (0,)
    assert many(point) == pytest.approx(sopsim.expectations(qc.assign_parameters(point), others))
    values, jacobian = many.value_and_gradient([point] * 2)
    assert (values.shape, jacobian.shape) == ((2, 3), (2, 3, 3))
    assert pytest.approx(np.array(differences(many, np.array(point))), abs=1e-7) == jacobian[1].T


def test_openqasm_inputs_are_parameters(tmp_path):
    path = tmp_path / "turn.qasm"
    path.write_text(
        'OPENQASM 3; include "stdgates.inc"; input float a; input float b; qubit q; ry(a * b) q;'
    )
    value, gradient = sopsim.compile_expectation(path, "Z").value_and_gradient({"a": 2, "b": 0.5})
    assert [value, *gradient] == pytest.approx([np.cos(1), -0.5 * np.sin(1), -2 * np.sin(1)])


def test_cirq_symbols_go_by_name():
    (p, q), b, a = cirq.LineQubit.range(2), sympy.Symbol("b"), sympy.Symbol("a")
    circuit = cirq.Circuit(cirq.X(p) ** b, cirq.CNOT(p, q) ** a, cirq.ry(a * b)(q))
    observable = cirq.Z(q) + 0.5 * cirq.Y(p)

    def dense(point):
        state = cirq.resolve_parameters(circuit, dict(zip("ab", point, strict=True))).unitary()[
            :, 0
        ]
        return observable.expectation_from_state_vector(state, {p: 0, q: 1}).real

    point = np.array([0.4, 0.9])
    value, gradient = sopsim.compile_expectation(circuit, observable).value_and_gradient(point)
    assert [value, *gradient] == pytest.approx([dense(point), *differences(dense, point)], abs=1e-7)


@pytest.mark.parametrize("method", [None, "tables", "density"])
def test_noise_and_resets_have_gradients(method):
    (qc, observable), error, model = chain(3), amplitude_damping_error(0.2), NoiseModel()
    qc.reset(1), qc.ry(qc.parameters[0], 1)
    model.add_all_qubit_quantum_error(error, ["ry"])

    def dense(point):
        state = DensityMatrix.from_int(0, 8)
        for item in qc.assign_parameters(point):
            qubits = [qc.find_bit(qubit).index for qubit in item.qubits]
            state = state.evolve(item.operation, qubits)
            state = state.evolve(error.to_quantumchannel(), qubits) if item.name == "ry" else state
        return state.expectation_value(observable).real

    f, point = (
        sopsim.compile_expectation(qc, observable, noise=model, method=method),
        np.arange(6.0),
    )
    value, gradient = f.value_and_gradient(point)
    assert [f(point), value] == pytest.approx([dense(point)] * 2)
    assert gradient[::3] == pytest.approx(differences(dense, point)[::3], abs=1e-7)


def test_dynamic_circuits():
    angle, qc = Parameter("x"), QuantumCircuit(2, 1)
    qc.ry(angle, 0), qc.measure(0, 0)
    looping = qc.copy()
    with qc.if_test((0, 1)):
        qc.rx(angle, 1)
    expected = lambda x: 1 - np.sin(x / 2) ** 2 * (1 - np.cos(x))  # noqa: E731
    value, gradient = sopsim.compile_expectation(qc, "ZI").value_and_gradient([0.8])
    assert [value, *gradient] == pytest.approx([expected(0.8), *differences(expected, [0.8])[0]])
    with looping.while_loop((0, 1)):
        looping.x(1), looping.reset(0), looping.ry(angle, 0), looping.measure(0, 0)
    f, again = sopsim.compile_expectation(looping, "ZI"), np.sin(np.array([0.1, 0.3]) / 2) ** 2
    assert f([[0.1], [0.3]]) == pytest.approx((1 - again) / (1 + again))
    with pytest.raises(sopsim.UnsupportedError, match="no gradient"):
        f.value_and_gradient([0.1])


def test_special_points_are_answered_where_others_are_out_of_reach():
    rng, qc, angle = np.random.default_rng(0), QuantumCircuit(64), Parameter("x")
    for _ in range(8):
        qc.rx(angle, range(64))
        qc.cz(*rng.permutation(64).reshape(2, -1).tolist())
    assert sopsim.compile_expectation(qc, "I" * 63 + "Z")([[0], [pi]]) == pytest.approx([1, 1])
    assert abs(sopsim.compile_amplitude(qc)(0, [pi])) == pytest.approx(1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2], "has 3 parameters"),
        (None, "has 3 parameters"),
        ([1, 2, np.nan], r"t\[2\] must be a finite number"),
        ({"t[0]": 1, "u": 2}, "no parameter named 'u'"),
        ({"t[0]": 1}, r"t\[1\] has no value"),
        ([1j, 2, 3], "real numbers"),
    ],
)
def test_wrong_values_are_refused(values, message):
    qc, observable = random_circuit(0)
    f, g = sopsim.compile_expectation(qc, observable), sopsim.compile_amplitude(qc)
    for call in (f, f.value_and_gradient, lambda values: g(0, values)):
        with pytest.raises(sopsim.InputError, match=message):
            call(values)


def test_a_gate_or_an_angle_with_no_derivative_is_refused():
    qc = QuantumCircuit(1)
    qc.append(MatrixTurn(Parameter("x")), [0])
    with pytest.raises(sopsim.UnsupportedError, match="matrix_turn"):
        sopsim.compile_expectation(qc, "X")
    qc = QuantumCircuit(1)
    qc.ry(abs(Parameter("x")), 0)
    f = sopsim.compile_expectation(qc, "X")
    assert f([0]) == pytest.approx(0)
    with pytest.raises(sopsim.InputError, match="no derivative by parameter x"):
        f.value_and_gradient([0])


def test_it_pickles_and_runs_on_threads_and_executors():
    qc, observable = chain(40)
    points = np.random.default_rng(0).normal(size=(3000, qc.num_parameters))
    with ThreadPoolExecutor(3) as pool:
        f = sopsim.compile_expectation(
            qc, observable, method="tables", cancel=Event(), executor=pool
        )
        values, gradients = f.value_and_gradient(points)
        copy = pickle.loads(pickle.dumps(f))
        found = list(pool.map(copy.value_and_gradient, points[:12]))
    assert [value for value, _ in found] == pytest.approx(values[:12])
    assert np.allclose([gradient for _, gradient in found], gradients[:12])
    assert np.allclose(copy(points, threads=2), values)
    g = sopsim.compile_amplitude(qc)
    assert g(5, points[0]) == pytest.approx(pickle.loads(pickle.dumps(g))(5, points[0]), abs=0)


def test_each_call_has_its_own_limits():
    qc, observable = chain(40)
    f, points, stop = sopsim.compile_expectation(qc, observable), np.ones((9, 80)), Event()
    stop.set()
    with pytest.raises(sopsim.CancelledError):
        f(points, cancel=stop)
    with pytest.raises(sopsim.LimitError, match="work_limit"):
        f(points, work_limit=1e-7)
    assert f(points).shape == (9,)


def test_a_long_run_of_calls_keeps_its_answers_as_it_plans_again():
    qc, observable = chain(18, 4)
    f, point = sopsim.compile_expectation(qc, observable), np.linspace(0, 1, qc.num_parameters)
    first = f(point)
    for count in (1, 5, 3000, 1):
        assert f(np.tile(point, (count, 1))) == pytest.approx(first, abs=1e-12)


def test_scipy_finds_a_ground_state():
    qc, observable = chain(5)
    f = sopsim.compile_expectation(qc, observable)
    result = minimize(f.value_and_gradient, np.linspace(0.1, 0.5, 10), jac=True)
    assert result.fun == pytest.approx(np.linalg.eigvalsh(observable.to_matrix())[0], abs=1e-6)
