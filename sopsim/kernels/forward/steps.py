"""The steps of the forward pass on one table, as the kernels hold them.

The state is C·table, where the *frame* C is a circuit of X, CX, CZ, S and SWAP gates. Those gates
only change the frame. Every other gate is pulled back through it, and acts on the table.

A *parity* is a mask of address bits, plus `ONE` for a constant. It *holds* at an address where an
odd number of its bits are set, counting `ONE`. The value of a wire is a parity. The X of a wire,
like any product of Paulis, has a direction d and a parity of signs s:

    (P·table)[a] = i^(s·d mod 2) · (−1)^s(a) · table[a ⊕ d].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.jit import helper
from sopsim.kernels.words import Words, popcount

MAX_WIRES = 62
ONE = 1 << MAX_WIRES
END = -1  # of a chain of factors

Structs = NDArray[Any]

# A step is one of three things.
# - A 2×2 matrix on a wire, which has the direction and signs of its X, and its value as the one
#   condition. The matrix is the product of the chain of factors that starts at `source`.
# - Such a product that is diagonal, with no direction. Its second entry applies where all the
#   conditions hold, and its first elsewhere.
# - Product number `source` of an observable: Paulis, and projectors onto the conditions.
STEP = np.dtype(
    [
        (name, np.int64)
        for name in ("direction", "signs", "first_condition", "end_condition", "source")
    ]
)

# HADAMARD is (1 + i)/2 · [[1, 1], [1, −1]], which is unitary and needs no rounding.
HADAMARD, FLIP, PHASE_ON_ONE, PHASE_ON_ZERO = range(4)
FACTOR = np.dtype([("kind", np.int32), ("angle", np.int32), ("next", np.int64)])

# A free angle is `scale` turns for each unit of its slot. Any other has no slot, and its `phase`.
NO_SLOT = -1
ANGLE = np.dtype([("phase", np.complex128), ("slot", np.int64), ("scale", np.float64)])

# A pass applies some steps to a table of 2^rank entries, one tile at a time. Its steps are written
# in a basis of its own, whose first `tile_bits` vectors span a tile.
PASS = np.dtype([(name, np.int64) for name in ("first_step", "end_step", "rank", "tile_bits")])

# Entries come in blocks of eight: a line of real parts, and then a line of imaginary parts.
LANE_BITS = 3
LANES = 1 << LANE_BITS
LEAST_RANK = LANE_BITS + 1


@helper
def odd(first: int, second: int) -> int:
    return popcount(first & second) & 1


@helper
def eliminate(basis: Words, count: int, vector: int) -> tuple[int, int]:
    """What the first `count` vectors of a basis leave of a vector, and which of them it took.

    The lowest bit of each basis vector must be clear in all that follow it.
    """
    taken = 0
    for i in range(count):
        takes = int((vector & basis[i] & -basis[i]) != 0)
        vector ^= basis[i] & -takes
        taken |= takes << i
    return vector, taken


@helper
def in_basis(basis: Words, count: int, parity: int) -> int:
    """The same parity, of an address's coordinates."""
    result = parity & ONE
    for i in range(count):
        result |= odd(basis[i], parity) << i
    return result
