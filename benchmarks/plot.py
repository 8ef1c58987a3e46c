"""The results of a run, as one picture."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmarks.cases import SAMPLED_T_COUNT, SHOTS, T_COUNT, WIDTH
from benchmarks.report import Results, usable_times
from benchmarks.simulators import SIMULATORS, SOPSIM_PACKAGE

# The forced methods are left to the tables.
_OURS = [name for name, s in SIMULATORS.items() if s.package == SOPSIM_PACKAGE and not s.method]
_PEERS = [name for name, s in SIMULATORS.items() if s.package != SOPSIM_PACKAGE]
_STYLES: dict[str, dict[str, Any]] = {
    **{
        name: {"color": "black", "marker": marker, "fillstyle": "none" if index else "full"}
        for index, (name, marker) in enumerate(zip(_OURS, "oos", strict=True))
    },
    **{
        name: {"color": f"C{index}", "marker": marker}
        for index, (name, marker) in enumerate(zip(_PEERS, "v^dpHDP*Xh<>", strict=True))
    },
}


def save_plot(results: Results, path: Path) -> None:
    figure = Figure(figsize=(12, 11), layout="constrained")
    every_series = (T_COUNT, WIDTH, SAMPLED_T_COUNT)
    panels = figure.subplot_mosaic([["cases", series] for series in every_series])
    _draw_cases(panels["cases"], results)
    for series in every_series:
        _draw_series(panels[series], results, series)
    shown = {name for row in results.outcomes.values() for name in usable_times(row)}
    handles = [
        Line2D([], [], label=n, ls="", **style) for n, style in _STYLES.items() if n in shown
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=110)


def _draw_cases(axes: Axes, results: Results) -> None:
    cases = [case for case in results.outcomes if case.series is None and not case.methods]
    for position, case in enumerate(cases):
        for name, seconds in usable_times(results.outcomes[case]).items():
            axes.plot(seconds, position, markersize=7, **_STYLES[name])
    axes.axvline(results.timeout, color="grey", linestyle=":")
    axes.set_yticks(range(len(cases)), [case.name for case in cases])
    axes.set(xscale="log", xlabel="seconds", title="Time to the answer (dotted: the usual timeout)")
    axes.set_ylim(max(len(cases), 1) - 0.5, -0.5)
    axes.grid(alpha=0.3)


def _draw_series(axes: Axes, results: Results, series: str) -> None:
    cases = [case for case in results.outcomes if case.series == series]
    if not cases:
        axes.set_visible(False)
        return
    times = {case.size: usable_times(results.outcomes[case]) for case in cases}
    for name, style in _STYLES.items():
        sizes = [size for size, row in times.items() if name in row]
        axes.plot(sizes, [times[size][name] for size in sizes], linewidth=1, **style)
    axes.axhline(results.timeout, color="grey", linestyle=":")
    if series == WIDTH:
        axes.set_xscale("log", base=2)
        axes.set_xticks(list(times), list(map(str, times)))
    job = (
        f"{SHOTS:,} Clifford+T samples" if series == SAMPLED_T_COUNT else "One Clifford+T amplitude"
    )
    title = f"{job}: {cases[0].description}"
    axes.set(yscale="log", xlabel=series, ylabel="seconds", title=title)
    axes.grid(alpha=0.3)
