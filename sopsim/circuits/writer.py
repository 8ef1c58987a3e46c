"""Writing gates one at a time, under any controls."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from sopsim.circuits.angles import (
    EIGHTH,
    HALF,
    QUARTER,
    Angle,
    AngleSum,
    AnyAngle,
    FreeAngle,
    angle_key,
    summands,
)
from sopsim.circuits.gates import PHASE, PROJECT, SWAP, Gates, H, X, literal
from sopsim.limits import MAX_GATES, check_limit

_GATES_BETWEEN_CHECKS = 1024


class GateWriter:
    """Collects gates. Targets are wires; controls are literals."""

    def __init__(self, check: Callable[[], None] = lambda: None, first_scratch: int = 0) -> None:
        """`check` is called now and then, so that a long synthesis can be stopped."""
        self.check = check
        self.scratch_end = self._next_scratch = first_scratch
        self._kinds: list[int] = []
        self._starts = [0]
        self._literals: list[int] = []
        self._angle_ids: list[int] = []
        self._angles: list[Angle | FreeAngle] = []
        self._id_of: dict[object, int] = {}

    def __len__(self) -> int:
        return len(self._kinds)

    def _append(self, kind: int, literals: Sequence[int], angle_id: int = 0) -> None:
        self._kinds.append(kind)
        self._literals += literals
        self._starts.append(len(self._literals))
        self._angle_ids.append(angle_id)
        if not len(self._kinds) % _GATES_BETWEEN_CHECKS:
            check_limit("gates after expansion", len(self._kinds), MAX_GATES)
            self.check()

    def x(self, wire: int, controls: Sequence[int] = ()) -> None:
        self._append(X, (*controls, literal(wire)))

    def phase(self, angle: AnyAngle, literals: Sequence[int] = ()) -> None:
        """Multiply by e^(2πi·angle) where all the literals hold."""
        if isinstance(angle, AngleSum) or (isinstance(angle, FreeAngle) and angle.offset):
            for part in summands(angle):
                self.phase(part, literals)
            return
        angle_id = self._id_of.setdefault(angle_key(angle), len(self._angles))
        if angle_id == len(self._angles):
            self._angles.append(angle)
        self._append(PHASE, literals, angle_id)

    def h(self, wire: int, controls: Sequence[int] = ()) -> None:
        if not controls:
            self._append(H, (literal(wire),))
            return
        # H is Z turned by an eighth about Y, so only the Z needs the controls.
        self.rotate(-EIGHTH, {wire: "Y"})
        self.phase(HALF, (*controls, literal(wire)))
        self.rotate(EIGHTH, {wire: "Y"})

    def swap(self, first: int, second: int, controls: Sequence[int] = ()) -> None:
        if not controls:
            self._append(SWAP, (literal(first), literal(second)))
            return
        self.x(first, (literal(second),))
        self.x(second, (*controls, literal(first)))
        self.x(first, (literal(second),))

    def project(self, wire: int, value: int) -> None:
        self._append(PROJECT, (literal(wire, value),))

    def pauli_phase(
        self, angle: AnyAngle, paulis: dict[int, str], controls: Sequence[int] = ()
    ) -> None:
        """Multiply the −1 eigenspace of a product of Paulis (wire → X, Y or Z) by the phase."""
        if not paulis:
            return
        *others, last = paulis
        with self.z_basis(paulis):
            for wire in others:
                self.x(last, (literal(wire),))
            self.phase(angle, (*controls, literal(last)))
            for wire in others:
                self.x(last, (literal(wire),))

    @contextmanager
    def z_basis(self, axes: dict[int, str]) -> Iterator[None]:
        """Meanwhile, Z on each wire stands for its axis: X, Y or Z."""
        for wire, axis in axes.items():
            if axis == "Y":
                self.phase(-QUARTER, (literal(wire),))
            if axis != "Z":
                self.h(wire)
        yield
        for wire, axis in axes.items():
            if axis != "Z":
                self.h(wire)
            if axis == "Y":
                self.phase(QUARTER, (literal(wire),))

    def rotate(self, angle: AnyAngle, paulis: dict[int, str], controls: Sequence[int] = ()) -> None:
        """exp(−πi·angle·P) for a product P of Paulis: RX, RY, RZ, RZZ and their kin."""
        self.pauli_phase(angle, paulis, controls)
        self.phase(-angle / 2, controls)

    @contextmanager
    def scratch(self, count: int) -> Iterator[range]:
        """Wires in |0⟩, from `first_scratch` on, which the borrower must leave in |0⟩."""
        self._next_scratch += count
        self.scratch_end = max(self.scratch_end, self._next_scratch)
        yield range(self._next_scratch - count, self._next_scratch)
        self._next_scratch -= count

    def undo(self, start: int, end: int) -> None:
        """Write the inverse of the gates from `start` to `end`, counted as `len` does."""
        for index in reversed(range(start, end)):
            literals = self._literals[self._starts[index] : self._starts[index + 1]]
            if self._kinds[index] == PHASE:
                self.phase(-self._angles[self._angle_ids[index]], literals)
            else:
                self._append(self._kinds[index], literals)

    def finish(self, num_wires: int) -> Gates:
        return Gates(
            num_wires,
            np.array(self._kinds, np.uint8),
            np.array(self._starts, np.int64),
            np.array(self._literals, np.int32),
            np.array(self._angle_ids, np.int32),
            tuple(self._angles),
        )
