"""Describing a light cone whatever the names of its wires and the order of commuting gates.

A description lists the cone's gates in an order in which they may be applied, with wires and slots
renumbered. So equal descriptions always mean equal cones. Hashes only choose the order and the
numbers, in a way that like cones are likely to share.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.circuits.gate_kinds import SWAP, H, X
from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, mix

UNSEEN = -1
_MOST_HASHED_LITERALS = 1 << 22


class Outline(NamedTuple):
    """The arrays of `Gates`. Gates with the same token differ only in their wires and slots."""

    kinds: NDArray[np.uint8]
    starts: Words
    literals: NDArray[np.int32]
    tokens: Words
    slots: Words  # −1 for a gate that has none


class Notes(NamedTuple):
    """Room for the work. `numbers` and `slot_numbers` are UNSEEN between calls."""

    wires: Words  # those of the cone
    numbers: Words  # this and the next four are by wire
    colours: Words
    next_colours: Words
    changed_at: Words  # the last level at which a gate changes the wire
    used_at: Words  # or uses it at all
    levels: Words  # this and the next are by gate
    hashes: Words
    slot_numbers: Words
    slots: Words  # those of the cone, in the order of their numbers
    description: Words


@helper
def _sort(items: Words, keys: Words) -> None:
    """Shell's sort, by `keys[item]`."""
    gap = len(items)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for i in range(gap, len(items)):
            item, place = items[i], i
            while place >= gap and keys[items[place - gap]] > keys[item]:
                items[place], place = items[place - gap], place - gap
            items[place] = item


@helper
def _first_target(outline: Outline, gate: int) -> int:
    """The gate is diagonal on its operands before this one."""
    kind = outline.kinds[gate]
    return outline.starts[gate + 1] - (2 if kind == SWAP else 1 if kind in (H, X) else 0)


@helper
def _find_levels(outline: Outline, gates: Words, notes: Notes) -> None:
    """Count from the end. A gate is as late as it can be, so the gates of one level commute."""
    for i in range(len(gates) - 1, -1, -1):
        gate, level = gates[i], 0
        targets = _first_target(outline, gate)
        for place in range(outline.starts[gate], outline.starts[gate + 1]):
            wire = outline.literals[place] >> 1
            level = max(level, notes.changed_at[wire] if place < targets else notes.used_at[wire])
        notes.levels[gate] = level = level + 1
        for place in range(outline.starts[gate], outline.starts[gate + 1]):
            wire = outline.literals[place] >> 1
            notes.used_at[wire] = max(notes.used_at[wire], level)
            if place >= targets:
                notes.changed_at[wire] = level


@helper
def _refine(outline: Outline, gates: Words, wires: Words, notes: Notes) -> int:
    """Hash each gate from its wires' colours, and each colour from its gates' hashes. Sorts the
    wires by colour, and returns how many colours there are."""
    for i in range(len(gates)):
        gate = gates[i]
        targets, total = (
            _first_target(outline, gate),
            mix(outline.tokens[gate]) + notes.levels[gate],
        )
        for is_spreading in range(2):
            for place in range(outline.starts[gate], outline.starts[gate + 1]):
                literal = outline.literals[place]
                role = 2 * (place >= targets) + (literal & 1) + 1
                if is_spreading:
                    notes.next_colours[literal >> 1] += mix(total + role)
                else:
                    total += mix(notes.colours[literal >> 1] + role)
        notes.hashes[gate] = mix(total)
    for i in range(len(wires)):
        notes.colours[wires[i]] = mix(notes.next_colours[wires[i]])
    _sort(wires, notes.colours)
    count = 1
    for i in range(1, len(wires)):
        count += notes.colours[wires[i]] != notes.colours[wires[i - 1]]
    return count


@helper
def _order_wires(outline: Outline, gates: Words, wires: Words, notes: Notes) -> None:
    """Refine until nothing changes. Wires that are still alike are likely to be symmetric, so
    single one of them out, and go on."""
    before = 0
    for _ in range(min(4 * len(wires), _MOST_HASHED_LITERALS // (2 * len(gates) + len(wires) + 1))):
        count = _refine(outline, gates, wires, notes)
        if count == len(wires):
            break
        if count == before:
            i = 1
            while notes.colours[wires[i]] != notes.colours[wires[i - 1]]:
                i += 1
            notes.next_colours[wires[i]] += 1
        before = count
    _refine(outline, gates, wires, notes)


@kernel
def describe_cone(
    whole: Outline, gates: Words, read_wires: Words, letters: Words, room: Notes
) -> tuple[int, int]:
    """`letters` say how each wire is read, and are 0 for the others. This reorders `gates`.

    Returns the lengths of the description and of the list of slots.
    """
    outline, notes = by_reference(whole), by_reference(room)
    numbers, description, count = room.numbers, room.description, 0
    for i in range(len(read_wires)):
        room.wires[count], numbers[read_wires[i]], count = read_wires[i], count, count + 1
    for i in range(len(gates)):
        for place in range(whole.starts[gates[i]], whole.starts[gates[i] + 1]):
            wire = whole.literals[place] >> 1
            if numbers[wire] == UNSEEN:
                room.wires[count], numbers[wire], count = wire, count, count + 1
    wires = room.wires[:count]
    for i in range(count):
        room.colours[wires[i]] = room.next_colours[wires[i]] = letters[wires[i]]
        room.changed_at[wires[i]] = room.used_at[wires[i]] = 0
    _find_levels(outline, gates, notes)
    _order_wires(outline, gates, wires, notes)
    description[0], length, num_slots = count, count + 1, 0
    for i in range(count):
        numbers[wires[i]], description[i + 1] = i, letters[wires[i]]
    for i in range(len(gates)):
        room.hashes[gates[i]] = (room.hashes[gates[i]] & 0xFFFFFFFF) - (room.levels[gates[i]] << 32)
    _sort(gates, room.hashes)
    for i in range(len(gates)):
        gate = gates[i]
        slot, first, end = whole.slots[gate], whole.starts[gate], whole.starts[gate + 1]
        if slot >= 0 and room.slot_numbers[slot] == UNSEEN:
            room.slot_numbers[slot], room.slots[num_slots] = num_slots, slot
            num_slots += 1
        description[length], description[length + 1] = whole.tokens[gate], end - first
        description[length + 2] = room.slot_numbers[slot] if slot >= 0 else slot
        length += 3
        for place in range(first, end):  # In order, except that an X ends with its target.
            literal, at = whole.literals[place], length + place - first
            renamed = 2 * numbers[literal >> 1] + (literal & 1)
            is_sorted = whole.kinds[gate] != X or place < end - 1
            while is_sorted and at > length and description[at - 1] > renamed:
                description[at], at = description[at - 1], at - 1
            description[at] = renamed
        length += end - first
    for i in range(count):
        numbers[wires[i]] = UNSEEN
    for i in range(num_slots):
        room.slot_numbers[room.slots[i]] = UNSEEN
    return length, num_slots
