"""Expression trees keep their value in whichever form they are recognised to have."""

import random
import sys
from functools import reduce

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr

from sopsim.circuits.statements import Formula, Parity
from sopsim.frontends.classical import evaluate, expression_of
from sopsim.frontends.load import load


def random_tree(rng, depth):
    if not depth:
        bits = rng.sample(range(4), rng.choice([1, 1, 1, 3]))
        constant = "constant", rng.choice([0, 1, 1, 2, -1])
        return rng.choice([("read", *bits)] * 3 + [constant, ("popcount", ("read", *bits))])
    left, right = random_tree(rng, depth - 1), random_tree(rng, rng.randrange(depth))
    pairs = ["BIT_XOR"] * 4 + ["ADD", "SUB", "BIT_AND", "BIT_OR", "EQUAL", "NOT_EQUAL"]
    return rng.choice(
        [
            *[(name, left, right) for name in pairs],
            *[(name, left) for name in ("BIT_NOT", "LOGIC_NOT", "to_bool")],
            *[(name, left, ("constant", n)) for name in ("to_uint", "remainder") for n in (1, 2)],
        ]
    )


def test_recognised_forms_have_the_value_of_their_tree():
    rng, recognised = random.Random(0), 0
    for _ in range(1500):
        tree = random_tree(rng, rng.randrange(4))
        expression = expression_of(tree)
        recognised += not isinstance(expression, Formula)
        for number in range(16):
            own = sum(((number >> bit) & 1) << i for i, bit in enumerate(expression.bits))
            assert expression(own) == evaluate(tree, number), tree
    assert recognised > 400


@pytest.mark.parametrize("link", [expr.bit_xor, lambda chain, bit: expr.bit_xor(bit, chain)])
def test_a_long_exclusive_or_from_qiskit_is_a_parity(link):
    circuit = QuantumCircuit(1, 1000)
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(5000)  # Qiskit needs this to build the circuit; reading it must not.
    try:
        circuit.store(circuit.clbits[0], expr.logic_not(reduce(link, circuit.clbits)))
    finally:
        sys.setrecursionlimit(limit)
    [assign] = load(circuit).body
    assert isinstance(assign.value, Parity)
    assert (sorted(assign.value.bits), assign.value.negated) == (list(range(1000)), True)
