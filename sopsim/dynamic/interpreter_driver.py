"""Driving the interpreter: its arrays grow here, and Python computes the formulas that it meets."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, words_for
from sopsim.dynamic.blocks import EndlessLoopError
from sopsim.dynamic.instructions import Instructions
from sopsim.kernels.dynamic import interpreter
from sopsim.kernels.dynamic.branches import BRANCH, STATUS, UNDECIDED, BranchStack
from sopsim.kernels.dynamic.interpreter import FIRST_WORD, LIGHTEST_BITS, InterpreterResults
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.forward.pauli_tables import FIRST_TABLE
from sopsim.runtime.run import Run

_WORK_PER_CALL = 1 << 29
_FORMULA_WORK = 200_000  # a return to Python
_ENDS_PER_CALL = 4096
_REMEMBERED_VALUES = 1 << 12


class EndedBranches(NamedTuple):
    """Branches that have ended: their rows, as the interpreter writes them, and their logs."""

    rows: Words
    logs: Words


def stack_bytes(instructions: Instructions, shots: int) -> int:
    """Without the tables."""
    words = (2 * instructions.num_wires + 1) * (2 * words_for(instructions.num_wires) + 1)
    return 8 * _depth(shots) * (words + words_for(instructions.num_bits))


def _depth(shots: int) -> int:
    """A branch has at most half the shots, or half the weight, of the one below it."""
    return (shots.bit_length() if shots else LIGHTEST_BITS) + 3


class InterpreterDriver:
    """Runs so many shots from |0…0⟩, or with no shots, averages over all that can happen."""

    def __init__(self, instructions: Instructions, shots: int, seed: int, run: Run) -> None:
        self._instructions, self._run = instructions, run
        wires, depth = instructions.num_wires, _depth(shots)
        words, bit_words = words_for(wires), words_for(instructions.num_bits)
        self._stack = BranchStack(
            np.zeros(1, STATUS),
            np.zeros(depth, BRANCH),
            np.zeros((depth, 2 * wires + 1, 2 * words + 1), np.int64),
            np.zeros((depth, bit_words), np.int64),
            np.zeros((depth, instructions.num_counters), np.int64),
            np.zeros(FIRST_TABLE + 64 * LINE),
            np.zeros(256, np.int64),
        )
        self._results = InterpreterResults(
            np.empty((min(shots, _ENDS_PER_CALL), FIRST_WORD + bit_words), np.int64),
            np.empty(_ENDS_PER_CALL * bool(instructions.logs), np.int64),
            np.zeros(instructions.num_totals),
            np.full((_REMEMBERED_VALUES if instructions.formulas else 1, 3), -1),
        )
        first, rows = self._stack.branches[0], np.arange(2 * wires)
        first["shots"], first["decided"], first["weight"] = shots, UNDECIDED, 1
        first["table"], self._stack.tables[FIRST_TABLE] = FIRST_TABLE, 1
        qubits, is_z = rows // 2, rows % 2
        self._stack.tableaus[0, rows, is_z * words + (qubits >> 6)] = 1 << (qubits & 63)
        self.status = self._stack.status[0]
        self.status["stream"] = seed
        self.ends: list[EndedBranches] = []
        self.width = 0
        self._stack_bytes = stack_bytes(instructions, shots)
        # Past its room the machine stops, and this is what it asked for.
        self.memory = self._stack_bytes

    @property
    def totals(self) -> Any:
        return self._results.totals

    def finish(self, most_seconds: float = math.inf) -> bool:
        """Go on to the end, unless the work so far or the memory wanted passes its limit."""
        most_work = min(most_seconds / costs.INTERPRETER_WORK, 2.0**62)
        while self.status["work"] <= most_work and self._run.has_room_for(self.memory):
            self._run.check()
            pause = int(min(self.status["work"] + _WORK_PER_CALL, most_work))
            reason = interpreter.interpret(
                self._instructions.code, self._stack, self._results, pause
            )
            if reason == interpreter.ENDLESS:
                raise EndlessLoopError
            if reason == interpreter.NEEDS_VALUE:
                self._compute()
            elif reason == interpreter.NEEDS_TABLES:
                self._grow_tables()
            elif reason == interpreter.NEEDS_LOG:
                self._stack = self._stack._replace(log=np.tile(self._stack.log, 2))
            elif reason != interpreter.PAUSED:
                self._collect_ends()
            if reason == interpreter.DONE:
                return True
        return False

    def _grow_tables(self) -> None:
        branch, tables = self._stack.branches[self.status["top"]], self._stack.tables
        self.width = max(self.width, int(branch["width"]))
        size = max(int(branch["table"]) + (4 << int(branch["width"])) + 2 * LINE, len(tables))
        size += size // 4
        self.memory = self._stack_bytes + 8 * (size + len(tables))
        if self._run.has_room_for(self.memory):
            self._stack = self._stack._replace(tables=np.empty(size))
            self._stack.tables[: len(tables)] = tables

    def _collect_ends(self) -> None:
        rows, logs = self._results.ends, self._results.end_logs
        status = self.status
        self.ends.append(
            EndedBranches(rows[: status["ended"]].copy(), logs[: status["logs_ended"]].copy())
        )
        status["ended"] = status["logs_ended"] = 0
        if self._instructions.logs and len(logs) < len(self._stack.log):
            self._results = self._results._replace(end_logs=np.empty_like(self._stack.log))

    def _compute(self) -> None:
        branch, bits = (
            self._stack.branches[self.status["top"]],
            self._stack.bits[self.status["top"]],
        )
        instruction = int(branch["next"])
        expression, targets = self._instructions.formulas[instruction]
        held = int.from_bytes(bits.tobytes(), "little")
        number = sum(((held >> bit) & 1) << place for place, bit in enumerate(expression.bits))
        value = int(expression(number))
        value = int(value != 0) if targets is None else value & ((1 << len(targets)) - 1)
        if self._instructions.code.arguments[instruction]:
            self._results.remembered[branch["value"]] = instruction, number, value
        elif targets is not None:
            for place, bit in enumerate(targets):
                held ^= (((held >> bit) ^ (value >> place)) & 1) << bit
            bits[:] = np.frombuffer(held.to_bytes(bits.nbytes, "little"), np.int64)
            value = 0
        branch["value"], branch["next"] = value, instruction + 1
        self.status["work"] += _FORMULA_WORK
