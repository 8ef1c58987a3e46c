"""Cutting a long circuit into segments, since compiling one takes the square of its rows.

A segment starts from the basis and the tables that the last one left. Between them, a shot carries
the signs of the basis and the classical bits that are still to be read.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, set_bits
from sopsim.circuits.channels import KrausChannel
from sopsim.circuits.gates import PHASE, Gates, X
from sopsim.circuits.readout import Readout, walk
from sopsim.circuits.statements import Assign, Block, Log, Measure, Misread, Noise, Reset, Statement
from sopsim.forward.pull_back import PullBack
from sopsim.forward.row_schedule import RowOrderer, can_order
from sopsim.forward.shot_program import Segment, build_program
from sopsim.runtime.run import Run

_FEW_GATES = 32  # a rough count will do for no more
_FEW_ANGLES = 1024  # with more, every phase is taken for a rotation
# By its number of operands: the most rows that a gate makes if it is not Clifford.
_ROWS_BY_OPERANDS = np.array([0, 1, 3, 7, 15, 8])


def most_rows(statement: Statement) -> int:
    """About how many rows a statement makes, not counting the statements inside it."""
    if not isinstance(statement, Gates | Noise):
        return len(statement.wires) if isinstance(statement, Measure | Reset) else 1
    gates, kraus_sites = statement.gates if isinstance(statement, Noise) else statement, 0
    if isinstance(statement, Noise):
        has_kraus = any(isinstance(channel, KrausChannel) for channel in statement.channels)
        kraus_sites = has_kraus * len(statement.places)
    if len(gates) + kraus_sites > _FEW_GATES:
        return int(_rows_by_place(statement).sum())
    return gates.kinds.tobytes().count(PHASE) // 2 + kraus_sites


def _rows_by_place(statement: Gates | Noise) -> NDArray[np.int64]:
    """For each gate with the channels before it, and last for the channels after all gates."""
    gates = statement.gates if isinstance(statement, Noise) else statement
    sizes, is_phase = np.diff(gates.starts), gates.kinds == PHASE
    is_rotation = is_phase | ((gates.kinds == X) & (sizes > 2))
    if 0 < len(gates.angles) <= _FEW_ANGLES:
        quarters = 4 * np.array(gates.angles, float).take(gates.angle_ids, mode="clip")
        is_rotation &= ~is_phase | (sizes > 2) | (quarters % np.maximum(sizes, 1) != 0)
    rows = np.append(is_rotation * _ROWS_BY_OPERANDS.take(sizes, mode="clip"), 0)
    if isinstance(statement, Noise) and len(statement.places):
        is_kraus = np.array([isinstance(channel, KrausChannel) for channel in statement.channels])
        rows += 2 * np.bincount(
            statement.places[is_kraus[statement.channel_ids]], minlength=len(rows)
        )
    return rows


def _pieces(statement: Statement, size: int) -> Iterator[tuple[Statement, int]]:
    """The statement in parts of at most about `size` rows, each with that number."""
    rows = sum(map(most_rows, walk((statement,))))
    if rows <= size or not isinstance(statement, Gates | Noise):
        yield statement, rows
        return
    totals = np.cumsum(_rows_by_place(statement))
    ends = np.unique(np.searchsorted(totals, np.arange(size, rows + size, size), "right")).tolist()
    for first, end in zip([0, *ends], ends, strict=False):
        gates = statement.gates if isinstance(statement, Noise) else statement
        gates = gates.take(np.arange(first, min(end, len(gates))))
        used, angle_ids = np.unique(gates.angle_ids, return_inverse=True)
        angles = tuple(gates.angles[i] if i < len(gates.angles) else 0.0 for i in used.tolist())
        gates = replace(gates, angle_ids=angle_ids.astype(np.int32), angles=angles)
        if isinstance(statement, Noise):
            low, high = np.searchsorted(statement.places, (first, end))
            starts = statement.starts[low : high + 1]
            places, ids = statement.places[low:high] - first, statement.channel_ids[low:high]
            operands = statement.operands[starts[0] : starts[-1]]
            yield Noise(gates, places, ids, starts - starts[0], operands, statement.channels), size
        else:
            yield gates, size


def _blocks(body: Block, size: int) -> list[Block]:
    blocks: list[list[Statement]] = [[]]
    total = 0
    for statement in body:
        for piece, rows in _pieces(statement, size):
            # A reset shares its row with the measurement before it.
            if total >= size and not isinstance(piece, Misread | Reset):
                blocks.append([])
                total = 0
            blocks[-1].append(piece)
            total += rows
    return list(map(tuple, blocks))


def _written_bits(block: Block) -> Iterator[int]:
    for statement in walk(block):
        if isinstance(statement, Measure | Misread | Assign):
            yield from statement.bits
        elif isinstance(statement, Noise):
            for i, channel in enumerate(statement.channels):
                ends = statement.starts[1:][statement.channel_ids == i] if channel.num_bits else ()
                for end in ends:
                    yield from statement.operands[end - channel.num_bits : end].tolist()


class _Pulled(NamedTuple):
    pulled: PullBack
    result_words: Words
    inputs: list[int]  # the mask that each bit carried into the segment negates


def _pulled_back(readout: Readout, blocks: list[Block], run: Run) -> list[_Pulled] | None:
    """Last segment first. Each reports its share of every output: the bits that it writes last."""
    outputs_of: defaultdict[int, list[int]] = defaultdict(list)
    for output, bits in enumerate(readout.outputs):
        for bit in bits:
            outputs_of[bit].append(output)
    segments: list[_Pulled] = []
    carried: list[int] = []
    end_of_logs = readout.num_bits
    negated = {
        row >> 6: (readout.negated >> (row & -64)) % (1 << 64) for row in set_bits(readout.negated)
    }
    for block in reversed(blocks):
        logged = sum(len(s.bits) for s in walk(block) if isinstance(s, Log))
        shares: defaultdict[int, list[int]] = defaultdict(list)
        for bit in (*_written_bits(block), *range(end_of_logs - logged, end_of_logs)):
            for output in outputs_of.pop(bit, ()):
                shares[output].append(bit)
        words = sorted({output >> 6 for output in shares}.union(negated))
        outputs = [shares.get(64 * word + place, []) for word in words for place in range(64)]
        outputs += [[bit] for bit in carried]
        pulled = PullBack(readout.circuit.num_wires, outputs, end_of_logs, run, bool(segments))
        for place, word in enumerate(words):
            pulled.rows.high |= negated.pop(word, 0) << (64 * place)
        if not pulled.through(block) or not can_order(pulled.rows, run):
            return None
        unwritten = pulled.inputs
        segments.append(_Pulled(pulled, np.array(words, np.int64), list(unwritten.values())))
        carried, end_of_logs = list(unwritten), end_of_logs - logged
    return segments


def compile_segments(
    readout: Readout, size: int, shots: int, run: Run
) -> tuple[Segment, ...] | None:
    """With about `size` rows each. None for real control flow, or if it does not fit."""
    pending = _pulled_back(readout, _blocks(readout.circuit.body, size), run)
    if pending is None:
        return None
    segments: list[Segment] = []
    basis, held = None, 0
    while pending:
        pulled, result_words, inputs = pending.pop()
        inputs = [] if basis is None else inputs + pulled.rows.start_from(basis)
        orderer = RowOrderer(pulled.rows, run)
        schedule = orderer.lowered(np.zeros(orderer.num_rows), shots, run)
        if schedule is None or not run.has_room_for(held):
            return None
        program, basis = build_program(pulled, orderer, schedule, run, inputs), schedule.basis
        segments.append(Segment(program, result_words, basis.width if basis else 0))
        held += program.memory
    return tuple(segments)
