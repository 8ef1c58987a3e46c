"""Seeded circuits, compiled and mutated, against Qiskit's Operator."""

import math
from random import Random

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import CouplingMap

import sopsim
from tests.equivalence.checks import check_against_operator, check_witness
from tests.random_qiskit import random_circuit

BASIS = ["cx", "rz", "sx", "x"]


def compiled(circuit, level, seed=0, **options):
    return transpile(
        circuit,
        basis_gates=BASIS,
        optimization_level=level,
        seed_transpiler=seed,
        qubits_initially_zero=False,
        **options,
    )


def toffoli_circuit(width, size, seed):
    rng, circuit = Random(seed), QuantumCircuit(width)
    for _ in range(size):
        name, arity = rng.choice([("h", 1), ("t", 1), ("x", 1), ("cx", 2), ("cz", 2), ("ccx", 3)])
        getattr(circuit, name)(*rng.sample(range(width), arity))
    return circuit


def rotation_circuit(width, layers, seed):
    rng, circuit = Random(seed), QuantumCircuit(width)
    for _ in range(layers):
        for qubit in range(width):
            circuit.h(qubit)
            circuit.rx(rng.uniform(0, 3), qubit)
        order = rng.sample(range(width), width)
        for pair in zip(order[::2], order[1::2], strict=False):
            rng.choice([circuit.rzz, circuit.cp, circuit.cry])(rng.uniform(0.1, 3), *pair)
    return circuit


def mutated(circuit, kind, seed):
    rng, result = Random(seed), circuit.copy()
    fits = {"drop": lambda _: True, "swap": lambda g: len(g.qubits) > 1, "turn": lambda g: g.params}
    place = rng.choice([i for i, gate in enumerate(circuit.data) if fits[kind](gate)])
    gate = circuit.data[place]
    if kind == "drop":
        del result.data[place]
    elif kind == "swap":
        result.data[place] = gate.replace(qubits=(*gate.qubits[1:], gate.qubits[0]))
    else:
        first, *others = gate.params
        change = rng.choice([math.pi / 8, 0.3, 1e-5, 2 * math.pi, 4 * math.pi])
        result.data[place] = gate.replace(gate.operation.base_class(first + change, *others))
    return result


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("kind", ["drop", "swap", "turn"])
def test_mutations_are_caught_just_when_the_matrices_differ(kind, seed):
    a = random_circuit(3 + seed % 4, 20, seed, dyadic=bool(seed % 3), standard_only=True)
    b = compiled(a, 1 + seed % 3, seed) if seed % 2 else a
    ancillas = [0, 2] if seed % 5 == 0 else []
    check_against_operator(a, mutated(b, kind, seed), up_to_phase=seed % 7 > 1, ancillas=ancillas)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("is_dyadic", [True, False])
def test_sums_decide_where_rewriting_and_probes_do_not(is_dyadic, seed):
    a = toffoli_circuit(4, 25, seed) if is_dyadic else rotation_circuit(4, 2, seed)
    b = a.decompose("ccx") if is_dyadic else compiled(a, 1)
    options = {"up_to_phase": seed % 4 > 0, "ancillas": [1] if seed % 3 == 0 else []}
    options["method"] = "sums"
    assert check_against_operator(a, b, **options)
    check_against_operator(a, mutated(b, "drop", seed), **options)
    b.mcp(math.pi / 4, [0, 1, 2], 3)
    check_against_operator(a, b, **options)


@pytest.mark.parametrize("seed", range(16))
def test_compiled_circuits_are_equal(seed):
    a = random_circuit(3 + seed % 4, 24, seed, dyadic=seed % 3 == 0, standard_only=True)
    routing = {"coupling_map": CouplingMap.from_line(a.num_qubits)} if seed % 5 < 2 else {}
    assert check_against_operator(a, compiled(a, seed % 4, seed, **routing), up_to_phase=False)


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("family", [toffoli_circuit, rotation_circuit])
def test_wide_circuits_are_equal_after_compiling(family, level):
    a = family(40, 300 if family is toffoli_circuit else 6, level)
    assert sopsim.equivalent(a, compiled(a, level), up_to_phase=False)


def test_dropped_tiny_rotations_are_within_the_tolerance_or_beyond_it():
    a = synth_qft_full(48, do_swaps=False)
    assert sopsim.equivalent(a, compiled(a, 1))
    assert not sopsim.equivalent(a, compiled(a, 2))


@pytest.mark.parametrize("basis", [None, ["cx", "rz", "sx"]])
def test_a_given_tolerance_applies_to_exact_circuits_too(basis):
    a = synth_qft_full(26)
    b = transpile(a, basis_gates=basis, optimization_level=2, seed_transpiler=1)
    assert not sopsim.equivalent(a, b)
    verdict = sopsim.equivalent(a, b, tolerance=0.1)
    assert (verdict.equal, verdict.exact, verdict.tolerance) == (True, False, 0.1)
    assert sopsim.equivalent(a, a, tolerance=0.1).exact


@pytest.mark.parametrize("width", [8, 40])
def test_an_approximate_fourier_transform_is_as_near_as_its_dropped_angles(width):
    a, b = synth_qft_full(width), synth_qft_full(width, approximation_degree=max(width - 14, 1))
    dropped = sum(g.params[0] * s for s, c in ((1, a), (-1, b)) for g in c.data if g.name == "cp")
    assert sopsim.equivalent(a, b, tolerance=2.1 * dropped)
    verdict = sopsim.equivalent(a, b, tolerance=dropped / 1000)
    assert not verdict and verdict.tolerance == dropped / 1000


def test_a_wide_circuit_is_equal_after_routing():
    a = rotation_circuit(30, 3, 0)
    routed = compiled(a, 2, coupling_map=CouplingMap.from_grid(6, 6))
    assert sopsim.equivalent(a, routed, up_to_phase=False)


@pytest.mark.parametrize("kind", ["drop", "swap", "turn"])
def test_mutations_of_a_wide_circuit_have_witnesses(kind):
    a = toffoli_circuit(40, 80, 1)
    b = mutated(compiled(a, 1), kind, 2)
    check_witness(sopsim.equivalent(a, b), a, b, margin=1e-14)
