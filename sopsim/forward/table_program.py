"""Gates, and the products of an observable, lowered to passes over one table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, words_for
from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.gates import PHASE, Gates
from sopsim.forward.table_pricing import TILING
from sopsim.kernels.forward import lowering
from sopsim.kernels.forward.lowering import (
    NO_STEP,
    NOT_CLIFFORD,
    DraftSteps,
    GatesToLower,
    PauliMasks,
)
from sopsim.kernels.forward.pass_order import WINDOW, Ordering, order_passes
from sopsim.kernels.forward.steps import ANGLE, END, FACTOR, NO_SLOT, PASS, STEP, Structs
from sopsim.kernels.forward.tile_passes import Passes
from sopsim.runtime.run import Run

_GATES_PER_CALL, _PASSES_PER_CALL = 1 << 20, 128
_BASIS_LENGTH = 64


@dataclass(frozen=True, eq=False)
class TableProgram:
    """The first `gate_passes` passes make the table, and the others hold the products.

    The state is i^origin_quarters · e^(−πi·hadamards/4) · frame · table, times the global phases.
    `wires` is the frame, and `support` has the direction of each address bit.
    """

    arrays: Passes
    gate_passes: int
    angles: Structs
    wires: Structs
    support: Words
    hadamards: int
    origin_quarters: int

    @property
    def rank(self) -> int:
        return int(self.arrays.passes[-1]["rank"])


def lower(gates: Gates, run: Run, products: PauliMasks | None = None) -> TableProgram:
    angles, quarters = _angle_table(gates.angles)
    draft = _empty_draft(gates, products)
    tally, support = draft.tally[0], np.zeros(_BASIS_LENGTH, np.int64)
    arrays = GatesToLower(gates.kinds, gates.starts, gates.literals, gates.angle_ids, quarters)
    for first in range(0, len(gates), _GATES_PER_CALL):
        run.check()
        lowering.lower_gates(draft, arrays, first, min(first + _GATES_PER_CALL, len(gates)))
    written = draft.steps[: tally["steps"]]
    kept = written.take(np.flatnonzero(written["source"] != END))
    draft.steps[: len(kept)], tally["steps"] = kept, len(kept)
    ordered = _in_passes(draft, support, 0, False, run)
    gate_passes = sum(len(passes) for passes, _ in ordered)
    if products is not None:
        lowering.lower_products(draft, products, support)
        added = draft.steps[len(kept) : tally["steps"]]
        added[:] = added.take(np.argsort(added["direction"], kind="stable"))
        ordered += _in_passes(draft, support, len(kept), True, run)
    passes, bases = zip(*ordered, strict=True)
    program = Passes(
        np.concatenate([part.view(np.int64) for part in passes]).view(PASS),
        np.concatenate(bases),
        draft.steps[: tally["steps"]],
        draft.conditions[: tally["conditions"]],
        draft.factors[: tally["factors"]],
    )
    totals = int(tally["hadamards"]), int(tally["origin_quarters"])
    return TableProgram(program, gate_passes, angles, draft.wires, support, *totals)


def global_phase_counts(gates: Gates) -> Words:
    """How often each angle is a global phase."""
    is_global = (gates.kinds == PHASE) & (gates.starts[1:] == gates.starts[:-1])
    return np.bincount(gates.angle_ids[is_global], minlength=len(gates.angles))


def unit_phases(turns: NDArray[np.float64]) -> NDArray[np.complex128]:
    table = np.zeros(len(turns), ANGLE)
    lowering.write_phases(turns, table, np.empty(len(turns), np.int64))
    return table["phase"]


def _angle_table(angles: Sequence[Any]) -> tuple[Structs, Words]:
    """The angles, followed by the factors 0 and −1; and each in quarters, if it is Clifford."""
    table, quarters = np.zeros(len(angles) + 2, ANGLE), np.empty(len(angles), np.int64)
    try:
        free, turns = [], np.fromiter(angles, np.float64, len(angles))
    except TypeError:
        free = [i for i, angle in enumerate(angles) if type(angle) is FreeAngle]
        turns = np.array([0.0 if type(angle) is FreeAngle else angle for angle in angles], float)
    table["slot"], table["phase"][-1] = NO_SLOT, -1
    lowering.write_phases(turns, table, quarters)
    if free:
        places = np.array(free)
        table["slot"][places] = [angles[i].slot for i in free]
        table["scale"][places] = [angles[i].scale for i in free]
        quarters[places] = NOT_CLIFFORD
    return table, quarters


def _empty_draft(gates: Gates, products: PauliMasks | None) -> DraftSteps:
    """A gate makes at most one step, or three if it has as many operands."""
    most = len(gates) + len(gates.literals)
    count = projectors = 0
    if products is not None:
        count = len(products.zeros)
        projectors = int(np.bitwise_count(products.zeros | products.ones).sum())
    wires = np.zeros(gates.num_wires, lowering.WIRE)
    wires["direction"] = wires["value"] = 1 << np.arange(gates.num_wires)
    wires["step"] = NO_STEP
    return DraftSteps(
        np.empty(most + count, STEP),
        np.empty(2 * len(gates.literals) + projectors, np.int64),
        np.empty(most, FACTOR),
        wires,
        np.zeros(1, lowering.TALLY),
    )


def _in_passes(
    draft: DraftSteps, support: Words, done: int, all_commute: bool, run: Run
) -> list[tuple[Structs, Words]]:
    """One or more passes for the steps from `done` on, with their bases."""
    words, steps = words_for(WINDOW), draft.steps[: draft.tally[0]["steps"]]
    room = Ordering(
        steps,
        draft.conditions,
        support,
        np.empty((WINDOW, words), np.int64),
        np.empty(WINDOW, np.int64),
        np.empty((2, words), np.int64),
        np.empty(WINDOW, STEP),
    )
    ordered: list[tuple[Structs, Words]] = []
    while done < len(steps) or not ordered:
        run.check()
        passes = np.empty(_PASSES_PER_CALL, PASS)
        bases = np.zeros((_PASSES_PER_CALL, _BASIS_LENGTH), np.int64)
        count = order_passes(room, TILING, done, all_commute, passes, bases)
        ordered.append((passes[:count], bases[:count]))
        done = int(passes[count - 1]["end_step"])
    return ordered
