"""Seeded noisy circuits for both frameworks, and the frameworks' own density matrices."""

import cirq
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate, RZZGate
from qiskit.quantum_info import DensityMatrix, Kraus, SuperOp, random_quantum_channel
from qiskit_aer import AerSimulator, noise
from scipy.stats import unitary_group


def _generic(rng, width):
    return Kraus(random_quantum_channel(2**width, rank=2, seed=int(rng.integers(1 << 30))))


def _relaxation(rng, t2):
    return noise.thermal_relaxation_error(1.0, t2, rng.uniform(0.05, 0.4), rng.choice([0, 0.2]))


ONE_QUBIT_ERRORS = [
    lambda rng: noise.depolarizing_error(rng.uniform(0, 0.3), 1),
    lambda rng: noise.pauli_error(list(zip("XYZI", rng.dirichlet([1, 1, 1, 9]), strict=True))),
    lambda rng: noise.amplitude_damping_error(rng.uniform(0, 0.4), rng.choice([0, 0.3])),
    lambda rng: noise.phase_damping_error(rng.uniform(0, 0.4)),
    lambda rng: _relaxation(rng, 0.6),
    lambda rng: _relaxation(rng, 1.7),
    lambda rng: noise.reset_error(0.1, rng.uniform(0, 0.2)),
    lambda rng: noise.coherent_unitary_error(RXGate(rng.uniform(0, 0.5)).to_matrix()),
    lambda rng: noise.mixed_unitary_error(
        [(unitary_group.rvs(2, random_state=rng), 0.2), (np.eye(2), 0.8)]
    ),
    lambda rng: noise.QuantumError(_generic(rng, 1)),
    lambda rng: noise.depolarizing_error(0.1, 1).compose(_relaxation(rng, rng.uniform(0.5, 1.9))),
]


def one_qubit_error(rng):
    return ONE_QUBIT_ERRORS[rng.integers(len(ONE_QUBIT_ERRORS))](rng)


TWO_QUBIT_ERRORS = [
    lambda rng: noise.depolarizing_error(rng.uniform(0, 0.3), 2),
    lambda rng: one_qubit_error(rng).tensor(one_qubit_error(rng)),
    lambda rng: noise.depolarizing_error(0.1, 2).compose(
        _relaxation(rng, 0.7).expand(_relaxation(rng, 1.5))
    ),
    lambda rng: noise.QuantumError(_generic(rng, 2)),
    lambda rng: noise.QuantumError(_generic(rng, 1).tensor(_generic(rng, 1))),
    lambda rng: noise.coherent_unitary_error(RZZGate(0.3).to_matrix()),
    lambda rng: noise.PauliError(["II", "XZ", "YI"], rng.dirichlet([8, 1, 1])),
    lambda rng: noise.PauliLindbladError(["XZ", "IY", "ZZ"], rng.uniform(0, 0.1, 3)),
]


def two_qubit_error(rng):
    return TWO_QUBIT_ERRORS[rng.integers(len(TWO_QUBIT_ERRORS))](rng)


def aer_model(rng):
    model = noise.NoiseModel()
    for name in ("h", "rx", "id", "x", "reset", "delay", "marked"):
        model.add_all_qubit_quantum_error(one_qubit_error(rng), name)
    model.add_all_qubit_quantum_error(two_qubit_error(rng), ["cx", "rzz"])
    model.add_quantum_error(one_qubit_error(rng), "h", [1], warnings=False)
    model.add_quantum_error(two_qubit_error(rng), "cx", [1, 0], warnings=False)
    return model


def qiskit_circuit(rng, width=3, length=14):
    circuit = QuantumCircuit(width)
    for _ in range(length):
        a, b = rng.permutation(width)[:2].tolist()
        angle = rng.uniform(0, 6)
        match rng.integers(14):
            case 0 | 1:
                circuit.h(a)
            case 2 | 3:
                circuit.rx(angle, a, label="marked" if angle < 2 else None)
            case 4 | 5 | 6:
                circuit.cx(a, b, ctrl_state=int(angle > 1))
            case 7:
                circuit.rzz(angle, a, b)
            case 8:
                circuit.t(a) if angle < 3 else circuit.id(a)
            case 9:
                circuit.reset(a) if angle < 3 else circuit.delay(10, a)
            case 10:
                circuit.append(two_qubit_error(rng), [a, b])
            case 11:
                circuit.append(_generic(rng, 1) if angle < 3 else SuperOp(_generic(rng, 1)), [a])
            case _:
                circuit.ry(angle, a)
    return circuit


def aer_state(circuit, model):
    saving = circuit.copy()
    saving.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=model, enable_truncation=False)
    return DensityMatrix(simulator.run(saving, shots=1).result().data()["density_matrix"])


def cirq_channel(rng):
    chance = rng.uniform(0, 0.4)
    mixture = [(chance, unitary_group.rvs(2, random_state=rng)), (1 - chance, np.eye(2))]
    channels = [
        cirq.bit_flip(chance),
        cirq.phase_flip(chance),
        cirq.depolarize(chance),
        cirq.depolarize(chance, n_qubits=2),
        cirq.asymmetric_depolarize(error_probabilities={"XZ": chance, "IY": 0.1}),
        cirq.amplitude_damp(chance),
        cirq.generalized_amplitude_damp(0.7, chance),
        cirq.phase_damp(chance),
        cirq.CNOT.with_probability(chance),
        cirq.DensePauliString("XY").with_probability(chance),
        cirq.amplitude_damp(0.5).with_probability(chance),
        cirq.MixedUnitaryChannel(mixture),
        cirq.KrausChannel(list(_generic(rng, 2).data)),
        cirq.bit_flip(chance).controlled(),
    ]
    return channels[rng.integers(len(channels))]


def cirq_circuit(rng, width=3, length=14):
    qubits = cirq.LineQubit.range(width)
    circuit = cirq.Circuit(cirq.ry(rng.uniform(0, 3)).on(qubit) for qubit in qubits)
    for _ in range(length):
        gates = [cirq.H, cirq.CNOT, cirq.rx(rng.uniform(0, 6)), cirq.CZ**0.3, cirq_channel(rng)]
        gate = gates[min(rng.integers(7), 4)]
        circuit.append(gate.on(*(qubits[i] for i in rng.permutation(width)[: gate.num_qubits()])))
    return circuit


def cirq_state(circuit, model=None):
    noisy = circuit if model is None else circuit.with_noise(model)
    return cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(noisy).final_density_matrix
