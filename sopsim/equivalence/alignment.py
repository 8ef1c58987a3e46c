"""Putting two circuits on the same wires: qubit names, layouts, widths and ancillas."""

import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates, concatenate
from sopsim.circuits.statements import Log, Measure
from sopsim.circuits.unitary import unitary_gates
from sopsim.circuits.writer import GateWriter
from sopsim.dynamic.blocks import walk
from sopsim.errors import InputError


@dataclass(frozen=True, eq=False)
class CircuitPair:
    """Two runs of gates in which wire i is qubit i, both at the start and at the end.

    Wires that are not `free` start in |0⟩. Those from `num_qubits` on are scratch wires.
    """

    a: Gates
    b: Gates
    num_qubits: int
    free: tuple[int, ...]
    is_measured: bool
    measured_alike: bool
    # b, then the swaps that make it measure each result from the same qubit as a, if any can.
    b_measured_as_a: Gates | None


def align(a: Circuit, b: Circuit, ancillas: Iterable[Any]) -> CircuitPair:
    names = _shared_names(a, b)
    width = len(names) or max(a.num_qubits, b.num_qubits)
    zeroed = _read_ancillas(ancillas, names, width)
    narrow, wide = (width, width) if names else sorted((a.original_width, b.original_width))
    if unexplained := [qubit for qubit in range(narrow, wide) if qubit not in zeroed]:
        raise InputError(
            f"the circuits have {a.original_width} and {b.original_width} qubits; if the extra "
            f"ones start in |0⟩, name them as ancillas: {reprlib.repr(unexplained)}"
        )
    num_wires = width + max(a.scratch_wires, b.scratch_wires)
    gates, readings = [], []
    for circuit in (a, b):
        starts, ends = _qubits_on_wires(circuit, names)
        scratch = range(width, width + circuit.scratch_wires)
        moved = unitary_gates(circuit, from_zero=False).on_wires([*starts, *scratch], num_wires)
        gates.append(concatenate([moved, _sorting_swaps(starts, ends, num_wires)]))
        measured = _measured_wires(circuit).items()
        readings.append({result: ends[wire] for result, wire in measured if wire < len(ends)})
    first, second = readings
    # Cirq's default keys are made from the names of qubits, so they say little by themselves.
    by_qubit = a.qubit_names or b.qubit_names
    alike = set(first.values()) == set(second.values()) if by_qubit else first == second
    swaps = _matching_swaps(first, second, num_wires)
    return CircuitPair(
        a=gates[0],
        b=gates[1],
        num_qubits=width,
        free=tuple(qubit for qubit in range(narrow) if qubit not in zeroed),
        is_measured=bool(first or second),
        measured_alike=alike or not (first and second),
        b_measured_as_a=swaps and concatenate([gates[1], swaps]),
    )


def _shared_names(a: Circuit, b: Circuit) -> dict[Any, int]:
    """The index of each qubit, if both circuits are Cirq's and so are matched by name."""
    if any(circuit.num_qubits and not circuit.qubit_names for circuit in (a, b)):
        return {}
    names: Any = a.qubit_names
    if names != b.qubit_names:
        names = sorted({*names, *b.qubit_names})
    return {name: index for index, name in enumerate(names)}


def _read_ancillas(ancillas: Iterable[Any], names: dict[Any, int], width: int) -> set[int]:
    if isinstance(ancillas, str | bytes) or not np.iterable(ancillas):
        raise InputError(f"ancillas must be a list of qubits, not {reprlib.repr(ancillas)}")
    chosen = set()
    for ancilla in ancillas:
        is_index = isinstance(ancilla, int | np.integer) and not isinstance(ancilla, bool)
        if is_index and 0 <= ancilla < width:
            chosen.add(int(ancilla))
        elif type(ancilla).__hash__ is not None and ancilla in names:
            chosen.add(names[ancilla])
        else:
            also = ", or one of the circuits' qubits" if names else ""
            raise InputError(
                f"an ancilla must be a qubit's index below {width}{also}, "
                f"not {reprlib.repr(ancilla)}"
            )
    return chosen


def _qubits_on_wires(circuit: Circuit, names: dict[Any, int]) -> tuple[list[int], list[int]]:
    """The qubit that each of the circuit's wires holds, at the start and at the end."""
    if circuit.layout is not None:
        initial, final = circuit.layout.initial, circuit.layout.final
        return np.argsort(initial).tolist(), np.argsort(final).tolist()
    qubits = [names[name] for name in circuit.qubit_names] if names else range(circuit.num_qubits)
    return list(qubits), list(qubits)


def _sorting_swaps(wires: list[int], qubits: list[int], num_wires: int) -> Gates:
    """Swaps that bring `qubits[i]` home from `wires[i]`."""
    writer, held = GateWriter(), dict(zip(wires, qubits, strict=True))
    for wire in wires:
        while (qubit := held[wire]) != wire:
            writer.swap(wire, qubit)
            held[wire], held[qubit] = held[qubit], qubit
    return writer.finish(num_wires)


def _matching_swaps(wanted: dict[Any, int], found: dict[Any, int], num_wires: int) -> Gates | None:
    """Swaps that bring each result's qubit from where it is `found` to where it is `wanted`."""
    if wanted == found or wanted.keys() != found.keys():
        return None
    moves = {(found[result], qubit) for result, qubit in wanted.items()}
    goal_of, source_of = dict(moves), {goal: source for source, goal in moves}
    if not len(moves) == len(goal_of) == len(source_of):  # A qubit is read twice in one only.
        return None
    # A qubit that is pushed aside takes the place left at the other end of that chain of moves.
    for displaced in source_of.keys() - goal_of.keys():
        vacant = displaced
        while vacant in source_of:
            vacant = source_of[vacant]
        goal_of[displaced] = vacant
    return _sorting_swaps(list(goal_of), list(goal_of.values()), num_wires)


def _measured_wires(circuit: Circuit) -> dict[Any, int]:
    """The wire that each result is last measured from. A result is a bit, or a place in a key."""
    by_bit: dict[Any, int] = {}
    by_key: dict[Any, int] = {}
    for statement in walk(circuit.body):
        if isinstance(statement, Measure):
            by_bit.update(zip(statement.bits, statement.wires, strict=True))
        elif isinstance(statement, Log):
            places = enumerate(statement.bits)
            by_key |= {(statement.key, i): by_bit[bit] for i, bit in places if bit in by_bit}
    return by_key or by_bit
