"""Multiplying out a network of transfer matrices, for means and their gradients.

In time order this is a density matrix on the wires that are alive, which bounds the cost of a deep
noisy circuit. A shallow light cone is multiplied in a cheaper order.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sopsim import costs
from sopsim.kernels.words import Reals
from sopsim.noise.pair_orders import WORKING_BYTES, PairOrder
from sopsim.noise.pauli_network import PauliNetwork, Tensor
from sopsim.runtime.run import Run

# Points are batched until their largest tensors have this many entries in all.
_BATCH_ENTRIES = 1 << 17
# Past this many entries kept for the way back, a gradient turns to checkpoints.
_STORED_ENTRIES = 1 << 23


class _OrderedTensor(NamedTuple):
    """A tensor, with the order of its axes that puts the shared legs first, after the points."""

    tensor: int
    axes: tuple[int, ...]
    shape: tuple[int, ...]


class _TensorPair(NamedTuple):
    first: _OrderedTensor
    second: _OrderedTensor
    shared: int
    shape: tuple[int, ...]


class NetworkPlan:
    """Every tensor has a first axis for the points, of length 1 if it has no free angle."""

    def __init__(
        self,
        network: PauliNetwork,
        order: PairOrder,
        count: int,
        points: int,
        gradients: bool,
        run: Run,
    ) -> None:
        self._tensors, self._count = network.tensors, count
        self._point_seconds, self._sizes = order.seconds, order.sizes
        self._varies = [tensor.angle is not None for tensor in network.tensors]
        self._pairs: list[_TensorPair] = []
        legs, length_of = [tensor.legs for tensor in network.tensors], network.lengths.__getitem__
        for pair in order.pairs:
            shared = [leg for leg in legs[pair[0]] if leg in legs[pair[1]]]
            operands, result = [], []
            for tensor in pair:
                own = [leg for leg in legs[tensor] if leg not in shared]
                axes = (0, *(1 + legs[tensor].index(leg) for leg in shared + own))
                operands.append(_OrderedTensor(tensor, axes, tuple(map(length_of, shared + own))))
                result += own
            legs.append(tuple(result))
            self._varies.append(self._varies[pair[0]] or self._varies[pair[1]])
            summed, shape = math.prod(map(length_of, shared)), tuple(map(length_of, result))
            self._pairs.append(_TensorPair(operands[0], operands[1], summed, shape))
        # Where each product is in the last tensor.
        self._places = np.zeros(count, np.int64)
        for leg in legs[-1]:
            self._places = self._places * length_of(leg) + network.indices[leg]
        largest, total = max(self._sizes), sum(self._sizes)
        room = min(_STORED_ENTRIES, run.memory_limit / 64)
        self._batch = int(max(min(_BATCH_ENTRIES / largest, room / total), 1))
        self._span = max(math.sqrt(total * largest), room / self._batch)
        self._recomputes = total > self._span
        held = WORKING_BYTES * largest + 8 * sum(self._sizes[: len(self._tensors)])
        stored = 8 * min(total, 3 * self._span) if gradients else 0
        self.width = math.ceil(math.log2(largest))
        self.memory = min(self._batch, points) * (held + stored)
        self.seconds = self.seconds_for(points, gradients)

    def seconds_for(self, points: int, gradients: bool = False) -> float:
        points = points if self._varies[-1] else 1
        calls = costs.DENSITY_PAIR * len(self._sizes) * math.ceil(points / self._batch)
        return (calls + points * self._point_seconds) * (3 + self._recomputes if gradients else 1)

    def values(self, slot_values: Reals, run: Run) -> Reals:
        """A row for each point, and a column for each product."""
        values = np.empty((len(slot_values), self._count))
        for rows in self._batches(len(slot_values)):
            held = self._leaves(slot_values[rows])
            self._multiply(held, range(len(self._pairs)), run)
            (result,) = held.values()
            values[rows] = result.reshape(len(result), -1)[:, self._places]
            run.progress.advance(self.seconds_for(len(values[rows])))
        return values

    def values_and_gradients(
        self, slot_values: Reals, weights: Reals, run: Run
    ) -> tuple[Reals, Reals]:
        """The weighted sum of the products at each point, and its derivative by each slot."""
        weights = np.broadcast_to(weights, (len(slot_values), self._count))
        sums, gradients = np.empty(len(slot_values)), np.zeros(slot_values.shape)
        for rows in self._batches(len(slot_values)):
            slots = slot_values[rows]
            sums[rows], adjoints = self._backwards(slots, weights[rows], run)
            for index, adjoint in adjoints.items():
                _, parts, angle = self._tensors[index]
                if angle is not None:
                    radians = math.tau * angle.scale * slots[:, angle.slot]
                    by_cos, by_sin = parts[1:].reshape(2, -1) @ adjoint.reshape(len(slots), -1).T
                    slope = np.cos(radians) * by_sin - np.sin(radians) * by_cos
                    gradients[rows, angle.slot] += math.tau * angle.scale * slope
            run.progress.advance(self.seconds_for(len(slots), True))
        return sums, gradients

    def _batches(self, points: int) -> Iterator[slice]:
        size = self._batch if self._varies[-1] else max(points, 1)
        return (slice(start, start + size) for start in range(0, points, size))

    def _leaves(self, slots: Reals) -> dict[int, Reals]:
        return {index: _at(tensor, slots) for index, tensor in enumerate(self._tensors)}

    def _multiply(
        self, held: dict[int, Reals], pairs: range, run: Run, operands: list[Reals] | None = None
    ) -> None:
        """Replace tensors by their products. `operands` collects what the way back needs."""
        for index in pairs:
            run.check()
            pair = self._pairs[index]
            first, second = (_matrix(held.pop(o.tensor), o, pair.shared) for o in pair[:2])
            product = first.transpose(0, 2, 1) @ second
            held[len(self._tensors) + index] = product.reshape(-1, *pair.shape)
            if operands is not None:
                operands += first, second

    def _backwards(self, slots: Reals, weights: Reals, run: Run) -> tuple[Reals, dict[int, Reals]]:
        """The weighted sums, and their derivatives by the tensors that have free angles."""
        spans = np.cumsum(self._sizes[len(self._tensors) :]) // self._span
        starts = [0, *(np.flatnonzero(np.diff(spans)) + 1).tolist()]
        segments = list(map(range, starts, [*starts[1:], len(self._pairs)]))
        checkpoints = [self._leaves(slots)]
        for segment in segments[:-1]:
            checkpoints.append(checkpoints[-1].copy())
            self._multiply(checkpoints[-1], segment, run)
        adjoints: dict[int, Reals] = {}
        for segment in reversed(segments):
            held = checkpoints.pop()
            operands: list[Reals] = []
            self._multiply(held, segment, run, operands)
            if segment is segments[-1]:
                ((root, result),) = held.items()
                seed = np.zeros((len(slots), result[0].size))
                np.add.at(seed.T, self._places, weights.T)
                sums, adjoints[root] = (seed * result.reshape(len(result), -1)).sum(axis=1), seed
            for index in reversed(segment):
                run.check()
                pair, second, first = self._pairs[index], operands.pop(), operands.pop()
                if (adjoint := adjoints.pop(len(self._tensors) + index, None)) is None:
                    continue
                adjoint = adjoint.reshape(len(slots), first.shape[2], second.shape[2])
                sides = (
                    (pair.first, second, adjoint.transpose(0, 2, 1)),
                    (pair.second, first, adjoint),
                )
                for (tensor, axes, shape), other, outer in sides:
                    if self._varies[tensor]:
                        moved = (other @ outer).reshape(-1, *shape)
                        adjoints[tensor] = moved.transpose(np.argsort(axes))
        return sums, adjoints


def _at(tensor: Tensor, slots: Reals) -> Reals:
    if tensor.angle is None:
        return tensor.parts
    radians = math.tau * tensor.angle.scale * slots[:, tensor.angle.slot]
    radians = radians.reshape(-1, *(1,) * len(tensor.legs))
    return tensor.parts[0] + np.cos(radians) * tensor.parts[1] + np.sin(radians) * tensor.parts[2]


def _matrix(tensor: Reals, operand: _OrderedTensor, shared: int) -> Reals:
    return tensor.transpose(operand.axes).reshape(len(tensor), shared, -1)
