"""Answers for wide circuits that follow from their structure, found without sopsim."""

from __future__ import annotations

import numpy as np

from benchmarks.circuits import Circuit


def z_mean(circuit: Circuit, qubits: set[int], rounds: int) -> float:
    """Of Z on `qubits` after QAOA or IQP, where each round reaches one edge further."""
    from qiskit.quantum_info import Pauli, Statevector

    near = set(qubits)
    for _ in range(rounds):
        near |= {q for gate in circuit.gates if near & set(gate.qubits) for q in gate.qubits}
    index, cone = {qubit: i for i, qubit in enumerate(sorted(near))}, Circuit(len(near))
    for gate in circuit.gates:
        if near.issuperset(gate.qubits):
            cone.add(gate.name, *(index[qubit] for qubit in gate.qubits), radians=gate.radians)
    state = Statevector(cone.to_qiskit())
    return state.expectation_value(Pauli("Z" * len(qubits)), [index[q] for q in qubits]).real


def coloured_cubic_amplitude(circuit: Circuit, bits: str) -> float:
    """The phase is linear in each register, so fixing the first leaves a linear system."""
    size = circuit.width // 3
    # Each wire is a parity of its register's inputs. Axes: first, second and third register.
    wires = np.tile(np.eye(size, dtype=np.int64), (3, 1))
    cubic = np.zeros((size, size, size), np.int64)
    for gate in circuit.gates:
        if gate.name == "cx":
            wires[gate.qubits[1]] ^= wires[gate.qubits[0]]
        elif gate.name == "ccx":
            cubic ^= np.einsum("i,j,k", *wires[list(gate.qubits)])
    chosen = wires * np.array([[int(bit)] for bit in bits])
    first, second, third = chosen.reshape(3, size, size).sum(axis=1) % 2
    inputs = (np.arange(1 << size)[:, None] >> np.arange(size)) & 1
    # An equation has its right side in bit 0, and the third register's coefficients above.
    place = 2 << np.arange(size)
    systems = (np.tensordot(inputs, cubic, 1) % 2) @ place + second
    signs = 1 - 2 * (inputs @ first % 2)
    sums = [_signed_solutions(system, int(third @ place)) for system in systems.tolist()]
    return float(signs @ sums) / 4**size


def _signed_solutions(equations: list[int], parity: int) -> int:
    """The sum of (-1)^parity over the solutions of a square system."""
    pivots: list[int] = []

    def reduced(row: int) -> int:
        for pivot in pivots:
            row = min(row, row ^ pivot)
        return row

    for equation in equations:
        if row := reduced(equation):
            pivots.append(row)
    sign = reduced(parity)
    return 0 if 1 in pivots or sign > 1 else (-1) ** sign * 2 ** (len(equations) - len(pivots))
