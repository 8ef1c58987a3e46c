"""Cirq operations as shared pieces, whose size is known before any of them is expanded."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sopsim.circuits.gates import Gates, concatenate
from sopsim.circuits.writer import GateWriter
from sopsim.limits import MAX_CLBITS, MAX_GATES, MAX_NESTING, check_limit

_NO_GATES = GateWriter().finish(0)


@dataclass(eq=False)
class Piece:
    """An operation on wires 0 to `width`, with `scratch` more that start and end in |0⟩.

    It has no `source` if it measures, resets or reads a record; then only its size is of use.
    """

    width: int
    source: Gates | Calls | None
    size: int
    measured_bits: int = 0
    scratch: int = 0
    depth: int = 0
    # The first gate inside it that has an angle which is not dyadic.
    inexact: object = None
    # Negative for the inverse.
    repetitions: int = 1

    def __post_init__(self) -> None:
        check_size(self.size, self.measured_bits)
        check_limit("levels of nesting", self.depth, MAX_NESTING)

    def repeated(self, repetitions: int) -> Piece:
        if not repetitions:
            return Piece(self.width, _NO_GATES, size=0)
        return replace(
            self,
            size=self.size * abs(repetitions),
            measured_bits=self.measured_bits * abs(repetitions),
            repetitions=self.repetitions * repetitions,
        )

    @cached_property
    def gates(self) -> Gates:
        assert self.source is not None
        if not self.size:
            return _NO_GATES
        gates, total = self.source, self.width + self.scratch
        if isinstance(gates, Calls):
            gates = gates.expand(total - gates.scratch, total)
        if self.repetitions < 0:
            gates = gates.dagger()
        if abs(self.repetitions) > 1:
            gates = gates.take(np.tile(np.arange(len(gates)), abs(self.repetitions)))
        return gates


@dataclass
class Calls:
    """Pieces in order, each on its own choice of wires."""

    pieces: list[Piece] = field(default_factory=list)
    wires: list[int] = field(default_factory=list)

    def add(self, piece: Piece, wires: Iterable[int]) -> None:
        self.pieces.append(piece)
        self.wires += wires

    @property
    def scratch(self) -> int:
        """How many scratch wires the pieces need. They take turns on the same ones."""
        return max((piece.scratch for piece in self.pieces), default=0)

    def as_piece(self, width: int, ancillas: int = 0) -> Piece:
        """These calls as one piece, where the wires from `width` on are its own `ancillas`."""
        pieces = self.pieces
        return Piece(
            width,
            self if all(piece.source is not None for piece in pieces) else None,
            size=sum(piece.size for piece in pieces),
            measured_bits=sum(piece.measured_bits for piece in pieces),
            scratch=ancillas + self.scratch,
            depth=1 + max((piece.depth for piece in pieces), default=0),
            inexact=next((piece.inexact for piece in pieces if piece.inexact is not None), None),
        )

    def expand(self, first_scratch: int, num_wires: int) -> Gates:
        """All the gates, gathered in bulk from one copy of each distinct piece."""
        number_of = {piece: number for number, piece in enumerate(dict.fromkeys(self.pieces))}
        numbers = np.array([number_of[piece] for piece in self.pieces], np.int64)
        runs = [piece.gates for piece in number_of]
        lengths = np.array([len(run) for run in runs], np.int64)
        counts, firsts = lengths[numbers], _offsets(lengths)[numbers]
        indices = np.repeat(firsts - _offsets(counts), counts) + np.arange(counts.sum())
        gates = concatenate(runs).take(indices)

        widths = np.array([piece.width for piece in number_of], np.int64)[numbers]
        call = np.repeat(np.repeat(np.arange(len(numbers)), counts), np.diff(gates.starts))
        local = gates.literals >> 1
        wires = first_scratch + local - widths[call]
        own = wires < first_scratch
        wires[own] = np.array(self.wires, np.int64)[(_offsets(widths)[call] + local)[own]]
        literals = (2 * wires + (gates.literals & 1)).astype(np.int32)
        return replace(gates, num_wires=num_wires, literals=literals)


def check_size(gates: int, measured_bits: int) -> None:
    check_limit("gates after expansion", gates, MAX_GATES)
    check_limit("measured bits", measured_bits, MAX_CLBITS)


def _offsets(lengths: np.ndarray) -> np.ndarray:
    return np.cumsum(lengths) - lengths
