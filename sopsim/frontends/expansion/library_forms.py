"""Large gates that more than one framework has. The first wire is the lowest bit of a number."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from sopsim.circuits.gates import literal
from sopsim.circuits.state_synthesis import write_state
from sopsim.circuits.synthesis import write_matrix
from sopsim.circuits.writer import GateWriter
from sopsim.frontends.expansion.forms import Form, GateSequence, Synthesised
from sopsim.limits import MAX_MATRIX_QUBITS, check_limit


def matrix_form(name: str, width: int, build: Callable[[], Any]) -> Form:
    """The matrix is built only when it is written, and so after every limit has been checked."""
    check_limit(f"qubits under the matrix of {name}", width, MAX_MATRIX_QUBITS)
    return Synthesised(
        4**width, lambda out, wires, controls: write_matrix(out, build(), wires, controls)
    )


def rounded(form: Form, width: int) -> Form:
    """The same unitary form, marked as not exact."""
    return GateSequence([(form, (), range(width)), (Synthesised(1, lambda *_: False), (), ())])


def state_form(amplitudes: Any) -> Form:
    """Prepares a state, on wires that must be in |0⟩."""
    amplitudes = np.asarray(amplitudes, np.complex128)
    return Synthesised(
        4 * int(np.count_nonzero(amplitudes)) + 1,
        lambda out, wires, controls: write_state(out, amplitudes, wires, controls),
    )


def fourier_form(width: int, swaps: bool = True) -> Form:
    """The Fourier transform, whose angles are exact at any width."""

    def write(out: GateWriter, wires: Sequence[int], controls: Sequence[int]) -> None:
        angles = [Fraction(1, 2 << distance) for distance in range(width)]
        highest_first = wires[::-1]
        ones = list(map(literal, highest_first))
        for i, wire in enumerate(highest_first):
            own = (*controls, ones[i])
            for angle, earlier in zip(angles[i:0:-1], ones, strict=False):
                out.phase(angle, (*own, earlier))
            out.h(wire, controls)
        for i in range(width // 2 if swaps else 0):
            out.swap(highest_first[i], wires[i], controls)

    return Synthesised(width * (width + 1) // 2, write)
