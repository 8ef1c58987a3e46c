"""Calibration finds each constant's share of a price, recovers known factors, and writes them."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.calibrate import Measurement, error_table, fit, main, price_shares, with_values
from benchmarks.calibration_cases import trials
from sopsim import costs


def test_shares_add_up_to_the_price():
    trial = next(trial for trial in trials(0) if trial.method == "tables")
    price, shares = price_shares(trial.price)
    assert {"TREE", "DIRECT_TERM"} <= shares.keys() and "ROTATION" not in shares
    assert sum(shares.values()) == pytest.approx(price, rel=0.01) and trial.price() == price


def test_the_fit_recovers_the_factors_of_another_machine():
    rng, truth = np.random.default_rng(0), {"A": 3.0, "B": 0.5, "C": 1.0}
    measurements = []
    for shares in 10 ** rng.uniform(-4, -1, (40, 3)):
        seconds = shares @ list(truth.values())
        measurements.append(
            Measurement("m", seconds, shares.sum(), dict(zip(truth, shares, strict=True)))
        )
    factors = fit(measurements)
    assert factors == pytest.approx(truth, rel=0.1)
    assert error_table(measurements, factors).endswith("1.0× | 1.0× |")


def test_writing_changes_only_the_named_constants():
    source = Path(costs.__file__).read_text("utf-8")
    before = {name: value for name, value in vars(costs).items() if isinstance(value, float)}
    changed = dict.fromkeys(list(before)[::2], 2.5e-7)
    written, after = with_values(source, changed), {}
    exec(written, after)
    assert {name: after[name] for name in before} == before | changed
    assert written.count("#") == source.count("#")


def test_the_command_prints_the_errors_of_each_method(capsys):
    assert main(["sample by chain", "--repeats", "1"]) == 0
    assert "| sample by chain | 4 |" in capsys.readouterr().out
