"""Driving the compiled rules: the arrays grow here, since kernels never allocate."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, submatrix
from sopsim.errors import LimitError
from sopsim.kernels.reduction import apply_gates
from sopsim.kernels.reduction import workspace as layout
from sopsim.kernels.reduction.workspace import NONE, RESERVED_ROWS
from sopsim.limits import MAX_VARIABLES
from sopsim.reduction.packed import PackedTerm, constant_term, unpack_angle
from sopsim.reduction.symbols import Symbols
from sopsim.runtime.run import Run
from sopsim.runtime.units import format_bytes

_RULE_NAMES = ("Elim", "HH", "ω", "√2", "ket", "Z")
_WORDS_PER_CALL = 1 << 29  # at the very worst; it keeps each call well under a second


class TermTooLargeError(LimitError):
    """Only building a term shows how many of its variables are live at once."""


def _grown(array: NDArray[Any], *shape: int) -> NDArray[Any]:
    bigger = np.zeros(shape, array.dtype)
    bigger[tuple(map(slice, array.shape))] = array
    return bigger


class Reducer:
    """A workspace that starts as `term`, whose outputs are the wires."""

    def __init__(
        self, term: PackedTerm, symbols: Symbols, widest_gate: int, widest_expanded: int, run: Run
    ) -> None:
        assert term.free is None
        self._start, self._symbols, self._run = term, symbols, run
        count, num_wires = term.num_variables + 1, len(term.outputs)
        first = RESERVED_ROWS + num_wires
        used = first + len(term.rows)
        self._widest = max(widest_gate, int(term.sizes.max(initial=2)))

        self.quadratic = term.quadratic
        self.variables = np.zeros(count, layout.VARIABLE)
        self.variables["linear"] = term.linear
        self.bits = np.zeros((used, term.quadratic.shape[1]), np.int64)
        self.bits[RESERVED_ROWS:first], self.bits[first:] = term.outputs, term.rows
        self.rows = np.zeros(used, layout.ROW)
        self.rows["factor"] = layout.WIRE
        self.rows["place"] = np.arange(-RESERVED_ROWS, used - RESERVED_ROWS)
        self.angles = np.zeros((used, term.angles.shape[1]), np.int64)
        self.lists = np.zeros((layout.NUM_LISTS, max(used, count)), np.int64)
        self.state = np.zeros(layout.STATE_SIZE, np.int64)
        self.state[layout.WIDEST_EXPANDED], self.state[layout.BORN] = widest_expanded, count
        self.cells = symbols.first_cells()
        self.state[layout.USED_CELLS] = len(self.cells)
        self.state[layout.NUM_SYMBOLS] = len(symbols)
        self._extend(layout.DEPENDENT_ROWS, np.arange(RESERVED_ROWS, used))
        self.variables["key"][0] = -1
        if count > 1:
            self._load_variables(count)
        if len(term.rows):
            self._load_factors(term, first)
        self.row_of = np.arange(RESERVED_ROWS, first)
        self._grow(-(-count // 64) * 64, used + max(128, used // 4) + self._widest)

    def _extend(self, which: int, items: Words) -> None:
        length = self.state[which]
        self.lists[which, length : length + len(items)] = items
        self.state[which] += len(items)

    def _load_variables(self, count: int) -> None:
        loaded = self.variables[1:]
        loaded["key"] = np.random.PCG64(count).random_raw(count - 1).view(np.int64)
        loaded["born"], loaded["owner"], loaded["queued"] = np.arange(1, count), layout.ORPHAN, 1
        self._extend(layout.ORPHANS, np.arange(1, count))

    def _load_factors(self, term: PackedTerm, first: int) -> None:
        heads, loaded = first + term.starts[:-1], self.rows[first:]
        loaded["factor"] = np.repeat(heads, term.sizes)
        loaded["next"] = np.arange(first + 1, len(self.rows) + 1)
        loaded["next"][term.starts[1:] - 1] = NONE
        loaded["gate"], loaded["wire"], loaded["dirty"] = term.gates, term.wires, 1
        self.rows["slack"][heads], self.angles[heads] = term.slacks, term.angles
        self._extend(layout.DIRTY_FACTORS, heads[::-1])

    def _require_memory(self, size: int) -> None:
        if not self._run.has_room_for(size):
            raise TermTooLargeError(
                f"this circuit's term needs {format_bytes(size)}, but memory_limit is "
                f"{format_bytes(self._run.memory_limit)}"
            )

    def _grow(self, num_variables: int, num_rows: int) -> None:
        had_variables, had_rows, words = len(self.variables), len(self.rows), num_variables // 64
        size = 8 * words * (num_variables + num_rows + 2 * self._widest)
        if size > 1 << 22:
            self._require_memory(size)
        self.quadratic = _grown(self.quadratic, num_variables, words)
        self.bits = _grown(self.bits, num_rows, words)
        self.lists = _grown(self.lists, layout.NUM_LISTS, max(num_variables, num_rows))
        self.scratch = np.zeros((layout.NUM_SCRATCH, words), np.int64)
        self.staged = np.zeros((2, self._widest, words), np.int64)
        self.hints = np.zeros((4, self._widest), np.int64)
        if num_variables > had_variables:
            self.variables = _grown(self.variables, num_variables)
            self.variables["owner"][had_variables:] = layout.UNUSED
            self._extend(layout.FREE_VARIABLES, np.arange(num_variables - 1, had_variables - 1, -1))
        if num_rows > had_rows:
            self.rows = _grown(self.rows, num_rows)
            self.rows["factor"][had_rows:] = NONE
            self.angles = _grown(self.angles, num_rows, self.angles.shape[1])
            self._extend(layout.FREE_ROWS, np.arange(num_rows - 1, had_rows - 1, -1))
            self.buckets = np.full((2, 1 << num_rows.bit_length()), NONE)
            apply_gates.refile(self.rows, self.buckets)

    def _grow_cells(self) -> None:
        count = 2 * len(self.cells) + 2 * apply_gates.MOST_PARITIES * len(self._symbols)
        self._require_memory(count * self.cells.itemsize)
        self.cells = _grown(self.cells, count)

    def reduce(self, gates: apply_gates.GateArrays, last_gates: Words, ends: Words) -> PackedTerm:
        """Apply the gates, project each wire whose end is not NONE, and reduce."""
        wires = np.stack((self.row_of, last_gates, ends))
        while True:
            self._run.check()
            steps = _WORDS_PER_CALL // (self.quadratic.size + self.bits.size + self._widest**2)
            term = (self.quadratic, self.variables, self.bits, self.rows, self.angles, self.cells)
            books = (self.lists, self.buckets, self.state, self.scratch, self.staged, self.hints)
            workspace = layout.Workspace(*term, *books)
            status = apply_gates.advance(workspace, wires, gates, max(steps, 16))
            count = len(self.variables)
            if status == apply_gates.DONE:
                return self._result(wires[apply_gates.ROW_OF], np.flatnonzero(ends == NONE))
            if status == apply_gates.NEEDS_ROWS:
                self._grow(count, 2 * len(self.rows))
            elif status == apply_gates.NEEDS_CELLS:
                self._grow_cells()
            elif status == apply_gates.NEEDS_VARIABLES and count > MAX_VARIABLES:
                raise TermTooLargeError(
                    f"more than the limit of {MAX_VARIABLES:,} path variables are live at once"
                )
            elif status == apply_gates.NEEDS_VARIABLES:
                self._grow(min(1 << count.bit_length(), MAX_VARIABLES + 1), len(self.rows))

    def _result(self, row_of: Words, open_wires: Words) -> PackedTerm:
        output_rows = row_of[open_wires]
        start, state = self._start, self.state.tolist()
        fired = state[layout.FIRED_ELIM : layout.FIRED_Z + 1]
        history: dict[str, Any] = {
            "fired": start.fired + Counter(dict(zip(_RULE_NAMES, fired, strict=True))),
            "variables_built": start.variables_built + state[layout.BORN] - start.num_variables - 1,
        }
        if state[layout.FIRED_Z]:
            return replace(constant_term(len(output_rows)), is_zero=True, **history)
        factor, owns, gate = self.rows["factor"], self.rows["owns"], self.rows["gate"]
        rows = np.flatnonzero(factor >= 0)
        rows = rows[np.lexsort((self.rows["wire"][rows], factor[rows], gate[factor[rows]]))]
        starts = np.flatnonzero(np.diff(np.concatenate(([NONE], factor[rows], [NONE]))))
        starts = starts if len(rows) else np.zeros(1, np.int64)
        heads = factor[rows[starts[:-1]]]
        boundary, internal = owns[output_rows], owns[rows]
        kept = np.concatenate(([0], boundary[boundary > 0], internal[internal > 0]))
        renamed = np.full(len(self.variables), NONE)
        renamed[kept] = np.arange(len(kept))
        linear = self.variables["linear"][kept] & 3
        constant = self.angles[layout.CONSTANT].copy()
        constant[0] += int(linear[0]) << (layout.LIMB_BITS - 2)
        constant[0] &= (1 << layout.LIMB_BITS) - 1
        linear[0] = 0
        free = self._symbols.free_parts(self.cells, self.rows[heads]) if self._symbols else None
        return PackedTerm(
            linear=linear,
            quadratic=submatrix(self.quadratic, kept, renamed, len(kept)),
            rows=submatrix(self.bits, rows, renamed, len(kept)),
            starts=starts,
            angles=self.angles[heads],
            slacks=self.rows["slack"][heads],
            outputs=submatrix(self.bits, output_rows, renamed, len(kept)),
            gates=gate[rows],
            wires=self.rows["wire"][rows],
            owns=renamed[internal],
            output_wires=start.output_wires[open_wires],
            boundary=np.flatnonzero(boundary),
            phase=start.phase + unpack_angle(constant),
            root_twos=start.root_twos + state[layout.ROOT_TWOS],
            free=free,
            **history,
        )
