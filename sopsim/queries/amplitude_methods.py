"""The methods that find amplitudes of some gates on all zeros."""

from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import BitRows
from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.gates import Gates
from sopsim.circuits.lifting import is_lowered, lifted, lifting_seconds
from sopsim.circuits.parameters import Points
from sopsim.contraction.exact import ExactSum, exact_sum_methods
from sopsim.contraction.prepared import NO_OUTPUTS, PreparedSum, prepare, sum_methods
from sopsim.contraction.term_method import term_method
from sopsim.forward.table_amplitudes import (
    ExactAmplitudePlan,
    plan_amplitudes,
    plan_exact_amplitude,
)
from sopsim.planning.choose import Candidate, Method, admit, mapped
from sopsim.reduction.build import OPEN, build_seconds, is_small, reduce_gates, term_seconds
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

Complexes = NDArray[np.complex128]
TableCandidate = TypeVar("TableCandidate", bound=Candidate)


class Amplitudes(Candidate, Protocol):
    """A plan for amplitudes. Its caller admits it."""

    def seconds_for(self, points: int, strings: int = 1) -> float:
        """For one call."""

    def values(self, rows: BitRows, slot_values: Points, run: Run) -> Complexes:
        """A row for each point, and a column for each row of bits."""


class OneTerm:
    """A term whose outputs are the open wires. The others hold the same bit in all rows."""

    def __init__(
        self, is_open: NDArray[np.bool_], keeps_table: bool, prepared: PreparedSum
    ) -> None:
        self.prepared, self._is_open, prepared.keeps_table = prepared, is_open, keeps_table
        self.seconds, self.memory, self.width = prepared.seconds, prepared.memory, prepared.width
        self.pieces, self.remark = prepared.pieces, prepared.remark

    def seconds_for(self, points: int, strings: int = 1) -> float:
        return self.prepared.seconds_for(
            strings * (1 if self.prepared.term.free is None else points)
        )

    def values(self, rows: BitRows, slot_values: Points, run: Run) -> Complexes:
        return self.prepared.at_each_point(rows[:, self._is_open], slot_values, run)


class TermForEachRow:
    """Known outputs let more rules fire, which can be worth reducing once for each row."""

    def __init__(self, gates: Gates, points: int, count: int, first: PreparedSum) -> None:
        self._gates, self.prepared = gates, first
        self.seconds = self.seconds_for(points, count)
        self.memory, self.width, self.pieces = first.memory, first.width, first.pieces

    def seconds_for(self, points: int, strings: int = 1) -> float:
        summing = costs.PLANNED_AND_RUN * self.prepared.seconds_for(points)
        return strings * (build_seconds(self._gates) + summing)

    def values(self, rows: BitRows, slot_values: Points, run: Run) -> Complexes:
        values = np.empty((len(slot_values), len(rows)), np.complex128)
        for column, row in enumerate(rows):
            with run.paid_for(self.seconds_for(len(slot_values))):
                prepared = prepare(reduce_gates(self._gates, row, run), len(slot_values), run)
                admit(prepared, run)
                values[:, column] = prepared.at_each_point(NO_OUTPUTS, slot_values, run)[:, 0]
        return values


def _forward(
    table: TableCandidate | None, gates: Gates, evaluations: int = 1
) -> Method[TableCandidate]:
    waits = table is not None and evaluations == 1 and is_small(gates)
    look_seconds = 2 * term_seconds(gates) if waits else 0.0
    return Method("forward", lambda _: table, look_seconds, bounds_planning=True)


def amplitude_methods(
    gates: Gates,
    rows: BitRows,
    run: Run,
    points: int = 1,
    calls: int = 1,
    is_open: NDArray[np.bool_] | None = None,
) -> list[Method[Amplitudes]]:
    """For so many calls like this one. `is_open` asks for a plan that is to be kept, and says which
    wires may differ from these rows."""
    if is_lowered(gates):
        if len(rows) == 1 and is_open is None and (done := _done_as_written(gates, rows[0], run)):
            return done
        gates = lifted(gates, run)
    table, is_kept = plan_amplitudes(gates, points=points, strings=len(rows)), is_open is not None
    if table is not None:
        table.seconds += (calls - 1) * table.seconds_for(points, len(rows))
    methods: list[Method[Amplitudes]] = [_forward(table, gates, points * calls)]
    is_open = (rows != rows[0]).any(axis=0) if is_open is None else is_open
    has_rival = table is not None and run.has_room_for(table.memory)
    if is_kept and any(isinstance(angle, FreeAngle) for angle in gates.angles):
        has_rival = True  # The caller can bind the angles, as it must for these two methods.
        if run.method in ("rewriting", "branching"):
            return []
    look_seconds, varies = (term_seconds if table else build_seconds)(gates), bool(is_open.any())

    def shared(term: PackedTerm) -> list[Method[Amplitudes]]:
        count = len(rows) * (1 if term.free is None else points)
        wrap = partial(OneTerm, is_open, is_kept)
        return [mapped(method, wrap) for method in sum_methods(term, count, run, calls=calls)]

    def apart(term: PackedTerm) -> list[Method[Amplitudes]]:
        count, wrap = len(rows) * calls, partial(TermForEachRow, gates, points, len(rows) * calls)
        return [_for_a_share(mapped(each, wrap), count) for each in sum_methods(term, points, run)]

    build = partial(reduce_gates, gates, np.where(is_open, OPEN, rows[0].astype(np.int64)), run)
    methods.append(term_method(build, shared, look_seconds, run, has_rival=has_rival or varies))
    if varies:
        build, look_seconds = partial(reduce_gates, gates, rows[0], run), look_seconds * len(rows)
        methods.append(term_method(build, apart, look_seconds * calls, run, has_rival=has_rival))
    return methods


def _done_as_written(gates: Gates, row: BitRows, run: Run) -> list[Method[Amplitudes]]:
    """If the rules leave nothing to sum, there is no need to undo a compiler's work first."""
    is_quick = term_seconds(gates) < min(2 * lifting_seconds(gates), costs.SEARCH_STAKES[0])
    if not is_quick or run.method or run.options.get("memory_limit"):
        return []
    if (term := reduce_gates(gates, row, run)).num_variables:
        return []
    wrap = partial(OneTerm, np.zeros(len(row), bool), False)
    return [mapped(method, wrap) for method in sum_methods(term, 1, run)]


def _for_a_share(method: Method[Amplitudes], count: int) -> Method[Amplitudes]:
    """The method of one among `count` like terms, each of which will have a search of its own."""
    return replace(
        method,
        price=lambda stake: method.price(stake / count),
        look_seconds=method.look_seconds * count,
    )


def exact_methods(
    gates: Gates, row: BitRows, run: Run
) -> list[Method[ExactAmplitudePlan | ExactSum]]:
    table = plan_exact_amplitude(gates)
    summed = term_method(
        partial(reduce_gates, gates, row, run),
        lambda term: exact_sum_methods(term, run, is_amplitude=True),
        term_seconds(gates),
        run,
        has_rival=table is not None and run.has_room_for(table.memory),
    )
    return [_forward(table, gates), summed]
