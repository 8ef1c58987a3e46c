"""Packed shots: one row of words per bit, with shot s at bit s % 64 of word s // 64."""

import numpy as np

from sopsim.bit_arrays import Words, words_for
from sopsim.circuits.gates import Gates
from sopsim.kernels.sampling import packed_shots as kernels
from sopsim.runtime.run import Run

_WORDS_PER_CALL = 1 << 27


def coin_flips(count: int, shots: int, rng: np.random.Generator) -> Words:
    return rng.integers(-(1 << 63), 1 << 63, (count, words_for(shots)), np.int64)


def affine_values(rows: Words, variables: Words, run: Run) -> Words:
    """The value of each row in each shot. Variable 0 is set to the constant 1."""
    variables[0] = -1
    results = np.zeros((len(rows), variables.shape[1]), np.int64)
    stride = max(1, _WORDS_PER_CALL // variables.size)
    for at in range(0, len(rows), stride):
        run.check()
        kernels.evaluate_rows(rows[at : at + stride], variables, results[at : at + stride])
    return results


def run_classically(gates: Gates, first: int, end: int, wires: Words, run: Run) -> None:
    """Apply the X and SWAP gates in a range to the shots, in place."""
    fires = np.empty(wires.shape[1], np.int64)
    stride = max(1, _WORDS_PER_CALL // (8 * len(fires)))
    for at in range(first, end, stride):
        run.check()
        arrays = (gates.kinds, gates.starts, gates.literals)
        kernels.run_classically(*arrays, at, min(at + stride, end), wires, fires)
