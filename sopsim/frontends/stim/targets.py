"""The kinds of target that a Stim instruction takes."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sopsim.errors import InputError

_QUBIT = re.compile(r"(!?)(\d{1,18})", re.ASCII)
_PAULI = re.compile(r"(!?)([XYZxyz])(\d{1,18})", re.ASCII)
_RECORD = re.compile(r"rec\[-(\d{1,18})\]", re.ASCII)
_SWEEP = re.compile(r"sweep\[\d+\]", re.ASCII)
_QUBIT_NUMBER = re.compile(r"(?<![\d\[-])\d{1,18}", re.ASCII)
_PLAIN_QUBITS = re.compile(r"(?:\d{1,18}(?: |$))*+", re.ASCII)
_PAULIS = "IXYZ"  # so that multiplying two is the exclusive or of their places


class PhasedPauli(NamedTuple):
    """i^quarters times a Pauli on each of some qubits."""

    letters: dict[int, str]
    quarters: int = 0

    @property
    def is_negated(self) -> bool:
        if self.quarters & 1:
            raise InputError("this product of Paulis is not Hermitian")
        return bool(self.quarters & 2)


def highest_qubit(targets: list[str]) -> int:
    return max(map(int, _QUBIT_NUMBER.findall(" ".join(targets))), default=-1)


def is_classical(target: str) -> bool:
    return target.startswith(("rec", "sweep"))


def qubit_groups(targets: list[str], size: int) -> list[tuple[int, ...]]:
    if not _PLAIN_QUBITS.fullmatch(" ".join(targets)):
        wrong = next(target for target in targets if not _PLAIN_QUBITS.fullmatch(target))
        raise InputError(f"expected the number of a qubit, not {wrong!r}")
    return grouped(list(map(int, targets)), size)


def grouped(targets: list, size: int) -> list[tuple]:
    if len(targets) % size:
        raise InputError(f"expected targets in groups of {size}, but there are {len(targets)}")
    groups = list(zip(*[iter(targets)] * size, strict=True))
    for group in groups if size > 1 else ():
        if len(set(group)) < size:
            raise InputError(f"the group {' '.join(map(str, group))} has one target twice")
    return groups


def record(target: str, count: int) -> int | None:
    """Which of the `count` results so far is meant. None is a sweep bit, which is always 0."""
    if _SWEEP.fullmatch(target):
        return None
    if (match := _RECORD.fullmatch(target)) is None:
        raise InputError(f"expected a measurement record such as rec[-1], not {target!r}")
    if not 0 < int(match[1]) <= count:
        raise InputError(f"{target} is out of range: there are {count} results so far")
    return count - int(match[1])


def product(*targets: str) -> PhasedPauli:
    """Of targets such as X0*!Y1. A qubit may come more than once."""
    letters: dict[int, str] = {}
    quarters = 0
    for factor in "*".join(targets).split("*") if targets else ():
        if (match := _PAULI.fullmatch(factor)) is None:
            raise InputError(f"expected Paulis such as X0 or X0*Z1, not {factor!r}")
        qubit, right = int(match[3]), _PAULIS.index(match[2].upper())
        left = _PAULIS.index(letters.pop(qubit, "I"))
        if left and left != right:  # XY = iZ, and so on round.
            quarters += 1 if (right - left) % 3 == 1 else 3
        if left != right:
            letters[qubit] = _PAULIS[left ^ right]
        quarters += 2 * len(match[1])
    return PhasedPauli(letters, quarters & 3)


def products_along(axes: str, targets: list[str]) -> Iterator[PhasedPauli]:
    """For each group of qubits, any of which may be inverted, the product of these Paulis."""
    matches = list(map(_QUBIT.fullmatch, targets))
    if None in matches:
        raise InputError(f"expected the number of a qubit, not {targets[matches.index(None)]!r}")
    inversions = iter([len(match[1]) for match in matches if match])
    for group in grouped([int(match[2]) for match in matches if match], len(axes)):
        quarters = 2 * sum(next(inversions) for _ in group)
        yield PhasedPauli(dict(zip(group, axes, strict=True)), quarters & 3)


def disjoint_runs(products: Iterable[PhasedPauli]) -> Iterator[list[PhasedPauli]]:
    """Consecutive products that share no qubit, and so can be dealt with at once."""
    run: list[PhasedPauli] = []
    used: set[int] = set()
    for item in products:
        if not used.isdisjoint(item.letters):
            yield run
            run, used = [], set()
        run.append(item)
        used.update(item.letters)
    if run:
        yield run
