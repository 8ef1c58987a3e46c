"""Gates on a dense array that has an axis of length 2 for each wire, and at least one more."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.gates import PHASE, PROJECT, SWAP, H, X

Dense = NDArray[np.complex128]


def where(state: Dense, *literals: int) -> Dense:
    """A view of the part in which all the literals hold."""
    index: list[Any] = [slice(None)] * state.ndim
    for value in literals:
        index[value >> 1] = 1 - (value & 1)
    part: Dense = state[tuple(index)]
    return part


def apply_gate(state: Dense, kind: int, literals: Sequence[int], turns: float) -> None:
    """In place."""
    if any(value ^ 1 in literals for value in literals):
        return
    if kind == PHASE:
        where(state, *literals)[...] *= cmath.exp(1j * math.tau * turns)
    elif kind == PROJECT:
        where(state, literals[0] ^ 1)[...] = 0
    elif kind in (X, SWAP):
        *others, last = literals
        low = where(state, *others, last ^ 1)
        high = where(state, *others, last) if kind == X else where(state, others[0] ^ 1, last)
        low[...], high[...] = high.copy(), low.copy()
    elif kind == H:
        low, high = where(state, literals[0] ^ 1), where(state, literals[0])
        low[...], high[...] = (low + high) * math.sqrt(0.5), (low - high) * math.sqrt(0.5)
