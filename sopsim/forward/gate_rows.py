"""Taking Pauli rows back through a run of gates, which may be under a classical condition."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from sopsim.bit_arrays import set_bits
from sopsim.circuits.angles import Angle
from sopsim.circuits.gates import PHASE, SWAP, Gates, H, X
from sopsim.forward.classical_rows import ClassicalRows
from sopsim.forward.pauli_rows import Joint, PauliRows
from sopsim.kernels.forward import shot_codes as codes

# A phase on more literals is one step on the table, instead of a rotation for each subset of them.
_MOST_EXPANDED_LITERALS = 4


class GateRows:
    """Gates are named by their indices in the run, and are given last first."""

    def __init__(self, gates: Gates, rows: PauliRows, bits: ClassicalRows) -> None:
        self._rows, self._bits = rows, bits
        self.kinds: list[int] = gates.kinds.tolist()
        self._starts: list[int] = gates.starts.tolist()
        self._literals: list[int] = gates.literals.tolist()
        self._angle_ids: list[int] = gates.angle_ids.tolist()
        self._turns = list(map(_nearest_turns, gates.angles))

    def apply(self, indices: Sequence[int]) -> None:
        rows, kinds, starts, literals = self._rows, self.kinds, self._starts, self._literals
        for gate in indices:
            kind, at = kinds[gate], starts[gate]
            size = starts[gate + 1] - at
            if kind == H:
                rows.h(literals[at] >> 1)
            elif kind == PHASE:
                turns = self._turns[self._angle_ids[gate]]
                if size == 1:
                    rows.phase(literals[at] >> 1, -turns if literals[at] & 1 else turns)
                elif size:
                    self._phase(literals[at : at + size], turns)
            elif kind == SWAP:
                rows.swap(literals[at] >> 1, literals[at + 1] >> 1)
            elif size > 2:
                self._toffoli(literals[at : at + size - 1], literals[at + size - 1] >> 1)
            else:
                target = literals[at + size - 1] >> 1
                if size == 2:
                    rows.cx(literals[at] >> 1, target)
                if size == 1 or literals[at] & 1:
                    rows.flip(target)

    def apply_if(self, indices: Sequence[int], condition: int) -> bool:
        """Only phases and plain X gates take the condition. False unless the others cancel."""
        rows = self._rows
        if len(indices) > 1 and (pauli := self._as_pauli(indices)) is not None:
            for wire, has_x, has_z in pauli:
                self._bits.read(condition, (rows.z[wire] * has_x) ^ (rows.x[wire] * has_z))
            return True
        others = [gate for gate in indices if not self._takes_a_condition(gate)]
        if others and self._as_pauli(others) != []:
            return False
        for gate in indices:
            if not self._takes_a_condition(gate):
                self.apply((gate,))
            elif self.kinds[gate] == PHASE:
                self._phase(self._operands(gate), self._turns[self._angle_ids[gate]], condition)
            else:
                self._bits.read(condition, rows.z[self._operands(gate)[0] >> 1])
        return True

    def _operands(self, gate: int) -> list[int]:
        return self._literals[self._starts[gate] : self._starts[gate + 1]]

    def _takes_a_condition(self, gate: int) -> bool:
        kind = self.kinds[gate]
        return kind == PHASE or (kind == X and len(self._operands(gate)) == 1)

    def _as_pauli(self, indices: Sequence[int]) -> list[tuple[int, int, int]] | None:
        """If the gates multiply to a Pauli: (wire, has X, has Z) wherever that is not I."""
        places: dict[int, int] = {}
        probe = copy.copy(self)
        probe._literals = self._literals.copy()
        for gate in indices:
            for at in range(self._starts[gate], self._starts[gate + 1]):
                wire, is_negated = divmod(self._literals[at], 2)
                probe._literals[at] = 2 * places.setdefault(wire, len(places)) + is_negated
        probe._rows = rows = PauliRows(len(places), 0, goes_on=True)
        identity = rows.x + rows.z
        probe.apply(indices)
        kept = ((1 << len(rows.kinds)) - 1) ^ rows.removed
        if kept >> rows.num_outputs or [mask & kept for mask in rows.x + rows.z] != identity:
            return None
        signs = {wire: (rows.high >> (2 * place)) & 3 for wire, place in places.items()}
        return [(wire, sign >> 1, sign & 1) for wire, sign in signs.items() if sign]

    def _toffoli(self, controls: list[int], target: int) -> None:
        """It is classical if its controls might as well be measured."""
        rows, wires = self._rows, [control >> 1 for control in controls]
        if not all(map(rows.is_dephased, wires)):
            rows.h(target)
            self._phase([*controls, 2 * target], 0.5)
            rows.h(target)
        elif rows.z[target]:
            inputs = rows.joint(Joint(codes.ALL, len(wires), (0, rows.z[target])))
            for control, row in zip(controls, inputs, strict=True):
                rows.high ^= row if control & 1 else 0
                rows.measure(control >> 1, row)

    def _phase(self, literals: list[int], turns: float, condition: int | None = None) -> None:
        rows, distinct = self._rows, set(literals)
        wires = [value >> 1 for value in distinct]
        if len(set(wires)) < len(wires) or all(map(rows.is_dephased, wires)):
            return
        negated = [value >> 1 for value in distinct if value & 1]
        for wire in negated:
            rows.flip(wire)
        if len(wires) == 2 and abs(turns) == 0.5 and condition is None:
            rows.cz(*wires)
        elif len(wires) == 1 and abs(turns) == 0.5 and condition is not None:
            self._bits.read(condition, rows.x[wires[0]])
        elif len(wires) <= _MOST_EXPANDED_LITERALS:
            self._expanded_phase(wires, turns, condition)
        else:
            factor = np.array([math.cos(math.tau * turns), math.sin(math.tau * turns)])
            joint = Joint(codes.PHASE, len(wires) + (condition is not None), (), factor)
            parts = rows.joint(joint, [(wire, "Z") for wire in wires])
            if condition is not None:
                self._bits.read(condition, parts[-1])
        for wire in negated:
            rows.flip(wire)

    def _expanded_phase(self, wires: list[int], turns: float, condition: int | None) -> None:
        """A product of k bits is the alternating sum of their parities, over 2^(k−1)."""
        rows, share = self._rows, turns / (1 << (len(wires) - 1))
        for subset in range(1, 1 << len(wires)):
            last, *others = [wires[place] for place in set_bits(subset)]
            angle = -share if len(others) & 1 else share
            for wire in others:
                rows.cx(wire, last)
            if condition is not None:
                # Two halves, which cancel unless the condition negates one.
                angle /= 2
                self._bits.read(condition, rows.signed_phase(last, -angle))
            rows.phase(last, angle)
            for wire in others:
                rows.cx(wire, last)


def _nearest_turns(angle: Angle) -> float:
    """From −1/2 to 1/2. Whole turns go first, before a long fraction is rounded."""
    turns = float(angle)
    return turns if abs(turns) <= 0.5 else math.remainder(angle % 1 if abs(turns) > 1 else turns, 1)
