"""Every method for the means of products, and the shapes of their cones, against a state vector."""

import itertools
from random import Random

import numpy as np
import pytest

from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.writer import GateWriter
from sopsim.observables.cone_shapes import Cones
from sopsim.observables.mean_methods import Demand, mean_methods, settled
from sopsim.planning.choose import choose
from sopsim.runtime.run import Run
from tests.dense import gates_state
from tests.random_gates import layered_gates, random_gates, with_free_angles

WIDTH = 6
MATRICES = {
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
    "0": np.diag([1, 0]),
    "1": np.diag([0, 1]),
}


def dense_means(gates, products):
    state, means = gates_state(gates).reshape([2] * gates.num_wires), []
    for product in products:
        moved = state
        for wire, letter in product:
            axis = gates.num_wires - 1 - wire
            moved = np.moveaxis(np.tensordot(MATRICES[letter], moved, (1, axis)), 0, axis)
        means.append(np.vdot(state, moved).real)
    return np.array(means)


def check_every_method(gates, products, slots, seed, run):
    rng, step = np.random.default_rng(seed), 1e-6
    points, weights = rng.normal(size=(2, slots)), rng.normal(size=len(products))
    points[1] = rng.integers(2, size=slots) / 4
    expected = np.array([dense_means(gates.bound(point), products) for point in points])
    along = rng.normal(size=slots)
    ahead, behind = (
        dense_means(gates.bound(points[1] + s * along), products) for s in (step, -step)
    )
    for method in mean_methods(gates, products, Demand(2, gradients=True), run):
        plan = settled(method.price(0.01))
        assert plan.values(points, run) == pytest.approx(expected, abs=1e-12)
        values, slopes = plan.values_and_gradients(points, weights, run)
        assert values == pytest.approx(expected @ weights, abs=1e-11)
        assert slopes[1] @ along == pytest.approx((ahead - behind) @ weights / (2 * step), abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_every_method_on_random_gates(seed):
    rng, letters = Random(seed), ["XYZ", "XYZ01", "Z"][seed % 3]
    gates = (
        layered_gates(seed, WIDTH, 2) if seed % 2 else random_gates(seed, WIDTH, 30, floats=True)
    )
    products = [
        tuple((wire, rng.choice(letters)) for wire in rng.sample(range(WIDTH), rng.randrange(4)))
        for _ in range(7)
    ]
    slots = 3 * (seed > 1)
    with Run({"method": "tables"}) as run:
        gates = with_free_angles(gates, seed, slots) if slots else gates
        check_every_method(gates, products, slots, seed, run)


def ring(wires, seed, *, shared, flaw=None):
    """Two rounds of commuting rotations, in a random order and direction, and of RX."""
    rng, writer, slots = Random(seed), GateWriter(), itertools.count()
    for wire in range(wires):
        writer.h(wire)
    for layer in range(2):
        for wire in rng.sample(range(wires), wires):
            a, b = rng.sample([wire, (wire + 1) % wires], 2)
            angle = FreeAngle(2 * layer if shared else next(slots), 1.0)
            if wire == 0 and flaw:
                flaw(writer, angle, a, b)
            else:
                writer.rotate(angle, {a: "Z", b: "Z"})
        for wire in range(wires):
            writer.rotate(FreeAngle(2 * layer + 1 if shared else next(slots), 1.0), {wire: "X"})
    return writer.finish(wires), [((w, "Z"), ((w + 1) % wires, "Z")) for w in range(wires)]


@pytest.mark.parametrize("shared", [True, False])
def test_cones_that_differ_in_names_and_order_are_one_shape(shared, run):
    gates, products = ring(40, 0, shared=shared)
    cones = Cones(gates)
    (group,), instances = cones.grouped(products, run)
    assert cones.shape(*group).gates.num_wires == 6
    assert len(set(instances.tolist())) == (1 if shared else 40)


FLAWS = {
    "none": None,
    "another scale": lambda out, angle, a, b: out.rotate(-angle, {a: "Z", b: "Z"}),
    "another slot": lambda out, angle, a, b: out.rotate(FreeAngle(1, 1.0), {a: "Z", b: "Z"}),
    "a controlled phase": lambda out, angle, a, b: out.phase(angle, (2 * a, 2 * b)),
    "a negated control": lambda out, angle, a, b: (
        out.x(b, (2 * a + 1,)),
        out.phase(angle, (2 * b,)),
        out.x(b, (2 * a + 1,)),
    ),
    "a shared CX": lambda out, angle, a, b: (
        out.pauli_phase(angle, {a: "Z", b: "Z"}),
        out.phase(angle, (2 * b,)),
        out.x(b, (2 * a,)),
    ),
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("shared", [True, False])
def test_cones_that_are_nearly_alike_keep_their_own_values(shared, flaw):
    gates, products = ring(8, 1, shared=shared, flaw=FLAWS[flaw])
    with Run({"method": "tables" if shared else "forward"}) as run:
        check_every_method(gates, [*products, ((0, "0"),)], 4 if shared else 32, 0, run)


def test_cones_that_differ_only_in_their_numbers_share_a_plan():
    rng, writer, wires = Random(0), GateWriter(), 12
    for wire in range(wires):
        writer.rotate(rng.uniform(-1, 1), {wire: "Y"})
    for wire in range(wires):
        writer.rotate(FreeAngle(0, rng.uniform(-1, 1)), {wire: "Z", (wire + 1) % wires: "Z"})
    for wire in range(wires):
        writer.rotate(FreeAngle(1, 1.0), {wire: "X"})
    gates, products = writer.finish(wires), [((wire, "Z"),) for wire in range(wires)]
    with Run({"method": "tables"}) as run:
        check_every_method(gates, products, 2, 0, run)
        plan = settled(choose(mean_methods(gates, products, Demand(), run), run).candidate)
    assert len(plan.parts) == 1
