"""Questions about a block of statements that need no simulation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates
from sopsim.circuits.readout import walk
from sopsim.circuits.statements import (
    Assign,
    Block,
    Exit,
    Expression,
    If,
    Log,
    Measure,
    Misread,
    Noise,
    Reset,
    Scope,
    Statement,
)
from sopsim.errors import LimitError
from sopsim.limits import MAX_LOOP_ITERATIONS

# Adding this much to a probability near 1 does not change it.
NEGLIGIBLE_WEIGHT = 2.0**-54


class EndlessLoopError(LimitError):
    """A loop does not end within `MAX_LOOP_ITERATIONS`."""

    def __init__(self, *message: str) -> None:
        default = f"a loop does not end within the limit of {MAX_LOOP_ITERATIONS:,} iterations"
        super().__init__(*message or (default,))


def only_gates(block: Block) -> bool:
    """Whether the block is unitary whatever the classical bits are, and leaves them alone."""
    return all(
        isinstance(statement, Gates | If) or (isinstance(statement, Scope) and not statement.repeat)
        for statement in walk(block)
    )


def log_widths(block: Block) -> dict[str, int]:
    """How many bits are logged under each key, in order of first appearance."""
    return {s.key: len(s.bits) for s in walk(block) if isinstance(s, Log)}


def may_end(loop: Scope, present_value: Callable[[Expression], bool | None]) -> bool:
    """Whether any exit is within reach, given that bits which the loop never writes stay put.

    `present_value` is the truth of a condition as things stand, or None if that is not known.
    """
    written = {bit for s in walk(loop.body) if isinstance(s, Measure | Assign) for bit in s.bits}
    pending = [(statement, 0) for statement in loop.body]
    while pending:
        statement, depth = pending.pop()
        if isinstance(statement, Exit) and statement.scopes > depth:
            return True
        if isinstance(statement, Scope):
            pending += [(inner, depth + 1) for inner in statement.body]
        elif isinstance(statement, If):
            condition = statement.condition
            holds = present_value(condition) if written.isdisjoint(condition.bits) else None
            for arm, taken_if in ((statement.then, True), (statement.otherwise, False)):
                if holds in (taken_if, None):
                    pending += [(inner, depth) for inner in arm]
    return False


def observed_part(circuit: Circuit) -> Circuit:
    """What leads to the state that probabilities and expectation values are of."""
    if circuit.keeps_final_measurements:
        return circuit
    return replace(circuit, body=without_final_measurements(circuit.body))


def without_final_measurements(block: Block) -> Block:
    """Drop each unconditional measurement whose qubit and outcome nothing uses afterwards."""
    used_wires: set[int] = set()
    used_bits: set[int] = set()
    kept: list[Statement] = []
    pending = list(block)
    # Collecting wires costs time on a long circuit, so it waits for a measurement that asks.
    unread: list[Gates] = []
    while pending:
        statement = pending.pop()
        if _is_plain_scope(statement):
            pending += statement.body  # type: ignore[union-attr]
        elif isinstance(statement, Measure):
            while unread:
                used_wires.update(np.unique(unread.pop().literals >> 1).tolist())
            pairs = []
            for wire, bit in zip(statement.wires[::-1], statement.bits[::-1], strict=True):
                if wire in used_wires or bit in used_bits:
                    pairs.append((wire, bit))
                    used_bits.discard(bit)
            if pairs:
                kept.append(Measure(*zip(*reversed(pairs), strict=True)))
        elif isinstance(statement, Assign):
            if not used_bits.isdisjoint(statement.bits):
                used_bits.difference_update(statement.bits)
                used_bits.update(statement.value.bits)
                kept.append(statement)
        elif isinstance(statement, Misread):
            width = len(statement.chances).bit_length() - 1
            groups = (
                statement.bits[at : at + width] for at in range(0, len(statement.bits), width)
            )
            if bits := [bit for group in groups if used_bits.intersection(group) for bit in group]:
                used_bits.update(bits)
                kept.append(Misread(tuple(bits), statement.chances))
        elif not isinstance(statement, Log):
            kept.append(statement)
            for inner in walk((statement,)):
                if isinstance(inner, Gates):
                    unread.append(inner)
                elif isinstance(inner, Noise):
                    unread.append(inner.gates)
                    used_wires.update(inner.channel_wires().tolist())
                elif isinstance(inner, Misread):
                    used_bits.update(inner.bits)
                elif isinstance(inner, Reset):
                    used_wires.update(inner.wires)
                elif isinstance(inner, If):
                    used_bits.update(inner.condition.bits)
                elif isinstance(inner, Assign):
                    used_bits.update(inner.value.bits)
    return tuple(reversed(kept))


def _is_plain_scope(statement: Statement) -> bool:
    return (
        isinstance(statement, Scope)
        and not statement.repeat
        and not any(isinstance(inner, Exit) for inner in walk(statement.body))
    )
