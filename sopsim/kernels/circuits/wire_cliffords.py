"""The 24 Clifford gates on one wire, as tables.

Clifford number 4·k + i is S^i times: the identity (k = 0), X (k = 1), or H·S^(k − 2).
A Pauli is 2·axis, plus 1 if it is negated.
"""

import numpy as np

X_AXIS, Y_AXIS, Z_AXIS = range(3)
IDENTITY, FLIP, HADAMARD = 0, 4, 8

_H = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_SIGMAS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAULIS = np.array([sign * sigma for sigma in _SIGMAS for sign in (1, -1)])
_POWERS = np.array([np.diag([1, 1j**i]) for i in range(4)])
_MATRICES = np.concatenate([_POWERS @ first for first in (np.eye(2), _SIGMAS[0], *(_H @ _POWERS))])
_ADJOINTS = _MATRICES.conj().transpose(0, 2, 1)


def _overlaps(matrices: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,kij->...k", matrices, known.conj())


def _identified(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each matrix as a Clifford number, times so many eighths of a turn."""
    overlaps = _overlaps(matrices, _MATRICES)
    numbers = abs(overlaps).argmax(axis=-1)
    radians = np.angle(np.take_along_axis(overlaps, numbers[..., None], -1)[..., 0])
    return numbers, np.rint(radians * 4 / np.pi).astype(np.int64)


# [a, b] is a·b.
PRODUCT, PRODUCT_EIGHTHS = _identified(_MATRICES[:, None] @ _MATRICES)
# [axis, k] multiplies the −1 eigenspace of the axis by i^k.
QUARTERS, QUARTERS_EIGHTHS = _identified(
    np.array([[np.eye(2) + (1j**k - 1) * (np.eye(2) - s) / 2 for k in range(4)] for s in _SIGMAS])
)
INVERSE, INVERSE_EIGHTHS = _identified(_ADJOINTS)
# [c, p] is c·p·c†.
IMAGE = _overlaps(_MATRICES[:, None] @ _PAULIS @ _ADJOINTS[:, None], _PAULIS).real.argmax(axis=-1)
