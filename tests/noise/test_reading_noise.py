"""Errors attach where Aer attaches them, and whatever is no channel is refused."""

import math

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import AnnotatedOperation, Instruction, InverseModifier
from qiskit.circuit.library import HGate, XGate
from qiskit.quantum_info import Kraus, SuperOp
from qiskit_aer import AerSimulator, noise

import sopsim
from sopsim.circuits.channels import KrausChannel, PauliChannel
from tests.noise import random_noise as cases

FLIP = noise.pauli_error([("X", 1)])


def flipping(name, qubits=None, error=FLIP):
    model = noise.NoiseModel()
    if qubits is None:
        model.add_all_qubit_quantum_error(error, name)
    else:
        model.add_quantum_error(error, name, qubits)
    return model


def every_instruction():
    circuit = QuantumCircuit(3, 4)
    circuit.reset(0)
    circuit.delay(5, 1)
    circuit.id(2)
    circuit.barrier()
    circuit.x(0)
    circuit.x(1, label="slow")
    circuit.cx(0, 2, ctrl_state=0)
    circuit.unitary(np.eye(4), [2, 1], label="idle")
    circuit.measure(0, 3)
    with circuit.if_test((3, 1)) as otherwise:
        circuit.y(2)
    with otherwise:
        circuit.y(1)
    with circuit.for_loop(range(3)):
        circuit.z(2)
    circuit.measure(range(3), range(3))
    return circuit


@pytest.mark.parametrize(
    "model",
    [
        *map(flipping, ("measure", "reset", "delay", "id", "barrier", "x", "slow", "y", "z")),
        *map(flipping, ("idle", "unitary")),
        *(flipping(name, [qubit]) for name in ("y", "z", "measure") for qubit in (0, 2)),
        flipping("cx", [0, 2], noise.pauli_error([("IX", 1)])),
        flipping("cx", [2, 0], noise.pauli_error([("IX", 1)])),
    ],
)
def test_certain_errors_land_where_aer_puts_them(model):
    circuit = every_instruction()
    expected = AerSimulator(noise_model=model).run(circuit, shots=4).result().get_counts()
    assert sopsim.sample(circuit, 4, noise=model) == expected


def test_a_local_readout_error_replaces_the_general_one():
    model, circuit = noise.NoiseModel(), QuantumCircuit(3, 3)
    model.add_all_qubit_readout_error([[0, 1], [1, 0]])
    model.add_readout_error([[1, 0], [1, 0]], [1], warnings=False)
    circuit.measure([0, 1, 2], [2, 0, 1])
    assert sopsim.sample(circuit, 3, noise=model) == {"110": 3}
    circuit.append(noise.ReadoutError(np.eye(4)[[3, 3, 1, 3]]), [], [0, 2])
    assert sopsim.sample(circuit, 3, noise=model) == {"011": 3}


def test_a_composite_gate_is_opened_unless_the_model_names_it():
    inner, circuit = QuantumCircuit(1, name="pulse"), QuantumCircuit(1)
    inner.id(0)
    circuit.append(inner.to_gate(), [0])
    both = flipping("id")
    both.add_all_qubit_quantum_error(noise.pauli_error([("Z", 1)]), "pulse")
    assert sopsim.probability(circuit, "1", noise=flipping("id")) == pytest.approx(1)
    assert sopsim.probability(circuit, "0", noise=both) == pytest.approx(1)


@pytest.mark.parametrize("version", [qasm2, qasm3])
def test_files_take_a_model(version, tmp_path):
    circuit, model = QuantumCircuit(2), cases.aer_model(np.random.default_rng(5))
    circuit.h([0, 1])
    circuit.cx(1, 0)
    circuit.reset(1)
    circuit.rx(0.4, 1)
    (path := tmp_path / "circuit.qasm").write_text(version.dumps(circuit))
    found = [sopsim.probability(path, f"{state:02b}", noise=model) for state in range(4)]
    assert found == pytest.approx(cases.aer_state(circuit, model).probabilities(), abs=1e-9)


def test_custom_passes_run():
    model, circuit = noise.NoiseModel(), QuantumCircuit(2)
    model._custom_noise_passes.append(noise.LocalNoisePass(lambda *_: FLIP, XGate))
    circuit.x(0)
    circuit.y(1)
    assert sopsim.probability(circuit, "10", noise=model) == pytest.approx(1)


def channels_of(error):
    circuit = QuantumCircuit(error.num_qubits)
    circuit.append(error, circuit.qubits)
    (statement,) = sopsim.load(circuit).body
    return [statement.channels[index] for index in statement.channel_ids]


def test_composed_errors_come_apart():
    damping = noise.amplitude_damping_error(0.1)
    first, *rest = channels_of(noise.depolarizing_error(0.1, 2).compose(damping.tensor(damping)))
    assert (type(first), len(first.paulis)) == (PauliChannel, 15)
    assert [(type(c), np.count_nonzero(c.operators)) for c in rest] == [(KrausChannel, 3)] * 2
    multiplied_out = Kraus(SuperOp(damping.tensor(noise.phase_damping_error(0.2))))
    assert {type(c) for c in channels_of(multiplied_out) if c.num_wires == 1} == {
        PauliChannel,
        KrausChannel,
    }


def test_a_very_weak_error_is_kept():
    (channel,) = channels_of(noise.PauliError(["I", "X"], [1, 1e-20]))
    assert channel.probabilities == (1e-20,)


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (Instruction("kraus", 1, 0, [np.eye(2) * 0.9]), "does not preserve the trace"),
        (Instruction("kraus", 1, 0, [np.full((2, 2), math.nan)]), "does not preserve the trace"),
        (Instruction("kraus", 1, 0, [np.eye(4)]), "2 rows and columns"),
        (Instruction("superop", 1, 0, [np.eye(4)[[0, 2, 1, 3]]]), "not completely positive"),
        (noise.PauliError(["I", "X"], [1.2, -0.2]), r"probability 1.2, outside \[0, 1\]"),
        (noise.PauliError(["I", "X"], [0.5, 0.2]), "add up to 0.7"),
        (noise.PauliLindbladError(["X"], [-0.1]), r"outside \[0, 1\]"),
    ],
)
def test_what_is_no_channel_is_refused(operation, message):
    circuit = QuantumCircuit(1)
    circuit.append(operation, [0])
    with pytest.raises(sopsim.InputError, match=message):
        sopsim.load(circuit)


def test_a_cirq_channel_must_preserve_the_trace():
    leaky = cirq.KrausChannel([np.eye(2) * 0.5]).on(cirq.LineQubit(0))
    with pytest.raises(sopsim.InputError, match="does not preserve the trace"):
        sopsim.sample(cirq.Circuit(leaky), 1)


def test_noise_that_cannot_be_attached_is_refused():
    circuit, model, joint = QuantumCircuit(2), flipping("x"), noise.NoiseModel()
    circuit.x(0, label="wide")
    circuit.measure_all()
    joint.add_readout_error(np.eye(4)[::-1], [0, 1])
    annotated = QuantumCircuit(1)
    annotated.append(AnnotatedOperation(HGate(), InverseModifier()), [0])
    for given, attached, message in [
        (circuit, cirq.depolarize(0.1), "must be a NoiseModel"),
        (cirq.Circuit(cirq.X(cirq.LineQubit(0))), model, "noise for a Cirq circuit"),
        (sopsim.load(circuit), model, "before loading"),
        (circuit, joint, "on several qubits at once"),
        (circuit, flipping("wide", error=FLIP.tensor(FLIP)), "is on 2 qubits"),
        (annotated, model, "transpile the circuit"),
    ]:
        with pytest.raises(sopsim.SopsimError, match=message):
            sopsim.sample(given, 1, noise=attached)


def test_amplitudes_and_equivalence_refuse_noise():
    circuit = QuantumCircuit(1)
    circuit.append(noise.depolarizing_error(0.1, 1), [0])
    for query in (
        lambda: sopsim.amplitude(circuit, "0"),
        lambda: sopsim.exact_amplitude(circuit, "0"),
        lambda: sopsim.compile_amplitude(circuit),
        lambda: sopsim.equivalent(circuit, circuit),
    ):
        with pytest.raises(sopsim.UnsupportedError, match="noise"):
            query()
