"""A circuit as Pauli operations on qubits in |0⟩, collected from its last gate to its first.

Each rotation, measurement and classical input is a *row*: a Pauli i^power · X^x · Z^z. Rows are
numbered as they are met, and stored by qubit: bit r of `x[w]` says whether row r has an X on wire
w. So one XOR of two integers takes all rows back through a Clifford gate. A *mask* is such a set of
rows. Whatever differs between shots (a fault, an outcome) is known by the mask that it negates.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import set_bits
from sopsim.kernels.forward.shot_codes import (
    ANGLE_ROUNDING,
    MEASURE,
    PART,
    ROTATE,
    UNUSED,
)


class Joint(NamedTuple):
    """An operation on several rows. It has exclusive outcomes, each of which negates a mask.

    `numbers` are chances by inputs and outcome (DRAW), coefficients (KRAUS) or one factor (PHASE).
    """

    kind: int
    size: int
    outcomes: tuple[int, ...] = ()
    numbers: NDArray[np.float64] = np.zeros(0)


class Basis(NamedTuple):
    """What the wires are at some point, in terms of qubits that are axes of a table or in |0⟩.

    Rows 2w and 2w + 1 are X and Z of wire w, stored by qubit. The first qubits are the axes.
    """

    qubits: tuple[tuple[int, int], ...]
    low: int
    high: int
    width: int


class PauliRows:
    """The first rows are outputs, whose signs are reported.

    `num_bare` of them have no Pauli. If the circuit `goes_on`, the rows of a `Basis` follow.
    """

    def __init__(self, num_wires: int, num_bare: int, goes_on: bool = False) -> None:
        self.num_bare = num_bare
        self.num_outputs = num_outputs = num_bare + 2 * num_wires * goes_on
        self.x = [goes_on << (num_bare + 2 * wire) for wire in range(num_wires)]
        self.z = [x << 1 for x in self.x]
        self.width = 0  # so many of the first wires are axes of a table at the start
        self.low = self.high = 0  # the two bits of each row's power
        self.kinds = [UNUSED] * num_outputs
        self.turns = [0.0] * num_outputs
        # The later rows that must wait for each row. A measured 1 negates just those.
        self.followers = [0] * num_outputs
        self.joints: dict[int, Joint] = {}  # by the earliest of their rows, the last to be added
        # A reset or a measurement starts a new qubit. These are their x and z.
        self.later_qubits: list[tuple[int, int]] = []
        self.varying = 0  # the rows whose sign may differ between shots
        self.removed = 0
        # The Paulis X and Z of each wire in a fixed basis, which tells equal axes at a glance.
        self._x_labels = [1 << (2 * wire) for wire in range(num_wires)]
        self._z_labels = [2 << (2 * wire) for wire in range(num_wires)]
        self._next_label = 1 << (2 * num_wires)
        self._rotation_about: dict[int, int] = {}
        self._reset_about: dict[int, int] = {}

    def h(self, wire: int) -> None:
        x, z, x_labels, z_labels = self.x, self.z, self._x_labels, self._z_labels
        self.high ^= x[wire] & z[wire]
        x[wire], z[wire] = z[wire], x[wire]
        x_labels[wire], z_labels[wire] = z_labels[wire], x_labels[wire]

    def cx(self, control: int, target: int) -> None:
        self.x[target] ^= self.x[control]
        self.z[control] ^= self.z[target]
        self._x_labels[control] ^= self._x_labels[target]
        self._z_labels[target] ^= self._z_labels[control]

    def cz(self, first: int, second: int) -> None:
        x = self.x
        self.high ^= x[first] & x[second]
        self.z[first] ^= x[second]
        self.z[second] ^= x[first]
        self._x_labels[first] ^= self._z_labels[second]
        self._x_labels[second] ^= self._z_labels[first]

    def swap(self, first: int, second: int) -> None:
        for held in (self.x, self.z, self._x_labels, self._z_labels):
            held[first], held[second] = held[second], held[first]

    def flip(self, wire: int) -> None:
        self.high ^= self.z[wire]

    def is_dephased(self, wire: int) -> bool:
        """Whether nothing later could tell if the wire were measured here."""
        return (self.x[wire] | self.removed) == self.removed

    def seen_basis(self, wire: int) -> str:
        """The one Pauli that later rows have on the wire, or an empty string if they differ."""
        x, z = self.x[wire] | self.removed, self.z[wire] | self.removed
        return "Z" if x == self.removed else "X" if z == self.removed else "Y" if x == z else ""

    @contextmanager
    def in_bases(self, wires: Sequence[int], bases: str) -> Iterator[None]:
        """Inside this, each wire's Z stands for its letter."""
        turned = [
            (w, 0.25 * (basis == "Y"))
            for w, basis in zip(wires, bases, strict=True)
            if basis != "Z"
        ]
        for wire, turns in turned:
            self.phase(wire, turns)
            self.h(wire)
        yield
        for wire, turns in turned:
            self.h(wire)
            self.phase(wire, -turns)

    def phase(self, wire: int, turns: float) -> None:
        """diag(1, e^(2πi·turns)). It joins a later rotation if it commutes with all between."""
        x = self.x[wire]
        quarters = round(4 * turns)
        if abs(4 * turns - quarters) > ANGLE_ROUNDING:
            seen_by = x & ~self.removed if self.removed else x
            if not seen_by:
                return
            row = self._rotation_about.get(self._z_labels[wire], -1)
            if row < 0 or seen_by >> row or (self.varying >> row) & 1:
                self._rotation_about[self._z_labels[wire]] = len(self.kinds)
                self.z[wire] |= self._add_row(ROTATE, seen_by, turns)
                return
            sign = -1 if (self.high >> row) & 1 else 1
            turns += sign * self.turns[row]
            quarters = round(4 * turns)
            if abs(4 * turns - quarters) > ANGLE_ROUNDING:
                self.turns[row] = sign * turns
                return
            del self._rotation_about[self._z_labels[wire]]
            self.kinds[row] = UNUSED
            self.removed |= 1 << row
        if quarters & 2:
            self.high ^= x
        if quarters & 1:
            self.low ^= x
            self.high ^= self.low & x
            self.z[wire] ^= x
            self._x_labels[wire] ^= self._z_labels[wire]

    def signed_phase(self, wire: int, turns: float) -> int:
        """A rotation that stays by itself, so that its sign can vary. Returns it as a mask."""
        if self.is_dephased(wire):
            return 0
        row = self._add_row(ROTATE, self.x[wire], turns)
        self.z[wire] |= row
        return row

    def measure(self, wire: int, negated: int) -> None:
        """Measure Z, where a 1 negates a mask."""
        if not self.is_dephased(wire):
            # Going on with a new qubit makes the measurement commute with all that follows.
            negated ^= self.z[wire]
            self._start_qubit(wire)
        # The measurement of a reset that comes straight after this one can serve for both.
        row = self._reset_about.pop(self._z_labels[wire], -1)
        if row >= 0 and not (negated >> row or ((self.varying | self.high) >> row) & 1):
            self.followers[row] = negated
        else:
            self.z[wire] |= self._add_row(MEASURE, negated)
        self.varying |= negated

    def reset(self, wire: int) -> None:
        self._start_qubit(wire)
        self._reset_about[self._z_labels[wire]] = len(self.kinds)
        self.z[wire] = self._add_row(MEASURE, 0)

    def joint(self, joint: Joint, axes: Sequence[tuple[int, str]] = ()) -> list[int]:
        """Add its rows, which are X or Z on wires or else bare signs, and return them as masks."""
        followers = 0
        for mask in joint.outcomes:
            followers |= mask
        self.varying |= followers
        for wire, axis in axes:
            followers |= self.x[wire] if axis == "Z" else self.z[wire]
        rows = [self._add_row(PART, 0) for _ in range(joint.size - 1)]
        self.joints[len(self.kinds)] = joint
        rows = [self._add_row(joint.kind, followers), *reversed(rows)]
        for row, (wire, axis) in zip(rows, axes, strict=False):
            (self.z if axis == "Z" else self.x)[wire] |= row
        return rows

    def start_from(self, basis: Basis) -> list[int]:
        """Make the basis's qubits the wires. Returns the mask that each of its rows negates."""
        factors = [mask for pair in zip(self.x, self.z, strict=True) for mask in pair]
        for row in set_bits(basis.low):
            self.high ^= self.low & factors[row]
            self.low ^= factors[row]
        for row in set_bits(basis.high):
            self.high ^= factors[row]
        self.x, self.z, self.width = [], [], basis.width
        for has_x, has_z in basis.qubits:
            x = z = 0
            for row in set_bits(has_x | has_z):
                if (has_x >> row) & 1:
                    self.high ^= z & factors[row]
                    x ^= factors[row]
                if (has_z >> row) & 1:
                    z ^= factors[row]
            self.x.append(x)
            self.z.append(z)
        for mask in factors:
            self.varying |= mask
        return factors

    def finished_qubits(self) -> list[tuple[int, int]]:
        """Once, at the end: x and z of the table's axes, and of the other qubits by first use.

        Until a row has an X on a qubit in |0⟩, its Z is 1. Rotations lose it here, and with it
        the need to come before the rows that do have that X.
        """
        wires = list(zip(self.x, self.z, strict=True))
        rotations = int("".join(["01"[kind == ROTATE] for kind in reversed(self.kinds)]) or "0", 2)
        idle = []
        for x, z in wires[self.width :] + self.later_qubits:
            if x := x & ~self.removed:
                early = z & rotations & (-1 << x.bit_length())
                for row in set_bits(early):
                    self.followers[row] ^= x
                idle.append((x, z ^ early))
        idle.sort(key=lambda pair: -(pair[0] | pair[1]).bit_length())
        return wires[: self.width] + idle

    def _add_row(self, kind: int, followers: int, turns: float = 0.0) -> int:
        self.kinds.append(kind)
        self.turns.append(turns)
        self.followers.append(followers)
        return 1 << (len(self.kinds) - 1)

    def _start_qubit(self, wire: int) -> None:
        if self.x[wire]:
            self.later_qubits.append((self.x[wire], self.z[wire]))
        self.x[wire] = self.z[wire] = 0
        self._x_labels[wire], self._z_labels[wire] = self._next_label, self._next_label << 1
        self._next_label <<= 2
