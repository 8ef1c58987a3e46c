"""Stopping the forward pass after some statements, and going on with any of its shots."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sopsim.bit_arrays import Words, words_for
from sopsim.circuits.statements import Block
from sopsim.forward.pauli_rows import Basis
from sopsim.forward.pull_back import PullBack
from sopsim.forward.row_schedule import RowOrderer, matrix_bytes
from sopsim.forward.shot_batches import FIRST_TABLES, Workspace, groups_ending_at, table_doubles
from sopsim.forward.shot_program import ShotProgram, build_program
from sopsim.kernels.forward.pauli_tables import Reals, table_size
from sopsim.kernels.forward.row_order import MAX_AXES, add_selected
from sopsim.kernels.forward.shot_groups import TABLE
from sopsim.runtime.run import Run


@dataclass(frozen=True)
class HeldShots:
    """Shots between two segments.

    Shot i has the table `tables[table_of[i]]`. Its row of `bits` holds the classical bits, and
    then whether each row of the basis is negated. Nothing here is ever written to.
    """

    bits: Words
    table_of: Words
    tables: Reals

    @staticmethod
    def at_start(shots: int, num_bits: int) -> HeldShots:
        bits = np.zeros((shots, words_for(num_bits)), np.int64)
        return HeldShots(bits, np.zeros(shots, np.int64), FIRST_TABLES)

    def take(self, shots: Words) -> HeldShots:
        return replace(self, bits=self.bits[shots], table_of=self.table_of[shots])


@dataclass(frozen=True)
class Segment:
    """Statements compiled from one basis. `basis` is what they leave, unless they are the last."""

    program: ShotProgram
    basis: Basis | None

    def run(self, held: HeldShots, rng: np.random.Generator, run: Run) -> HeldShots:
        """The same shots in the same order, on the calling thread."""
        program, shots = self.program, len(held.bits)
        size = table_size(self.basis.width) if self.basis else 0
        doubles = table_doubles(program.width, shots) + shots * (size + len(program.sources.base))
        run.require_memory(8 * doubles, f"carrying {shots:,} shots through a branch")
        space = Workspace(program, shots, np.zeros(program.output_words, np.int64))
        rows = space.started_rows(shots, int(rng.integers(1 << 63)), run)
        add_selected(held.bits, np.arange(shots), program.inputs, rows)

        space.batch.members[:] = np.argsort(held.table_of, kind="stable")
        used, counts = np.unique(held.table_of, return_counts=True)
        groups = groups_ending_at(np.cumsum(counts))
        groups[:, TABLE] = used
        tables = np.empty((shots if size else 0, size))
        count = space.run(groups, held.tables, tables, run)
        bits = np.ascontiguousarray(rows[:, : program.output_words])
        return HeldShots(bits, space.batch.labels, tables[:count])


def compile_segment(
    block: Block,
    num_wires: int,
    num_bits: int,
    basis: Basis | None,
    run: Run,
    is_last: bool = False,
) -> Segment | None:
    """None for real control flow, or if the table gets too wide. No basis stands for |0…0⟩."""
    pulled = PullBack(num_wires, [(bit,) for bit in range(num_bits)], num_bits, run, not is_last)
    if not pulled.block(block) or not run.has_room_for(matrix_bytes(len(pulled.rows.kinds))):
        return None
    inputs = pulled.read_from_start(num_bits)
    if basis is not None:
        inputs += pulled.rows.start_from(basis)
    orderer = RowOrderer(pulled.rows, run)
    schedule = orderer.lowered(np.zeros(orderer.num_rows), MAX_AXES, run)
    if schedule is None:
        return None
    return Segment(build_program(pulled, orderer, schedule, run, inputs), schedule.basis)
