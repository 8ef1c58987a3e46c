"""Preparing a state from |0…0⟩, at a cost that follows its non-zero amplitudes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sopsim.circuits.angles import ENTRY_NOISE, QUARTER, Angle, EntryAngles
from sopsim.circuits.gates import literal
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError


class _AmplitudeGroup(NamedTuple):
    """The amplitudes that agree on the wires prepared so far, and what tells them from the rest."""

    indices: NDArray[np.intp]
    literals: tuple[int, ...]


def write_state(
    writer: GateWriter, amplitudes: ArrayLike, wires: Sequence[int], controls: Sequence[int] = ()
) -> bool:
    """Take wires from |0…0⟩ to a state whose lowest index bit is `wires[0]`.

    Returns whether that is exact. Wires are prepared from the highest down: each part of the
    state shares its weight between the two values of the next wire.
    """
    vector = np.asarray(amplitudes, np.complex128)
    support = np.flatnonzero(np.abs(vector) > ENTRY_NOISE)
    if not (np.isfinite(vector).all() and len(support)):
        raise InputError("a state must hold finite numbers, and not only zeros")
    angles = EntryAngles()
    angles.note_entries(vector)
    angles.note_error(abs(np.linalg.norm(vector[support]) - 1))
    parts = [_AmplitudeGroup(support, tuple(controls))]
    for bit, wire in reversed(list(enumerate(wires))):
        flips, tilts, halves = [], [], []
        for indices, literals in parts:
            writer.check()
            is_high = ((indices >> bit) & 1) == 1
            low, high = indices[~is_high], indices[is_high]
            if len(low) and len(high):
                weights = np.linalg.norm(vector[high]), np.linalg.norm(vector[low])
                tilts.append((angles.of_turns(math.atan2(*weights) / math.pi), literals))
                halves += [
                    _AmplitudeGroup(low, (*literals, literal(wire, 0))),
                    _AmplitudeGroup(high, (*literals, literal(wire))),
                ]
                continue
            halves.append(_AmplitudeGroup(indices, literals))
            if len(high):
                flips.append(literals)
        # Where every part does the same, none has to be told from the others.
        if len(tilts) == len(parts) and len({tilt for tilt, _ in tilts}) == 1:
            tilts = [(tilts[0][0], tuple(controls))]
        _write_tilts(writer, wire, tilts)
        for literals in [tuple(controls)] if len(flips) == len(parts) else flips:
            writer.x(wire, literals)
        parts = halves
    for indices, literals in parts:
        if angle := angles.of_entry(vector[indices[0]]):
            writer.phase(angle, literals)
    return angles.exact


def _write_tilts(writer: GateWriter, wire: int, tilts: list[tuple[Angle, tuple[int, ...]]]) -> None:
    """Rotations of a wire in |0⟩ about Y, each under its own controls, between one pair of H."""
    if tilts == [(QUARTER, ())]:
        writer.h(wire)
    elif tilts:
        if any(literals for _, literals in tilts):  # Where controls fail, it may not be in |0⟩.
            writer.phase(-QUARTER, (literal(wire),))
        writer.h(wire)
        for tilt, literals in tilts:
            writer.rotate(tilt, {wire: "Z"}, literals)
        writer.h(wire)
        writer.phase(QUARTER, (literal(wire),))
