"""Each product on its own light cone, with one plan for all the cones of a shape."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Protocol, TypeVar

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.circuits.circuit import PauliProduct
from sopsim.circuits.parameters import Points
from sopsim.contraction.arena import share_out
from sopsim.contraction.term_method import resumable
from sopsim.errors import LimitError
from sopsim.kernels.extensions.simd import LINE
from sopsim.observables.angle_slots import AngleSlots
from sopsim.observables.cone_shapes import Cones, ConeShape
from sopsim.planning.choose import Candidate, Method, admit
from sopsim.runtime.run import Run

Result = TypeVar("Result")

_MOST_GATHERED = 1 << 20  # slot values at once
_FEWEST_TO_JUDGE_BY = 4  # shapes, before the job is refused for what the others are likely to cost


class Means(Candidate, Protocol):
    """A plan for ⟨ψ|P|ψ⟩ of some products. Its caller admits it."""

    def seconds_for(self, points: int, gradients: bool = False) -> float:
        """For one call."""

    def values(self, slot_values: Points, run: Run) -> Points:
        """A row for each point, and a column for each product."""

    def values_and_gradients(
        self, slot_values: Points, weights: Points, run: Run
    ) -> tuple[Points, Points]:
        """The weighted sum at each point, and its derivative by each slot."""


class ConeMeans:
    """`instances` has each product's place among the instances of all the shapes, in turn.

    The shapes take the circuit's slots, or else its `angle_slots`.
    If it has a `finish`, it is only a price, and that gives the real plan.
    """

    angle_slots: AngleSlots | None = None
    finish: Callable[[], ConeMeans] | None = None

    def __init__(self, parts: list[tuple[Words, Means]], instances: Words, seconds: float) -> None:
        self.parts, self._instances, self.seconds = parts, instances, seconds
        self._starts = np.cumsum([0, *(len(slots) for slots, _ in parts)]).tolist()
        self.dearest = max((plan for _, plan in parts), key=lambda plan: plan.seconds)
        self.memory = max(plan.memory for _, plan in parts)
        self.width = max(plan.width for _, plan in parts)
        self.pieces: int = getattr(self.dearest, "pieces", 1)
        self.remark: str = getattr(self.dearest, "remark", "")
        self._last_price: tuple[tuple[int, bool], list[float]] = (-1, False), []

    def _prices(self, points: int, gradients: bool) -> list[float]:
        key, prices = self._last_price
        if key != (points, gradients):
            prices = [
                plan.seconds_for(points * len(slots) if slots.size else 1, gradients)
                for slots, plan in self.parts
            ]
            self._last_price = (points, gradients), prices
        return prices

    def seconds_for(self, points: int, gradients: bool = False) -> float:
        return sum(self._prices(points, gradients))

    def _shared_out(
        self, work: Callable[[range, Run], Result], points: int, gradients: bool, run: Run
    ) -> list[Result]:
        """Many cheap shapes run side by side. A dear one shares out its own work."""
        prices = self._prices(points, gradients)
        if max(prices) > min(sum(prices) / (2 * run.threads), costs.LONGEST_THREAD_ITEM):
            return [work(range(len(prices)), run)]
        # A gradient keeps as many tables as it has room for, so under a set limit it runs alone.
        is_alone = gradients and run.options.get("memory_limit")
        task_bytes = run.memory_limit if is_alone else LINE * self.memory
        return share_out(work, len(prices), sum(prices) / len(prices), task_bytes, run)

    def values(self, slot_values: Points, run: Run) -> Points:
        slot_values = self.angle_slots.values(slot_values) if self.angle_slots else slot_values
        pieces = self._shared_out(partial(self._values, slot_values), len(slot_values), False, run)
        return np.concatenate(pieces, axis=1)[:, self._instances]

    def _values(self, slot_values: Points, parts: range, run: Run) -> Points:
        first = self._starts[parts.start]
        values = np.empty((len(slot_values), self._starts[parts.stop] - first))
        for part in parts:
            slots, plan = self.parts[part]
            own = values[:, self._starts[part] - first : self._starts[part + 1] - first]
            if not slots.size:
                own[:] = plan.values(slot_values[:1, :0], run)
            for points in _batches(len(slot_values), slots.size):
                rows = slot_values[points].take(slots, axis=1).reshape(-1, slots.shape[1])
                own[points] = plan.values(rows, run).reshape(-1, len(slots))
        return values

    def values_and_gradients(
        self, slot_values: Points, weights: Points, run: Run
    ) -> tuple[Points, Points]:
        by_instance = np.bincount(self._instances, weights).astype(float)
        own_values = self.angle_slots.values(slot_values) if self.angle_slots else slot_values
        work = partial(self._gradients, own_values, by_instance)
        values, slopes = zip(*self._shared_out(work, len(slot_values), True, run), strict=True)
        by_slot = sum(slopes[1:], slopes[0])
        if self.angle_slots:
            by_slot = self.angle_slots.slopes(by_slot, slot_values.shape[1])
        return sum(values[1:], values[0]), by_slot

    def _gradients(
        self, slot_values: Points, weights: Points, parts: range, run: Run
    ) -> tuple[Points, Points]:
        values, slopes = np.zeros(len(slot_values)), np.zeros(slot_values.shape)
        for part in parts:
            slots, plan = self.parts[part]
            own = weights[self._starts[part] : self._starts[part + 1]]
            if not own.any():
                continue
            if not slots.size:
                values += own[0] * plan.values(slot_values[:1, :0], run)[0, 0]
            for points in _batches(len(slot_values), slots.size):
                count = len(values[points])
                places = slots.ravel() + slot_values.shape[1] * np.arange(count)[:, None]
                rows = slot_values[points].take(places).reshape(-1, slots.shape[1])
                means, by_slot = plan.values_and_gradients(rows, np.tile(own, count)[:, None], run)
                values[points] += means.reshape(count, -1).sum(axis=1)
                np.add.at(slopes[points].reshape(-1), places.ravel(), by_slot.ravel())
        return values, slopes


def _batches(points: int, slots_each: int) -> list[slice]:
    size = max(1, _MOST_GATHERED // max(slots_each, 1))
    return [slice(start, start + size) for start in range(0, points if slots_each else 0, size)]


class ConePricing:
    """Plans shape after shape, and stops early if those so far show that the method will lose."""

    def __init__(
        self,
        cones: Callable[[], tuple[Cones, AngleSlots | None]],
        products: Sequence[PauliProduct],
        methods_of: Callable[[ConeShape], Sequence[Method[Means]]],
        run: Run,
    ) -> None:
        self._cones, self._products = cache(cones), products
        self._methods_of, self._run = methods_of, run
        self._shapes: dict[int, tuple[ConeShape, Callable[[float], Means | None]]] = {}

    @cached_property
    def _grouped(self) -> tuple[list[tuple[PauliProduct, Words | None]], Words]:
        return self._cones()[0].grouped(self._products, self._run)

    def _shape(self, index: int) -> tuple[ConeShape, Callable[[float], Means | None]]:
        if index not in self._shapes:
            shape = self._cones()[0].shape(*self._grouped[0][index])
            self._shapes[index] = shape, resumable(partial(self._methods_of, shape), self._run)
        return self._shapes[index]

    def price(self, stake: float) -> ConeMeans | None:
        (groups, instances), run = self._grouped, self._run
        total, seconds, done, is_settled = int(instances.max()) + 1, 0.0, 0, True
        parts: dict[int, tuple[Words, Means]] = {}
        # In a scattered order, so that the first few are typical.
        for index in np.argsort((np.arange(len(groups)) * 0.618 + 0.9) % 1).tolist():
            shape, price = self._shape(index)
            if (plan := price(share := stake * len(shape.slots) / total)) is None:
                return None
            parts[index], is_settled = (shape.slots, plan), is_settled and plan.seconds <= share
            seconds, done = seconds + plan.seconds, done + len(shape.slots)
            likely = seconds * total / done + costs.CONE_SHAPE * (len(groups) - len(parts))
            judged = likely if len(parts) >= _FEWEST_TO_JUDGE_BY else seconds
            if likely > 2 * stake or costs.on_threads(judged, run.threads) > run.work_limit:
                break
        means = ConeMeans([parts[index] for index in sorted(parts)], instances, likely)
        means.angle_slots = self._cones()[1]
        if len(parts) < len(groups) or not is_settled:
            means.finish = self._finish
        return means

    def _finish(self) -> ConeMeans:
        if (means := self.price(math.inf)) is None:
            raise LimitError("no method for this job fits in memory_limit")
        if means.finish:  # It stopped early, so this refuses it.
            admit(means, self._run)
        return means
