"""The results of a run, as Markdown tables."""

from __future__ import annotations

import platform
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.answers import DISPUTED, RIGHT, UNCHECKED, WRONG
from benchmarks.cases import SHOTS, T_COUNT, WIDTH, Case
from benchmarks.processes import TIMED_OUT, Outcome
from benchmarks.simulators import SIMULATORS, SOPSIM_PACKAGE
from benchmarks.startup import Startup
from benchmarks.worker import DECLINED, DONE, FAILED

_SECTIONS = {
    "amplitude": "One amplitude",
    "amplitudes": "A batch of amplitudes, against one call for each",
    "sample": f"{SHOTS:,} samples",
    "expectation": "One Pauli expectation value",
    "equivalent": "Equivalence",
    "sweep": "Sweeps",
    "gradient": "Gradients",
    "noisy": f"{SHOTS:,} noisy samples",
    "dynamic": f"{SHOTS:,} samples of a dynamic circuit",
    "detect": "Detection events",
    "methods": "sopsim's choice, against each of its methods",
    "t_count": f"One amplitude of a random Clifford+T circuit, by {T_COUNT}",
    "t_samples": f"{SHOTS:,} samples of a random Clifford+T circuit, by {T_COUNT}",
    "width": f"One amplitude of a random Clifford+T circuit, by {WIDTH}",
}
_KEY = """\
Each time is the best of up to five runs, from the simulator's own circuit object to the answer.
The fastest is bold. A dash marks a circuit that the simulator does not take. Answers are checked
against the circuit's construction or against another package, and samples on their one-bit and
neighbouring two-bit parities; † marks an answer that nothing was there to check. Clifft gives only
an amplitude's modulus, and qsim works in single precision. PyZX runs its rank-width contraction,
on Clifford+T circuits only. In a series, a simulator that passes the timeout is not tried on larger
sizes. Values and gradients are compared entry by entry, and detection events as samples are."""


@dataclass
class Results:
    seed: int
    timeout: float
    versions: dict[str, str]
    # By case, and then by simulator.
    outcomes: dict[Case, dict[str, Outcome]]
    startup: Startup | None = None

    @property
    def sopsim_is_faultless(self) -> bool:
        return (self.startup is None or self.startup.right) and not any(
            outcome.status == FAILED or outcome.verdict in (WRONG, DISPUTED)
            for row in self.outcomes.values()
            for name, outcome in row.items()
            if SIMULATORS[name].package == SOPSIM_PACKAGE
        )


def usable_times(row: dict[str, Outcome]) -> dict[str, float]:
    """The seconds of each simulator whose answer is not in doubt."""
    return {
        name: outcome.seconds
        for name, outcome in row.items()
        if outcome.seconds is not None and outcome.verdict in (RIGHT, UNCHECKED)
    }


def markdown(results: Results) -> str:
    parts = [_KEY]
    for prefix, title in _SECTIONS.items():
        if cases := [case for case in results.outcomes if case.name.startswith(f"{prefix}/")]:
            parts += [f"### {title}", _case_table(results, cases)]
    if startup := results.startup:
        note = "" if startup.right else " (wrong)"
        rows = [
            ["First, with an empty compile cache", format_time(startup.first) + note],
            ["Later", format_time(startup.warm) + note],
        ]
        parts += [
            "### Start-up",
            "`sopsim amplitude FILE BITS --exact` as a whole process, on a 200-qubit hidden shift.",
            _table(["Run", "Time"], rows),
        ]
    failures = [
        f"- {name} on {case.name}: {outcome.value.splitlines()[0][:200]}"
        for case, row in results.outcomes.items()
        for name, outcome in row.items()
        if outcome.status == FAILED
    ]
    if failures:
        parts += ["### Failures", "\n".join(failures)]
    versions = {**results.versions, **{name: version(name) for name in ("numpy", "numba")}}
    listed = ", ".join(f"{package} {number}" for package, number in sorted(versions.items()))
    parts += [
        "### Set-up",
        f"Seed {results.seed}; timeout {results.timeout:g} s. {_machine()}.\n{listed}.",
    ]
    return "\n\n".join(parts) + "\n"


def format_time(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _case_table(results: Results, cases: Sequence[Case]) -> str:
    names = [
        name
        for name in SIMULATORS
        if any(results.outcomes[case].get(name, _ABSENT).status != DECLINED for case in cases)
    ]
    rows = []
    for case in cases:
        row = results.outcomes[case]
        best = min(usable_times(row).values(), default=None)
        cells = (
            _cell(row.get(name, _ABSENT), best, results.timeout * case.patience) for name in names
        )
        rows.append([case.name.split("/")[1], case.description, *cells])
    return _table(["Case", "Circuit", *names], rows)


_ABSENT = Outcome(DECLINED)


def _cell(outcome: Outcome, best: float | None, timeout: float) -> str:
    if outcome.status != DONE or outcome.seconds is None:
        return {DECLINED: "–", TIMED_OUT: f"> {timeout:g} s", FAILED: "failed"}[outcome.status]
    text = format_time(outcome.seconds)
    if outcome.verdict in (WRONG, DISPUTED):
        return f"{text} ({outcome.verdict})"
    if outcome.seconds == best:
        text = f"**{text}**"
    return text + " †" * (outcome.verdict == UNCHECKED)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    if (listing := Path("/proc/cpuinfo")).exists():
        models = [line for line in listing.read_text().splitlines() if "model name" in line]
        processor = models[0].partition(":")[2].strip() if models else processor
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{processor}, {psutil.cpu_count()} cores, {memory:.0f} GiB; "
        f"{platform.system()}, Python {platform.python_version()}"
    )
