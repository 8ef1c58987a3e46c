"""Refit the constants of sopsim/costs.py to this machine, and print the model's errors.

A price is a sum of counts times constants. Nudging one constant and pricing again shows its share,
so the fit needs to know nothing about any method.
"""

from __future__ import annotations

import argparse
import ast
import math
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import nnls

import sopsim
from benchmarks.calibration_cases import Trial, trials
from benchmarks.report import format_time
from sopsim import costs
from sopsim.runtime.run import Run

_NUDGE = 1e-7  # so small that it seldom changes a plan
_LEAST_FACTOR = 0.1  # no constant is fitted to nothing
_PULL = 0.3  # towards the old values, which settles the constants that the trials cannot tell apart
_LEAST_SHARE = 1e-3  # of some price, for a constant to be fitted


class Measurement(NamedTuple):
    group: str
    seconds: float
    price: float
    shares: dict[str, float]  # the seconds of the price that each constant accounts for

    def repriced(self, factors: Mapping[str, float]) -> float:
        changes = (share * (factors.get(name, 1) - 1) for name, share in self.shares.items())
        return self.price + sum(changes)


@contextmanager
def _constants_read() -> Iterator[set[str]]:
    """The names of the times that are read meanwhile. Ratios and limits are 1 or more."""
    names: set[str] = set()

    class Watched(ModuleType):
        def __getattribute__(self, name: str) -> Any:
            value = super().__getattribute__(name)
            if isinstance(value, float) and value < 1:
                names.add(name)
            return value

    costs.__class__ = Watched
    try:
        yield names
    finally:
        costs.__class__ = ModuleType


def price_shares(price: Callable[[], float]) -> tuple[float, dict[str, float]]:
    """The price, and each constant's share. One that changes the plan itself is left out."""
    with _constants_read() as names:
        whole = price()
    shares = {}
    for name in sorted(names):
        with patch.object(costs, name, getattr(costs, name) * (1 + _NUDGE)):
            share = (price() - whole) / _NUDGE
        if _LEAST_SHARE * whole < share < 1.01 * whole:
            shares[name] = share
    return whole, shares


def _running_seconds(trial: Trial) -> float:
    """From the moment that the first plan is admitted, since a price leaves out planning."""
    starts, spend = [], Run.spend
    clock = time.process_time if trial.threads == 1 else time.perf_counter

    def noted(*arguments: Any) -> None:
        starts.append(clock())
        spend(*arguments)

    with patch.object(Run, "spend", noted):
        trial.run()
    return clock() - starts[0]


def measure(trial: Trial, repeats: int) -> Measurement:
    seconds = min(_running_seconds(trial) for _ in range(repeats))
    return Measurement(trial.group, seconds, *price_shares(trial.price))


def fit(measurements: Sequence[Measurement]) -> dict[str, float]:
    """A factor for each constant, by non-negative least squares on the relative errors.

    Each error is relative to the geometric mean of time and price, so that a price which is too
    high by some ratio counts as much as one too low by it. That takes a few rounds.
    """
    names = sorted({name for each in measurements for name in each.shares})
    shares = np.array([[each.shares.get(name, 0.0) for name in names] for each in measurements])
    seconds = np.array([each.seconds for each in measurements])
    least = np.array([each.repriced(dict.fromkeys(names, _LEAST_FACTOR)) for each in measurements])
    pull, scales = _PULL * np.eye(len(names)), seconds
    for _ in range(8):
        matrix = np.concatenate((shares / scales[:, None], pull))
        wanted = np.concatenate(((seconds - least) / scales, pull.diagonal() * (1 - _LEAST_FACTOR)))
        above, _ = nnls(matrix, wanted)
        scales = np.sqrt(seconds * (least + shares @ above))
    return dict(zip(names, (above + _LEAST_FACTOR).tolist(), strict=True))


def error_table(measurements: Sequence[Measurement], factors: Mapping[str, float]) -> str:
    """For each method, the median and the worst ratio between price and time, either way up."""

    def errors(chosen: list[Measurement], factors: Mapping[str, float]) -> str:
        ratios = np.exp([abs(math.log(each.repriced(factors) / each.seconds)) for each in chosen])
        return f"{np.median(ratios):.1f}× | {ratios.max():.1f}×"

    groups = {
        each.group: [m for m in measurements if m.group == each.group] for each in measurements
    }
    lines = [
        "| Method | Trials | Median error | Worst | Median, refitted | Worst |",
        "|---" * 6 + "|",
    ]
    for group, chosen in {**groups, "all": list(measurements)}.items():
        lines.append(
            f"| {group} | {len(chosen)} | {errors(chosen, {})} | {errors(chosen, factors)} |"
        )
    return "\n".join(lines)


def with_values(source: str, values: Mapping[str, float]) -> str:
    """The source of costs.py with these constants changed, and all else as it was."""
    lines = source.encode().splitlines(keepends=True)
    for statement in ast.parse(source).body:
        if not isinstance(statement, ast.Assign):
            continue
        sides = statement.targets[0], statement.value
        names, numbers = (side.elts if isinstance(side, ast.Tuple) else [side] for side in sides)
        for name, number in reversed(list(zip(names, numbers, strict=False))):
            if isinstance(name, ast.Name) and name.id in values:
                text = re.sub(r"(\.0)?e-0?", "e-", f"{values[name.id]:.1e}").encode()
                line = lines[number.lineno - 1]
                lines[number.lineno - 1] = (
                    line[: number.col_offset] + text + line[number.end_col_offset :]
                )
    return b"".join(lines).decode()


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibrate", description=__doc__)
    parser.add_argument(
        "pattern", nargs="?", default="", help="only methods that match, as 'sample by'"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=3, help="each time is the least of so many")
    parser.add_argument("--cpu-time", action="store_true", help="on one thread, for a busy machine")
    parser.add_argument("--write", action="store_true", help="put the new values in costs.py")
    arguments = parser.parse_args(argv)
    measurements = []
    for trial in trials(arguments.seed):
        if not re.search(arguments.pattern, trial.group):
            continue
        trial = replace(trial, threads=1) if arguments.cpu_time else trial
        try:
            measurements.append(found := measure(trial, arguments.repeats))
            outcome = f"priced {format_time(found.price)}, took {format_time(found.seconds)}"
        except (sopsim.UnsupportedError, sopsim.LimitError) as error:
            outcome = f"left out: {error}"
        print(f"{trial.group}, {trial.name}: {outcome}", file=sys.stderr, flush=True)
    if not measurements:
        parser.error(f"no method matches {arguments.pattern!r}")
    factors = fit(measurements)
    values = {name: getattr(costs, name) * factor for name, factor in factors.items()}
    for name, value in values.items():
        print(f"{name:28} {getattr(costs, name):9.2g} → {value:.2g}")
    print(f"\n{error_table(measurements, factors)}")
    if arguments.write:
        path = Path(costs.__file__)
        path.write_text(with_values(path.read_text("utf-8"), values), "utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
