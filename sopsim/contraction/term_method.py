"""Summing a term, as a rival to methods that need no term."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar

from sopsim.planning.choose import Candidate, Method, cheapest
from sopsim.reduction.packed import PackedTerm
from sopsim.reduction.reducer import TermTooLargeError
from sopsim.runtime.run import Run

Summed = TypeVar("Summed", bound=Candidate)

_TERM_METHODS = ("rewriting", "tables", "branching")


def term_method_name(run: Run) -> str:
    return run.method if run.method in _TERM_METHODS else "tables"


def _asked_once(method: Method[Summed]) -> Method[Summed]:
    first: list[Summed | None] = []

    def price(stake: float) -> Summed | None:
        if not first:
            first.append(method.price(stake))
        return first[0]

    return method if method.searches else replace(method, price=price)


def resumable(
    methods: Callable[[], Sequence[Method[Summed]]], run: Run
) -> Callable[[float], Summed | None]:
    """The price of the cheapest of some methods, which are listed when it is first asked for."""
    listed = cache(lambda: list(map(_asked_once, methods())))

    def price(stake: float) -> Summed | None:
        choice = cheapest(listed(), run, stake)
        return None if choice is None else choice.candidate

    return price


def term_method(
    build: Callable[[], PackedTerm],
    methods_of: Callable[[PackedTerm], Sequence[Method[Summed]]],
    look_seconds: float,
    run: Run,
    *,
    has_rival: bool,
) -> Method[Summed]:
    """The term is built only if no rival would be done first. With no rival, a term that is too
    large to build is the reason to refuse the job."""

    def methods() -> Sequence[Method[Summed]]:
        try:
            return methods_of(build())
        except TermTooLargeError:
            if has_rival and run.method not in _TERM_METHODS:
                return []
            raise

    return Method(term_method_name(run), resumable(methods, run), look_seconds, searches=True)
