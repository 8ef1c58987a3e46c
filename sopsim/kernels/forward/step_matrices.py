"""The 2×2 matrix of a chain of factors, and the derivatives by the chain's free angles."""

import math
from typing import Any

import numpy as np

from sopsim.kernels.forward.steps import END, FLIP, HADAMARD, NO_SLOT, PHASE_ON_ONE, Structs
from sopsim.kernels.jit import helper
from sopsim.kernels.joins.small_joins import fold
from sopsim.kernels.words import Reals


@helper
def unit_phase(turns: float) -> complex:
    """e^(2πi·turns), exactly at the quarter turns."""
    within = turns - np.rint(turns)
    quarters = np.rint(4 * within)
    radians = math.tau * (within - quarters / 4)
    real, imaginary = math.cos(radians), math.sin(radians)
    if int(quarters) & 1:
        real, imaginary = -imaginary, real
    return complex(real, imaginary) * (1 - (int(quarters) & 2))


@helper
def _phase(angle: Any, slot_values: Reals) -> complex:
    if angle.slot == NO_SLOT:
        return angle.phase
    return unit_phase(angle.scale * slot_values[angle.slot])


@helper
def write_matrix(
    factors: Structs, at: int, angles: Structs, slot_values: Reals, modulus: float, matrix: Any
) -> None:
    """The product of the chain that starts `at` this factor, row by row."""
    half = (1 - modulus) / 2  # in either number system
    hadamard = complex(half, half)
    a, b, c, d = 1 + 0j, 0j, 0j, 1 + 0j
    while at != END:
        factor = factors[at]
        at = factor.next
        if factor.kind == HADAMARD:
            a, b, c, d = (
                hadamard * (a + c),
                hadamard * (b + d),
                hadamard * (a - c),
                hadamard * (b - d),
            )
        elif factor.kind == FLIP:
            a, b, c, d = c, d, a, b
        else:
            phase = _phase(angles[factor.angle], slot_values)
            if factor.kind == PHASE_ON_ONE:
                c, d = phase * c, phase * d
            else:
                a, b = phase * a, phase * b
        if modulus:
            a, b = fold(a, modulus), fold(b, modulus)
            c, d = fold(c, modulus), fold(d, modulus)
    matrix[0], matrix[1], matrix[2], matrix[3] = a, b, c, d


@helper
def invert(matrix: Any) -> None:
    """A unitary, in place."""
    matrix[1], matrix[2] = matrix[2].conjugate(), matrix[1].conjugate()
    matrix[0], matrix[3] = matrix[0].conjugate(), matrix[3].conjugate()


@helper
def turned_torque(torque: Reals, matrix: Any) -> tuple[float, float, float]:
    """The *torque* is Im⟨λ|P|ψ⟩ for the X, Y and Z of a wire, with ψ the state and λ the adjoint.

    When a unitary acts on both, it turns as the Bloch vector of [[z, x − iy], [x + iy, −z]] does.
    """
    lower, z = complex(torque[0], torque[1]), torque[2]
    a, b = matrix[0].conjugate(), matrix[1].conjugate()
    top, bottom = z * a + lower.conjugate() * b, lower * a - z * b
    lower = matrix[2] * top + matrix[3] * bottom
    return lower.real, lower.imag, (matrix[0] * top + matrix[1] * bottom).real


@helper
def add_derivatives(
    factors: Structs, at: int, angles: Structs, slot_values: Reals, torque: Any, by_slot: Reals
) -> None:
    """Carry the torque along a chain from its start. Its z is the derivative by a phase on 1."""
    x, y, z = torque
    while at != END:
        factor = factors[at]
        at = factor.next
        if factor.kind == HADAMARD:
            x, y, z = z, -y, x
        elif factor.kind == FLIP:
            y, z = -y, -z
        else:
            angle, sign = angles[factor.angle], 1.0 if factor.kind == PHASE_ON_ONE else -1.0
            if angle.slot != NO_SLOT:
                by_slot[angle.slot] += sign * math.tau * angle.scale * z
            if at != END:
                phase = _phase(angle, slot_values)
                cosine, sine = phase.real, sign * phase.imag
                x, y = cosine * x - sine * y, sine * x + cosine * y
