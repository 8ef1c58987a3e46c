"""A Clifford operator C, where the state is C applied to a table on some axes and |0⟩ on the rest.

Rows 2w and 2w + 1 of a tableau are C†·X_w·C and C†·Z_w·C, and the last row is spare. A row is
i^power · X^x · Z^z, held as the words of x, the words of z and the power. The table's axes are the
lowest bits of x and z.
"""

from sopsim.kernels.jit import helper
from sopsim.kernels.words import Words, bit, lowest_bit, popcount

POWER = -1  # its place in a row
SPARE = -1  # its place among the rows


@helper
def multiply(target: Words, first: Words, second: Words) -> None:
    """`target` may be either factor."""
    words, power = len(target) >> 1, first[POWER] + second[POWER]
    for w in range(words):
        power += 2 * popcount(first[words + w] & second[w])
    for w in range(2 * words):
        target[w] = first[w] ^ second[w]
    target[POWER] = power & 3


@helper
def exchange(tableau: Words, first: int, second: int) -> None:
    for w in range(tableau.shape[1]):
        tableau[first, w], tableau[second, w] = tableau[second, w], tableau[first, w]


@helper
def apply_pauli(tableau: Words, wire: int, has_x: int, has_z: int) -> None:
    tableau[2 * wire, POWER] ^= 2 * has_z
    tableau[2 * wire + 1, POWER] ^= 2 * has_x


@helper
def apply_quarters(tableau: Words, wire: int, quarters: int) -> None:
    """A power of S."""
    x_row = tableau[2 * wire]
    if quarters & 1:
        multiply(x_row, x_row, tableau[2 * wire + 1])
    x_row[POWER] = (x_row[POWER] - quarters) & 3


@helper
def apply_cx(tableau: Words, control: int, target: int) -> None:
    multiply(tableau[2 * control], tableau[2 * control], tableau[2 * target])
    multiply(tableau[2 * target + 1], tableau[2 * target + 1], tableau[2 * control + 1])


@helper
def idle_x(row: Words, width: int) -> int:
    """A qubit in |0⟩ on which the row has an X, or −1."""
    for w in range(len(row) >> 1):
        word = row[w] if w else row[0] & (-1 << width)
        if word:
            return 64 * w + lowest_bit(word)
    return -1


@helper
def isolate(tableau: Words, qubit: int) -> None:
    """Change basis so that the spare row, which has an X on the qubit, is that X alone.

    The change is controlled by the qubit, so it does nothing to a state where that is |0⟩.
    """
    pauli, words = tableau[SPARE], tableau.shape[1] >> 1
    word, mask = qubit >> 6, 1 << (qubit & 63)
    for r in range(len(tableau) - 1):
        row, clashes = tableau[r], 0
        for w in range(words):
            clashes ^= (row[w] & pauli[words + w]) ^ (row[words + w] & pauli[w])
        if row[word] & mask:
            multiply(row, pauli, row)
            row[word] |= mask
        row[words + word] = (row[words + word] & ~mask) | (mask * (popcount(clashes) & 1))


@helper
def exchange_x_and_z(tableau: Words, qubit: int) -> None:
    """Change basis by an H."""
    word, words, shift = qubit >> 6, tableau.shape[1] >> 1, qubit & 63
    for r in range(len(tableau)):
        x, z = bit(tableau[r], qubit), bit(tableau[r], 64 * words + qubit)
        tableau[r, word] ^= (x ^ z) << shift
        tableau[r, words + word] ^= (x ^ z) << shift
        tableau[r, POWER] ^= 2 * (x & z)


@helper
def exchange_qubits(tableau: Words, first: int, second: int) -> None:
    for offset in range(0, tableau.shape[1] - 1, tableau.shape[1] >> 1):
        for r in range(len(tableau)):
            part = tableau[r, offset:]
            differs = bit(part, first) ^ bit(part, second)
            part[first >> 6] ^= differs << (first & 63)
            part[second >> 6] ^= differs << (second & 63)


@helper
def retire_axis(tableau: Words, axis: int, width: int) -> None:
    """Make it the highest axis. Those above it move down."""
    moved = (1 << width) - (1 << axis)
    for offset in range(0, tableau.shape[1] - 1, tableau.shape[1] >> 1):
        for r in range(len(tableau)):
            word = tableau[r, offset]
            rotated = (((word & moved) >> 1) & moved) | (((word >> axis) & 1) << (width - 1))
            tableau[r, offset] = (word & ~moved) | rotated
