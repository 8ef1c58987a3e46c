"""Gates in, reduced term out."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from sopsim import costs
from sopsim.circuits.angles import HALF
from sopsim.circuits.gates import PHASE, Gates
from sopsim.circuits.writer import GateWriter
from sopsim.kernels.circuits.gate_kinds import CANCELLED
from sopsim.kernels.circuits.gate_passes import cancel_hadamards, find_last_gates
from sopsim.kernels.reduction.apply_gates import GateArrays
from sopsim.kernels.reduction.workspace import NONE
from sopsim.reduction.packed import PackedTerm, constant_term, pack_angles
from sopsim.reduction.reducer import Reducer
from sopsim.reduction.symbols import Symbols
from sopsim.runtime.run import Run

OPEN = NONE
_SMALL_GATES, _SMALL_NON_CLIFFORD = 1000, 24
_NO_GATES = GateWriter().finish(0)


def without_hadamard_pairs(gates: Gates) -> Gates:
    """An equal run of gates, in which some are CANCELLED and some X and Z gates traded places."""
    kinds, literals, angle_ids = gates.kinds.copy(), gates.literals.copy(), gates.angle_ids.copy()
    angles = (*gates.angles, HALF)
    is_half = [type(angle) is Fraction and angle.denominator == 2 for angle in angles]
    cancel_hadamards(
        kinds,
        gates.starts,
        literals,
        angle_ids,
        np.array(is_half),
        len(gates.angles),
        np.empty((2, len(literals)), np.int64),
        np.empty((2, gates.num_wires), np.int64),
    )
    return replace(gates, kinds=kinds, literals=literals, angle_ids=angle_ids, angles=angles)


def reduce_gates(
    gates: Gates,
    ends: ArrayLike,
    run: Run,
    *,
    start: PackedTerm | None = None,
    widest_expanded: int = 2,
    tolerance: float = 0.0,
) -> PackedTerm:
    """The reduced term for the gates applied to |0…0⟩, or to the outputs of `start`.

    Wire w is projected on `ends[w]`, or where that is OPEN it is an output. Products of up to
    `widest_expanded` rows (2 to 4) become phases on parities, so that 3 lets a CCZ cancel against
    T gates. An approximate angle within `tolerance` turns of a Clifford one counts as that.
    """
    gates = without_hadamard_pairs(gates)
    limbs = 1 if start is None else start.angles.shape[1]
    angles, slacks = pack_angles(gates.angles, tolerance, limbs)
    if start is None:
        start = constant_term(gates.num_wires, angles.shape[1])
    elif start.is_zero:
        return replace(constant_term(np.asarray(ends).tolist().count(OPEN)), is_zero=True)
    elif angles.shape[1] > limbs:
        start = replace(start, angles=np.pad(start.angles, ((0, 0), (0, angles.shape[1] - limbs))))
    last_gates = np.full(len(start.outputs), NONE)
    widest = find_last_gates(gates.starts, gates.literals, last_gates)
    symbols = Symbols(gates.angles)
    operations = (gates.kinds, gates.starts, gates.literals, gates.angle_ids)
    arrays = GateArrays(*operations, angles, slacks, symbols.forms, symbols.scales)
    reducer = Reducer(start, symbols, max(widest, widest_expanded), widest_expanded, run)
    term = reducer.reduce(arrays, last_gates, np.asarray(ends, np.int64))
    if pairs := int(np.count_nonzero(gates.kinds == CANCELLED)) // 2:
        fired = term.fired + Counter(HH=pairs)
        term = replace(term, fired=fired, variables_built=term.variables_built + 2 * pairs)
    return term


def reduce_term(term: PackedTerm, run: Run, ends: ArrayLike | None = None) -> PackedTerm:
    """Apply the linear rules, after projecting the outputs as in `reduce_gates`."""
    ends = np.full(len(term.outputs), OPEN) if ends is None else ends
    return reduce_gates(_NO_GATES, ends, run, start=term)


def build_seconds(gates: Gates) -> float:
    """Roughly how long `reduce_gates` takes, and a first look at its result."""
    each = costs.REDUCED_GATE + costs.REDUCED_GATE_WIRE * gates.num_wires
    return costs.REDUCTION + each * len(gates)


def count_non_clifford(gates: Gates) -> int:
    """The phases on wires that are not whole quarter turns. Each may leave a variable."""
    is_fine = [type(angle) is not Fraction or angle.denominator > 4 for angle in gates.angles]
    phases = gates.angle_ids[(gates.kinds == PHASE) & (gates.starts[1:] > gates.starts[:-1])]
    return int(np.count_nonzero(np.array(is_fine, bool)[phases]))


def is_small(gates: Gates) -> bool:
    """Whether any method is done in about a millisecond. Then the term goes first: its zeros are
    exact, its small values keep their precision, and it needs the fewest kernels compiled."""
    return len(gates) <= _SMALL_GATES and count_non_clifford(gates) <= _SMALL_NON_CLIFFORD


def term_seconds(gates: Gates) -> float:
    """`build_seconds`, if no rule removes any of those variables."""
    if len(gates) ** 2 * costs.LIVE_VARIABLE_PAIR < costs.REDUCTION:
        return build_seconds(gates)
    return build_seconds(gates) + costs.LIVE_VARIABLE_PAIR * count_non_clifford(gates) ** 2
