"""Magnetisation of a kicked Ising model on 127 qubits, against the angle of the kick.

The lattice is that of IBM's Eagle processors. The curve goes to kicked_ising.png, which needs
matplotlib.
"""

from math import pi

import numpy as np
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

import sopsim

STEPS = 5

# Seven long rows, at even heights, with a bridge between them at every fourth column.
sites = [(y, x) for y in range(13) for x in range(15) if y % 2 == 0 or x % 4 == (y - 1) % 4]
sites = [site for site in sites if site not in ((0, 14), (12, 0))]
qubit_at = {site: qubit for qubit, site in enumerate(sites)}
edges = [
    (qubit, qubit_at[neighbour])
    for (y, x), qubit in qubit_at.items()
    for neighbour in ((y, x + 1), (y + 1, x))
    if neighbour in qubit_at
]

circuit, kick = QuantumCircuit(len(sites)), Parameter("kick")
for _ in range(STEPS):
    circuit.rx(kick, circuit.qubits)
    for a, b in edges:
        circuit.rzz(-pi / 2, a, b)

spins = [("Z", [qubit], 1 / len(sites)) for qubit in range(len(sites))]
magnetisation = sopsim.compile_expectation(
    circuit, SparsePauliOp.from_sparse_list(spins, len(sites))
)
kicks = np.linspace(0, pi / 2, 257)
curve = magnetisation(kicks[:, None])

for angle, value in zip(kicks[::32], curve[::32], strict=True):
    print(f"kick {angle:.3f}: {value:.6f}")
figure = Figure()
axes = figure.subplots()
axes.plot(kicks, curve)
axes.set(xlabel="kick angle", ylabel="mean Z", title=f"{len(sites)} qubits, {STEPS} steps")
figure.savefig("kicked_ising.png")
