"""`sopsim warm-up`: small queries that, between them, call every kernel."""

from __future__ import annotations

import time
from math import pi
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sopsim
from sopsim.cli.commands import Answer

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from sopsim.circuits.circuit import Circuit

_ERROR_CORRECTION = """
RX 0 1 2
T 0 1
DEPOLARIZE2(0.1) 0 1
CX 0 1 1 2
H 0
T 0
MPP X0*X1 Z1*Z2
M 0 1
DETECTOR rec[-3]
OBSERVABLE_INCLUDE(0) rec[-1]
"""
_PAULI_NOISE = """
H 0 1
T 0
DEPOLARIZE1(0.1) 0 1
H 0
M 0 1
"""


def compile_kernels() -> Answer:
    started = time.perf_counter()
    for queries in (_amplitudes, _expectations, _samples, _noise_and_feedback):
        queries()
    seconds = time.perf_counter() - started
    return Answer(f"all kernels are ready ({seconds:.1f} s)", {"seconds": seconds})


def _from_stim(text: str) -> Circuit:
    from sopsim.frontends.text_files import SavedFile

    return sopsim.load(SavedFile(text.encode(), "warm-up.stim", Path()))


def _layers(width: int, depth: int, angle: Any = 0.3) -> QuantumCircuit:
    """Rewriting leaves all of it."""
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(width)
    for layer in range(depth):
        circuit.h(range(width))
        circuit.p(angle, range(width))
        for qubit in range(width):
            circuit.cz(qubit, (qubit + 1 + (qubit * qubit + layer) % (width - 1)) % width)
    circuit.h(range(width))
    return circuit


def _toffolis(width: int) -> QuantumCircuit:
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(width)
    for _ in range(2):
        circuit.h(range(width))
        for qubit in range(width):
            circuit.ccz(qubit, (qubit + 1) % width, (qubit + 3) % width)
    circuit.h(range(width))
    return circuit


def _amplitudes() -> None:
    for method in ("tables", "forward"):
        for circuit in (_layers(6, 3, pi / 4), _layers(17, 8, pi / 4)):
            sopsim.amplitude(circuit, 0, method=method)
            sopsim.exact_amplitude(circuit, 0, method=method)
            sopsim.amplitudes(circuit, range(16), method=method)
    sopsim.amplitude(_layers(22, 6), 0, method="tables")  # with joins that threads share
    sopsim.amplitude(_toffolis(24), 0, method="branching")
    sopsim.exact_amplitude(_toffolis(8), 0, method="branching")
    sopsim.equivalent(_layers(4, 2), _layers(4, 3))


def _expectations() -> None:
    from qiskit.circuit import Parameter

    observable = {"IIIIZZ": 1.0, "IIXXII": 1.0, "YIIIIY": 1.0}
    for method in ("tables", "forward", "density"):
        energy = sopsim.compile_expectation(
            _layers(6, 2, Parameter("angle")), observable, method=method
        )
        energy([[0.1], [0.2]])
        energy.value_and_gradient([0.1])
        sopsim.probability(_layers(6, 2), "**00**", method=method)


def _samples() -> None:
    from qiskit import transpile

    circuit = _layers(6, 3)
    circuit.ccx(0, 1, 2)
    for method in ("table", "chain", "marginals", "stepwise", "forward"):
        sopsim.sample(circuit, 100, seed=0, method=method)
    sopsim.sample(_layers(16, 40), 100, seed=0, method="forward")  # on one table
    lowered = transpile(_toffolis(20), basis_gates=["rz", "sx", "x", "cx"], optimization_level=0)
    sopsim.plan(lowered, shots=1)
    sampler = sopsim.compile_sampler(_from_stim(_ERROR_CORRECTION))
    sampler.detect(100, seed=0)
    sampler.survivors(100, seed=0)


def _noise_and_feedback() -> None:
    noisy = _from_stim(_PAULI_NOISE)
    for method in ("faults", "products"):
        sopsim.sample(noisy, 100, seed=0, method=method)
    circuit = _layers(3, 2)
    circuit.measure_all()
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.h(1)
    circuit.measure(1, 1)
    sopsim.sample(circuit, 100, seed=0, method="forward")
