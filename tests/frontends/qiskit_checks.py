"""What the tests of the Qiskit frontend share."""

import numpy as np
from qiskit import QuantumCircuit

import sopsim
from sopsim.circuits.unitary import unitary_gates
from tests.dense import apply_gates


def alone(operation):
    circuit = QuantumCircuit(max(operation.num_qubits, 1), operation.num_clbits)
    circuit.append(operation, range(operation.num_qubits), circuit.clbits)
    return circuit


def matrix_of(circuit):
    """With the scratch wires in |0⟩ before and after."""
    gates = unitary_gates(sopsim.load(circuit), from_zero=False)
    size = 1 << circuit.num_qubits
    return apply_gates(gates, np.eye(1 << gates.num_wires, size))[:size]
