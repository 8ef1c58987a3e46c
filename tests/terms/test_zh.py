import random
import sys
from fractions import Fraction

import numpy as np
import pytest

from sopsim.calculus.constructors import identity, term
from sopsim.calculus.derivation import derivation
from sopsim.calculus.zh import from_zh, to_zh
from sopsim.errors import InputError, UnsupportedError
from tests.brute_force import assert_same_value, float_matrix
from tests.terms.random_terms import EXACT_ANGLES, random_term

zx = pytest.importorskip("pyzx")
KINDS = zx.VertexType
PARAMETERS = [0, 1, -1, 1j, 2, 0.5, -3 + 4j, 0.1j, 0.6 + 0.8j, 1 + 1e-9]


def pyzx_matrix(graph):
    tensor = zx.tensorfy(graph, preserve_scalar=True, strategy="naive")
    return np.reshape(tensor, (1 << len(graph.outputs()), 1 << len(graph.inputs())))


def reduced(original):
    return derivation(original, 32, lambda: None).result


def random_graph(rng, backend):
    graph = zx.Graph(backend)
    inner = []
    for _ in range(rng.randint(1, 4)):
        kind = rng.choice([KINDS.Z, KINDS.X, KINDS.H_BOX, KINDS.H_BOX, KINDS.Z_BOX])
        vertex = graph.add_vertex(kind, row=1)
        if kind == KINDS.Z_BOX:
            zx.utils.set_z_box_label(graph, vertex, rng.choice(PARAMETERS))
        elif kind == KINDS.H_BOX and rng.random() < 0.5:
            zx.utils.set_h_box_label(graph, vertex, rng.choice(PARAMETERS))
        else:
            graph.set_phase(vertex, Fraction(rng.randrange(8), rng.choice([1, 4, 3])))
        for other in rng.sample(inner, min(len(inner), rng.randint(0, 2))):
            graph.add_edge((other, vertex), rng.choice([zx.EdgeType.SIMPLE, zx.EdgeType.HADAMARD]))
        inner.append(vertex)
    for row, declare in ((0, graph.set_inputs), (2, graph.set_outputs)):
        ends = [graph.add_vertex(KINDS.BOUNDARY, row=row) for _ in range(rng.randint(0, 2))]
        for end in ends:
            edge_kind = rng.choice([zx.EdgeType.SIMPLE, zx.EdgeType.HADAMARD])
            graph.add_edge((end, rng.choice(inner)), edge_kind)
        declare(tuple(ends))
    graph.scalar.add_power(rng.randint(-2, 2))
    graph.scalar.add_phase(Fraction(rng.randrange(8), 4))
    if rng.random() < 0.3:
        graph.scalar.add_node(Fraction(1, 4))
        graph.scalar.add_float(0.3 - 2j)
        graph.scalar.multiply_sum_of_phases({Fraction(0): 2, Fraction(1, 2): -1})
    return graph


@pytest.mark.parametrize("seed", range(40))
def test_a_term_and_its_graph_have_one_matrix(seed):
    original = random_term(random.Random(seed), [*EXACT_ANGLES, 0.3], most_variables=3)
    graph = to_zh(original)
    # PyZX contracts row by row, and the drawing's rows would keep every edge open at once.
    for vertex in graph.vertices():
        if graph.type(vertex) != KINDS.BOUNDARY:
            graph.set_row(vertex, 1 + (graph.type(vertex) == KINDS.Z))
    np.testing.assert_allclose(pyzx_matrix(graph), float_matrix(original), atol=1e-9)


@pytest.mark.parametrize("seed", range(80))
def test_a_graph_and_its_term_have_one_matrix(seed):
    graph = random_graph(random.Random(seed), "multigraph" if seed % 2 else "simple")
    np.testing.assert_allclose(float_matrix(reduced(from_zh(graph))), pyzx_matrix(graph), atol=1e-9)


@pytest.mark.parametrize("seed", range(15))
def test_the_round_trip_is_exact(seed):
    original = random_term(random.Random(seed), most_variables=4)
    back = from_zh(to_zh(original))
    assert back.is_exact
    assert_same_value(reduced(back), original)


def test_a_pyzx_circuit():
    circuit = zx.Circuit(3)
    for gate in [("HAD", 0), ("CNOT", 0, 1), ("T", 1), ("CZ", 0, 1)]:
        circuit.add_gate(*gate)
    result = reduced(from_zh(circuit.to_graph()))
    np.testing.assert_allclose(float_matrix(result), circuit.to_matrix(), atol=1e-12)


def test_what_has_no_term_is_refused():
    with pytest.raises(InputError, match="expected a PyZX graph"):
        from_zh(zx.Circuit(1))
    undeclared = to_zh(identity())
    undeclared.set_inputs(())
    with pytest.raises(InputError, match="boundary vertices"):
        from_zh(undeclared)
    with_w = zx.Graph()
    with_w.add_vertex(KINDS.W_INPUT)
    with pytest.raises(UnsupportedError, match="W_INPUT"):
        from_zh(with_w)
    symbolic = zx.Graph()
    symbolic.add_vertex(KINDS.Z, phase=zx.symbolic.new_var("a", is_bool=False))
    with pytest.raises(UnsupportedError, match="symbolic"):
        from_zh(symbolic)


def test_without_pyzx_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyzx", None)
    with pytest.raises(UnsupportedError, match=r'pip install "\.\[zx\]"'):
        to_zh(term())
