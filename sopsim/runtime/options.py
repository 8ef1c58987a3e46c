"""The keyword options that every query shares."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral, Real
from threading import Event
from typing import Any, TypedDict

from sopsim.errors import InputError

DEFAULT_WORK_LIMIT = 3600.0

# What `method=` may name, for each kind of query.
METHODS = {
    # Amplitudes, exact or not.
    "amplitude": ("rewriting", "tables", "branching", "forward"),
    # Samples, records and detection events.
    "sample": (
        "table",
        "chain",
        "marginals",
        "stepwise",
        "forward",
        "branching",
        "faults",
        "products",
    ),
    # Expectation values and probabilities.
    "expectation": ("rewriting", "tables", "branching", "forward", "density"),
    # Verdicts.
    "equivalent": ("rules", "windows", "probes", "sums"),
}


class Options(TypedDict, total=False):
    """Keyword options of every query. `None` stands for the default.

    memory_limit: bytes for tables. The default is half of what the machine or container has.
    work_limit: refuse a job estimated to take more seconds than this. The default is an hour.
    timeout: stop with `TimeLimitError` after this many seconds.
    threads: how many threads to use. The default is one per available core.
    executor: a `concurrent.futures` executor or a Dask client, to run slices on.
    progress: show a bar (True), never show one (False), or call this with the share done.
        By default a long run shows a bar on a terminal or in a notebook.
    cancel: stop with `CancelledError` once this event is set.
    method: use this method whatever its price. `plan` names the one that would be chosen.
    """

    memory_limit: float | None
    work_limit: float | None
    timeout: float | None
    threads: int | None
    executor: Any
    progress: bool | Callable[[float], object] | None
    cancel: Event | None
    method: str | None


def portable(options: Options) -> Options:
    """Those that still mean something in another process."""
    kept: Any = {name: value for name, value in options.items() if isinstance(value, Real | str)}
    return kept


def check_options(options: Options, query: str | None = None) -> None:
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    for name in options:
        if name not in Options.__annotations__:
            known = ", ".join(Options.__annotations__)
            raise InputError(f"there is no option {name!r}; the options are {known}")
    for name in ("memory_limit", "work_limit", "timeout", "threads"):
        kind, noun = (Integral, "whole number") if name == "threads" else (Real, "number")
        if name in given and not (isinstance(given[name], kind) and given[name] > 0):
            raise InputError(f"{name} must be a positive {noun}, not {given[name]!r}")
    if "method" in given:
        methods = METHODS[query] if query else sorted(set().union(*METHODS.values()))
        if given["method"] not in methods:
            known = ", ".join(methods)
            raise InputError(f"method must be one of {known}, not {given['method']!r}")
    if "executor" in given and not hasattr(given["executor"], "submit"):
        raise InputError(
            "executor must be a concurrent.futures executor or a Dask client, "
            f"not {given['executor']!r}"
        )
