"""Optimise two rounds of QAOA for MaxCut on a random 3-regular graph of 100 vertices."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize

import sopsim

QUBITS, ROUNDS = 100, 2

# A ring, and a random matching that repeats none of its edges.
rng, edges = np.random.default_rng(0), set()
while len(edges) < 3 * QUBITS // 2:
    pairs = [(q, (q + 1) % QUBITS) for q in range(QUBITS)]
    pairs += rng.permutation(QUBITS).reshape(-1, 2).tolist()
    edges = {(min(pair), max(pair)) for pair in pairs}

circuit = QuantumCircuit(QUBITS)
circuit.h(range(QUBITS))
betas, gammas = ParameterVector("beta", ROUNDS), ParameterVector("gamma", ROUNDS)
for beta, gamma in zip(betas, gammas, strict=True):
    for a, b in sorted(edges):
        circuit.rzz(gamma, a, b)
    circuit.rx(beta, range(QUBITS))

# An edge is cut with probability (1 - <ZZ>) / 2, so the least energy cuts the most.
energy = SparsePauliOp.from_sparse_list([("ZZ", edge, 1) for edge in sorted(edges)], QUBITS)
compiled = sopsim.compile_expectation(circuit, energy)
result = minimize(compiled.value_and_gradient, [-0.8, -0.4, 0.4, 0.8], jac=True)

print(f"after {result.nfev} gradients, {(1 - result.fun / len(edges)) / 2:.2%} of edges are cut")
for name, value in zip(compiled.parameters, result.x, strict=True):
    print(f"{name} = {value:.4f}")
