import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit.synthesis import synth_qft_full
from qiskit_aer.noise import NoiseModel, amplitude_damping_error
from scipy.stats import binom

import sopsim
from sopsim.circuits.channels import KrausChannel
from sopsim.circuits.gates import literal
from sopsim.circuits.readout import Readout
from sopsim.circuits.statements import Measure
from sopsim.circuits.writer import GateWriter
from sopsim.forward.segments import compile_segments
from sopsim.forward.shot_batches import ForwardPlan
from sopsim.runtime.run import Run
from tests.dynamic.reference import assert_follows, circuit_of
from tests.forward.mixed_states import (
    BITS,
    channel_on,
    noisy_distribution,
    random_body,
    random_channel,
)

KINDS = [(), ("pauli",), ("monomial", "damping"), ("pauli", "monomial", "dense")]


def check_random_circuit(seed, kinds):
    rng = random.Random(seed)
    qubits = rng.choice([3, 4, 5])
    circuit = circuit_of(*random_body(rng, qubits, rng.choice([3, 8, 14]), kinds), qubits=qubits)
    counts = sopsim.sample(circuit, 30_000, seed=seed, method="forward")
    assert_follows(counts, noisy_distribution(circuit))


@pytest.mark.parametrize("kinds", KINDS, ids="+".join)
@pytest.mark.parametrize("seed", range(20))
def test_shots_follow_the_density_matrices(seed, kinds):
    check_random_circuit(seed, kinds)


def check_random_segments(seed, kinds):
    rng = random.Random(seed)
    qubits = rng.choice([3, 4, 5])
    circuit = circuit_of(*random_body(rng, qubits, 10, kinds), qubits=qubits)
    readout = Readout(circuit, [(bit,) for bit in range(BITS)])
    segments = compile_segments(readout, rng.choice([1, 4, 12]), 20_000, Run())
    assert len(segments) > 1
    plan = ForwardPlan(segments, BITS, 20_000, np.zeros(1, np.int64))
    shots = np.concatenate(list(plan.chunks(np.random.default_rng(seed), Run())))
    counts = {f"{bits:04b}": n for bits, n in enumerate(np.bincount(shots[:, 0])) if n}
    assert_follows(counts, noisy_distribution(circuit))


@pytest.mark.parametrize("seed", range(16))
def test_segments_may_end_anywhere(seed):
    check_random_segments(seed, KINDS[seed % 4])


def test_a_phase_with_many_controls_is_one_step():
    circuit = QuantumCircuit(7, 1)
    circuit.ry(2.5, range(7))
    circuit.measure(6, 0)
    circuit.mcp(1.1, [0, 1, 2, 3, 4], 5, ctrl_state=0b11101)
    with circuit.if_test((0, 1)):
        circuit.mcp(2.0, [1, 2, 3, 4], 5)
    circuit.mcx([1, 2, 3, 4, 5], 0)
    circuit.h(range(6))
    loaded = sopsim.load(circuit)
    body = (*loaded.body, Measure((0, 1, 4, 5), (0, 1, 2, 3)))
    counts = sopsim.sample(circuit_of(*body, qubits=7), 50_000, seed=1, method="forward")
    assert_follows(counts, noisy_distribution(circuit_of(*body, qubits=7)))


@pytest.mark.parametrize("seed", range(4))
def test_wider_tables_follow_the_state_vector(seed):
    circuit = random_circuit(9, 10, max_operands=3, seed=seed)
    expected = Statevector(circuit).probabilities_dict()
    assert_follows(sopsim.sample(circuit, 40_000, seed=seed, method="forward"), expected)


@pytest.mark.parametrize("seed", range(12))
def test_channels_that_are_seen_in_one_basis(seed):
    """Each sits between a turn of its wires and the way back, with only measurements after."""
    rng = random.Random(seed)
    body = list(random_body(rng, 3, 1)[:2])
    for _ in range(4):
        channel, writer = random_channel(rng, ["damping", "damping", "monomial"]), GateWriter()
        wires = rng.sample(range(3), channel.num_wires)
        for wire in wires:
            writer.rotate(Fraction(rng.randrange(4), 4), {wire: rng.choice("XY")})
        there = writer.finish(3)
        body += there, channel_on(channel, wires + [2, 3][: channel.num_bits], 3), there.dagger()
    circuit = circuit_of(*body, Measure((0, 1, 2), (0, 1, 2)))
    counts = sopsim.sample(circuit, 30_000, seed=seed, method="forward")
    assert_follows(counts, noisy_distribution(circuit))


def test_controls_that_are_still_0_hold_nothing_back():
    """Otherwise each qubit of a Fourier transform is on the table before any is measured."""
    circuit = QuantumCircuit(50)
    circuit.x(range(0, 50, 3))
    transform = synth_qft_full(50, do_swaps=False, approximation_degree=38)
    circuit.compose(transform, inplace=True)
    circuit.compose(synth_qft_full(50, do_swaps=False, inverse=True), inplace=True)
    counts = sopsim.sample(circuit, 200, seed=1, method="forward", memory_limit=1e8)
    assert counts[("001" * 17)[1:]] > 190


def test_toffolis_that_only_measurements_follow_are_classical():
    circuit, rng = QuantumCircuit(60), random.Random(1)
    circuit.h(range(30))
    gates = [rng.sample(range(60), 3) for _ in range(300)]
    for gate in gates:
        circuit.ccx(*gate)
    circuit.measure_all()
    bits = sopsim.records(circuit, 2000, seed=1, method="forward", memory_limit=3e7).bits
    for first, second, target in reversed(gates):
        bits[:, target] ^= bits[:, first] & bits[:, second]
    assert not bits[:, 30:].any()
    assert_follows(
        Counter((bits[:, 26:30] @ [1, 2, 4, 8]).tolist()), dict.fromkeys(range(16), 1 / 16)
    )


def test_damping_that_is_seen_along_x_is_a_flip():
    circuit, model, lost = QuantumCircuit(60), NoiseModel(), 0.02
    circuit.h(range(60))
    circuit.cz(0, range(1, 60))
    circuit.id(range(1, 60))
    circuit.h(range(1, 60))
    circuit.measure_all()
    model.add_all_qubit_quantum_error(amplitude_damping_error(lost), "id")
    options = {"noise": model, "method": "forward", "memory_limit": 3e7}
    bits = sopsim.records(circuit, 10_000, seed=1, **options).bits
    flipped = (bits[:, 1:] != bits[:, :1]).sum(axis=1)
    expected = dict(enumerate(binom.pmf(range(60), 59, (1 - np.sqrt(1 - lost)) / 2)))
    assert_follows(Counter(flipped.tolist()), expected)


def test_damping_on_a_wide_ghz_state_is_classical():
    gamma, qubits, writer = 0.004, 300, GateWriter()
    writer.h(0)
    for qubit in range(1, qubits):
        writer.x(qubit, (literal(qubit - 1),))
    operators = np.array([np.diag([1, np.sqrt(1 - gamma)]), [[0, np.sqrt(gamma)], [0, 0]]], complex)
    damping = [channel_on(KrausChannel(1, operators), [qubit], qubits) for qubit in range(qubits)]
    everything = tuple(range(qubits))
    body = writer.finish(qubits), *damping, Measure(everything, everything)
    circuit = circuit_of(*body, qubits=qubits, clbits=qubits)
    ones = sopsim.records(circuit, 20_000, seed=1, method="forward").bits.sum(axis=1)
    expected = {qubits - lost: binom.pmf(lost, qubits, gamma) / 2 for lost in range(40)}
    assert_follows(Counter(ones.tolist()), expected | {0: 0.5})


def test_tables_stay_small_where_measurements_can_come_early():
    """Three neighbours in a long chain look as they do in a short one."""
    circuit = QuantumCircuit(200)
    circuit.ry(0.8, range(200))
    circuit.cz(range(199), range(1, 200))
    circuit.ry(0.5, range(200))
    circuit.measure_all()
    bits = sopsim.records(circuit, 20_000, seed=1, method="forward", memory_limit=3e7).bits
    short = QuantumCircuit(5)
    short.ry(0.8, range(5))
    short.cz(range(4), range(1, 5))
    short.ry(0.5, range(5))
    expected = dict(enumerate(Statevector(short).probabilities([1, 2, 3])))
    for first in (1, 100, 196):
        assert_follows(Counter((bits[:, first : first + 3] @ [1, 2, 4]).tolist()), expected)
