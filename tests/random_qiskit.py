"""Seeded random circuits over all of Qiskit's gates."""

import math
from random import Random

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, library
from qiskit.quantum_info import SparsePauliOp, random_clifford, random_unitary

STANDARD_GATES = [
    gate for gate in library.get_standard_gate_name_mapping().values() if isinstance(gate, Gate)
] + [library.C3XGate()]


def random_angle(rng, dyadic):
    if dyadic or rng.random() < 0.3:
        return rng.randrange(-16, 17) * math.pi / 8
    return rng.uniform(-7, 7)


def random_standard_gate(rng, width, dyadic):
    gate = rng.choice([gate for gate in STANDARD_GATES if gate.num_qubits <= width])
    return gate.base_class(*[random_angle(rng, dyadic) for _ in gate.params])


def random_gate(rng, width, dyadic, depth=2):
    """A standard, controlled, annotated, nested or library gate on at most `width` qubits."""
    kind = rng.randrange(14) if depth and width else -1
    size, seed = rng.randint(min(1, width), width), rng.getrandbits(32)
    if kind in (0, 1) and size > 1:
        count = rng.randint(1, size - 1)
        state = rng.getrandbits(count)
        if kind == 0:
            base = random_gate(rng, size - count, dyadic, depth - 1)
            return base.control(count, ctrl_state=state, annotated=True)
        if size > 2 and rng.random() < 0.5:
            return library.MCXGate(size - 1, ctrl_state=rng.getrandbits(size - 1))
        return library.MCPhaseGate(random_angle(rng, dyadic), count, ctrl_state=state)
    if kind == 2:
        inner = QuantumCircuit(size, global_phase=random_angle(rng, dyadic))
        for _ in range(3):
            gate = random_gate(rng, size, dyadic, depth - 1)
            inner.append(gate, rng.sample(range(size), gate.num_qubits))
        custom = Gate(rng.choice(["h", "cx", "custom"]), size, [])
        custom.definition = inner
        return custom
    if kind == 3:
        base = random_gate(rng, width, dyadic, depth - 1)
        return base.power(rng.choice([-2, -1, 2, 3]), annotated=True)
    if kind == 4:
        return _library_gate(rng, min(size, 3), dyadic, seed)
    return random_standard_gate(rng, width, dyadic)


def _library_gate(rng, size, dyadic, seed):
    def label():
        return "".join(rng.choices("IXYZ", k=size))

    phases = [random_angle(rng, dyadic) for _ in range(1 << size)]
    makers = [
        lambda: library.QFTGate(size),
        lambda: library.PermutationGate(rng.sample(range(size), size)),
        lambda: library.PauliGate(label()),
        lambda: library.DiagonalGate(np.exp(1j * np.array(phases))),
        lambda: library.PauliEvolutionGate(SparsePauliOp(label()), phases[0]),
        lambda: random_clifford(size, seed).to_circuit().to_gate(),
    ]
    if not dyadic:
        makers += [
            lambda: library.UnitaryGate(random_unitary(1 << size, seed)),
            lambda: library.PauliEvolutionGate(SparsePauliOp([label(), label()], [0.4, 1.1]), 0.7),
        ]
    return rng.choice(makers)()


def random_circuit(num_qubits, num_gates, seed, *, dyadic=False, standard_only=False):
    """A unitary circuit with a global phase. With `dyadic`, all angles are multiples of π/8."""
    rng = Random(seed)
    circuit = QuantumCircuit(num_qubits, global_phase=random_angle(rng, dyadic))
    for _ in range(num_gates):
        gate = random_gate(rng, num_qubits, dyadic, depth=0 if standard_only else 2)
        circuit.append(gate, rng.sample(range(num_qubits), gate.num_qubits))
    return circuit


class MatrixTurn(Gate):
    """RY, known only by its matrix, so that it cannot be read with a free angle."""

    def __init__(self, angle):
        super().__init__("matrix_turn", 1, [angle])

    def __array__(self, dtype=None, copy=None):
        cos, sin = np.cos(float(self.params[0]) / 2), np.sin(float(self.params[0]) / 2)
        return np.array([[cos, -sin], [sin, cos]], dtype or complex)
