"""The tests that Cirq ships for its own simulator, pointed at SopSimulator."""

import inspect
import itertools
import re

import cirq
import pytest
from cirq.sim import sparse_simulator_test

from sopsim_cirq import SopSimulator

# The first pattern that matches a test's name gives the reason for leaving it out.
LEFT_OUT = {
    "qudit|test_run_reset$": "qudits are refused",
    "moment_steps|step_state|state_vector_copy": "there is no state between moments",
    "test_simulation_state|pure_state_creation": "it calls the private _create_simulation_state",
    "test_run_.*(at_end|not_terminal)": "it counts calls of the private _core_iterator",
    "test_random_seed$|deterministic$": "it expects the very bits that Cirq draws from a seed",
    "amplitudes_teleport": "its bounds are 1.4 deviations wide, and hold for Cirq's own draws",
    "str_does_not_merge|non_dirac_str": "it prints Cirq's split into unentangled parts",
    "values_terminal_measure": "it expects one random collapse, where we give the exact mean",
    "invalid_run_no_unitary": "it expects a TypeError, where we raise UnsupportedError",
    "not_modify_initial_state": "its gate swaps two views in place, so its matrix is not unitary",
}


def shipped_tests():
    for name, test in inspect.getmembers(sparse_simulator_test, inspect.isfunction):
        if not name.startswith("test_"):
            continue
        reason = next((why for pattern, why in LEFT_OUT.items() if re.search(pattern, name)), None)
        marks = [pytest.mark.skip(reason=reason)] if reason else []
        yield pytest.param(test, id=name, marks=marks)


@pytest.mark.parametrize("test", list(shipped_tests()))
def test_shipped(test, monkeypatch):
    def simulator(*, split_untangled_states=None, **settings):
        return SopSimulator(**{"seed": next(seeds), **settings})

    seeds = itertools.count()
    monkeypatch.setattr(cirq, "Simulator", simulator)
    choices = dict(
        mark.args for mark in getattr(test, "pytestmark", []) if mark.name == "parametrize"
    )
    for values in itertools.product(*choices.values()):
        test(**dict(zip(choices, values, strict=True)))
