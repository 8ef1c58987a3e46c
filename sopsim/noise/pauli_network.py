"""The means of products of Paulis, as a network of transfer matrices.

Each piece of a wire between two matrices is a leg. It keeps only the components that the start
can reach and that can reach the end. So under Clifford gates and Pauli noise one product leaves a
single component on every leg, and a measured wire has two.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.circuit import PauliProduct
from sopsim.kernels.words import Reals
from sopsim.noise.transfer_matrices import Transfer
from sopsim.runtime.run import Run

START = np.array([[1.0], [0.0], [0.0], [1.0]])
# The mean of each letter, from the means of I, X, Y and Z.
READINGS = {
    **dict(zip("IXYZ", np.eye(4), strict=True)),
    "0": np.array([0.5, 0, 0, 0.5]),
    "1": np.array([0.5, 0, 0, -0.5]),
}


class Tensor(NamedTuple):
    """`parts` has a first axis as long as 1, or as 3 with a free angle (see `Transfer`)."""

    legs: tuple[int, ...]
    parts: Reals
    angle: FreeAngle | None


class PauliNetwork(NamedTuple):
    tensors: list[Tensor]
    lengths: list[int]
    # A wire that the products read differently ends in an open leg: each product's index on it.
    indices: dict[int, NDArray[np.intp]]


class _Node(NamedTuple):
    outputs: tuple[int, ...]
    inputs: tuple[int, ...]
    matrix: Reals
    angle: FreeAngle | None = None


def pauli_network(
    steps: Sequence[Transfer], products: Sequence[PauliProduct], run: Run
) -> PauliNetwork:
    letters: dict[int, list[str]] = {}
    for index, product in enumerate(products):
        for wire, letter in product:
            if wire not in letters:
                letters[wire] = ["I"] * len(products)
            letters[wire][index] = letter
    nodes: list[_Node] = []
    # The components that each leg keeps.
    kept: list[tuple[int, ...]] = []
    leg_of: dict[int, int] = {}

    def new_leg(length: int = 4) -> int:
        kept.append(tuple(range(length)))
        return len(kept) - 1

    for wires, matrix, angle in steps:
        for wire in wires:
            if wire not in leg_of:
                leg_of[wire] = new_leg()
                nodes.append(_Node((leg_of[wire],), (), START))
        inputs = tuple(leg_of[wire] for wire in wires)
        leg_of.update((wire, new_leg()) for wire in wires)
        nodes.append(_Node(tuple(leg_of[wire] for wire in wires), inputs, matrix, angle))
    indices = {}
    for wire, leg in leg_of.items():
        distinct, places = np.unique(letters.get(wire, ["I"]), return_inverse=True)
        end = new_leg(len(distinct))
        nodes.append(_Node((end,), (leg,), np.array([READINGS[letter] for letter in distinct])))
        if len(distinct) > 1:
            indices[end] = places
    shapes = [tuple(len(kept[leg]) for leg in node.outputs + node.inputs) for node in nodes]
    _prune(nodes, shapes, kept, set(indices), run)
    tensors = []
    for (outputs, inputs, matrix, angle), shape in zip(nodes, shapes, strict=True):
        parts = matrix.reshape(-1, *shape)
        for axis, leg in enumerate(outputs + inputs, 1):
            if len(kept[leg]) < parts.shape[axis]:
                parts = parts.take(kept[leg], axis)
        legs = tuple(leg for leg in outputs + inputs if len(kept[leg]) > 1)
        tensors.append(Tensor(legs, parts.reshape(-1, *(len(kept[leg]) for leg in legs)), angle))
    scalar = Tensor((), np.ones(1), None)
    return PauliNetwork(tensors or [scalar], [len(components) for components in kept], indices)


def _prune(
    nodes: list[_Node],
    shapes: list[tuple[int, ...]],
    kept: list[tuple[int, ...]],
    open_legs: set[int],
    run: Run,
) -> None:
    """Forwards and then backwards, drop each component for which some matrix has only zeros."""
    patterns: list[Any] = [
        node.matrix != 0 if node.angle is None else node.matrix.any(axis=0) for node in nodes
    ]
    known: dict[Any, list[tuple[int, ...]]] = {}
    for index in (*range(len(nodes)), *reversed(range(len(nodes)))):
        legs = nodes[index].outputs + nodes[index].inputs
        before = tuple(kept[leg] for leg in legs)
        key = patterns[index].tobytes(), before
        if key not in known:
            run.check()
            places = np.nonzero(patterns[index].reshape(shapes[index] or 1)[np.ix_(*before)])
            # If every entry is zero, any one component shows that.
            known[key] = [
                tuple(components[place] for place in sorted(set(used.tolist())) or [0])
                for components, used in zip(before, places, strict=False)
            ]
        for leg, components in zip(legs, known[key], strict=True):
            if leg not in open_legs:
                kept[leg] = components
