"""Gates and noise sites that follow each other, held cheaply until they become one statement."""

from __future__ import annotations

from array import array
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.angles import AngleSum, FreeAngle, all_from_radians, angle_key, summands
from sopsim.circuits.channels import Channel
from sopsim.circuits.gate_table import GATES, TABLE
from sopsim.circuits.gates import PHASE, Gates, concatenate
from sopsim.circuits.statements import Noise
from sopsim.errors import InputError
from sopsim.frontends.expansion.slots import Linear, angle_of
from sopsim.kernels.frontends.row_expansion import (
    PARAM_AT,
    PARAMETER,
    STEP_AT,
    DistinctAngles,
    GateArrays,
    expand_rows,
    measure_rows,
)

Indices = NDArray[np.int64]
# Names a gate for the user, from its source and, if it is a row, its name, parameters and wires.
Describe = Callable[[Any, str | None, Sequence[float], Sequence[int]], str]

# A parameter appears as itself, halved or quartered, with either sign; the constants are few.
_ANGLES_PER_PARAM = 6
_CONSTANT_ANGLES = 32


class GateBuffer:
    """Rows (see `row_expansion`), with ready-made runs of gates and noise sites between them."""

    def __init__(self, source: Any, describe: Describe) -> None:
        self._describe = describe
        self.rows, self.params = array("i"), array("d")
        # By offset, the true value of each parameter for which `params` holds NaN.
        self.free: dict[int, Linear | FreeAngle] = {}
        # From which offset in the rows on each source was being written.
        self.sources: list[tuple[int, Any]] = [(0, source)]
        # The offset in the rows, and the name, of the first run that is not exact.
        self._inexact_run: tuple[int, str] | None = None
        # For each use of a run, and each site, in order: its offset in the rows, and the number
        # of its run, or -1 for a site.
        self._marks, self._uses = array("q"), array("q")
        self._runs: dict[Gates, int] = {}
        self._run_wires = array("i")
        self._channels: dict[int, tuple[int, Channel]] = {}
        self._channel_ids, self._operands = array("i"), array("i")
        self._operand_starts = array("q", [0])

    def add_run(self, gates: Gates, wires: Sequence[int]) -> None:
        """Wire w of `gates` goes on `wires[w]`. Further uses of the same object cost little."""
        number = self._runs.get(gates)
        if number is None:
            number = self._runs[gates] = len(self._runs)
            if self._inexact_run is None and float in map(type, gates.angles):
                self.note_inexact(self._describe(self.sources[-1][1], None, (), ()))
        self._marks.append(len(self.rows))
        self._uses.append(number)
        self._run_wires.extend(wires)

    def note_inexact(self, name: str) -> None:
        """What comes next is not exact."""
        self._inexact_run = self._inexact_run or (len(self.rows), name)

    def add_site(self, channel: Channel, wires: Sequence[int], bits: Sequence[int]) -> None:
        known = self._channels.get(id(channel))
        if known is None:
            known = self._channels[id(channel)] = len(self._channels), channel
        self._marks.append(len(self.rows))
        self._uses.append(-1)
        self._channel_ids.append(known[0])
        self._operands.fromlist([*wires, *bits])
        self._operand_starts.append(len(self._operands))

    def finish(self, num_wires: int) -> tuple[Gates | Noise, str | None]:
        """The statement, and the name of its first gate that is not exact."""
        marks = np.array(self._marks, np.int64)
        gates, origin = self._expand_rows(num_wires, marks)
        if self._inexact_run is not None and (origin is None or self._inexact_run[0] <= origin[0]):
            inexact: str | None = self._inexact_run[1]
        else:
            inexact = None if origin is None else self._describe_row(*origin)
        if self.free and AngleSum in map(type, gates.angles):
            gates, marks = _split_sums(gates, marks)
        if self._runs:
            gates, marks = self._insert_runs(gates, marks)
        if not self._channels:
            return gates, inexact
        sites = np.array(self._channel_ids), np.array(self._operand_starts)
        channels = tuple(channel for _, channel in self._channels.values())
        return Noise(gates, marks, *sites, np.array(self._operands), channels), inexact

    def _expand_rows(self, num_wires: int, marks: Indices) -> tuple[Gates, list[int] | None]:
        """The rows as gates, and the origin of the first angle that is not exact."""
        rows, params = np.frombuffer(self.rows, np.int32), np.frombuffer(self.params)
        num_gates, num_literals = measure_rows(TABLE, rows)
        kinds, starts = np.empty(num_gates, np.uint8), np.empty(num_gates + 1, np.int64)
        literals, ids = np.empty(num_literals, np.int32), np.empty(num_gates, np.int32)
        most = min(_ANGLES_PER_PARAM * len(params) + _CONSTANT_ANGLES, num_gates)
        radians, origins = np.empty(most), np.empty((most, 3), np.int64)
        distinct = DistinctAngles(radians, origins, np.zeros(2 << most.bit_length(), np.int32))
        num_gates, num_literals, num_angles = expand_rows(
            TABLE, rows, params, marks, GateArrays(kinds, starts, literals, ids), distinct
        )
        radians, origins = radians[:num_angles], origins[:num_angles]
        free = self._free_angles(radians, origins) if self.free else {}
        try:
            angles: list[Any] = all_from_radians(radians)
        except InputError:
            culprit = self._describe_row(*origins[np.isfinite(radians).argmin()].tolist())
            raise InputError(f"an angle must be a finite number: {culprit}") from None
        for index, angle in free.items():
            angles[index] = angle
        types = list(map(type, angles))
        origin = origins[types.index(float)].tolist() if float in types else None
        arrays = kinds[:num_gates], starts[: num_gates + 1], literals[:num_literals]
        return Gates(num_wires, *arrays, ids[:num_gates], tuple(angles)), origin

    def _free_angles(self, radians: NDArray[np.float64], origins: Indices) -> dict[int, Any]:
        """The angles that come from free parameters, by id. Their radians are overwritten."""
        ids = np.flatnonzero(np.isnan(radians))
        steps = origins[ids, STEP_AT]
        offsets = origins[ids, PARAM_AT] + TABLE.steps[steps, PARAMETER]
        angles: dict[int, Any] = {}
        known: dict[tuple[int, float], Any] = {}
        for index, offset, scale in zip(
            ids.tolist(), offsets.tolist(), TABLE.scales[steps].tolist(), strict=True
        ):
            if (value := self.free.get(offset)) is not None:
                if (angle := known.get(key := (id(value), scale))) is None:
                    is_linear = isinstance(value, Linear)
                    angle = known[key] = (
                        angle_of(value, scale) if is_linear else _times(value, scale)
                    )
                angles[index] = angle
        radians[list(angles)] = 1.0  # Any number that is quickly found not to be dyadic.
        return angles

    def _describe_row(self, at: int, param_at: int, _: int) -> str:
        gate = GATES[self.rows[at]]
        _, source = self.sources[bisect_right(self.sources, at, key=lambda pair: pair[0]) - 1]
        first = at + 2 + self.rows[at + 1]
        params = self.params[param_at : param_at + gate.num_params].tolist()
        return self._describe(source, gate.name, params, self.rows[first : first + gate.num_qubits])

    def _insert_runs(self, gates: Gates, marks: Indices) -> tuple[Gates, Indices]:
        """Gather all uses of the runs in bulk. Also returns the places of the sites."""
        uses, runs = np.array(self._uses), list(self._runs)
        # The last entry of these two stands for a site.
        lengths = np.array([*map(len, runs), 0])
        widths = np.array([*(run.num_wires for run in runs), 0])[uses]
        # The result is made of spans: gates from rows, a use, gates from rows, and so on.
        firsts, counts = np.empty((2, 2 * len(uses) + 1), np.int64)
        firsts[0], firsts[2::2], firsts[1::2] = 0, marks, len(gates) + _offsets(lengths)[uses]
        counts[::2], counts[1::2] = np.append(marks, len(gates)) - firsts[::2], lengths[uses]
        places = _offsets(counts)
        pool = _with_distinct_angles(concatenate([gates, *runs]))
        result = pool.take(np.repeat(firsts - places, counts) + np.arange(counts.sum()))
        # All wires are looked up in one map: first the rows' own, and then those of each use.
        wire_map = np.append(np.arange(gates.num_wires, dtype=np.int32), self._run_wires)
        map_starts = np.zeros(len(counts), np.int64)
        map_starts[1::2] = gates.num_wires + _offsets(widths)
        sizes = result.starts[places + counts] - result.starts[places]
        wires = wire_map[np.repeat(map_starts, sizes) + (result.literals >> 1)]
        literals = (2 * wires + (result.literals & 1)).astype(np.int32)
        return replace(result, num_wires=gates.num_wires, literals=literals), places[1::2][uses < 0]


def _times(angle: FreeAngle, scale: float) -> FreeAngle | AngleSum:
    numerator, denominator = scale.as_integer_ratio()
    scaled = angle * numerator / denominator
    return AngleSum(summands(scaled)) if scaled.offset else scaled


def _offsets(lengths: Indices) -> Indices:
    return np.cumsum(lengths) - lengths


def _split_sums(gates: Gates, marks: Indices) -> tuple[Gates, Indices]:
    """Give each part of an `AngleSum` a gate of its own, and move the marks along."""
    parts = [summands(angle) for angle in gates.angles]
    sizes = np.array([len(part) for part in parts])
    counts = np.where(gates.kinds == PHASE, sizes[gates.angle_ids], 1)
    places = _offsets(np.append(counts, 0))
    ids = np.repeat(_offsets(sizes)[gates.angle_ids] - places[:-1], counts) + np.arange(places[-1])
    split = gates.take(np.repeat(np.arange(len(gates)), counts))
    angles = tuple(angle for part in parts for angle in part)
    return replace(split, angle_ids=ids.astype(np.int32), angles=angles), places[marks]


def _with_distinct_angles(gates: Gates) -> Gates:
    """The same gates, holding each angle once however many runs had it."""
    if not gates.angles:
        return gates
    keys = list(map(angle_key, gates.angles))
    angles = dict(zip(keys, gates.angles, strict=True))
    id_of = {key: index for index, key in enumerate(angles)}
    new_ids = np.array([id_of[key] for key in keys], np.int32)
    old_ids = np.where(gates.kinds == PHASE, gates.angle_ids, 0)
    return replace(gates, angle_ids=new_ids[old_ids], angles=tuple(angles.values()))
