"""The operations of Qiskit's library that are translated directly, and not by their definition."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Barrier, Delay, Gate, Measure, Reset
from qiskit.circuit import library as lib
from qiskit.circuit.library.data_preparation import UniformSuperpositionGate
from qiskit.circuit.library.generalized_gates.mcg_up_to_diagonal import MCGupDiag

from sopsim.circuits.angles import from_radians
from sopsim.circuits.gate_table import CODE_OF_NAME
from sopsim.circuits.synthesis import write_diagonal, write_phases
from sopsim.circuits.writer import GateWriter
from sopsim.frontends.expansion.forms import (
    NOTHING,
    Form,
    GateSequence,
    GateUse,
    Measurements,
    Place,
    Resets,
    Standard,
    Synthesised,
)
from sopsim.frontends.expansion.library_forms import fourier_form, matrix_form, state_form
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.qiskit import arithmetic_library
from sopsim.frontends.qiskit.parameter_reader import number

# Past this width, the finest angles of Qiskit's Fourier transform are too small for floats.
_WIDEST_FLOAT_FOURIER = 1000


def library_form(operation: Any) -> Form | None:
    """None unless its class, or one from which it inherits its definition, is listed here."""
    for kind in type(operation).__mro__:
        if kind in _TRANSLATIONS:
            return _TRANSLATIONS[kind](operation)
        if "_define" in vars(kind):
            break
    return None


def is_rounded(operation: Any) -> bool:
    """Whether Qiskit works out its definition numerically, and may drop small parts on the way."""
    if isinstance(operation, lib.UCGate):
        parts = np.abs(np.array(operation.params, complex).view(float))
        return bool(((parts > 0) & (parts < 1e-9)).any())
    if isinstance(operation, UniformSuperpositionGate):
        return int(operation.params[0]).bit_count() > 1
    return isinstance(operation, lib.Isometry | MCGupDiag) or amplitudes_of(operation) is not None


def amplitudes_of(operation: Any) -> Sequence[complex] | None:
    """The vector of a preparation, unless it was given as a label or as a number."""
    prepares = isinstance(operation, lib.StatePreparation | lib.Initialize)
    return (
        operation.params
        if prepares and len(operation.params) == 1 << operation.num_qubits
        else None
    )


def hardware_form(operation: Any) -> Form | None:
    """IBM's instructions, which have no definition. Their names say what they do."""
    name, shape = operation.name, (operation.num_qubits, operation.num_clbits)
    if isinstance(operation, Gate):
        return Standard(CODE_OF_NAME["x"], ()) if (name, shape) == ("xslow", (1, 0)) else None
    if name.startswith("measure_") and shape == (1, 1):
        return _MeasureAndReset() if name.startswith("measure_reset") else Measurements()
    return Resets() if name.startswith("reset_") and shape == (1, 0) else None


class _MeasureAndReset(Form):
    unitary = False

    def write(self, tape: Tape, place: Place) -> None:
        tape.measure(place.wires, place.bits)
        tape.reset(place.wires)


def _initialize(operation: Any) -> Form | None:
    if (amplitudes := amplitudes_of(operation)) is None:
        return None
    qubits = range(operation.num_qubits)
    return GateSequence([(Resets(), (), qubits), (state_form(amplitudes), (), qubits)])


def _diagonal(gate: Any) -> Form:
    entries = gate.params
    return Synthesised(len(entries), lambda out, wires, on: write_phases(out, entries, wires, on))


def _multiplexed_rotation(gate: Any) -> Form:
    """Rotates the first qubit by the angle that the others choose."""
    radians = list(map(number, gate.params))

    def write(out: GateWriter, wires: Sequence[int], controls: Sequence[int]) -> bool:
        angles = [from_radians(angle) * sign / 2 for angle in radians for sign in (-1, 1)]
        with out.z_basis({wires[0]: gate.rot_axes}):
            return write_diagonal(out, angles, wires, controls)

    return Synthesised(2 * len(radians), write)


def _permutation(gate: Any) -> Form:
    """Qubit `pattern[i]` moves to position i."""
    pattern, seen = gate.pattern, set()
    swaps: list[GateUse] = []
    for start in range(len(pattern)):
        position = start
        while position not in seen:
            seen.add(position)
            if (source := int(pattern[position])) != start:
                swaps.append((CODE_OF_NAME["swap"], (), (position, source)))
                position = source
    return GateSequence(swaps)


def _fourier(gate: Any) -> Form | None:
    return fourier_form(gate.num_qubits) if gate.num_qubits > _WIDEST_FLOAT_FOURIER else None


def _matrix(gate: Any) -> Form:
    return matrix_form(gate.name, gate.num_qubits, gate.to_matrix)


_TRANSLATIONS: dict[type, Callable[[Any], Form | None]] = {
    Measure: lambda _: Measurements(),
    Reset: lambda _: Resets(),
    Barrier: lambda _: NOTHING,
    Delay: lambda _: NOTHING,
    lib.Initialize: _initialize,
    lib.UnitaryGate: _matrix,
    lib.RVGate: _matrix,
    lib.DiagonalGate: _diagonal,
    lib.UCPauliRotGate: _multiplexed_rotation,
    lib.PermutationGate: _permutation,
    lib.QFTGate: _fourier,
    lib.IntegerComparatorGate: arithmetic_library.comparator_form,
    lib.WeightedSumGate: arithmetic_library.weighted_sum_form,
    lib.MultiplierGate: arithmetic_library.multiplier_form,
    lib.PolynomialPauliRotationsGate: arithmetic_library.polynomial_form,
    lib.PiecewisePolynomialPauliRotationsGate: arithmetic_library.piecewise_polynomial_form,
    lib.PhaseOracleGate: arithmetic_library.oracle_form,
    lib.BitFlipOracleGate: arithmetic_library.oracle_form,
}
