"""Putting Pauli rows in an order, and lowering them to steps on one table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, pack, to_ints, unpack, words_for
from sopsim.forward.pauli_rows import Basis, PauliRows
from sopsim.kernels.forward import row_basis as counted
from sopsim.kernels.forward.row_basis import Lowering
from sopsim.kernels.forward.row_order import (
    FINISHED,
    MAX_AXES,
    PAUSED,
    find_ancestors,
    lower_rows,
)
from sopsim.kernels.forward.shot_codes import (
    END_TERM,
    FIRST_OUTCOME,
    KIND,
    KRAUS,
    MEASURE,
    PART,
    PHASE,
    ROTATE,
    SIGN,
    STEP_FIELDS,
    TERM_FIELDS,
    UNUSED,
    WIDTH,
)
from sopsim.runtime.run import Run

_REVERSED_BYTES = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
MASKS_PER_ROW = 5  # about so many are held at once
_ROWS_PER_CHECK = 1024
_LEAST_LOOKAHEAD = 32
_MOST_GROUPS = 1 << 12  # more shots are likely to share their tables


class RowSchedule(NamedTuple):
    """The results that `Lowering` describes. Steps and terms still name rows, not a shot's bits.

    A step's FIRST_OUTCOME is the number of variables (coins and outcomes on the table) before it.
    """

    steps: Words
    terms: Words
    term_turns: NDArray[np.float64]
    masks: Words
    owners: Words
    constant: Words
    num_variables: int
    width: int
    basis: Basis | None  # at the end, if the circuit goes on

    @property
    def splits(self) -> Words:
        """By step, log2 of the most groups: each split takes a variable, and a sign or outcome."""
        is_measured = self.steps[:, KIND] == MEASURE
        signs = np.cumsum(np.append(0, self.terms[:, SIGN] >= 0))[self.steps[:, END_TERM]]
        return np.minimum(
            np.cumsum(is_measured) - is_measured + signs, self.steps[:, FIRST_OUTCOME]
        )


def can_order(rows: PauliRows, run: Run) -> bool:
    return run.has_room_for(MASKS_PER_ROW * len(rows.kinds) ** 2 / 8)


class RowOrderer:
    """Holds the rows in order of time, which makes the outputs the last ones, in reverse."""

    def __init__(self, rows: PauliRows, run: Run) -> None:
        self.num_bits = len(rows.kinds)
        self.work = 0  # of the latest order
        self.words = words_for(self.num_bits)
        self.num_rows = self.num_bits - rows.num_outputs
        self.joints = {self.num_bits - 1 - row: joint for row, joint in rows.joints.items()}
        self._kinds = np.array(rows.kinds[rows.num_outputs :][::-1], np.int64)
        self._turns = np.array(rows.turns[rows.num_outputs :][::-1], np.float64)
        self._sizes = np.ones(self.num_rows, np.int64)
        self._sizes[list(self.joints)] = [joint.size for joint in self.joints.values()]

        self._width, self._num_basis_rows = rows.width, rows.num_outputs - rows.num_bare
        qubits = rows.finished_qubits()
        spans = [(x | z).bit_length() for x, z in qubits]
        spans[: rows.width] = [self.num_bits] * rows.width
        self._first_rows = self.num_bits - np.array(spans, np.int64)
        self._x, self._z = self.masks([x for x, _ in qubits]), self.masks([z for _, z in qubits])
        reached = np.flatnonzero(np.bitwise_or.reduce(self._x | self._z, axis=0, initial=0))
        self._end_word = max(int(reached.max(initial=0)) + 1, words_for(self.num_rows))
        self._lookahead = max(len(rows.x), _LEAST_LOOKAHEAD)

        everything = (1 << self.num_bits) - 1
        self._planes = self.masks([rows.low, rows.high, rows.varying, everything ^ rows.removed])
        kinds = np.pad(self._kinds, (0, rows.num_outputs), constant_values=UNUSED)
        is_other = (kinds != MEASURE) & (kinds != UNUSED)
        self._by_kind = pack(np.array([kinds == ROTATE, kinds == MEASURE, is_other]))
        self._followers = self.masks(rows.followers[rows.num_outputs :][::-1])
        self._ancestors = np.zeros((self.num_rows + 1, self.words), np.int64)
        for first in range(0, self.num_rows, _ROWS_PER_CHECK):
            run.check()
            end = min(first + _ROWS_PER_CHECK, self.num_rows)
            pending = self._planes[-1]
            find_ancestors(
                self._followers, self._kinds, self._sizes, pending, self._ancestors, first, end
            )

    def masks(self, numbers: Sequence[int]) -> Words:
        """Masks of `PauliRows`, with their bits in order of time."""
        size, spare = 8 * self.words, 64 * self.words - self.num_bits
        data = bytearray().join([(number << spare).to_bytes(size, "big") for number in numbers])
        return np.frombuffer(data.translate(_REVERSED_BYTES), np.int64).reshape(-1, self.words)

    def lowered(self, handicaps: NDArray[np.float64], shots: int, run: Run) -> RowSchedule | None:
        """None if the table gets too wide. A row's handicap counts as so many more new axes."""
        state, self.work = self._start(handicaps), 0
        status = PAUSED
        while status == PAUSED:
            run.check()
            status = lower_rows(state, self._by_kind[2], self._lookahead, min(shots, _MOST_GROUPS))
            self.work += int(state.counts[counted.WORK])
        if status != FINISHED:
            return None
        counts = state.counts.tolist()
        steps = state.steps[: counts[counted.STEPS]]
        return RowSchedule(
            steps,
            state.terms[: counts[counted.TERMS]],
            state.term_turns[: counts[counted.TERMS]],
            state.masks[: counts[counted.MASKS]],
            state.owners[: counts[counted.MASKS]],
            state.constant,
            counts[counted.VARIABLES],
            int(steps[:, WIDTH].max(initial=max(counts[counted.AXES], self._width))),
            self._final_basis(state) if self._num_basis_rows else None,
        )

    def _final_basis(self, state: Lowering) -> Basis:
        def basis_rows(masks: Words) -> list[int]:
            last = masks[:, self.num_rows >> 6 :]
            bits = unpack(last, 64 * last.shape[1])[:, self.num_rows & 63 :]
            return to_ints(pack(bits[:, : self._num_basis_rows][:, ::-1]))

        qubits = list(zip(basis_rows(state.x), basis_rows(state.z), strict=True))
        axes = state.axes[: state.counts[counted.AXES]].tolist()
        idle = [
            pair for pair, axis in zip(qubits, state.axis_of, strict=True) if axis < 0 < pair[0]
        ]
        low, high = basis_rows(np.stack((state.low, state.high)))
        return Basis((*(qubits[qubit] for qubit in axes), *idle), low, high, len(axes))

    def _start(self, handicaps: NDArray[np.float64]) -> Lowering:
        qubits, rows = len(self._x), self.num_rows
        low, high, varying, pending = self._planes.copy()
        # A row gives at most a new axis, its own step and the measurement that gives the axis up.
        growing = np.count_nonzero(np.isin(self._kinds, (ROTATE, KRAUS, PHASE, PART)))
        most_steps, most_masks = rows + 2 * growing + self._width, 2 * rows + self._width
        vectors = qubits + 2 * MAX_AXES + 2
        counts = np.zeros(counted.NUM_COUNTS, np.int64)
        counts[counted.END_WORD], counts[counted.AXES] = self._end_word, self._width
        places = np.arange(qubits)
        return Lowering(
            x=self._x.copy(),
            z=self._z.copy(),
            first_rows=self._first_rows,
            live=np.zeros(qubits, np.int64),
            axis_of=np.where(places < self._width, places, -1),
            letters=np.zeros(qubits, np.int64),
            axes=np.arange(2 * MAX_AXES),
            low=low,
            high=high,
            varying=varying,
            pending=pending,
            rotations=self._by_kind[0],
            measurements=self._by_kind[1],
            outside=np.zeros(self.words, np.int64),
            constant=np.zeros(self.words, np.int64),
            kinds=self._kinds,
            sizes=self._sizes,
            turns=self._turns,
            followers=self._followers,
            ancestors=self._ancestors,
            handicaps=handicaps,
            steps=np.zeros((most_steps, STEP_FIELDS), np.int64),
            terms=np.zeros((most_steps, TERM_FIELDS), np.int64),
            term_turns=np.zeros(most_steps),
            masks=np.zeros((most_masks, self.words), np.int64),
            owners=np.zeros(most_masks, np.int64),
            vectors=np.empty((vectors, self.words), np.int64),
            pivots=np.zeros(vectors, np.int64),
            tags=np.zeros(vectors, np.int64),
            counts=counts,
        )
