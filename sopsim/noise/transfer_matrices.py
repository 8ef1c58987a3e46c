"""Gates as real matrices that act on a density matrix, written as its means of Paulis.

A wire has four components: I, X, Y and Z. In a matrix on several wires the first wire is the
highest digit of an index. Wires that live only for a few gates, as a channel's environment does,
are traced out on the spot and never appear.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from functools import cache
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.dense_gates import apply_gate
from sopsim.circuits.gates import PHASE, PROJECT, SWAP, Gates, H, X, literal
from sopsim.kernels.words import Reals
from sopsim.noise.factoring import pauli_matrix
from sopsim.runtime.run import Run

# A kind, literals on wires numbered from 0, and turns.
_Gate = tuple[int, tuple[int, ...], float]

_WIDEST_GATE = 3
_WIDEST_MATRIX = 4
# The most wires, traced or not, in a run of gates that becomes one matrix.
_WIDEST_RUN = 10
_ROUNDING = 2e-15
_GATES_BETWEEN_CHECKS = 256


class Transfer(NamedTuple):
    """`matrix`, or with a free angle θ, `matrix[0] + cos θ·matrix[1] + sin θ·matrix[2]`."""

    wires: tuple[int, ...]
    matrix: Reals
    angle: FreeAngle | None = None


def transfers(
    gates: Gates, read: Collection[int], matrices: dict[Any, Reals], run: Run
) -> list[Transfer]:
    """The same map on the `read` wires. A gate is multiplied into the last matrix if it can be.

    Every wire that is read has a matrix. `matrices` holds those that have been worked out before.
    """
    result: list[Transfer] = []
    latest: dict[int, int] = {}
    widened: dict[tuple[int, tuple[int, ...], int], tuple[Reals, Reals]] = {}
    for count, step in enumerate(_TransferWriter(gates, read, matrices, run).steps()):
        if not count % _GATES_BETWEEN_CHECKS:
            run.check()
        previous = {latest.get(wire, -1) for wire in step.wires}
        index = previous.pop() if len(previous) == 1 else -1
        if index < 0 or step.angle is not None or result[index].angle is not None:
            latest.update(dict.fromkeys(step.wires, len(result)))
            result.append(step)
            continue
        wires, matrix, _ = result[index]
        key = id(step.matrix), tuple(map(wires.index, step.wires)), len(wires)
        if key not in widened:
            widened[key] = _widened(step.matrix, *key[1:]), step.matrix
        result[index] = Transfer(wires, widened[key][0] @ matrix)
    return result + [Transfer((wire,), np.eye(4)) for wire in read if wire not in latest]


class _TransferWriter:
    def __init__(
        self, gates: Gates, read: Collection[int], matrices: dict[Any, Reals], run: Run
    ) -> None:
        self._run, self._angles, self._num_wires = run, gates.angles, gates.num_wires
        self._kinds: list[int] = gates.kinds.tolist()
        self._angle_ids: list[int] = np.where(gates.kinds == PHASE, gates.angle_ids, -1).tolist()
        literals = gates.literals.tolist()
        self._literals = [literals[start:end] for start, end in pairwise(gates.starts.tolist())]
        # The last entry is for gates that have no angle, and None stands for a free one.
        self._turns = [None if isinstance(a, FreeAngle) else float(a % 1) for a in gates.angles]
        self._turns.append(0.0)
        owners = np.repeat(np.arange(len(gates)), np.diff(gates.starts))
        first, last = np.full(gates.num_wires, len(gates)), np.full(gates.num_wires, -1)
        np.minimum.at(first, gates.literals >> 1, owners)
        np.maximum.at(last, gates.literals >> 1, owners)
        first[list(read)] = -1
        self._first: list[int] = first.tolist()
        self._last: list[int] = last.tolist()
        self._matrices = matrices

    def steps(self) -> Iterator[Transfer]:
        births, at = set(self._first), 0
        while at < len(self._kinds):
            if at in births and (found := self._traced_run(at)) is not None:
                at, step = found
                yield step
                continue
            # A phase on no wire is global, and any other kind stands for a cancelled gate.
            if self._literals[at] and self._kinds[at] in (PHASE, X, H, SWAP, PROJECT):
                yield from self._gate(self._kinds[at], self._literals[at], self._angle_ids[at])
            at += 1

    def _gate(self, kind: int, literals: list[int], angle_id: int = -1) -> Iterator[Transfer]:
        if len(literals) > _WIDEST_GATE:
            yield from self._wide_gate(kind, literals, angle_id)
            return
        wires = tuple(dict.fromkeys(value >> 1 for value in literals))
        local = tuple(2 * wires.index(value >> 1) + (value & 1) for value in literals)
        if kind != PHASE:
            yield Transfer(wires, self._matrix(((kind, local, 0.0),), len(wires), len(wires)))
            return
        if (parts := self._matrices.get(local)) is None:
            none, quarter, half = (
                self._matrix(((PHASE, local, turns),), len(wires), len(wires))
                for turns in (0, 0.25, 0.5)
            )
            mean = (none + half) / 2
            parts = self._matrices[local] = np.array([mean, none - mean, quarter - mean])
        if (turns := self._turns[angle_id]) is None:
            yield Transfer(wires, parts, self._angles[angle_id])
            return
        if (local, turns) not in self._matrices:
            cosine, sine = _cleaned(np.array([f(math.tau * turns) for f in (math.cos, math.sin)]))
            self._matrices[local, turns] = parts[0] + cosine * parts[1] + sine * parts[2]
        yield Transfer(wires, self._matrices[local, turns])

    def _wide_gate(self, kind: int, literals: list[int], angle_id: int) -> Iterator[Transfer]:
        """Controls are gathered one at a time on new wires, and each is erased once it is used."""
        held = literals[0]
        for index, control in enumerate(literals[1:-2]):
            self._num_wires += 1
            gathered = literal(self._num_wires - 1)
            yield from self._gate(X, [held, control, gathered])
            if index:
                yield Transfer((held >> 1,), _ERASE)
            held = gathered
        yield from self._gate(kind, [held, *literals[-2:]], angle_id)
        yield Transfer((held >> 1,), _ERASE)

    def _traced_run(self, start: int) -> tuple[int, Transfer] | None:
        """The end and the matrix of gates from `start` within which new wires live and die."""
        place_of: dict[int, int] = {}
        dying: dict[int, int] = {}
        listed: list[_Gate] = []
        best: tuple[int, list[int], list[int]] | None = None
        traced: list[int] = []
        for at in range(start, len(self._kinds)):
            local, deaths = [], False
            for value in self._literals[at]:
                if (place := place_of.get(wire := value >> 1)) is None:
                    place = place_of[wire] = len(place_of)
                    if self._first[wire] >= start:
                        dying[wire] = self._last[wire]
                local.append(2 * place + (value & 1))
                if dying.get(wire) == at:
                    del dying[wire]
                    traced.append(wire)
                    deaths = True
            turns = self._turns[self._angle_ids[at]]
            older = len(place_of) - len(traced) - len(dying)
            if turns is None or len(place_of) > _WIDEST_RUN or older > _WIDEST_MATRIX:
                break
            listed.append((self._kinds[at], tuple(local), turns))
            if deaths and older + len(dying) <= (len(best[1]) if best else _WIDEST_MATRIX):
                best = at + 1, [wire for wire in place_of if wire not in traced], traced.copy()
            if not dying:
                break
        if best is None:
            return None
        end, kept, traced = best
        order = tuple(place_of[wire] for wire in (*kept, *traced))
        matrix = self._matrix(tuple(listed[: end - start]), len(kept), len(order), order)
        return end, Transfer(tuple(kept), matrix)

    def _matrix(
        self, gates: tuple[_Gate, ...], num_kept: int, width: int, order: tuple[int, ...] = ()
    ) -> Reals:
        """`order` lists the kept wires and then the traced ones, which start in |0⟩."""
        key = gates, num_kept, order
        if key not in self._matrices:
            size, order = 1 << num_kept, order or tuple(range(width))
            columns = np.zeros((size, 1 << (width - num_kept), size), np.complex128)
            columns[:, 0] = np.eye(size)
            by_wire = np.moveaxis(columns.reshape(*(2,) * width, size), range(width), order)
            for count, gate in enumerate(gates):
                if not count % _GATES_BETWEEN_CHECKS:
                    self._run.check()
                apply_gate(by_wire, *gate)
            on_entries = np.einsum("akb,ckd->acbd", columns, columns.conj()).reshape(size**2, -1)
            paulis = _pauli_columns(num_kept)
            self._matrices[key] = _cleaned((paulis.conj().T @ on_entries @ paulis).real / size)
        return self._matrices[key]


# Twice the projection on |+⟩: it forgets a wire's value and keeps the coherence of the others.
_ERASE = np.zeros((4, 4))
_ERASE[0, :2] = 1


def _cleaned(values: Reals) -> Reals:
    """Without the rounding that hides a 0 or a 1, since zeros decide what a matrix costs."""
    nearest = np.round(values)
    return np.where(np.abs(values - nearest) <= _ROUNDING, nearest, values)


@cache
def _pauli_columns(width: int) -> NDArray[np.complex128]:
    names = map("".join, product("IXYZ", repeat=width))
    return np.array([pauli_matrix(name[::-1]).ravel() for name in names]).T


def _widened(matrix: Reals, places: tuple[int, ...], width: int) -> Reals:
    """The matrix on `width` wires, of which it acts on `places`."""
    order = [*places, *(place for place in range(width) if place not in places)]
    tensor: Any = np.kron(matrix, np.eye(4 ** (width - len(places)))).reshape((4,) * (2 * width))
    axes = [*order, *(width + place for place in order)]
    return np.moveaxis(tensor, range(2 * width), axes).reshape(4**width, -1)
