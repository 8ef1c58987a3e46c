"""Files that other tools write, against each tool's own simulator."""

import random
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr, types
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Statevector

import sopsim
from sopsim.circuits.unitary import unitary_gates
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.qasm import read_qasm
from tests.dense import gates_matrix
from tests.frontends.branches import distribution
from tests.random_qiskit import random_circuit


def read(text, **options):
    return read_qasm(text.encode(), "export.qasm", Path(), **options)


def matrix_of(text):
    return Operator(gates_matrix(unitary_gates(read(text))))


def from_big_endian(matrix):
    return Operator(np.asarray(matrix)).reverse_qargs()


def test_a_redeclared_built_in_leaves_later_definitions_alone():
    for declared in ("opaque delay(t) a;", "opaque sx a;", "gate delay(t) a { x a; }"):
        text = f"OPENQASM 2.0; {declared} gate flip a {{ x a; }} gate stay a {{ id a; }} qreg q[2];"
        assert sopsim.amplitude(read(text + "stay q[0]; flip q[1];"), "10") == 1


@pytest.mark.parametrize("exporter", [qasm2, qasm3])
def test_qiskit_scheduled_for_a_device(exporter):
    circuit = random_circuit(3, 12, 1, standard_only=True)
    expected = Statevector(circuit).probabilities()
    circuit.measure_all()
    backend = GenericBackendV2(4, basis_gates=["ecr", "id", "rz", "sx", "x"], seed=1)
    scheduled = transpile(circuit, backend, scheduling_method="alap", seed_transpiler=1)
    assert scheduled.count_ops()["delay"] > 2
    found = distribution(read(exporter.dumps(scheduled)))
    assert [found.get(key, 0) for key in range(8)] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("constants", [True, False])
def test_qiskit_without_the_standard_library(constants):
    circuit = random_circuit(3, 25, 2, standard_only=True)
    circuit.data = [instruction for instruction in circuit.data if instruction.name != "id"]
    circuit.cx(0, 1)
    assert matrix_of(qasm3.dumps(circuit, includes=(), disable_constants=constants)).equiv(circuit)


def test_qiskit_dynamic():
    circuit = QuantumCircuit(3, 3)
    register = circuit.cregs[0]
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    count = circuit.add_var("count", expr.lift(5, types.Uint(3)))
    with circuit.switch(register) as case:
        with case(0, 3):
            circuit.ry(0.4, 2)
        with case(case.DEFAULT):
            circuit.store(count, expr.add(count, register))
    with circuit.if_test(expr.less(expr.bit_not(count), expr.shift_left(register, 1))) as otherwise:
        circuit.rx(0.9, 2)
    with otherwise:
        circuit.delay(circuit.add_stretch("wait"), 2)
    with circuit.for_loop(range(1, 6, 2)) as i:
        circuit.ry(i / 2, 2)
        with circuit.if_test((0, 1)):
            circuit.break_loop()
    with circuit.while_loop((1, 1)), circuit.box():
        circuit.h(1)
        circuit.measure(1, 1)
    circuit.measure(2, 2)
    assert distribution(read(qasm3.dumps(circuit))) == pytest.approx(
        distribution(sopsim.load(circuit))
    )


def test_qiskit_with_parameters():
    a, b = Parameter("a"), Parameter("b")
    circuit = QuantumCircuit(2)
    circuit.r(b.arccos() + a.abs(), a**2, 0)
    circuit.rzx(b / 3, 0, 1)
    loaded = read(qasm3.dumps(circuit), inputs={a: -0.3, b: 0.8})
    assert Operator(gates_matrix(loaded.body[0])).equiv(circuit.assign_parameters([-0.3, 0.8]))


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_cirq(version):
    cirq = pytest.importorskip("cirq")
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.testing.random_circuit([a, b, c], 12, 0.9, random_state=3)
    circuit += [cirq.FSimGate(0.3, 0.4)(a, c), cirq.PhasedXPowGate(phase_exponent=0.2)(b) ** 0.5]
    assert matrix_of(circuit.to_qasm(version=version)).equiv(from_big_endian(circuit.unitary()))
    dynamic = cirq.Circuit(
        cirq.X(a),
        cirq.measure(a, key="m"),
        cirq.X(b).with_classical_controls("m"),
        cirq.measure(b, c, key="n", invert_mask=(False, True)),
    )
    assert cirq.Simulator().run(dynamic).measurements["n"].tolist() == [[1, 1]]
    assert sopsim.sample(read(dynamic.to_qasm(version=version)), 5) == {"11 1": 5}


@pytest.mark.parametrize("header", ["qelib1", "hqslib1", "hqslib1_dev"])
def test_pytket_gates(header):
    pytket = pytest.importorskip("pytket")
    from pytket.qasm import circuit_to_qasm_str

    rng, circuit = random.Random(4), pytket.Circuit(3)
    shapes = {
        (0, 1): "H Sdg V SXdg",
        (0, 2): "CH CSX CV ECR ZZMax ISWAPMax CS",
        (0, 3): "CCX CSWAP BRIDGE",
        (1, 1): "Rx Rz U1",
        (1, 2): "ZZPhase XXPhase YYPhase CRz CRx CU1 ISWAP ESWAP",
        (2, 1): "U2" + " PhasedX" * (header != "qelib1"),
        (2, 2): "FSim PhasedISWAP",
        (3, 1): "U3 TK1",
        (3, 2): "TK2 CU3",
    }
    for (num_params, width), names in shapes.items():
        for name in names.split():
            params = [rng.uniform(0, 2) for _ in range(num_params)]
            circuit.add_gate(getattr(pytket.OpType, name), params, rng.sample(range(3), width))
    text = circuit_to_qasm_str(circuit, header=header)
    assert matrix_of(text).equiv(from_big_endian(circuit.get_unitary()))


def test_pytket_classical_operations():
    pytket = pytest.importorskip("pytket")
    from pytket.circuit import reg_geq
    from pytket.qasm import circuit_to_qasm_str

    circuit = pytket.Circuit(3)
    a, b = circuit.add_c_register("a", 3), circuit.add_c_register("input", 3)
    circuit.add_c_setreg(5, b).H(0).H(1).Measure(circuit.qubits[0], a[0])
    circuit.Measure(circuit.qubits[1], a[1])
    circuit.add_clexpr_from_logicexp((a * b + 1) >> 1, list(b))
    circuit.X(2, condition=a[0] ^ b[1]).X(2, condition=reg_geq(b, 3))
    circuit.add_barrier([circuit.qubits[2], a[2]]).Measure(circuit.qubits[2], a[2])
    found = distribution(read(circuit_to_qasm_str(circuit, header="hqslib1")))
    expected = set()
    for value in range(4):
        other = ((5 * value + 1) >> 1) % 8
        expected.add(value + 4 * ((value ^ (other >> 1) ^ (other >= 3)) & 1) + 8 * other)
    assert {key % 64 for key in found} == expected


def test_version_2_keeps_its_arithmetic_when_it_is_extended():
    gates = "qreg q[2]; rx(1/2) q[0]; U(-2^2, ln(2)/3^-1, 1) q[1]; u3(1, 2, 3) q[0]; CX q[0], q[1];"
    plain = matrix_of('OPENQASM 2.0; include "qelib1.inc";' + gates)
    assert matrix_of('OPENQASM 2.0; include "hqslib1.inc";' + gates) == plain


def test_pennylane():
    qml = pytest.importorskip("pennylane")

    def gates():
        qml.Rot(0.1, 0.2, 0.3, 0)
        qml.SX(1)
        qml.IsingXY(0.7, [0, 1])
        qml.GlobalPhase(0.3)
        qml.CRot(0.4, 0.5, 0.6, [1, 2])
        qml.U2(0.1, 0.2, 2)

    def dynamic(result):
        gates()
        qml.cond(qml.measure(0), qml.RY)(0.8, 1)
        return result()

    text = qml.to_openqasm(qml.tape.make_qscript(gates)(), measure_all=False)
    assert matrix_of(text).equiv(from_big_endian(qml.matrix(gates, wire_order=range(3))()))
    node = qml.QNode(dynamic, qml.device("default.qubit", wires=4))
    found = np.zeros(8)
    for key, chance in distribution(read(qml.to_openqasm(node)(qml.sample))).items():
        found[key % 8] += chance
    assert found == pytest.approx(node(lambda: qml.probs(wires=[2, 1, 0])))


# Braket's SDK pins a cloudpickle that Dask cannot use, so only its simulator is installed.
def test_braket_gates():
    simulator = pytest.importorskip("braket.default_simulator").StateVectorSimulator()
    from braket.ir.openqasm import Program

    rng, lines = random.Random(5), ["OPENQASM 3.0;", "qubit[3] q;", "h q;"]
    shapes = {
        (0, 1): "i si ti v vi pow(0.5)@x inv@pow(2)@t",
        (0, 2): "cnot cv ecr iswap negctrl@v",
        (0, 3): "ccnot cswap",
        (1, 1): "phaseshift gpi gpi2 rz",
        (1, 2): "cphaseshift cphaseshift00 cphaseshift01 cphaseshift10 pswap xy xx yy zz",
        (2, 1): "prx",
        (3, 1): "U",
        (3, 2): "ms ctrl@U",
    }
    for (num_params, width), names in shapes.items():
        for name in names.split():
            params = ", ".join(str(rng.uniform(-3, 3)) for _ in range(num_params))
            qubits = ", ".join(f"q[{i}]" for i in rng.sample(range(3), width))
            lines.append(f"{name.replace('@', ' @ ')}{params and f'({params})'} {qubits};")
    matrix = "[[0, 0.6 - 0.8im, 0, 0], [0, 0, -1.0im, 0], [1.0, 0, 0, 0], [0, 0, 0, 1.0]]"
    lines += [f"#pragma braket unitary({matrix}) q[2], q[0]", "#pragma braket result state_vector"]
    result = simulator.run(Program(source="\n".join(lines)), shots=0).resultTypes[0]
    expected = Statevector(np.array(result.value)).reverse_qargs()
    np.testing.assert_allclose(matrix_of("\n".join(lines)).data[:, 0], expected.data, atol=1e-9)


def test_braket_noise():
    """Against the operators that Braket reads. Its density matrices take long to compile."""
    braket = pytest.importorskip("braket.default_simulator.openqasm.interpreter")
    lines = ["OPENQASM 3.0;", "qubit[2] q;"]
    for noise in [
        "bit_flip(0.1) q[0]",
        "phase_flip(0.2) q[1]",
        "depolarizing(0.1) q[0]",
        "pauli_channel(0.02, 0.05, 0.1) q[1]",
        "two_qubit_depolarizing(0.1) q[0], q[1]",
        "two_qubit_dephasing(0.1) q[1], q[0]",
        "amplitude_damping(0.2) q[0]",
        "generalized_amplitude_damping(0.2, 0.3) q[1]",
        "phase_damping(0.3) q[0]",
        "kraus([[0.8, 0], [0, 1.0]], [[0, 0], [0.6im, 0]]) q[1]",
    ]:
        lines += ["ry(0.7) q[0];", "xy(0.9) q[0], q[1];", "#pragma braket noise " + noise]
    text = "\n".join([*lines, "h q;", "#pragma braket result probability all"])
    state = DensityMatrix.from_label("00")
    for operation in braket.Interpreter().build_circuit(text).instructions:
        matrices = getattr(operation, "matrices", None) or [operation.matrix]
        state = state.evolve(Kraus(list(map(np.array, matrices))), list(operation.targets)[::-1])
    found = [sopsim.probability(read(text), f"{key:02b}") for key in range(4)]
    assert found == pytest.approx(state.probabilities().tolist(), abs=1e-9)


def test_a_pragma_that_may_change_the_result_is_never_ignored():
    for pragma, kind in [
        ("noise leakage(0.1) q[0]", UnsupportedError),
        ("noise bit_flip(1.5) q[0]", InputError),
        ("unitary([[1, 0], [0, 2]]) q[0]", InputError),
        ("unitary([[1, 0], [0, 1]]) q[0], q[1]", InputError),
    ]:
        with pytest.raises(kind, match="line 2"):
            read(f"qubit[2] q;\n#pragma braket {pragma}")
