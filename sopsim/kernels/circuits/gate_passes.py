"""Passes over a flat list of gates."""

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.circuits.gate_kinds import CANCELLED, PHASE, SWAP, H, X
from sopsim.kernels.jit import kernel
from sopsim.kernels.words import Words

Kinds = NDArray[np.uint8]
Literals = NDArray[np.int32]


@kernel
def cancel_hadamards(
    kinds: Kinds,
    starts: Words,
    literals: Literals,
    angle_ids: Literals,
    is_half: NDArray[np.bool_],
    half_id: int,
    links: Words,
    wires: Words,
) -> None:
    """In place, cancel pairs of H gates that have only controlled X or Z gates on them between.

    This is (HH) at its cheapest. Adjacent pairs go first, so that they do not pair off wrongly.
    `links` has room for two numbers per literal, and `wires` for two per wire.
    """
    before, gate_of = links[0], links[1]  # a list of the gates on each wire, latest first
    latest, opened = wires[0], wires[1]
    for through_gates in range(2):
        for wire in range(len(opened)):
            opened[wire] = -1
        for gate in range(len(kinds)):
            if kinds[gate] == CANCELLED:
                continue
            if kinds[gate] != H:
                for slot in range(starts[gate], starts[gate + 1]):
                    wire = literals[slot] >> 1
                    before[slot], gate_of[slot], latest[wire] = latest[wire], gate, slot
                    if not through_gates:
                        opened[wire] = -1
                continue
            target = literals[starts[gate]]
            wire = target >> 1
            slot = latest[wire] if opened[wire] >= 0 else 0
            while opened[wire] >= 0 and slot >= 0:
                other = gate_of[slot]
                uses = 0
                for place in range(starts[other], starts[other + 1]):
                    if literals[place] >> 1 == wire:
                        uses += 1 if literals[place] == target else 2
                flips = kinds[other] == X and literals[starts[other + 1] - 1] == target
                signs = kinds[other] == PHASE and is_half[angle_ids[other]]
                if uses != 1 or not (flips or signs):
                    break
                slot = before[slot]
            if slot >= 0:
                opened[wire], latest[wire] = gate, -1
                continue
            kinds[gate] = kinds[opened[wire]] = CANCELLED
            opened[wire], slot = -1, latest[wire]
            while slot >= 0:
                other, slot = gate_of[slot], before[slot]
                last = starts[other + 1] - 1
                for place in range(starts[other], last):
                    if literals[place] == target:
                        literals[place], literals[last] = literals[last], target
                kinds[other], angle_ids[other] = X + PHASE - kinds[other], half_id


@kernel
def light_cone(
    kinds: Kinds,
    starts: Words,
    literals: Literals,
    roles: NDArray[np.uint8],
    kept: NDArray[np.bool_],
) -> None:
    """Mark the gates that a measurement depends on.

    `roles` says how each wire is read at the end: 0 not at all, 1 in the Z basis, 2 in any basis.
    A gate is left out if it commutes with everything that is read or kept after it.
    """
    for gate in range(len(kinds) - 1, -1, -1):
        kind, first, end = kinds[gate], starts[gate], starts[gate + 1]
        targets = end if kind == PHASE else end - 1 if kind == X else first
        needed = kind > SWAP
        for slot in range(first, end):
            needed |= roles[literals[slot] >> 1] > (slot < targets)
        kept[gate] = needed = needed and kind != CANCELLED
        if needed and kind == SWAP:
            a, b = literals[first] >> 1, literals[first + 1] >> 1
            roles[a], roles[b] = roles[b], roles[a]
        elif needed:
            coherent = kind == H  # An X passes this on from its controls to its target.
            for slot in range(first, end):
                wire = literals[slot] >> 1
                coherent |= kind == X and roles[wire] == 2
                roles[wire] = max(roles[wire], 2 if coherent and slot >= targets else 1)


@kernel
def find_last_gates(starts: Words, literals: Literals, last_gates: Words) -> int:
    """Note the last gate on each wire; return the most operands that any gate has."""
    widest = 0
    for gate in range(len(starts) - 1):
        widest = max(widest, starts[gate + 1] - starts[gate])
        for slot in range(starts[gate], starts[gate + 1]):
            last_gates[literals[slot] >> 1] = gate
    return widest
