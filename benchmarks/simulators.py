"""An adapter for each simulator.

An adapter builds the simulator's own form of the circuit, off the clock, and returns the call to
time: everything from that form to the answer. Samples are left in the form they come in.
Adapters import their simulator when called, since each may live in a different interpreter.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.circuits import Circuit, Job, device_noise
from benchmarks.sweep_adapters import aer_sweep, qulacs_sweep, sopsim_sweep

Call = Callable[[], Any]

_STATE_VECTOR_QUBITS = 28
_DENSE_OBSERVABLE_QUBITS = 8
_CLIFFORD = {"h", "x", "z", "s", "sdg", "cx", "cz", "measure", "reset", "x_if"}
_SAMPLE_QUERIES = ("sample", "noisy", "dynamic")
_SWEEP_QUERIES = ("sweep", "gradient")


class Declined(Exception):
    """The simulator does not take this kind of circuit."""


@dataclass(frozen=True)
class Simulator:
    package: str
    queries: tuple[str, ...]
    prepare: Callable[[Job], Call]
    # Relative to the size of the answer.
    tolerance: float = 1e-6
    modulus_only: bool = False
    # The method that sopsim is forced to use, in the cases that name it.
    method: str | None = None


class Events(NamedTuple):
    """A row for each shot. If `packed`, a row is bytes of eight, lowest bit first."""

    detectors: Any
    observables: Any
    packed: bool


def _is_clifford(circuit: Circuit) -> bool:
    return all(gate.name in _CLIFFORD for gate in circuit.gates)


def _sopsim(job: Job) -> Call:
    import sopsim

    if job.query in _SWEEP_QUERIES:
        return sopsim_sweep(job)
    if job.query == "detect":
        return _sopsim_detect(job)
    if job.query in _SAMPLE_QUERIES:
        noise = device_noise() if job.query == "noisy" else None
        measured = job.circuit.to_qiskit(job.read)
        return partial(sopsim.sample, measured, job.argument, noise=noise, seed=1)
    circuit = job.circuit.to_qiskit()
    if job.query == "equivalent":
        return partial(sopsim.equivalent, circuit, job.argument.to_qiskit())
    if job.query == "amplitudes":
        return partial(sopsim.amplitudes, circuit, [bits[::-1] for bits in job.argument])
    return partial(getattr(sopsim, job.query), circuit, job.argument[::-1])


def _sopsim_detect(job: Job) -> Call:
    import stim

    import sopsim

    circuit = stim.Circuit(re.sub(r"R_Z\((.*)\)", r"I[R_Z(theta=\1*pi)]", job.stim_text))

    def call() -> Events:
        sampler = sopsim.compile_sampler(circuit)
        detectors, observables = sampler.detect(job.argument, seed=1, bit_packed=True)
        return Events(detectors, observables, packed=True)

    return call


def _sopsim_forced(method: str, job: Job) -> Call:
    import sopsim

    query: Callable[..., Any] = _sopsim(job)

    def call() -> Any:
        try:
            return query(method=method)
        except (sopsim.LimitError, sopsim.UnsupportedError):
            raise Declined from None

    return call


def _sopsim_exact(job: Job) -> Call:
    import sopsim

    circuit = job.circuit.to_qiskit()

    def call() -> Any:
        try:
            return sopsim.exact_amplitude(circuit, job.argument[::-1])
        except sopsim.InexactError:
            raise Declined from None

    return call


def _sopsim_singly(job: Job) -> Call:
    import sopsim

    circuit = job.circuit.to_qiskit()
    return lambda: [sopsim.amplitude(circuit, bits[::-1]) for bits in job.argument]


def _aer(method: str, job: Job) -> Call:
    from qiskit.quantum_info import Pauli
    from qiskit_aer import AerSimulator

    if method == "statevector" and job.circuit.width > _STATE_VECTOR_QUBITS:
        raise Declined
    if method == "stabilizer" and not _is_clifford(job.circuit):
        raise Declined
    noise = device_noise() if job.query == "noisy" else None
    backend = AerSimulator(method=method, noise_model=noise, seed_simulator=1)
    if job.query == "sweep":
        return aer_sweep(backend, job)
    if job.query in _SAMPLE_QUERIES:
        measured = job.circuit.to_qiskit(job.read)
        return lambda: backend.run(measured, shots=job.argument).result().get_counts()
    circuit = job.circuit.to_qiskit()

    def saved() -> Any:
        return backend.run(circuit, shots=1).result().data()["saved"]

    if job.query == "expectation":
        circuit.save_expectation_value(Pauli(job.argument[::-1]), circuit.qubits, label="saved")
        return saved
    if method == "statevector":
        circuit.save_amplitudes([int(job.argument[::-1], 2)], label="saved")
        return lambda: saved()[0]
    # `save_amplitudes` takes indices of at most 64 bits, so the chain is contracted here.
    circuit.save_matrix_product_state(label="saved")

    def contract() -> complex:
        sites, bonds = saved()
        product = sites[0][int(job.argument[0])]
        for bond, site, bit in zip(bonds, sites[1:], job.argument[1:], strict=True):
            product = (product * bond) @ site[int(bit)]
        return product.item()

    return contract


def _qsim(job: Job) -> Call:
    import cirq
    import qsimcirq

    if job.circuit.width > _STATE_VECTOR_QUBITS:
        raise Declined
    gates: dict[str, Any] = {
        **{"h": cirq.H, "x": cirq.X, "z": cirq.Z, "s": cirq.S, "t": cirq.T},
        **{"sdg": cirq.S**-1, "tdg": cirq.T**-1, "cx": cirq.CX, "cz": cirq.CZ, "ccx": cirq.CCX},
        **{"p": lambda radians: cirq.Z ** (radians / math.pi), "cp": cirq.cphase, "rx": cirq.rx},
    }
    line = cirq.LineQubit.range(job.circuit.width)
    circuit = cirq.Circuit(
        cirq.I.on_each(line),
        (
            (gates[name] if radians is None else gates[name](radians)).on(
                *(line[q] for q in qubits)
            )
            for name, qubits, radians, _ in job.circuit.gates
        ),
    )
    options = qsimcirq.QSimOptions(cpu_threads=os.cpu_count() or 1, max_fused_gate_size=4)
    simulator = qsimcirq.QSimSimulator(options, seed=1)
    if job.query == "amplitude":
        return lambda: simulator.compute_amplitudes(circuit, [int(job.argument, 2)])[0]
    circuit.append(cirq.measure(line[: job.read], key="all"))
    return lambda: simulator.run(circuit, repetitions=job.argument).measurements["all"]


def _qulacs(by_cones: bool, job: Job) -> Call:
    if by_cones != (job.circuit.width > _STATE_VECTOR_QUBITS):
        raise Declined
    return qulacs_sweep(job, by_cones)


def _quimb(job: Job) -> Call:
    import quimb
    import quimb.tensor
    from cotengra import RandomGreedyOptimizer

    renamed = {"p": "U1", "cp": "CU1"}
    gates = [
        (renamed.get(name, name.upper()), *([] if radians is None else [radians]), *qubits)
        for name, qubits, radians, _ in job.circuit.gates
    ]

    def network() -> Any:
        circuit = quimb.tensor.Circuit(job.circuit.width)
        circuit.apply_gates(gates)
        return circuit

    # The default search takes seconds here, and then remembers its paths from one run to the next.
    search = partial(RandomGreedyOptimizer, parallel=False, seed=1)
    if job.query == "amplitude":
        return lambda: network().amplitude(job.argument, optimize=search())
    factors = {qubit: letter for qubit, letter in enumerate(job.argument) if letter != "I"}
    if len(factors) > _DENSE_OBSERVABLE_QUBITS:
        raise Declined
    observable = quimb.kron(*map(quimb.pauli, factors.values()))
    return lambda: network().local_expectation(observable, tuple(factors), optimize=search())


def _stim_text(circuit: Circuit) -> str:
    """In Stim's language as Clifft extends it, up to a global phase. Angles are in half turns."""
    names = {"sdg": "S_DAG", "tdg": "T_DAG", "p": "R_Z", "rx": "R_X", "measure": "M", "reset": "R"}
    lines, measured = [], []
    for name, qubits, radians, _ in circuit.gates:
        targets = " ".join(map(str, qubits))
        if name == "while":
            raise Declined
        if name == "measure":
            measured.append(qubits[0])
        if name == "x_if":
            lines.append(f"CX rec[-{1 + measured[::-1].index(qubits[0])}] {qubits[1]}")
        elif radians is None:
            lines.append(f"{names.get(name, name.upper())} {targets}")
        elif name != "cp":
            lines.append(f"{names[name]}({radians / math.pi!r}) {targets}")
        else:
            half = radians / math.tau
            lines += [f"R_Z({half!r}) {targets}", f"CX {targets}"]
            lines += [f"R_Z({-half!r}) {qubits[1]}", f"CX {targets}"]
    return "\n".join(lines) + "\n"


def _measured_text(job: Job) -> str:
    return _stim_text(job.circuit) + "M " + " ".join(map(str, range(job.read)))


def _stim(job: Job) -> Call:
    import stim

    if not _is_clifford(job.circuit) or "R_Z" in job.stim_text:
        raise Declined
    if job.query != "detect":
        circuit = stim.Circuit(_measured_text(job))
        return lambda: circuit.compile_sampler(seed=1).sample(job.argument)[:, -job.read :]
    circuit = stim.Circuit(job.stim_text)

    def detect() -> Events:
        sampler = circuit.compile_detector_sampler(seed=1)
        rows = sampler.sample(job.argument, separate_observables=True, bit_packed=True)
        return Events(rows[0], rows[1], packed=True)

    return detect


def _clifft(job: Job) -> Call:
    import clifft

    def shots(text: str) -> Any:
        return clifft.sample(clifft.compile(text), job.argument, seed=1, threads="auto")

    def detect() -> Events:
        result = shots(job.stim_text)
        return Events(result.detectors, result.observables, packed=False)

    if job.query == "detect":
        return detect
    if job.query in _SAMPLE_QUERIES:
        measured = _measured_text(job)
        return lambda: shots(measured).measurements[:, -job.read :]
    text = _stim_text(job.circuit)
    if job.query == "expectation":
        factors = (f"{letter}{qubit}" for qubit, letter in enumerate(job.argument) if letter != "I")
        text += "EXP_VAL " + "*".join(factors)
        return lambda: clifft.sample(clifft.compile(text), 1).exp_vals.item()

    def moduli() -> Any:
        return np.sqrt(clifft.basis_probabilities(clifft.compile(text), job.argument))

    return moduli if job.query == "amplitudes" else lambda: moduli().item()


def _zx_diagram(job: Job) -> Any:
    """The amplitude of a Clifford+T circuit, as a closed PyZX graph."""
    import pyzx

    names = {"h": "HAD", "x": "NOT", "cx": "CNOT", "cz": "CZ", "ccx": "TOF"}
    eighths = {"t": 1, "s": 2, "z": 4, "sdg": 6, "tdg": 7}
    circuit = pyzx.Circuit(job.circuit.width)
    for name, qubits, *_ in job.circuit.gates:
        if name in eighths:
            circuit.add_gate("ZPhase", *qubits, phase=Fraction(eighths[name], 4))
        elif name in names:
            circuit.add_gate(names[name], *qubits)
        else:
            raise Declined
    diagram = circuit.to_basic_gates().to_graph()
    diagram.apply_state("0" * job.circuit.width)
    diagram.apply_effect(job.argument)
    return diagram


def _pyzx(job: Job) -> Call:
    import pyzx

    diagram = _zx_diagram(job)
    return lambda: pyzx.tensorfy(diagram.copy(), strategy="rw-auto").item()


def _ddsim(job: Job) -> Call:
    import mqt.core
    import mqt.ddsim

    circuit = mqt.core.load(job.circuit.to_qiskit())

    def amplitude() -> complex:
        simulator = mqt.ddsim.CircuitSimulator(circuit)
        simulator.simulate(0)
        return simulator.get_constructed_dd().get_amplitude(job.circuit.width, job.argument)

    return amplitude


def _qcec(job: Job) -> Call:
    import mqt.core
    import mqt.qcec

    pair = [mqt.core.load(circuit.to_qiskit()) for circuit in (job.circuit, job.argument)]
    verdicts = {"equivalent": True, "equivalent_up_to_global_phase": True, "not_equivalent": False}

    def verify() -> bool:
        verdict = mqt.qcec.verify(*pair).equivalence.name
        if verdict not in verdicts:
            raise RuntimeError(f"no verdict: {verdict}")
        return verdicts[verdict]

    return verify


SOPSIM_PACKAGE = "sopsim-quantum"
_STATE_QUERIES = ("amplitude", "sample", "expectation")
_AER_QUERIES = (*_STATE_QUERIES, "noisy", "dynamic", "sweep")
METHODS = {
    "amplitude": ("tables", "branching", "forward"),
    "sample": ("table", "chain", "marginals", "stepwise", "forward"),
}

SIMULATORS = {
    "sopsim": Simulator(
        SOPSIM_PACKAGE, (*_AER_QUERIES, "amplitudes", "equivalent", "gradient", "detect"), _sopsim
    ),
    "sopsim exact": Simulator(SOPSIM_PACKAGE, ("amplitude",), _sopsim_exact),
    "sopsim singly": Simulator(SOPSIM_PACKAGE, ("amplitudes",), _sopsim_singly),
    **{
        f"`{method}`": Simulator(
            SOPSIM_PACKAGE,
            tuple(query for query, methods in METHODS.items() if method in methods),
            partial(_sopsim_forced, method),
            method=method,
        )
        for method in dict.fromkeys(METHODS["amplitude"] + METHODS["sample"])
    },
    "Aer": Simulator("qiskit-aer", _AER_QUERIES, partial(_aer, "statevector")),
    "Aer MPS": Simulator("qiskit-aer", _AER_QUERIES, partial(_aer, "matrix_product_state"), 1e-4),
    "Aer stabilizer": Simulator("qiskit-aer", ("dynamic",), partial(_aer, "stabilizer")),
    "Qulacs": Simulator("qulacs", _SWEEP_QUERIES, partial(_qulacs, False)),
    "Qulacs by cones": Simulator("qulacs", _SWEEP_QUERIES, partial(_qulacs, True)),
    "qsim": Simulator("qsimcirq", ("amplitude", "sample"), _qsim, 1e-3),
    "quimb": Simulator("quimb", ("amplitude", "expectation"), _quimb),
    "Stim": Simulator("stim", ("sample", "dynamic", "detect"), _stim),
    "Clifft": Simulator(
        "clifft", (*_STATE_QUERIES, "amplitudes", "dynamic", "detect"), _clifft, modulus_only=True
    ),
    "PyZX": Simulator("pyzx", ("amplitude",), _pyzx),
    "DDSIM": Simulator("mqt.ddsim", ("amplitude",), _ddsim, 1e-4),
    "QCEC": Simulator("mqt.qcec", ("equivalent",), _qcec),
}
