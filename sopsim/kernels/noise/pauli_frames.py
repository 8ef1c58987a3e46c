"""Moving each shot's faults to the end of a circuit, 64 shots to a word."""

from typing import NamedTuple

from sopsim.kernels.circuits.gate_passes import Kinds, Literals
from sopsim.kernels.jit import kernel
from sopsim.kernels.words import Words, copy, xor_into

# What a gate does to a Pauli that passes it. A phase gate that is no Clifford leaves the Pauli as
# it is, and is itself changed: X on a wire NEGATES that wire's literal.
PASSES, HADAMARD, CNOT, CZ, QUARTER_TURN, EXCHANGE, NEGATES = range(7)


class Frames(NamedTuple):
    """Rows of shots: the X and the Z part on each wire, and whether each literal is negated."""

    x: Words
    z: Words
    negations: Words


@kernel
def move_faults(
    effects: Kinds, starts: Words, literals: Literals, frames: Frames, done: int
) -> int:
    """`done` rows of the negations are filled already. Returns how many are then."""
    x, z, negations = frames
    for gate in range(len(effects)):
        effect = effects[gate]
        if effect == PASSES:
            continue
        first, last = literals[starts[gate]] >> 1, literals[starts[gate + 1] - 1] >> 1
        if effect == HADAMARD:
            for w in range(x.shape[1]):
                x[first, w], z[first, w] = z[first, w], x[first, w]
        elif effect == CNOT:
            xor_into(x[last], x[first])
            xor_into(z[first], z[last])
        elif effect == CZ:
            xor_into(z[last], x[first])
            xor_into(z[first], x[last])
        elif effect == QUARTER_TURN:
            xor_into(z[first], x[first])
        elif effect == EXCHANGE:
            for w in range(x.shape[1]):
                x[first, w], x[last, w] = x[last, w], x[first, w]
                z[first, w], z[last, w] = z[last, w], z[first, w]
        else:
            for at in range(starts[gate], starts[gate + 1]):
                copy(negations[done], x[literals[at] >> 1])
                done += 1
    return done
