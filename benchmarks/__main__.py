"""Check and time sopsim and the installed peers, and write tables and a plot."""

from __future__ import annotations

import argparse
import os
import re
import shutil
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

from benchmarks.answers import judge
from benchmarks.cases import CASES, Case, Instance
from benchmarks.plot import save_plot
from benchmarks.processes import TIMED_OUT, Outcome, Worker, find_packages
from benchmarks.report import Results, format_time, markdown
from benchmarks.simulators import SIMULATORS, SOPSIM_PACKAGE
from benchmarks.startup import time_startup
from benchmarks.worker import DONE


def _interpreter(name: str) -> str:
    if (path := shutil.which(name)) is None:
        raise argparse.ArgumentTypeError(f"{name} is not a program")
    return os.path.abspath(path)  # Following a link would leave its virtual environment.


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text, re.IGNORECASE)
    except re.error as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add(
        "pattern",
        nargs="?",
        default="",
        type=_pattern,
        help="run only the cases that match, such as 'sample|t_count' or 'startup'",
    )
    add("--quick", action="store_true", help="run only a few small cases")
    add(
        "--python",
        action="append",
        default=[],
        type=_interpreter,
        help="another interpreter that holds peers; may be repeated",
    )
    add("--peers", default="", type=_pattern, help="run only the peers whose names match")
    add("--timeout", type=float, default=3, help="seconds for one run (default: 3)")
    add("--seed", type=int, default=1, help="picks the circuits (default: 1)")
    add("--out", type=Path, default=Path("build/benchmarks"), help="(default: build/benchmarks)")
    return parser


def _time_simulator(
    name: str, python: str, instances: Mapping[Case, Instance], results: Results
) -> None:
    given_up = set()
    with closing(Worker(name, python)) as worker:
        for case, (job, _) in instances.items():
            if not case.is_for(SIMULATORS[name], job):
                continue
            if case.series in given_up:
                results.outcomes[case][name] = Outcome(TIMED_OUT)
                continue
            outcome = results.outcomes[case][name] = worker.time(
                job, results.timeout * case.patience
            )
            if case.series and outcome.status == TIMED_OUT:
                given_up.add(case.series)
            shown = outcome.status if outcome.seconds is None else format_time(outcome.seconds)
            print(f"{name:14} {case.name:26} {shown}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 1 if sopsim failed, or gave an answer that did not pass its check."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    cases = [case for case in CASES if case.quick or not arguments.quick]
    cases = [case for case in cases if arguments.pattern.search(case.name)]
    with_startup = arguments.pattern.search("startup") and not arguments.quick
    if not (cases or with_startup):
        parser.error(f"no case matches; the cases are {', '.join(c.name for c in CASES)}, startup")
    installed = find_packages([sys.executable, *arguments.python])
    if SOPSIM_PACKAGE not in installed:
        parser.error('install sopsim first, with pip install -e ".[dev]"')

    instances = {case: case.instance(arguments.seed) for case in cases}
    results = Results(arguments.seed, arguments.timeout, {}, {case: {} for case in cases})
    for name, simulator in SIMULATORS.items():
        wanted = simulator.package == SOPSIM_PACKAGE or arguments.peers.search(name)
        if wanted and (installation := installed.get(simulator.package)):
            results.versions[simulator.package] = installation.version
            _time_simulator(name, installation.python, instances, results)
    for case, row in results.outcomes.items():
        values = {name: outcome.value for name, outcome in row.items() if outcome.status == DONE}
        for name, verdict in judge(*instances[case], values).items():
            row[name].verdict = verdict
    if with_startup:
        results.startup = time_startup(arguments.seed)

    tables = markdown(results)
    print(tables)
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "benchmarks.md").write_text(tables, encoding="utf-8")
    if cases:
        save_plot(results, arguments.out / "benchmarks.png")
    print(f"The results are in {arguments.out}", file=sys.stderr)
    return 0 if results.sopsim_is_faultless else 1


if __name__ == "__main__":
    sys.exit(main())
