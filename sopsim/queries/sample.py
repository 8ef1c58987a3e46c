"""Measurement outcomes, as counts or shot by shot."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.circuit import Circuit
from sopsim.circuits.statements import Measure
from sopsim.dynamic.blocks import log_widths, walk
from sopsim.dynamic.branch import Branch
from sopsim.dynamic.logic import ZERO
from sopsim.dynamic.packed import ENTRY_BYTES, Shots
from sopsim.dynamic.shots import sample_branches
from sopsim.errors import InputError
from sopsim.frontends.load import read_circuit
from sopsim.limits import MAX_SHOTS, check_limit
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run

Seed = int | np.integer | np.random.Generator | None

_CHUNK_CHARACTERS = 1 << 22


@dataclass(frozen=True, eq=False)
class Records:
    """What each shot measured.

    bits: the classical bits at the end, with shape (shots, classical bits).
    logs: each Cirq measurement key's outcomes, with shape (shots, occurrences, qubits). A shot
        that met the key less often than another is padded with zeros.
    """

    bits: NDArray[np.uint8]
    logs: dict[str, NDArray[np.uint8]]


def sample(
    circuit: Any, shots: int, *, seed: Seed = None, **options: Unpack[Options]
) -> dict[str, int]:
    """Counts of `shots` exact samples, keyed as the circuit's framework keys them.

    A circuit with no measurement is measured on every qubit. `seed` is an integer or a NumPy
    generator.
    """
    with Run(options, "sample") as run:
        shots, rng = _read_shots(shots), _read_seed(seed)
        loaded = read_circuit(circuit, run)
        keys = _KeyFormat(loaded)
        run.require_memory(shots / 8 * keys.width, f"sampling {shots:,} shots")
        counts: dict[str, int] = {}
        for branch, drawn in sample_branches(loaded, shots, keys.values, rng, run):
            found = _count_keys(drawn, keys.group_sizes(branch), len(counts), run)
            if counts:
                counts.update((key, counts.get(key, 0) + count) for key, count in found.items())
            else:
                counts = found
        return counts


def records(circuit: Any, shots: int, *, seed: Seed = None, **options: Unpack[Options]) -> Records:
    """The outcomes of each of `shots` independent shots. Nothing is measured implicitly."""
    with Run(options, "sample") as run:
        shots, rng = _read_shots(shots), _read_seed(seed)
        loaded = read_circuit(circuit, run)
        clbits, widths = loaded.num_clbits, log_widths(loaded.body)
        # A branch's bits are held once as drawn and once in their place in the result.
        require = partial(run.require_memory, what=f"recording {shots:,} shots")
        require(2 * shots * (clbits + sum(widths.values())))

        def report(branch: Branch) -> NDArray[np.int32]:
            return np.concatenate([branch.values(range(clbits)), *_logged(branch, widths)])

        parts = [
            (Counter(key for key, _ in branch.logs), drawn)
            for branch, drawn in sample_branches(loaded, shots, report, rng, run)
        ]
        most = {key: max((seen[key] for seen, _ in parts), default=0) for key in widths}
        require(2 * shots * (clbits + sum(most[key] * widths[key] for key in widths)))
        logs = {key: np.zeros((shots, most[key], widths[key]), np.uint8) for key in widths}
        result = Records(np.zeros((shots, clbits), np.uint8), logs)

        # Shots come grouped by branch, so each group goes to random places.
        order = rng.permutation(shots) if len(parts) > 1 else None
        done = 0
        for seen, drawn in parts:
            run.check()
            places = slice(None) if order is None else order[done : done + drawn.count]
            done += drawn.count
            bits = drawn.unpacked()
            result.bits[places] = bits[:, :clbits]
            column = clbits
            for key, width in widths.items():
                logged = bits[:, column : column + seen[key] * width]
                logs[key][places, : seen[key]] = logged.reshape(drawn.count, seen[key], width)
                column += seen[key] * width
        return result


class _KeyFormat:
    """Which values a counts key shows, left to right, in groups with a space between them."""

    def __init__(self, circuit: Circuit) -> None:
        self._log_widths = log_widths(circuit.body)
        self._qubits: tuple[int, ...] | None = None
        self._groups: list[tuple[int, ...]] = []
        if self._log_widths:
            self.width = sum(self._log_widths.values())
        elif any(isinstance(s, Measure) and s.bits for s in walk(circuit.body)):
            self._groups = _register_groups(circuit)
            self.width = sum(map(len, self._groups))
        else:
            layout = circuit.layout
            qubits = layout.final[: layout.num_original] if layout else range(circuit.num_qubits)
            self._qubits = tuple(qubits if circuit.big_endian else reversed(qubits))
            self.width = len(qubits)

    def values(self, branch: Branch) -> NDArray[np.int32]:
        """The value of each character; a space is a constant 0."""
        if self._qubits is not None:
            return branch.wiring.measure(self._qubits)
        groups = _logged(branch, self._log_widths) or list(map(branch.values, self._groups))
        space = np.array([ZERO], np.int32)
        return np.concatenate([part for group in groups for part in (space, group)][1:])

    def group_sizes(self, branch: Branch) -> list[int]:
        if self._qubits is not None:
            return [self.width]
        return list(map(len, _logged(branch, self._log_widths) or self._groups))


def _register_groups(circuit: Circuit) -> list[tuple[int, ...]]:
    """The last register leftmost, after any bits that are in no register; each highest first."""
    groups = [register.bits for register in circuit.registers]
    if loose := set(range(circuit.num_clbits)).difference(*groups):
        groups.append(tuple(sorted(loose)))
    return [group[::-1] for group in reversed(groups)]


def _logged(branch: Branch, widths: dict[str, int]) -> list[NDArray[np.int32]]:
    """For each key, all that the branch logged under it, earliest first."""
    by_key = {key: [np.zeros(0, np.int32)] for key in widths}
    for key, values in branch.logs:
        if len(values) != widths[key]:
            raise InputError(
                f"the key {key!r} measures both {len(values)} and {widths[key]} qubits"
            )
        by_key[key].append(values)
    return [np.concatenate(values) for values in by_key.values()]


def _count_keys(drawn: Shots, group_sizes: list[int], held: int, run: Run) -> dict[str, int]:
    if not len(drawn.rows):
        return {"": drawn.count}
    distinct, counts = drawn.tally(run)
    template = " ".join("0" * size for size in group_sizes) + "\n"
    total = held + len(counts)
    run.require_memory(total * (len(template) + ENTRY_BYTES), f"holding {total:,} distinct keys")
    offsets = np.frombuffer(template.encode(), np.uint8)
    keys: list[str] = []
    step = _CHUNK_CHARACTERS // len(template) + 1
    for first in range(0, len(counts), step):
        run.check()
        chunk = distinct[first : first + step]
        characters = np.unpackbits(chunk, axis=1, count=len(template), bitorder="little")
        characters += offsets
        keys += str(characters.data, "ascii").split("\n")[:-1]
    return dict(zip(keys, counts, strict=True))


def _read_shots(shots: Any) -> int:
    whole = isinstance(shots, Integral) or (isinstance(shots, Real) and float(shots).is_integer())
    if not whole or isinstance(shots, bool) or shots < 0:
        raise InputError(f"shots must be a whole number, 0 or more, not {shots!r}")
    check_limit("shots", int(shots), MAX_SHOTS)
    return int(shots)


def _read_seed(seed: Seed) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be an integer, 0 or more, or a NumPy generator, not {seed!r}")
    return np.random.default_rng(int(seed))
