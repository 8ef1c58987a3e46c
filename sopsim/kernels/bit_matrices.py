"""Bit matrices with packed rows."""

from sopsim.kernels.jit import kernel
from sopsim.kernels.words import Words, bit, flip, lowest_bit


@kernel
def select(source: Words, rows: Words, new_column: Words, target: Words) -> None:
    """XOR `source[rows[i]]` into `target[i]`, with column c at `new_column[c]`; −1 drops it."""
    for i in range(len(rows)):
        for w in range(source.shape[1]):
            word = source[rows[i], w]
            while word:
                column = new_column[64 * w + lowest_bit(word)]
                word &= word - 1
                if column >= 0:
                    flip(target[i], column)


@kernel
def symmetrise(matrix: Words) -> None:
    """Set entry (j, i) wherever (i, j) is set."""
    for i in range(len(matrix)):
        for w in range(matrix.shape[1]):
            word = matrix[i, w]
            while word:
                j = 64 * w + lowest_bit(word)
                word &= word - 1
                if not bit(matrix[j], i):
                    flip(matrix[j], i)
