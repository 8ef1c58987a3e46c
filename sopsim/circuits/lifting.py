"""Undoing a compiler's lowering: H gates, controlled rotations, Toffolis and swaps come back.

Light cones, classical tails and the rules that cancel an uncomputed ancilla all look for those.
"""

import operator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.circuits.angles import HALF, QUARTER, Angle, FreeAngle
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import PHASE, Gates, H, X
from sopsim.kernels.circuits import lifting_passes as passes
from sopsim.kernels.circuits import pauli_gates as form
from sopsim.kernels.circuits.pauli_gates import NONE, NUMERIC, TURN, WIDEST, PauliCircuit
from sopsim.runtime.run import Run

_STEPS_PER_CALL = 1 << 17
_SMALLEST_ROUNDED = 2.0**-30  # a smaller float would lose digits in fixed point, or snap to 0
_GATE_BYTES = 500
_FEWEST_LOWERED_GATES = 400
_LOWERED_SHARE = 0.9
_MOST_COPIES_OF_AN_ANGLE = 64  # one from each run of gates that was joined
_MOST_WRITTEN_PER_GATE = 1 + 2 * WIDEST
_HADAMARDS_WORTH_KEEPING = 0.7  # of those there were, if nothing else is recovered


def lifted(gates: Gates, run: Run) -> Gates:
    """An equal run of gates, global phase included; `gates` itself if there is little to recover.

    Exact angles stay exact, and free ones free. A rounded angle counts as a multiple of π/32 if it
    is one to within 4e-13, and then the result still has a rounded angle, its global phase.
    """
    hadamards = int(np.count_nonzero(gates.kinds == H))
    if not hadamards or not run.has_room_for(_GATE_BYTES * (len(gates) + gates.num_wires)):
        return gates
    circuit = _read(gates, run)
    if circuit is None:
        return gates
    times = circuit.gates["time"][: circuit.totals["made"][0]]
    order = np.argsort(-times)[: np.count_nonzero(times)]
    out = _written(circuit, order, run)
    left = np.count_nonzero(out.kinds[: out.counts[0]] == H)
    if not circuit.totals["recovered"][0] and left > _HADAMARDS_WORTH_KEEPING * hadamards:
        return gates
    _cancel_rounding(circuit, order)
    result = _as_gates(out, circuit, order, gates)
    # A rule may have been blocked by gates that cancelled only later.
    return lifted(result, run) if 2 * len(result) < len(gates) else result


def lifted_if_lowered(gates: Gates, run: Run) -> Gates:
    return lifted(gates, run) if is_lowered(gates) else gates


def is_lowered(gates: Gates) -> bool:
    """Whether the H gates nearly all come in the pairs of an SX or an ECR."""
    if len(gates) < _FEWEST_LOWERED_GATES:
        return False
    is_h, is_phase, is_x = (gates.kinds == kind for kind in (H, PHASE, X))
    in_sx = gates.angle_ids[1:-1][is_h[:-2] & is_phase[1:-1] & is_h[2:]]
    in_ecr = gates.angle_ids[2:-2][is_h[:-4] & is_x[1:-3] & is_phase[2:-2] & is_x[3:-1] & is_h[4:]]
    uses = np.bincount(np.concatenate((in_sx, in_ecr)), minlength=1)
    needed = _LOWERED_SHARE * np.count_nonzero(is_h) / 2
    if uses.sum() <= needed:
        return False
    commonest = np.argsort(-uses)[:_MOST_COPIES_OF_AN_ANGLE].tolist()
    exact = (i for i in commonest if uses[i] and type(gates.angles[i]) is Fraction)
    return bool(sum(uses[i] for i in exact if gates.angles[i] == QUARTER) > needed)


def with_lowering_undone(circuit: Circuit, run: Run) -> Circuit:
    """`lifted_if_lowered`, for each run of gates outside control flow."""
    body = tuple(lifted_if_lowered(s, run) if isinstance(s, Gates) else s for s in circuit.body)
    return circuit if all(map(operator.is_, body, circuit.body)) else replace(circuit, body=body)


def lifting_seconds(gates: Gates) -> float:
    return costs.LIFTING + costs.LIFTED_GATE * len(gates)


def _angle_records(angles: tuple[Angle | FreeAngle, ...]) -> NDArray[Any]:
    records = np.zeros(len(angles), form.GATE)
    turns = np.array([angle if isinstance(angle, float) else np.nan for angle in angles])
    records["rounded"] = is_rounded = (abs(turns) >= _SMALLEST_ROUNDED) | (turns == 0)
    values, symbols = records["angle"], records["symbol"]
    values[is_rounded] = np.rint(np.fmod(turns[is_rounded], 1) * TURN)
    symbols[:] = NUMERIC
    for i in np.flatnonzero(~is_rounded).tolist():
        angle = angles[i]
        if isinstance(angle, Fraction) and angle.denominator <= TURN:
            values[i] = angle.numerator * (TURN // angle.denominator) % TURN
        else:
            values[i], symbols[i] = 1, i
    return records


def _read(gates: Gates, run: Run) -> PauliCircuit | None:
    """None if a gate is wider than any that a compiler leaves, or if the circuit grows."""
    room = 2 * len(gates) + 2 * passes.SPARE_GATES
    wires = np.zeros(gates.num_wires, form.WIRE)
    wires["latest"] = NONE
    wires["goes_to"] = wires["comes_from"] = np.arange(gates.num_wires)
    circuit = PauliCircuit(
        gates=np.empty(room, form.GATE),
        operands=np.empty(WIDEST * room, form.OPERAND),
        wires=wires,
        pending=np.empty(room, np.int64),
        spare=np.empty(room, np.int64),
        totals=np.zeros(1, form.TOTALS),
    )
    angles = _angle_records(gates.angles)
    source = passes.GatesToLift(gates.kinds, gates.starts, gates.literals, gates.angle_ids, angles)
    steps = len(gates) + gates.num_wires
    for first in range(0, steps, _STEPS_PER_CALL):
        run.check()
        if not passes.read_gates(circuit, source, first, min(first + _STEPS_PER_CALL, steps)):
            return None
    return circuit


def _written(circuit: PauliCircuit, order: NDArray[np.int64], run: Run) -> passes.Written:
    steps = len(order) + 2 * len(circuit.wires)
    room = _MOST_WRITTEN_PER_GATE * steps + 1
    out = passes.Written(
        kinds=np.empty(room, np.uint8),
        sizes=np.empty(room, np.int64),
        literals=np.empty(room + WIDEST * steps, np.int32),
        angle_ids=np.empty(room, np.int32),
        counts=np.zeros(2, np.int64),
    )
    for first in range(0, steps, _STEPS_PER_CALL):
        run.check()
        passes.write_gates(circuit, order, out, first, min(first + _STEPS_PER_CALL, steps))
    return out


def _cancel_rounding(circuit: PauliCircuit, order: NDArray[np.int64]) -> None:
    """A phase on a parity is now a controlled phase, and half its angle on each of its wires.

    Where those halves are all of a wire's rotation but for a Clifford and some rounding, drop the
    rounding. Otherwise it would remain as a factor of the term.
    """
    gates = circuit.gates
    placed = order[gates["symbol"][order] == NUMERIC]
    sizes = gates["size"][placed]
    singles, pairs = placed[(sizes == 1) & (gates["rounded"][placed] != 0)], placed[sizes == 2]
    if not len(singles) or not len(pairs):
        return
    slots = np.concatenate((WIDEST * singles, WIDEST * pairs, WIDEST * pairs + 1))
    operands = circuit.operands[slots]
    runs = (operands["wire"].astype(np.int64) << 32) | operands["run"]
    _, run_of = np.unique(runs, return_inverse=True)
    totals = np.zeros(len(runs), np.int64)
    halves = gates["angle"][pairs] // 2
    np.add.at(totals, run_of, np.concatenate((gates["angle"][singles], halves, halves)))
    _, firsts = np.unique(run_of[: len(singles)], return_index=True)
    excess = (totals[run_of[firsts]] + form.EIGHTH_TURN) % form.QUARTER_TURN - form.EIGHTH_TURN
    gates["angle"][singles[firsts]] -= excess * (abs(excess) <= form.SNAP_DISTANCE)


def _angle(value: int, symbol: int, is_rounded: int, source: Gates) -> Angle | FreeAngle:
    if symbol >= 0:
        multiple: Angle | FreeAngle = source.angles[symbol] * value
        return multiple
    value -= TURN * (value > TURN // 2)
    return value / TURN if is_rounded else Fraction(value, TURN)


def _as_gates(
    out: passes.Written, circuit: PauliCircuit, order: NDArray[np.int64], source: Gates
) -> Gates:
    """In circuit order, after one gate for the global phase."""
    count, num_literals = out.counts.tolist()
    placed, totals = circuit.gates[order], circuit.totals[0]
    is_sign = (placed["angle"] == form.HALF_TURN) & (placed["symbol"] == NUMERIC)
    is_rounded = bool(totals["rounded"] or placed["rounded"].any())
    keys = zip(
        placed["angle"].tolist(),
        placed["symbol"].tolist(),
        (placed["rounded"] * ~is_sign).tolist(),
        strict=True,
    )
    id_of: dict[tuple[int, int, int], int] = {}
    ids = [id_of.setdefault(key, passes.FIRST_PLACED_ANGLE + len(id_of)) for key in keys]
    angles = (
        _angle(int(totals["phase"]), NUMERIC, is_rounded, source),
        QUARTER,
        HALF,
        -QUARTER,
        *(_angle(*key, source) for key in id_of),
    )
    new_ids = np.array([*range(passes.FIRST_PLACED_ANGLE), *ids], np.int32)
    out.kinds[count], out.sizes[count], out.angle_ids[count] = PHASE, 0, 0
    return Gates(
        source.num_wires,
        out.kinds[count::-1].copy(),
        np.concatenate(([0], np.cumsum(out.sizes[count::-1]))),
        out.literals[:num_literals][::-1].copy(),
        new_ids[out.angle_ids[count::-1]],
        angles,
    )
