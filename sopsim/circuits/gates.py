"""A straight run of primitive gates, held as flat arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sopsim.circuits.angles import Angle, FreeAngle, from_turns
from sopsim.kernels.circuits.gate_kinds import PHASE, PROJECT, SWAP, H, X

__all__ = ["PHASE", "PROJECT", "SWAP", "Gates", "H", "X", "concatenate", "literal"]


def literal(wire: int, value: int = 1) -> int:
    """The condition that `wire` holds `value`: the wire is `>> 1`, and `^ 1` negates it."""
    return 2 * wire + 1 - value


@dataclass(frozen=True, eq=False)
class Gates:
    """Gate i is `kinds[i]` on `literals[starts[i]:starts[i + 1]]`.

    Operands are literals, and a target is never negated. A PHASE has the angle
    `angles[angle_ids[i]]`; the id of any other gate is ignored. Only in a circuit with
    parameters can an angle be a `FreeAngle`.
    The arrays are shared between instances and never written to.
    """

    num_wires: int
    kinds: NDArray[np.uint8]
    starts: NDArray[np.int64]
    literals: NDArray[np.int32]
    angle_ids: NDArray[np.int32]
    angles: tuple[Any, ...]

    def __len__(self) -> int:
        return len(self.kinds)

    def __iter__(self) -> Iterator[tuple[int, list[int], Angle | None]]:
        """Each gate as (kind, literals, angle)."""
        literals, starts = self.literals.tolist(), self.starts.tolist()
        ids = self.angle_ids.tolist()
        for i, kind in enumerate(self.kinds.tolist()):
            angle = self.angles[ids[i]] if kind == PHASE else None
            yield kind, literals[starts[i] : starts[i + 1]], angle

    def take(self, indices: NDArray[np.integer]) -> Gates:
        """The gates at `indices`, in that order."""
        first = self.starts[indices]
        sizes = self.starts[indices + 1] - first
        starts = np.concatenate(([0], np.cumsum(sizes)))
        sources = np.repeat(first - starts[:-1], sizes) + np.arange(starts[-1])
        return replace(
            self,
            kinds=self.kinds[indices],
            starts=starts,
            literals=self.literals[sources],
            angle_ids=self.angle_ids[indices],
        )

    def dagger(self) -> Gates:
        """The adjoint: the inverse, if there is no PROJECT."""
        backwards = self.take(np.arange(len(self))[::-1])
        return replace(backwards, angles=tuple(-angle for angle in self.angles))

    def bound(self, slot_values: Sequence[float]) -> Gates:
        """The same gates with no free angle."""
        angles = tuple(
            from_turns(a.scale * slot_values[a.slot]) if isinstance(a, FreeAngle) else a
            for a in self.angles
        )
        return replace(self, angles=angles)

    def on_wires(self, wires: ArrayLike, num_wires: int) -> Gates:
        """The same gates with wire w moved to `wires[w]`."""
        moved = np.asarray(wires, np.int32)[self.literals >> 1] * 2 + (self.literals & 1)
        return replace(self, num_wires=num_wires, literals=moved)


def concatenate(runs: Sequence[Gates]) -> Gates:
    """One or more runs, one after another, on as many wires as the widest."""
    if len(runs) == 1:
        return runs[0]
    starts, angle_ids = [np.zeros(1, np.int64)], []
    angles: list[Angle | FreeAngle] = []
    offset = 0
    for run in runs:
        starts.append(run.starts[1:] + offset)
        angle_ids.append(run.angle_ids + np.int32(len(angles)))
        offset += len(run.literals)
        angles += run.angles
    return Gates(
        max(run.num_wires for run in runs),
        np.concatenate([run.kinds for run in runs]),
        np.concatenate(starts),
        np.concatenate([run.literals for run in runs]),
        np.concatenate(angle_ids),
        tuple(angles),
    )
