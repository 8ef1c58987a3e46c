"""Noise channels. Each has exclusive outcomes, and may write which one happened to some bits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class PauliChannel:
    """Applies `paulis[i]` with `probabilities[i]`, or with what is left over, nothing.

    Letter j of a Pauli (I, X, Y or Z) acts on the channel's wire j. If the channel has bits, they
    are set to the number `records[i]`, or to 0 if nothing was applied.
    """

    num_wires: int
    paulis: tuple[str, ...]
    probabilities: tuple[float, ...]
    num_bits: int = 0
    records: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class KrausChannel:
    """ρ → Σ_i K_i·ρ·K_i†, which preserves the trace. Wire 0 is the lowest bit of a matrix index.

    If the channel has bits, they are set to the number i.
    """

    num_wires: int
    operators: NDArray[np.complex128]
    num_bits: int = 0


Channel = PauliChannel | KrausChannel
