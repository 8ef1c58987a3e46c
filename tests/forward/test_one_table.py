"""The forward pass on one table, against a dense interpreter of the same gates."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from sopsim.bit_arrays import unpack
from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.gates import concatenate
from sopsim.contraction.exact import exact_value
from sopsim.forward.table_amplitudes import plan_amplitudes, plan_exact_amplitude
from sopsim.forward.table_means import plan_means
from sopsim.forward.table_shots import plan_static_shots
from sopsim.reduction.build import reduce_gates
from sopsim.runtime.run import Run
from tests.dense import gates_state
from tests.random_gates import all_outputs, layered_gates, random_gates

NO_SLOTS = np.zeros((1, 0))
TILED = 17  # wires; enough for several tiles


def mixed_gates(seed, wires, count, **options):
    """Every kind of gate, after a layer that leaves no wire idle."""
    tail = random_gates(seed, wires, count, floats=True, **options)
    return concatenate([layered_gates(seed, wires, 1, floats=True), tail])


def with_free_angles(gates, seed, slots):
    rng = Random(seed)
    angles = [
        FreeAngle(rng.randrange(slots), rng.uniform(-1, 1)) if rng.random() < 0.6 else angle
        for angle in gates.angles
    ]
    return replace(gates, angles=tuple(angles))


def random_products(seed, wires, count):
    rng, products = Random(seed), [()]
    for _ in range(count):
        chosen = sorted(rng.sample(range(wires), rng.randint(1, min(wires, 5))))
        letters = rng.choice(["XYZ", "XYZ01", "Z", "Z01"])
        product = tuple((wire, rng.choice(letters)) for wire in chosen)
        # The second flips the same wires, so that the two share a sweep.
        products += [product, tuple((w, {"X": "Y", "Z": "1"}.get(p, p)) for w, p in product)]
    return products


def dense_mean(state, product):
    index, image = np.arange(len(state)), state
    for wire, letter in product:
        bit = index >> wire & 1
        factors = {"X": (1, 1), "Y": (1j, -1j), "Z": (1, -1), "0": (1, 0), "1": (0, 1)}[letter]
        image = (image * np.array(factors)[bit])[index ^ (letter in "XY") << wire]
    return np.vdot(state, image).real


def test_amplitudes_of_every_kind_of_gate(run):
    for seed in range(150):
        wires = 1 + seed % 10
        gates = random_gates(seed, wires, 3 + seed, floats=True, projections=seed % 3 == 0)
        found = plan_amplitudes(gates).values(all_outputs(wires), NO_SLOTS, run)[0]
        np.testing.assert_allclose(found, gates_state(gates), atol=1e-13, err_msg=f"seed {seed}")


@pytest.mark.parametrize("seed", range(3))
def test_a_table_of_many_tiles(seed, run):
    gates = mixed_gates(seed, TILED - seed % 2, 120, projections=seed == 2)
    state, products = gates_state(gates), random_products(seed, gates.num_wires, 10)
    found = plan_amplitudes(gates).values(all_outputs(gates.num_wires), NO_SLOTS, run)[0]
    np.testing.assert_allclose(found, state, atol=1e-14)
    means = plan_means(gates, products).values(NO_SLOTS, run)[0]
    np.testing.assert_allclose(means, [dense_mean(state, p) for p in products], atol=1e-13)


def test_more_steps_than_a_pass_can_look_at(run):
    gates = concatenate([mixed_gates(5, TILED, 500), layered_gates(5, TILED, 20, floats=True)])
    start = random_gates(5, TILED, 12)
    there_and_back = concatenate([start, gates, gates.dagger()])
    found = plan_amplitudes(there_and_back).values(all_outputs(TILED), NO_SLOTS, run)[0]
    np.testing.assert_allclose(found, gates_state(start), atol=1e-12)


def test_idle_wires_cost_nothing(run):
    narrow, places = mixed_gates(1, 4, 30), [3, 70, 71, 199]
    gates, state = narrow.on_wires(places, 200), gates_state(narrow)
    rows = np.zeros((17, 200), np.uint8)
    rows[:16, places], rows[16, 100] = all_outputs(4), 1
    plan = plan_amplitudes(gates)
    assert plan.width == 4
    np.testing.assert_allclose(plan.values(rows, NO_SLOTS, run)[0], [*state, 0], atol=1e-14)
    products = [((70, "Y"), (100, "Z")), ((100, "X"),), ((150, "1"),)]
    means = plan_means(gates, products).values(NO_SLOTS, run)[0]
    np.testing.assert_allclose(means, [dense_mean(state, [(1, "Y")]), 0, 0], atol=1e-14)
    shots = plan_static_shots(gates, [100, 199], 500).draw(500, np.random.default_rng(0), run)
    assert unpack(shots, 500).any(axis=1).tolist() == [False, True]
    assert plan_amplitudes(layered_gates(0, 70, 1)) is None


def test_exact_amplitudes_equal_those_of_the_term(run):
    cases = [random_gates(seed, 1 + seed % 6, 80, projections=seed % 4 == 0) for seed in range(30)]
    for seed, gates in enumerate([*cases, layered_gates(0, 3, 60), layered_gates(1, 16, 2)]):
        index = int(np.argmax(abs(gates_state(gates))))
        row = (index >> np.arange(gates.num_wires) & 1).astype(np.uint8)
        expected = exact_value(reduce_gates(gates, row, run), run)
        assert plan_exact_amplitude(gates).value(row, run) == expected, seed
    assert plan_exact_amplitude(layered_gates(0, 2, 1, floats=True)) is None


def test_a_batch_of_points(run):
    for seed in range(40):
        wires, points = 1 + seed % 8, np.random.default_rng(seed).uniform(-3, 3, (3, 4))
        gates = random_gates(seed, wires, 60, floats=True, projections=seed % 3 == 0)
        gates, products = with_free_angles(gates, seed, 4), random_products(seed, wires, 6)
        states = [gates_state(gates.bound(point)) for point in points]
        found = plan_amplitudes(gates).values(all_outputs(wires), points, run)
        np.testing.assert_allclose(found, states, atol=1e-13)
        expected = [[dense_mean(state, product) for product in products] for state in states]
        means = plan_means(gates, products).values(points, run)
        np.testing.assert_allclose(means, expected, atol=1e-13)


@pytest.mark.parametrize(("wires", "seeds"), [(1, 5), (3, 15), (6, 15), (10, 5), (TILED, 3)])
def test_gradients_agree_with_differences(wires, seeds, run):
    for seed in range(seeds):
        rng, products = np.random.default_rng(seed), random_products(seed, wires, 6)
        gates = with_free_angles(mixed_gates(seed, wires, 100), seed, 3)
        plan = plan_means(gates, products, gradients=True)
        points = np.array([rng.uniform(-1, 1, 3), np.zeros(3)])
        weights = rng.normal(size=(2, len(products)))
        values, gradients = plan.values_and_gradients(points, weights, run)

        def totals(at, plan=plan, weights=weights):
            return (plan.values(at, run) * weights).sum(axis=1)

        np.testing.assert_allclose(values, totals(points), atol=1e-12)
        slopes = [(totals(points + h) - totals(points - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(gradients, np.transpose(slopes), atol=1e-6)


def test_no_gradient_is_offered_through_a_projection():
    gates = random_gates(0, 3, 300, projections=True)
    assert plan_means(gates, [()]) is not None
    assert plan_means(gates, [()], gradients=True) is None


def test_shots_follow_the_state(run):
    shots = 20_000
    for seed in range(12):
        gates = mixed_gates(seed, 5, 30, projections=seed % 2)
        chances = abs(gates_state(gates)) ** 2
        if chances.sum() < 1e-9:
            continue
        plan = plan_static_shots(gates, range(5), shots)
        bits = unpack(plan.draw(shots, np.random.default_rng(seed), run), shots)
        counts = np.bincount((1 << np.arange(5)) @ bits, minlength=32)
        expected = shots * chances / chances.sum()
        assert (abs(counts - expected) <= 5 * np.sqrt(expected) + 2 * (expected > 1e-9)).all()


def test_shots_of_a_large_table_are_the_same_on_any_threads():
    gates, shots, drawn = mixed_gates(3, 21, 40), 5000, []
    for threads in (1, 3):
        with Run({"threads": threads}) as run:
            plan = plan_static_shots(gates, range(21), shots)
            drawn.append(unpack(plan.draw(shots, np.random.default_rng(0), run), shots))
            ones = plan_means(gates, [((w, "1"),) for w in range(21)]).values(NO_SLOTS, run)[0]
    assert np.array_equal(*drawn)
    np.testing.assert_allclose(drawn[0].mean(axis=1), ones, atol=2.5 / np.sqrt(shots))


def test_points_go_to_threads_and_to_an_executor(run):
    gates = with_free_angles(layered_gates(0, 12, 30, floats=True), 0, 5)
    plan, rng = plan_means(gates, random_products(0, 12, 3)), np.random.default_rng(0)
    points, weights = rng.uniform(-1, 1, (100, 5)), rng.normal(size=7)
    with Run({"threads": 1}) as alone:
        expected = plan.values_and_gradients(points, weights, alone)[1]
    assert np.array_equal(plan.values_and_gradients(points, weights, run)[1], expected)
    with ThreadPoolExecutor(2) as pool, Run({"executor": pool}) as remote:
        copy = pickle.loads(pickle.dumps(plan))
        assert np.array_equal(copy.values_and_gradients(points, weights, remote)[1], expected)
