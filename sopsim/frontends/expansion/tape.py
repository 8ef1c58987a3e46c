"""Where gates and statements are collected while a Qiskit circuit is read."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sopsim.circuits.angles import Angle, FreeAngle
from sopsim.circuits.gate_table import GATES, SCALES, STEPS, TEMPLATES
from sopsim.circuits.gates import PHASE, Gates, concatenate
from sopsim.circuits.statements import Block, Measure, Reset, Statement
from sopsim.errors import InputError
from sopsim.frontends.qiskit import loops
from sopsim.frontends.qiskit.parameters import angles_of, describe

# A parameter appears as itself and halved, with either sign; the constants are few.
_ANGLES_PER_PARAM = 4
_CONSTANT_ANGLES = 32


class Tape:
    """Merges consecutive gates into one statement, and likewise measurements and resets."""

    def __init__(self, num_wires: int) -> None:
        self.num_wires = num_wires
        self.inexact_gate: str | None = None
        self._statements: list[Statement] = []
        # What is not yet a statement: finished runs and then rows, or measurements, or resets.
        self._runs: list[Gates] = []
        self._rows, self._params = array("i"), array("d")
        self._measured: list[int] = []
        self._measured_bits: list[int] = []
        self._reset: list[int] = []
        # From which offset in the rows on each custom operation, or none, was being written.
        self._sources: list[tuple[int, Any]] = [(0, None)]

    @property
    def source(self) -> Any:
        """The outermost custom operation that is being written, to name an inexact gate by."""
        return self._sources[-1][1]

    @source.setter
    def source(self, operation: Any) -> None:
        self._sources.append((len(self._rows), operation))

    def gate(
        self, code: int, wires: Iterable[int], params: Sequence[float], controls: Sequence[int]
    ) -> None:
        """Write a standard gate."""
        if self._measured or self._reset:
            self._close()
        self._rows.fromlist([code, len(controls), *controls, *wires])
        if params:
            self._params.extend(params)

    def copy_rows(
        self, rows: memoryview, params: memoryview, wires: Sequence[int], controls: Sequence[int]
    ) -> None:
        """Write rows that have no controls yet, with their wire w on `wires[w]`."""
        if self._measured or self._reset:
            self._close()
        self._params.frombytes(params.cast("B"))
        if not controls and wires == range(len(wires)):
            self._rows.frombytes(rows.cast("B"))
            return
        numbers, at = rows.tolist(), 0
        while at < len(numbers):
            code = numbers[at]
            end = at + 2 + GATES[code].num_qubits
            moved = map(wires.__getitem__, numbers[at + 2 : end])
            self._rows.fromlist([code, len(controls), *controls, *moved])
            at = end

    def gates(self, gates: Gates) -> None:
        """Write gates that are already on this tape's wires."""
        if self._measured or self._reset:
            self._close()
        self._expand_rows()
        self._runs.append(gates)
        if self.inexact_gate is None and float in map(type, gates.angles):
            self.inexact_gate = _describe_operation(self.source)

    def measure(self, wires: Sequence[int], bits: Sequence[int]) -> None:
        if not self._measured:
            self._close()
        self._measured += wires
        self._measured_bits += bits

    def reset(self, wires: Sequence[int]) -> None:
        if not self._reset:
            self._close()
        self._reset += wires

    def statement(self, statement: Statement) -> None:
        """Write any statement, merging it with the one before where that is possible."""
        if isinstance(statement, Gates):
            self.gates(statement)
        elif isinstance(statement, Measure):
            self.measure(statement.wires, statement.bits)
        elif isinstance(statement, Reset):
            self.reset(statement.wires)
        else:
            self._close()
            self._statements.append(statement)

    def block(self, write: Callable[["Tape"], object], num_wires: int | None = None) -> Block:
        """What `write` writes, kept apart from this tape."""
        aside = Tape(self.num_wires if num_wires is None else num_wires)
        aside.source, aside.inexact_gate = self.source, self.inexact_gate
        write(aside)
        block = aside.finish()
        self.inexact_gate = aside.inexact_gate
        return block

    def finish(self) -> Block:
        self._close()
        return tuple(self._statements)

    def _close(self) -> None:
        self._expand_rows()
        if self._runs:
            gates = _join(self._runs)
            self._runs = []
            if len(gates):
                self._statements.append(gates)
        elif self._measured:
            self._statements.append(Measure(tuple(self._measured), tuple(self._measured_bits)))
            self._measured, self._measured_bits = [], []
        elif self._reset:
            self._statements.append(Reset(tuple(dict.fromkeys(self._reset))))
            self._reset = []

    def _expand_rows(self) -> None:
        if not self._rows:
            return
        rows, params = np.frombuffer(self._rows, np.int32), np.frombuffer(self._params)
        num_gates, num_literals = loops.measure_rows(TEMPLATES, STEPS, rows)
        kinds, starts = np.empty(num_gates, np.uint8), np.empty(num_gates + 1, np.int64)
        literals, angle_ids = np.empty(num_literals, np.int32), np.empty(num_gates, np.int32)
        most = _ANGLES_PER_PARAM * len(params) + _CONSTANT_ANGLES
        slots = np.zeros(1 << most.bit_length(), np.int32)
        radians, origins = np.empty(most), np.empty((most, 2), np.int64)
        num_gates, num_literals, num_angles = loops.expand_rows(
            *(TEMPLATES, STEPS, SCALES, rows, params),
            *(kinds, starts, literals, angle_ids, slots, radians, origins),
        )
        try:
            angles = angles_of(radians[:num_angles])
        except InputError:
            culprit = self._describe_row(*origins[np.isfinite(radians[:num_angles]).argmin()])
            raise InputError(f"an angle must be a finite number: {culprit}") from None
        if self.inexact_gate is None:
            first = next((i for i, angle in enumerate(angles) if type(angle) is float), None)
            if first is not None:
                self.inexact_gate = self._describe_row(*origins[first].tolist())
        self._runs.append(
            Gates(
                self.num_wires,
                kinds[:num_gates],
                starts[: num_gates + 1],
                literals[:num_literals],
                angle_ids[:num_gates],
                angles,
            )
        )
        self._rows, self._params = array("i"), array("d")
        self._sources = [(0, self.source)]

    def _describe_row(self, at: int, param_at: int) -> str:
        gate = GATES[self._rows[at]]
        text = describe(gate.name, self._params[param_at : param_at + gate.num_params].tolist())
        _, source = self._sources[bisect_right(self._sources, at, key=lambda pair: pair[0]) - 1]
        if source is not None:
            return f"{text} in {source.name}"
        first = at + 2 + self._rows[at + 1]
        wires = self._rows[first : first + gate.num_qubits]
        noun = "qubit" if len(wires) == 1 else "qubits"
        return f"{text} on {noun} {', '.join(map(str, wires))}" if wires else text


def _describe_operation(operation: Any) -> str:
    return describe(operation.name, getattr(operation, "params", ()))


def _join(runs: Sequence[Gates]) -> Gates:
    """`concatenate`, holding each angle once however often a run is repeated."""
    joined = concatenate(runs)
    if len(runs) == 1 or not joined.angles:
        return joined
    # A float equals the Fraction of the same value, but only the Fraction is exact.
    distinct: dict[object, int] = {}
    angles: list[Angle] = []
    new_ids = []
    for angle in joined.angles:
        key = angle if isinstance(angle, float | FreeAngle) else angle.as_integer_ratio()
        new_ids.append(distinct.setdefault(key, len(angles)))
        if len(distinct) > len(angles):
            angles.append(angle)
    old_ids = np.where(joined.kinds == PHASE, joined.angle_ids, 0)
    return replace(joined, angle_ids=np.array(new_ids, np.int32)[old_ids], angles=tuple(angles))
