"""Undoing a compiler's lowering keeps the unitary, and brings the structure back."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

import sopsim
from sopsim.circuits.angles import EIGHTH, HALF, FreeAngle
from sopsim.circuits.gates import H, concatenate, literal
from sopsim.circuits.lifting import lifted
from sopsim.circuits.unitary import unitary_gates
from sopsim.circuits.writer import GateWriter
from sopsim.frontends.load import read_circuit
from sopsim.reduction.build import OPEN, reduce_gates
from sopsim.runtime.run import Run
from tests.dense import gates_matrix

LOWERINGS = [(entangler, level) for entangler in ("cx", "cz", "ecr") for level in range(4)]


def lowered(circuit, entangler, level):
    return transpile(
        circuit,
        basis_gates=[entangler, "rz", "sx", "x"],
        optimization_level=level,
        seed_transpiler=0,
        qubits_initially_zero=False,
    )


def lift(gates):
    with Run() as run:
        return lifted(gates, run)


def gates_of(circuit):
    with Run() as run:
        return unitary_gates(read_circuit(circuit, run))


def count_hadamards(gates):
    return int(np.count_nonzero(gates.kinds == H))


def random_circuit(seed, qubits, count, names):
    rng, circuit = Random(seed), QuantumCircuit(qubits)
    for name in rng.choices(names, k=count):
        width = 3 if name in ("ccx", "ccz", "cswap", "rccx") else 1 + (name[0] == "c")
        angles = [rng.uniform(-3, 3)] * (name in ("cp", "cry", "crx", "ry", "rz"))
        getattr(circuit, name)(*angles, *rng.sample(range(qubits), width))
    return circuit


def crowded_gates(seed, wires, count, angles):
    """So few wires and angles that every rule keeps firing."""
    rng, writer = Random(seed), GateWriter()
    weights = [rng.random() + 0.2 for _ in range(3)] + [0.1, 0.05 * (seed % 3 == 0)]
    for kind in rng.choices(["h", "x", "phase", "swap", "project"], weights, k=count):
        first, *others = rng.sample(range(wires), rng.choice([1, 1, 2, 2, 2, 2, 3, wires]))
        controls = [literal(wire, rng.random() < 0.8) for wire in others]
        if kind == "h":
            writer.h(first)
        elif kind == "x":
            writer.x(first, controls)
        elif kind == "phase":
            writer.phase(rng.choice(angles), [literal(first), *controls[: rng.choice([0, 0, 3])]])
        elif kind == "swap" and others:
            writer.swap(first, others[0])
        elif kind == "project":
            writer.project(first, seed & 1)
    for _ in range(count):  # These cancel, which makes the lifted form worth returning.
        writer.h(0), writer.h(0)
    return writer.finish(wires)


EXACT = [EIGHTH, -EIGHTH, Fraction(1, 4), Fraction(-1, 4), HALF, Fraction(3, 1 << 70)]


@pytest.mark.parametrize(
    "angles", [EXACT, [*EXACT, 0.3, -0.3, 0.125, 1e-12], [*EXACT[:3], FreeAngle(0, 1.5)]]
)
def test_the_matrix_is_kept_with_its_global_phase(angles):
    for seed in range(80):
        gates = crowded_gates(seed, 3 + seed % 2, 40, angles)
        result = lift(gates)
        assert result is not gates
        before, after = (gates_matrix(each.bound([0.123])) for each in (gates, result))
        np.testing.assert_allclose(after, before, atol=1e-12)
        assert has_rounded_angle(result) == has_rounded_angle(gates)


def has_rounded_angle(gates):
    return any(isinstance(angle, float) for _, _, angle in gates)


@pytest.mark.parametrize(("entangler", "level"), LOWERINGS)
def test_lowered_circuits_keep_their_matrix(entangler, level):
    names = ["ccx", "cswap", "rccx", "cx", "cz", "cp", "cry", "h", "t", "ry", "x"]
    for seed in range(3):
        circuit = lowered(random_circuit(seed, 5, 20, names), entangler, level)
        if circuit.layout is None:
            expected = Operator(circuit).data
            np.testing.assert_allclose(gates_matrix(lift(gates_of(circuit))), expected, atol=1e-11)


@pytest.mark.parametrize(("entangler", "level"), LOWERINGS)
def test_reversible_circuits_lose_every_hadamard(entangler, level):
    for seed in range(3):
        circuit = random_circuit(seed, 30, 30, ["ccx", "ccx", "cswap", "cx", "x", "cp"])
        assert count_hadamards(lift(gates_of(lowered(circuit, entangler, level)))) == 0


@pytest.mark.parametrize(("entangler", "level"), LOWERINGS[:2])
def test_a_toffoli_comes_back_as_one_gate(entangler, level):
    circuit = QuantumCircuit(3)
    circuit.ccx(0, 2, 1)
    gates = [gate for gate in lift(gates_of(lowered(circuit, entangler, level))) if gate[1]]
    assert [(sorted(literals[:2]), literals[2]) for _, literals, _ in gates] == [([0, 4], 2)]


def test_an_angle_of_eight_digits_is_not_taken_for_a_t_gate():
    circuit = QuantumCircuit(3)
    circuit.ccx(0, 1, 2)
    circuit = lowered(circuit, "cx", 1)
    for index, step in enumerate(circuit.data):
        circuit.data[index] = step.replace(params=[round(angle, 7) for angle in step.params])
    result = lift(gates_of(circuit))
    np.testing.assert_allclose(gates_matrix(result), Operator(circuit).data, atol=1e-13)
    assert count_hadamards(result) > 0


def test_a_circuit_with_nothing_to_recover_or_a_wide_gate_is_returned_as_it_is():
    plain = gates_of(random_circuit(0, 20, 30, ["h", "ccx", "t"]))
    assert lift(plain) is plain
    writer = GateWriter()
    writer.phase(HALF, [literal(wire) for wire in range(5)])
    wide = concatenate([crowded_gates(0, 4, 10, EXACT), writer.finish(5)])
    assert lift(wide) is wide


@pytest.mark.parametrize("entangler", ["cx", "cz", "ecr"])
def test_rounding_by_the_compiler_leaves_no_factor_in_the_term(entangler):
    rng, circuit = Random(0), QuantumCircuit(12)
    circuit.h(range(12))
    for _ in range(2):
        for qubit in range(12):
            circuit.rzz(rng.random(), qubit, (qubit + 5) % 12)
        circuit.rx(rng.random(), range(12))
    with Run() as run:
        written, recovered = (
            reduce_gates(gates, [OPEN] * 12, run)
            for gates in (gates_of(circuit), lift(gates_of(lowered(circuit, entangler, 2))))
        )
    assert len(recovered.rows) == len(written.rows)


@pytest.mark.parametrize(("entangler", "level"), [("cx", 1), ("cz", 2), ("ecr", 3)])
def test_queries_agree_with_a_state_vector_after_lowering(entangler, level):
    circuit, angle = QuantumCircuit(6), Parameter("angle")
    circuit.h(range(6))
    circuit.compose(random_circuit(1, 6, 25, ["ccx", "cswap", "cry", "h", "cp"]), inplace=True)
    circuit.cry(angle, 0, 3), circuit.rzz(2 * angle, 1, 3), circuit.ccx(3, 1, 2)
    free = lowered(circuit, entangler, level)
    bound = free.assign_parameters([0.4])
    state, observable = Statevector(bound), SparsePauliOp(["IIXZYI", "IIZIIZ"], [1, 0.5])
    np.testing.assert_allclose(sopsim.amplitudes(bound, range(64)), state.data, atol=1e-11)
    value, (slope,) = sopsim.compile_expectation(free, observable).value_and_gradient([0.4])
    below, at, above = (
        Statevector(free.assign_parameters([0.4 + step])).expectation_value(observable).real
        for step in (-1e-5, 0, 1e-5)
    )
    assert value == pytest.approx(at, abs=1e-11)
    assert slope == pytest.approx((above - below) / 2e-5, abs=1e-7)


@pytest.mark.parametrize(("entangler", "level"), [("cx", 1), ("ecr", 2)])
def test_a_lowered_circuit_of_toffolis_is_sampled_without_a_table(entangler, level):
    body = random_circuit(2, 60, 150, ["ccx", "cswap", "cx"])
    circuit = QuantumCircuit(90)
    circuit.h(range(30)), circuit.cx(range(30), range(60, 90))
    circuit.compose(body, range(60), inplace=True)
    circuit.measure_all()
    counts = sopsim.sample(lowered(circuit, entangler, level), 20, seed=0, work_limit=1)
    for key in counts:
        bits = [int(bit) for bit in key[::-1]]
        amplitude = sopsim.amplitude(body, bits[:60], initial=bits[60:] + [0] * 30)
        assert amplitude == pytest.approx(1)
