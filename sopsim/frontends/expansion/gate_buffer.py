"""Gates and noise sites that follow each other, held cheaply until they become one statement."""

from __future__ import annotations

from array import array
from bisect import bisect_right
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.angles import AngleSum, FreeAngle, all_from_radians, angle_key, summands
from sopsim.circuits.channels import Channel
from sopsim.circuits.gate_table import GATES, TABLE
from sopsim.circuits.gates import PHASE, Gates, concatenate
from sopsim.circuits.statements import Noise
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError
from sopsim.frontends.expansion.slots import Linear, angle_of
from sopsim.kernels.frontends.row_expansion import (
    PARAM_AT,
    PARAMETER,
    ROW_AT,
    STEP_AT,
    DistinctAngles,
    ExpandedGates,
    Runs,
    expand_rows,
    measure_rows,
)

Indices = NDArray[np.int64]
# Names a gate for the user, from its source and, if it is a row, its name, parameters and wires.
Describe = Callable[[Any, str | None, Sequence[float], Sequence[int]], str]

# More than the gate table has distinct constant angles.
_CONSTANT_ANGLES = 32
_SHORT_ROWS = 256


class GateBuffer:
    """Rows (see `row_expansion`), with noise sites between them."""

    def __init__(self, source: Any, describe: Describe, inexact_gate: str | None) -> None:
        self.rows, self.params = array("i"), array("d")
        # By offset, the true value of each parameter for which `params` holds NaN.
        self.free: dict[int, Linear | FreeAngle] = {}
        # From which offset in the rows on each source was being written.
        self.sources: list[tuple[int, Any]] = [(0, source)]
        # The first gate known to be inexact, and its offset in the rows.
        self.inexact_gate, self._inexact_at = inexact_gate, 0
        self._describe = describe
        self._runs: dict[Gates, int] = {}
        self._sites: _NoiseFields | None = None

    def add_run(self, gates: Gates, wires: Sequence[int]) -> None:
        """Wire w of `gates` goes on `wires[w]`, or with no wires, on w."""
        number = self._runs.get(gates)
        if number is None:
            number = self._runs[gates] = len(self._runs)
            if self.inexact_gate is None and float in map(type, gates.angles):
                self.note_inexact(self._describe(self.sources[-1][1], None, (), ()))
        self.rows.fromlist([~number, len(wires), *wires])

    def add_site(self, channel: Channel, wires: Sequence[int], bits: Sequence[int]) -> None:
        if (sites := self._sites) is None:
            sites = self._sites = _NoiseFields()
        if (known := sites.channels.get(id(channel))) is None:
            known = sites.channels[id(channel)] = len(sites.channels), channel
        sites.marks.append(len(self.rows))
        sites.channel_ids.append(known[0])
        sites.operands.fromlist([*wires, *bits])
        sites.starts.append(len(sites.operands))

    def note_inexact(self, name: str) -> None:
        """What comes next is not exact."""
        if self.inexact_gate is None:
            self.inexact_gate, self._inexact_at = name, len(self.rows)

    def key(self) -> Hashable | None:
        """Equal for buffers that hold the same few plain rows, and None for any other."""
        if len(self.rows) > _SHORT_ROWS or self.free or self._runs or self._sites:
            return None
        return self.rows.tobytes(), self.params.tobytes()

    def finish(self, num_wires: int) -> Gates | Noise:
        """The statement. Only now is `inexact_gate` final."""
        sites = self._sites
        places = _NO_MARKS if sites is None else np.array(sites.marks, np.int64)
        gates = self._expand(num_wires, places)
        if self.free and AngleSum in map(type, gates.angles):
            gates, places = _split_sums(gates, places)
        if sites is None:
            return gates
        arrays = np.array(sites.channel_ids), np.array(sites.starts), np.array(sites.operands)
        channels = tuple(channel for _, channel in sites.channels.values())
        return Noise(gates, places, *arrays, channels)

    def _expand(self, num_wires: int, marks: Indices) -> Gates:
        rows, params = np.frombuffer(self.rows, np.int32), np.frombuffer(self.params)
        runs, run_angles = _pooled(list(self._runs)) if self._runs else _NO_RUNS
        num_gates, num_literals, most = measure_rows(TABLE, runs, rows)
        kinds, starts = np.empty(num_gates, np.uint8), np.empty(num_gates + 1, np.int64)
        literals, ids = np.empty(num_literals, np.int32), np.empty(num_gates, np.int32)
        most += _CONSTANT_ANGLES
        radians, origins = np.empty(most), np.empty((most, 3), np.int64)
        distinct = DistinctAngles(radians, origins, np.zeros(2 << most.bit_length(), np.int32))
        num_gates, num_literals, num_angles = expand_rows(
            TABLE, runs, rows, params, marks, ExpandedGates(kinds, starts, literals, ids), distinct
        )
        angles = run_angles + tuple(self._row_angles(radians[:num_angles], origins))
        arrays = kinds[:num_gates], starts[: num_gates + 1], literals[:num_literals]
        return Gates(num_wires, *arrays, ids[:num_gates], angles)

    def _row_angles(self, radians: NDArray[np.float64], origins: Indices) -> list[Any]:
        free = self._free_angles(radians, origins) if self.free else {}
        try:
            angles: list[Any] = all_from_radians(radians)
        except InputError:
            culprit = self._describe_row(origins[np.isfinite(radians).argmin()])
            raise InputError(f"an angle must be a finite number: {culprit}") from None
        for index, angle in free.items():
            angles[index] = angle
        if self.inexact_gate is None or self._inexact_at:
            first = next((i for i, angle in enumerate(angles) if type(angle) is float), None)
            if first is not None and (
                self.inexact_gate is None or origins[first, ROW_AT] < self._inexact_at
            ):
                self.inexact_gate = self._describe_row(origins[first])
        return angles

    def _free_angles(self, radians: NDArray[np.float64], origins: Indices) -> dict[int, Any]:
        """The angles that come from free parameters, by id. Their radians are overwritten."""
        ids = np.flatnonzero(np.isnan(radians))
        steps = origins[ids, STEP_AT]
        offsets = origins[ids, PARAM_AT] + TABLE.steps[steps, PARAMETER]
        angles: dict[int, Any] = {}
        known: dict[tuple[int, float], Any] = {}
        values = map(self.free.get, offsets.tolist())
        for index, value, scale in zip(
            ids.tolist(), values, TABLE.scales[steps].tolist(), strict=True
        ):
            if value is not None:
                if (angle := known.get(key := (id(value), scale))) is None:
                    angle = known[key] = _scaled(value, scale)
                angles[index] = angle
        radians[list(angles)] = 1.0  # Any number that is quickly found not to be dyadic.
        return angles

    def _describe_row(self, origin: Indices) -> str:
        at, param_at, _ = origin.tolist()
        gate = GATES[self.rows[at]]
        _, source = self.sources[bisect_right(self.sources, at, key=lambda pair: pair[0]) - 1]
        first = at + 2 + self.rows[at + 1]
        params = self.params[param_at : param_at + gate.num_params].tolist()
        return self._describe(source, gate.name, params, self.rows[first : first + gate.num_qubits])


class _NoiseFields:
    """The fields of `Noise` as they grow. A mark is an offset in the rows."""

    def __init__(self) -> None:
        self.marks, self.channel_ids = array("q"), array("i")
        self.starts, self.operands = array("q", [0]), array("i")
        # By the id of each channel: its number, and itself.
        self.channels: dict[int, tuple[int, Channel]] = {}


def _scaled(value: Linear | FreeAngle, scale: float) -> FreeAngle | AngleSum:
    if isinstance(value, Linear):
        return angle_of(value, scale)  # type: ignore[return-value]
    numerator, denominator = scale.as_integer_ratio()
    scaled = value * numerator / denominator
    return AngleSum((scaled,)) if scaled.offset else scaled


def _pooled(runs: list[Gates]) -> tuple[Runs, tuple[Any, ...]]:
    """The runs as the kernel takes them, and their angles, each held once."""
    pool = concatenate(runs)
    ids, angles = pool.angle_ids, pool.angles
    if len(runs) > 1 and angles:
        keys = list(map(angle_key, angles))
        distinct = dict(zip(keys, angles, strict=True))
        id_of = {key: index for index, key in enumerate(distinct)}
        new_ids = np.array([id_of[key] for key in keys], np.int32)
        ids, angles = new_ids[np.where(pool.kinds == PHASE, ids, 0)], tuple(distinct.values())
    firsts = np.cumsum([0, *map(len, runs)])
    return Runs(pool.kinds, pool.starts, pool.literals, ids, firsts, len(angles)), angles


def _split_sums(gates: Gates, places: Indices) -> tuple[Gates, Indices]:
    """Give each part of an `AngleSum` a gate of its own, and move the places along."""
    parts = [summands(angle) for angle in gates.angles]
    sizes = np.array([len(part) for part in parts])
    old_ids = np.where(gates.kinds == PHASE, gates.angle_ids, 0)
    counts = np.where(gates.kinds == PHASE, sizes[old_ids], 1)
    firsts = np.concatenate(([0], np.cumsum(counts)))
    first_ids = (np.cumsum(sizes) - sizes)[old_ids]
    ids = np.repeat(first_ids - firsts[:-1], counts) + np.arange(firsts[-1])
    split = gates.take(np.repeat(np.arange(len(gates)), counts))
    angles = tuple(angle for part in parts for angle in part)
    return replace(split, angle_ids=ids.astype(np.int32), angles=angles), firsts[places]


_NO_MARKS = np.zeros(0, np.int64)
_NO_RUNS = _pooled([GateWriter().finish(0)])
