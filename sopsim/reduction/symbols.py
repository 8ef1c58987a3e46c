"""Free angles as the reducer holds them: powers of two times symbols.

A symbol is a slot times a number from 1/2 to 1. Two angles on one slot share a symbol if their
ratio is a power of two, so everything that the rules do to their weights is exact.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words
from sopsim.circuits.angles import Angle, FreeAngle
from sopsim.kernels.reduction.workspace import CELL, NO_CELL
from sopsim.reduction.packed import FreeParts


class Symbols:
    """The symbols of some gates' angles. Angle i has the free part `scales[i]` · `forms[i]`."""

    def __init__(self, angles: Sequence[Angle | FreeAngle]) -> None:
        self.forms, self.scales = np.zeros(len(angles), np.int64), np.zeros(len(angles))
        self._number_of: dict[tuple[int, float], int] = {}
        for i, angle in enumerate(angles if FreeAngle in map(type, angles) else ()):
            if isinstance(angle, FreeAngle) and angle.scale:
                factor = abs(math.frexp(angle.scale)[0])
                self.forms[i] = self._number_of.setdefault((angle.slot, factor), len(self) + 1)
                self.scales[i] = angle.scale / factor

    def __len__(self) -> int:
        return len(self._number_of)

    def first_cells(self) -> NDArray[Any]:
        """NO_CELL, and then the list that holds just one symbol, for each."""
        cells = np.zeros(len(self) + 1, CELL)
        if len(self):
            cells["symbol"], cells["weight"] = np.arange(len(cells)), 1
        return cells

    def free_parts(self, cells: NDArray[Any], heads: NDArray[Any]) -> FreeParts | None:
        """What is free in the constant phase, and in the factors whose first rows are `heads`."""
        in_constant = np.flatnonzero(cells["in_constant"][: len(self) + 1])
        factors: list[Words] = [np.full(len(in_constant), len(heads))]
        symbols, weights = [in_constant], [cells["in_constant"][in_constant]]
        unfinished, at = np.arange(len(heads)), heads["form"]
        while (goes_on := at != NO_CELL).any():
            unfinished, cell = unfinished[goes_on], cells[at[goes_on]]
            factors.append(unfinished)
            symbols.append(cell["symbol"])
            weights.append(cell["weight"] * heads["scale"][unfinished])
            at = cell["next"]
        if not len(used := np.concatenate(symbols)):
            return None
        slots, sizes = np.array(list(self._number_of))[used - 1].T
        scales = np.concatenate(weights) * sizes
        return FreeParts(np.concatenate(factors), slots.astype(np.int64), scales)
