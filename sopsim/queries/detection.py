"""Detectors and observables: their places among a job's outputs, and their noiseless values."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Bytes, Words, pack, words_for
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.readout import rewritten
from sopsim.circuits.statements import Block, Misread, Noise, Statement
from sopsim.errors import InputError
from sopsim.kernels.forward.shot_rows import copy_outputs, count_survivors


@dataclass(frozen=True, eq=False)
class Survivors:
    """Of `shots` shots, `kept` passed post-selection, and `errors[i]` of those set observable i."""

    shots: int
    kept: int
    errors: NDArray[np.int64]


class DetectorLayout:
    """The detectors come first, and the observables start on a byte of their own."""

    def __init__(self, circuit: Circuit) -> None:
        self.num_detectors, self.num_observables = len(circuit.detectors), len(circuit.observables)
        padding: list[tuple[int, ...]] = [()] * (-self.num_detectors % 8)
        self.outputs = [*circuit.detectors, *padding, *circuit.observables]
        self.first_observable = self.num_detectors + len(padding)

    def split(self, rows: Bytes, bit_packed: bool) -> tuple[NDArray[Any], NDArray[Any]]:
        detectors, observables = np.split(rows, [self.first_observable >> 3], axis=1)
        if bit_packed:
            return _own_copy(rows, detectors.shape[1]), np.ascontiguousarray(observables)
        return _bools(detectors, self.num_detectors), _bools(observables, self.num_observables)

    def postselected(self, postselect: Any) -> Words:
        """All detectors for None; else those that a list of indices or a mask of booleans picks."""
        is_chosen = np.zeros(len(self.outputs), bool)
        count = self.num_detectors
        if postselect is None:
            is_chosen[:count] = True
            return pack(is_chosen)
        given = np.asarray(list(postselect) if isinstance(postselect, Iterable) else postselect)
        is_mask = given.dtype == bool and given.shape == (count,)
        is_list = given.ndim == 1 and (given.dtype.kind in "iu" or not given.size)
        if not is_mask and not (is_list and ((given >= 0) & (given < count)).all()):
            raise InputError(
                f"postselect must be {count} booleans, or indices of detectors below {count}, "
                f"not {reprlib.repr(postselect)}"
            )
        is_chosen[:count][given if is_mask else given.astype(np.intp)] = True
        return pack(is_chosen)

    @property
    def observables(self) -> Words:
        return pack(np.arange(len(self.outputs)) >= self.first_observable)

    def survivors(self, shots: int, totals: Words) -> Survivors:
        """From the totals of `count_survivors`."""
        return Survivors(shots, int(totals[-1]), totals[self.first_observable : len(self.outputs)])

    def count(self, chunks: Iterable[Bytes], postselected: Words) -> Words:
        words = words_for(len(self.outputs))
        totals = np.zeros(64 * words + 1, np.int64)
        for chunk in chunks:
            rows = np.zeros((len(chunk), 8 * words), np.uint8)
            rows[:, : chunk.shape[1]] = chunk
            count_survivors(rows.view(np.int64), postselected, self.observables, totals)
        return totals


def _own_copy(rows: Bytes, size: int) -> Bytes:
    """The first bytes of each row. NumPy copies short rows far more slowly."""
    copy_outputs(rows, result := np.empty((len(rows), size), np.uint8))
    return result


def _bools(packed: Bytes, count: int) -> NDArray[np.bool_]:
    return np.unpackbits(packed, axis=1, count=count, bitorder="little").view(bool)


def without_noise(circuit: Circuit) -> Circuit:
    def quiet(statement: Statement) -> Block:
        if isinstance(statement, Noise):
            return (statement.gates,)
        return () if isinstance(statement, Misread) else (statement,)

    return replace(circuit, body=rewritten(circuit.body, quiet))
