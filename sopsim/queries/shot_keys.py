"""The keys of counts: which bits they show, and their text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sopsim.bit_arrays import Bytes, bytes_for
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.readout import History, walk
from sopsim.circuits.statements import Measure
from sopsim.dynamic.blocks import log_widths
from sopsim.errors import InputError
from sopsim.runtime.run import Run
from sopsim.sampling.shot_bytes import ENTRY_BYTES, tally

_CHUNK_CHARACTERS = 1 << 22


def logged_bits(circuit: Circuit, widths: dict[str, int], history: History) -> dict[str, list[int]]:
    """For each key, all that was logged under it, earliest first, as a `Readout` numbers it."""
    by_key: dict[str, list[int]] = {key: [] for key in widths}
    first = circuit.num_clbits + circuit.scratch_bits
    for key, width in history:
        if width != widths[key]:
            raise InputError(f"the key {key!r} measures both {width} and {widths[key]} qubits")
        by_key[key] += range(first, first + width)
        first += width
    return by_key


class KeyFormat:
    """Which bits a key shows, left to right, in groups with a space between them.

    `circuit` is the one to run: if the given one measures nothing, it measures every qubit.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._log_widths = log_widths(circuit.body)
        self._groups: list[Sequence[int]] = []
        if self._log_widths:
            return
        measures = any(isinstance(s, Measure) and s.bits for s in walk(circuit.body))
        if circuit.num_clbits and (measures or circuit.reports_all_bits):
            self._groups = _register_groups(circuit)
            return
        measurement = circuit.measurement_of_all()
        body = circuit.body + (circuit.noisy_measurement_of_all or (measurement,))
        bits = measurement.bits
        self.circuit = replace(circuit, body=body, scratch_bits=circuit.scratch_bits + len(bits))
        self._groups = [bits if circuit.big_endian else bits[::-1]]

    def _groups_after(self, history: History) -> list[Sequence[int]]:
        return self._groups or [*logged_bits(self.circuit, self._log_widths, history).values()]

    def outputs(self, history: History) -> list[tuple[int, ...]]:
        """One for each character; a space is a constant 0."""
        groups = self._groups_after(history)
        return [output for group in groups for output in ((), *zip(group))][1:]

    def add_counts(
        self, counts: dict[str, int], history: History, chunks: Iterable[Bytes], run: Run
    ) -> None:
        template = " ".join("0" * len(group) for group in self._groups_after(history)) + "\n"
        distinct, found = tally(chunks, bytes_for(len(template) - 1), run)
        total = len(counts) + len(found)
        run.require_memory(
            total * (len(template) + ENTRY_BYTES), f"holding {total:,} distinct keys"
        )
        offsets = np.frombuffer(template.encode(), np.uint8)
        keys: list[str] = []
        step = _CHUNK_CHARACTERS // len(template) + 1
        for first in range(0, len(found), step):
            run.check()
            chunk = distinct[first : first + step]
            characters = np.unpackbits(chunk, axis=1, count=len(template), bitorder="little")
            characters = characters + offsets if chunk.size else np.tile(offsets, (len(chunk), 1))
            keys += str(characters.data, "ascii").split("\n")[:-1]
        if counts:
            found = [count + counts.get(key, 0) for key, count in zip(keys, found, strict=True)]
        counts.update(zip(keys, found, strict=True))


def _register_groups(circuit: Circuit) -> list[Sequence[int]]:
    """The last register leftmost, after any bits that are in no register; each highest first."""
    groups = [register.bits for register in circuit.registers]
    if loose := set(range(circuit.num_clbits)).difference(*groups):
        groups.append(tuple(sorted(loose)))
    return [group[::-1] for group in reversed(groups)]
