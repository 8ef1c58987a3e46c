"""The adapters for sweeps and gradients. Each call gives a value or a gradient for each point."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.circuits import Circuit, Job

# On small states, threads make Qulacs's expectation values three times slower.
_QULACS_THREADED_QUBITS = 13


def _qiskit_observable(job: Job) -> Any:
    from qiskit.quantum_info import SparsePauliOp

    return SparsePauliOp.from_list([(p[::-1], w) for p, w in job.argument.weights.items()])


def sopsim_sweep(job: Job) -> Callable[[], Any]:
    import sopsim

    circuit, observable = job.circuit.to_qiskit(), _qiskit_observable(job)
    points = np.array(job.argument.points)

    def call() -> Any:
        compiled = sopsim.compile_expectation(circuit, observable)
        return compiled(points) if job.query == "sweep" else compiled.value_and_gradient(points)[1]

    return call


def aer_sweep(backend: Any, job: Job) -> Callable[[], Any]:
    circuit, points = job.circuit.to_qiskit(), np.array(job.argument.points)
    circuit.save_expectation_value(_qiskit_observable(job), circuit.qubits, label="saved")
    binds = [dict(zip(circuit.parameters, points.T.tolist(), strict=True))]

    def call() -> Any:
        result = backend.run(circuit, binds, shots=1, max_parallel_experiments=0).result()
        return [result.data(point)["saved"] for point in range(len(points))]

    return call


def _light_cone(circuit: Circuit, pauli: str) -> tuple[Circuit, str]:
    """The gates that a Pauli string depends on, and that string, on their qubits alone."""
    reached, gates = {qubit for qubit, letter in enumerate(pauli) if letter != "I"}, []
    for gate in reversed(circuit.gates):
        if reached.intersection(gate.qubits):
            reached.update(gate.qubits)
            gates.append(gate)
    index = {qubit: i for i, qubit in enumerate(sorted(reached))}
    gates = [gate._replace(qubits=tuple(index[q] for q in gate.qubits)) for gate in gates[::-1]]
    return Circuit(len(index), gates), "".join(pauli[qubit] for qubit in index)


def _qulacs_part(
    query: str, circuit: Circuit, weights: dict[str, float]
) -> Callable[[np.ndarray], np.ndarray]:
    import qulacs

    built, used = qulacs.ParametricQuantumCircuit(circuit.width), []
    for gate in circuit.gates:
        if gate.parameter is None:
            getattr(built, f"add_{gate.name.upper()}_gate")(*gate.qubits)
        else:
            getattr(built, f"add_parametric_{gate.name.upper()}_gate")(*gate.qubits, 0)
            used.append(gate.parameter)
    observable, state = qulacs.Observable(circuit.width), qulacs.QuantumState(circuit.width)
    for pauli, weight in weights.items():
        factors = (f"{letter} {qubit}" for qubit, letter in enumerate(pauli) if letter != "I")
        observable.add_operator(weight, " ".join(factors))
    small = circuit.width < _QULACS_THREADED_QUBITS
    mean = (
        observable.get_expectation_value_single_thread
        if small
        else observable.get_expectation_value
    )

    def evaluate(points: np.ndarray) -> np.ndarray:
        results = np.zeros(len(points) if query == "sweep" else points.shape)
        # Qulacs rotates the other way.
        for row, angles in enumerate((-points[:, used]).tolist()):
            for place, angle in enumerate(angles):
                built.set_parameter(place, angle)
            if query == "gradient":
                results[row, used] = np.negative(built.backprop(observable))
                continue
            state.set_zero_state()
            built.update_quantum_state(state)
            results[row] = mean(state)
        return results

    return evaluate


def qulacs_sweep(job: Job, by_cones: bool) -> Callable[[], Any]:
    """Qulacs has no light cones of its own, so they are cut out here, off the clock."""
    weights, points = job.argument.weights, np.array(job.argument.points)
    if by_cones:
        cones = ((*_light_cone(job.circuit, pauli), w) for pauli, w in weights.items())
        parts = [_qulacs_part(job.query, cone, {pauli: w}) for cone, pauli, w in cones]
    else:
        parts = [_qulacs_part(job.query, job.circuit, weights)]
    return lambda: sum(part(points) for part in parts)
