"""Seeded runs of primitive gates, for testing the engine apart from any frontend."""

from dataclasses import replace
from fractions import Fraction
from random import Random

import numpy as np

from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.gates import PHASE
from sopsim.circuits.writer import GateWriter
from sopsim.contraction.prepared import NO_OUTPUTS, term_values
from sopsim.planning.tree import Tree
from sopsim.reduction.build import OPEN, reduce_gates
from tests.dense import gates_state


def random_gates(seed, wires, count, *, floats=False, projections=False, denominators=(4, 8, 16)):
    """Each seed has its own mix of gates, so some runs are nearly Clifford and some are not."""
    rng, writer = Random(seed), GateWriter()
    weights = [0.3 + rng.random(), *(rng.random() ** 2 for _ in range(4)), 0.03 * projections]
    for kind in rng.choices(["h", "x", "z", "phase", "swap", "project"], weights, k=count):
        chosen = rng.sample(range(wires), min(wires, rng.choice([1, 1, 2, 2, 2, 3, 3, 4, 6])))
        literals = [2 * wire + (rng.random() < 0.3) for wire in chosen]
        if kind == "h":
            writer.h(chosen[0])
        elif kind == "x":
            writer.x(chosen[0], literals[1:])
        elif kind == "z":
            writer.phase(Fraction(1, 2), literals)
        elif kind == "phase":
            denominator = rng.choice(denominators)
            angle = Fraction(rng.randrange(denominator), denominator)
            is_float = floats and rng.random() < 0.5
            writer.phase(rng.random() if is_float else angle, literals[: rng.choice([1, 1, 2, 6])])
        elif kind == "swap" and len(chosen) > 1:
            writer.swap(*chosen[:2])
        elif kind == "project":
            writer.project(chosen[0], rng.randrange(2))
    return writer.finish(wires)


def layered_gates(seed, wires, depth, *, floats=False):
    """Layers of H, phases and random pairs, which rewriting can do little with."""
    rng, writer = Random(seed), GateWriter()
    for _ in range(depth):
        for wire in range(wires):
            writer.h(wire)
            writer.phase(rng.random() if floats else Fraction(rng.choice([1, 3, 7]), 8), [2 * wire])
        order = rng.sample(range(wires), wires)
        for a, b in zip(order[::2], order[1::2], strict=False):
            writer.phase(Fraction(1, 2), [2 * a, 2 * b])
    for wire in range(wires):
        writer.h(wire)
    return writer.finish(wires)


def with_free_angles(gates, seed, slots):
    """Some of the phases become multiples of a few slots, so that many of them share one."""
    rng, ids, angles = Random(seed), gates.angle_ids.copy(), list(gates.angles)
    for gate in np.flatnonzero(gates.kinds == PHASE):
        if rng.random() < (0.2 if angles[ids[gate]] == 0.5 else 0.7):
            ids[gate] = len(angles)
            angles.append(FreeAngle(rng.randrange(slots), rng.choice([1, -1, 2, -0.5, 0.3, -0.3])))
    return replace(gates, angle_ids=ids, angles=tuple(angles))


def random_tree(network, rng, tiled_share):
    """Merges near neighbours at random. A join that is priced at nothing is tiled."""
    nodes, links = list(range(network.num_leaves)), []
    while len(nodes) > 1:
        first = rng.integers(len(nodes) - 1)
        second = min(first + rng.integers(1, 4), len(nodes) - 1)
        links.append((nodes[first], nodes.pop(second)))
        nodes[first] = network.num_leaves + len(links) - 1
    tree = Tree.of(network, np.array(links), 1)
    return replace(
        tree, join_seconds=np.where(rng.random(len(links)) < tiled_share, 1e-9, tree.join_seconds)
    )


def likely_amplitude(gates, seed, run, **options):
    """A closed term whose value is seldom zero, and that value by a state vector."""
    state = gates_state(gates)
    index = int(np.argmax(abs(state) * np.random.default_rng(seed).random(len(state))))
    ends = [index >> wire & 1 for wire in range(gates.num_wires)]
    return reduce_gates(gates, ends, run, **options), state[index]


def open_term(gates, run):
    return reduce_gates(gates, [OPEN] * gates.num_wires, run)


def all_outputs(wires):
    """Row i is the basis state i, with wire 0 as its lowest bit."""
    return (np.arange(1 << wires)[:, None] >> np.arange(wires) & 1).astype(np.uint8)


def term_value(term, run):
    """The value of a closed term."""
    return complex(term_values(term, NO_OUTPUTS, run).to_complex()[0])
