"""A channel as gates onto an environment: wires that start in |0⟩ and that nothing reads later.

The environment ends up holding which Kraus operator acted. In U†·P·U both halves share that index,
and summing over it is exactly the channel's average.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sopsim.circuits.angles import HALF, from_turns
from sopsim.circuits.channels import Channel, KrausChannel, PauliChannel
from sopsim.circuits.gates import Gates, literal
from sopsim.circuits.state_synthesis import write_state
from sopsim.circuits.synthesis import write_matrix
from sopsim.circuits.writer import GateWriter
from sopsim.limits import MAX_MATRIX_QUBITS, check_limit
from sopsim.noise.factoring import Matrices


def channel_gates(channel: Channel) -> Gates:
    """On the channel's wires, then a wire for each of its bits, then any further environment."""
    writer = GateWriter()
    if isinstance(channel, KrausChannel):
        return writer.finish(_write_kraus(writer, channel))
    return writer.finish(_write_paulis(writer, channel))


def write_coin(writer: GateWriter, chance: float, wire: int) -> None:
    """Take a wire from 0 to 1 with a probability, and with phases that only suit an environment."""
    if chance >= 1:
        writer.x(wire)
    elif chance > 0:
        writer.pauli_phase(from_turns(math.asin(math.sqrt(chance)) / math.pi), {wire: "X"})


def _write_paulis(writer: GateWriter, channel: PauliChannel) -> int:
    """Returns the number of wires."""
    width, first = channel.num_wires, channel.num_wires + channel.num_bits
    records = channel.records or (0,) * len(channel.paulis)
    # A record is written by X gates on its own wires.
    outcomes = [
        (pauli + "".join("IX"[(record >> bit) & 1] for bit in range(channel.num_bits)), chance)
        for pauli, record, chance in zip(
            channel.paulis, records, channel.probabilities, strict=True
        )
        if chance > 0
    ]
    chances = [chance for _, chance in outcomes]
    if not outcomes:
        return first
    if len(outcomes) == 1:
        write_coin(writer, chances[0], first)
        _write_pauli(writer, outcomes[0][0], [literal(first)])
        return first + 1
    others = {pauli for pauli, _ in outcomes if pauli.strip("I")}
    if (
        not channel.num_bits
        and len(others) == len(outcomes) == 4**width - 1
        and math.isclose(min(chances), max(chances), rel_tol=1e-15)
        and (scrambled := chances[0] * 4**width) <= 1
    ):
        # Depolarising: a coin says whether to apply a uniformly random Pauli, which may be I.
        write_coin(writer, scrambled, first)
        for part in range(2 * width):
            pauli = "I" * (part // 2) + "XZ"[part % 2]
            writer.h(first + 1 + part)
            _write_pauli(writer, pauli, [literal(first), literal(first + 1 + part)])
        return first + 1 + 2 * width
    index = range(first, first + len(outcomes).bit_length())
    write_state(writer, np.sqrt([max(1 - math.fsum(chances), 0), *chances]), index)
    for number, (pauli, _) in enumerate(outcomes, 1):
        _write_pauli(writer, pauli, _spelling(number, index))
    return index.stop


def _write_pauli(writer: GateWriter, pauli: str, controls: Sequence[int]) -> None:
    """Up to a phase, which only the environment gets."""
    for wire, letter in enumerate(pauli):
        if letter in "ZY":
            writer.phase(HALF, (*controls, literal(wire)))
        if letter in "XY":
            writer.x(wire, controls)


def _spelling(number: int, wires: Sequence[int]) -> list[int]:
    return [literal(wire, (number >> place) & 1) for place, wire in enumerate(wires)]


def _write_kraus(writer: GateWriter, channel: KrausChannel) -> int:
    """Returns the number of wires."""
    operators, width = channel.operators, channel.num_wires
    total = width + max((len(operators) - 1).bit_length(), channel.num_bits)
    wires, index = range(width), range(width, total)
    flips = [np.unique(np.bitwise_xor(*np.nonzero(operator))) for operator in operators]
    if len(operators) == 1 or any(len(flip) > 1 for flip in flips):
        check_limit("qubits under one channel and its Kraus index", total, MAX_MATRIX_QUBITS)
        _write_by_halves(writer, operators, wires, index)
        return total
    # Each operator is a diagonal and then X gates, as in damping: draw the index, then flip.
    for state in range(1 << width):
        write_state(writer, operators[:, :, state].sum(axis=1), index, _spelling(state, wires))
    for number, flip in enumerate(flips):
        pauli = "".join("IX"[(int(flip.sum()) >> wire) & 1] for wire in wires)
        _write_pauli(writer, pauli, _spelling(number, index))
    return total


def _write_by_halves(writer: GateWriter, operators: Matrices, wires: range, index: range) -> None:
    """Each bit of the index, from the highest, picks one half of the operators that are left.

    Two operators, stacked, are an isometry times one operator that stands for both. So every bit
    needs only gates on the wires and that bit, under the higher bits.
    """
    size = 1 << len(wires)
    pending = np.zeros((1 << len(index), size, size), np.complex128)
    pending[: len(operators)] = operators
    levels = []
    for _ in index:
        unitaries, rests = np.linalg.qr(pending.reshape(-1, 2 * size, size), mode="complete")
        pending = rests[:, :size]
        levels.append((unitaries, pending.any(axis=(1, 2))))
    # What stands for all of them preserves the trace by itself, so it is unitary.
    write_matrix(writer, pending[0], wires)
    for bit, (unitaries, is_reached) in reversed(list(enumerate(levels))):
        for number in np.flatnonzero(is_reached).tolist():
            controls = _spelling(number, index[bit + 1 :])
            write_matrix(writer, unitaries[number], [*wires, index[bit]], controls)
