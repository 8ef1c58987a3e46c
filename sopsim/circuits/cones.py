"""Leaving out the gates that a result cannot depend on."""

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.gates import Gates
from sopsim.kernels.circuits.gate_passes import light_cone

UNREAD, Z_BASIS, ANY_BASIS = range(3)


def in_light_cone(gates: Gates, readings: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Which gates matter, given how each wire is read at the end."""
    kept = np.empty(len(gates), bool)
    light_cone(gates.kinds, gates.starts, gates.literals, readings.copy(), kept)
    return kept


def only(gates: Gates, kept: NDArray[np.bool_]) -> Gates:
    return gates.take(np.flatnonzero(kept))
