"""What is timed: single cases, and series that grow in one parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Any

import sopsim
from benchmarks import families, known_answers
from benchmarks.answers import parity_means
from benchmarks.circuits import Circuit, Gate, Job, Sweep
from benchmarks.simulators import METHODS, SOPSIM_PACKAGE, Simulator

SHOTS = 1000
BATCH = 100
T_COUNT, WIDTH, SAMPLED_T_COUNT = "T count", "width", "T count of the sampled circuit"

# A job, and its answer where the construction gives one.
Instance = tuple[Job, Any]


@dataclass(frozen=True)
class Case:
    name: str
    description: str
    build: Callable[[Random], Instance]
    # Part of `--quick`.
    quick: bool = False
    series: str | None = None
    size: int = 0
    # Multiplies the timeout, where a peer's answer is worth waiting for.
    patience: int = 1
    # If there are any, sopsim is timed with each of these methods forced, and no peer is.
    methods: tuple[str, ...] = ()

    def is_for(self, simulator: Simulator, job: Job) -> bool:
        if simulator.method:
            return simulator.method in self.methods
        if self.methods and simulator.package != SOPSIM_PACKAGE:
            return False
        return job.query in simulator.queries

    def instance(self, seed: int) -> Instance:
        return self.build(Random(f"{seed} {self.name}"))


def _skeleton(circuit: Circuit) -> Circuit:
    return Circuit(circuit.width, [gate for gate in circuit.gates if gate.name != "t"])


def _likely_outputs(circuit: Circuit, count: int, rng: Random) -> list[str]:
    """Outputs of a Clifford+T circuit less its T gates. A random string often has amplitude 0."""
    counts = sopsim.sample(_skeleton(circuit).to_qiskit(), count, seed=rng.getrandbits(32))
    return [key[::-1] for key in sorted(counts) for _ in range(counts[key])]


def _certain_amplitude(family: Callable[[Random], tuple[Circuit, str]], rng: Random) -> Instance:
    return Job("amplitude", *family(rng)), 1


def _certain_sample(family: Callable[[Random], tuple[Circuit, str]], rng: Random) -> Instance:
    circuit, output = family(rng)
    return Job("sample", circuit, SHOTS), parity_means({output[::-1]: SHOTS})


def _amplitude(family: Callable[[Random], Circuit], rng: Random) -> Instance:
    circuit = family(rng)
    return Job("amplitude", circuit, families.random_bits(circuit.width, rng)), None


def _sample(family: Callable[[Random], Circuit], rng: Random) -> Instance:
    return Job("sample", family(rng), SHOTS), None


def _clifford_t_amplitude(width: int, layers: int, t_count: int, rng: Random) -> Instance:
    circuit = families.clifford_t(width, layers, t_count, rng)
    return Job("amplitude", circuit, _likely_outputs(circuit, 1, rng)[0]), None


def _clifford_t_batch(rng: Random) -> Instance:
    circuit = families.clifford_t(100, 10, 16, rng)
    return Job("amplitudes", circuit, _likely_outputs(circuit, BATCH, rng)), None


def _clifford_t_expectation(rng: Random) -> Instance:
    """Of the image of Z on qubit 0 under the circuit less its T gates; most Paulis give 0."""
    from qiskit.quantum_info import Pauli

    circuit = families.clifford_t(60, 6, 20, rng)
    image = Pauli("I" * 59 + "Z").evolve(_skeleton(circuit).to_qiskit(), frame="s")
    return Job("expectation", circuit, image.to_label().lstrip("-")[::-1]), None


def _qaoa_expectation(rng: Random) -> Instance:
    circuit = families.qaoa(50, 2, rng)
    return Job("expectation", circuit, "ZZ" + "I" * 48), known_answers.z_mean(circuit, {0, 1}, 2)


def _few_qubits(read: int, shots: int, rng: Random) -> Instance:
    circuit = families.qaoa(100, 2, rng)
    parities = [{q} for q in range(read)] + [{q, q + 1} for q in range(read - 1)]
    known = [(1 - known_answers.z_mean(circuit, qubits, 2)) / 2 for qubits in parities]
    return Job("sample", circuit, shots, unread=circuit.width - read), known


def _cubic_amplitude(rng: Random) -> Instance:
    job, _ = _amplitude(partial(families.coloured_cubic, 16, 80), rng)
    return job, known_answers.coloured_cubic_amplitude(job.circuit, job.argument)


def _sweep(query: str, width: int, layers: int, terms: int, count: int, rng: Random) -> Instance:
    """Of so many hopping terms, or else of an Ising chain."""
    circuit = families.brickwork(width, layers)
    size = circuit.num_parameters
    points = [[rng.uniform(0, math.tau) for _ in range(size)] for _ in range(count)]
    if terms:
        return Job(query, circuit, Sweep(families.hopping_terms(width, terms, rng), points)), None
    return Job(query, circuit, Sweep(families.ising_chain(width, rng), points)), None


def _shots(query: str, family: Callable[[Random], Circuit], rng: Random) -> Instance:
    return Job(query, family(rng), SHOTS), None


def _detect(distance: int, half_turns: float, shots: int, rng: Random) -> Instance:
    text = families.surface_code(distance, half_turns)
    return Job("detect", Circuit(0), shots, stim_text=text), None


def _equivalent(family: Callable[[Random], Circuit], equal: bool, rng: Random) -> Instance:
    circuit = family(rng)
    other = families.in_t_gates(circuit)
    if not equal:
        index = rng.choice([i for i, gate in enumerate(other.gates) if gate.name == "t"])
        other.gates[index] = Gate("tdg", other.gates[index].qubits)
    return Job("equivalent", circuit, other), equal


def _shift_in_t_gates(rng: Random) -> tuple[Circuit, str]:
    circuit, shift = families.hidden_shift(40, 30, rng)
    return families.in_t_gates(circuit), shift


def _single_cases() -> Iterator[Case]:
    shift = partial(families.hidden_shift, 200, 200)
    reversible = partial(families.reversible, 30, 300)
    yield Case(
        "amplitude/hidden_shift",
        "200 qubits, 400 Toffoli",
        partial(_certain_amplitude, shift),
    )
    yield Case(
        "amplitude/hidden_shift_t",
        "40 qubits, 420 T",
        partial(_certain_amplitude, _shift_in_t_gates),
    )
    yield Case(
        "amplitude/fourier_adder",
        "two 32-bit numbers",
        partial(_certain_amplitude, partial(families.fourier_adder, 32)),
        quick=True,
    )
    yield Case(
        "amplitude/iqp",
        "26 qubits, half of all pairs",
        partial(_amplitude, partial(families.iqp, 26, 0.5)),
    )
    yield Case(
        "amplitude/qaoa", "40 qubits, 2 rounds", partial(_amplitude, partial(families.qaoa, 40, 2))
    )
    yield Case(
        "amplitude/grid", "6×6 qubits, 8 layers", partial(_amplitude, partial(families.grid, 6, 8))
    )
    yield Case(
        "amplitude/dense",
        "20 qubits, 16 layers",
        partial(_amplitude, partial(families.dense, 20, 16)),
    )
    yield Case(
        "amplitude/deep",
        "12 qubits, 2,000 layers",
        partial(_amplitude, partial(families.dense, 12, 2000)),
    )
    yield Case("amplitudes/clifford_t", f"{BATCH} strings, 100 qubits, 16 T", _clifford_t_batch)
    yield Case("sample/hidden_shift", "200 qubits, 400 Toffoli", partial(_certain_sample, shift))
    yield Case(
        "sample/multiplier",
        "63 qubits, on all inputs",
        partial(_sample, lambda rng: families.on_all_inputs(families.multiplier(16), 32)),
    )
    yield Case(
        "sample/clifford",
        "300 qubits, 20 layers",
        partial(_sample, partial(families.clifford_t, 300, 20, 0)),
    )
    yield Case(
        "sample/qaoa",
        "16 qubits, 2 rounds",
        partial(_sample, partial(families.qaoa, 16, 2)),
        quick=True,
    )
    yield Case(
        "sample/ladder", "60 qubits, 5 layers", partial(_sample, partial(families.ladder, 60, 5))
    )
    for name, description, family in (
        ("wide_qaoa", "40 qubits, 2 rounds", partial(families.qaoa, 40, 2)),
        ("iqp", "40 qubits, an eighth of all pairs", partial(families.iqp, 40, 0.125)),
        ("grid", "6×6 qubits, 6 layers", partial(families.grid, 6, 6)),
        ("cubic", "42 qubits, 70 CCZ", partial(families.coloured_cubic, 14, 70)),
    ):
        yield Case(f"sample/{name}", description, partial(_sample, family))
    yield Case("expectation/qaoa", "one edge, 50 qubits, 2 rounds", _qaoa_expectation)
    yield Case("expectation/clifford_t", "60 qubits, 20 T", _clifford_t_expectation, quick=True)
    yield Case(
        "equivalent/multiplier",
        "63 qubits, against its T gates",
        partial(_equivalent, lambda rng: families.multiplier(16), True),
        quick=True,
    )
    yield Case(
        "equivalent/reversible",
        "30 qubits, 300 gates, against their T gates",
        partial(_equivalent, reversible, True),
    )
    yield Case(
        "equivalent/mutated",
        "30 qubits, 300 gates, one T inverted",
        partial(_equivalent, reversible, False),
    )


def _sweep_cases() -> Iterator[Case]:
    for name, width, layers, terms, count in (
        ("sweep/narrow", 8, 4, 0, 1000),
        ("sweep/wide", 100, 3, 0, 100),
        ("sweep/large_observable", 14, 4, 2000, 1),
        ("gradient/narrow", 8, 4, 0, 1),
        ("gradient/narrow_batch", 14, 6, 0, 20),
        ("gradient/wide", 100, 3, 0, 20),
    ):
        description = (
            f"{width} qubits, {2 * width * (layers + 1)} parameters, "
            f"{terms or 2 * width - 1:,} terms, {count:,} point{'s' * (count > 1)}"
        )
        build = partial(_sweep, name.split("/")[0], width, layers, terms, count)
        yield Case(name, description, build)


def _shot_cases() -> Iterator[Case]:
    for name, description, family in (
        ("noisy/qaoa", "12 qubits, 2 rounds", partial(families.qaoa, 12, 2)),
        ("noisy/ghz", "100 qubits", lambda rng: families.ghz(100)),
        ("dynamic/ghz", "100 qubits, 99 corrections", lambda rng: families.ghz_by_feedback(100)),
        ("dynamic/until_success", "10 qubits, 10 loops", lambda rng: families.until_success(10)),
    ):
        yield Case(name, description, partial(_shots, name.split("/")[0], family), patience=4)
    for name, distance, half_turns, shots in (
        ("surface_5", 5, 0, 10**6),
        ("surface_11", 11, 0, 10**5),
        ("coherent_3", 3, 0.02, 10**6),
        ("coherent_5", 5, 0.02, 10**4),
    ):
        build = partial(_detect, distance, half_turns, shots)
        yield Case(f"detect/{name}", f"distance {distance}, {shots:,} shots", build, patience=4)


def _method_cases() -> Iterator[Case]:
    yield Case(
        "methods/cubic",
        "one amplitude, 48 qubits, 80 CCZ",
        _cubic_amplitude,
        methods=METHODS["amplitude"],
    )
    yield Case(
        "methods/few_qubits",
        "100,000 samples of 6 qubits in 100, 2 rounds of QAOA",
        partial(_few_qubits, 6, 10**5),
        methods=METHODS["sample"],
    )


def _series() -> Iterator[Case]:
    for count in range(0, 81, 10):
        build = partial(_clifford_t_amplitude, 40, 20, count)
        yield Case(f"t_count/{count}", "40 qubits, 20 layers", build, count <= 10, T_COUNT, count)
    for count in range(0, 61, 10):
        build = partial(_sample, partial(families.clifford_t, 40, 20, count))
        yield Case(
            f"t_samples/{count}", "40 qubits, 20 layers", build, False, SAMPLED_T_COUNT, count
        )
    for width in (8, 16, 24, 32, 64, 128, 256, 512):
        build = partial(_clifford_t_amplitude, width, 20, 16)
        yield Case(f"width/{width}", "16 T, 20 layers", build, width <= 16, WIDTH, width)


CASES = [*_single_cases(), *_sweep_cases(), *_shot_cases(), *_method_cases(), *_series()]
