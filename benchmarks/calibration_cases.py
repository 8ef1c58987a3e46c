"""The queries that `benchmarks.calibrate` times: a few sizes of a few families for each method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Any

import sopsim
from benchmarks.circuits import Circuit
from benchmarks.families import clifford_t, coloured_cubic, dense, grid, iqp, ladder, qaoa
from sopsim import costs


@dataclass(frozen=True)
class Trial:
    """`subject` has the arguments of `plan` that say which query this is."""

    name: str
    query: str
    method: str
    circuit: Any
    subject: dict[str, Any]
    threads: int = costs.MODEL_THREADS

    @property
    def group(self) -> str:
        return f"{self.query} by {self.method}"

    def price(self) -> float:
        options: dict[str, Any] = {"method": self.method, "threads": self.threads}
        return sopsim.plan(self.circuit, **self.subject, **options).seconds

    def run(self) -> None:
        query, (argument,) = getattr(sopsim, self.query), self.subject.values()
        query(self.circuit, argument, method=self.method, threads=self.threads)


def _each(family: Callable[..., Circuit], *sizes: tuple[float, ...]) -> list[partial[Circuit]]:
    return [partial(family, *size) for size in sizes]


_AMPLITUDES = {
    "tables": [
        *_each(grid, (4, 8), (5, 10), (6, 10), (6, 12)),
        *_each(iqp, (20, 0.5), (26, 0.5), (48, 0.1)),
        *_each(qaoa, (30, 2), (50, 2), (30, 3)),
        *_each(ladder, (200, 4), (100, 8)),
    ],
    "branching": [
        *_each(coloured_cubic, (12, 40), (16, 50), (18, 60), (20, 70), (21, 40)),
        *_each(clifford_t, (20, 20, 12), (40, 20, 40)),
    ],
    "forward": _each(dense, (8, 10), (10, 400), (14, 40), (17, 30), (20, 10), (22, 10)),
}
_OBSERVABLES = {
    "tables": [
        *_each(qaoa, (40, 1), (40, 2), (100, 2)),
        *_each(ladder, (12, 2)),
        *_each(grid, (6, 5)),
    ],
    "forward": [*_each(dense, (8, 10), (14, 20), (18, 10), (20, 6)), *_each(qaoa, (60, 2))],
}
_NOISY_OBSERVABLES = {"density": [*_each(dense, (5, 6), (9, 5), (11, 6)), *_each(qaoa, (10, 2))]}
# With the number of shots.
_SAMPLES = {
    "table": (
        1024,
        [*_each(dense, (10, 6), (16, 4)), *_each(iqp, (18, 0.4)), *_each(qaoa, (20, 2))],
    ),
    "chain": (4096, _each(ladder, (30, 2), (100, 3), (60, 5), (40, 6))),
    "marginals": (1024, _each(grid, (3, 2), (3, 3), (4, 2))),
    "stepwise": (
        256,
        [
            *_each(clifford_t, (20, 10, 14), (30, 10, 28)),
            *_each(grid, (4, 3)),
            *_each(qaoa, (20, 1)),
        ],
    ),
    "forward": (
        4096,
        [*_each(clifford_t, (30, 20, 16), (100, 20, 14)), *_each(dense, (12, 10), (20, 6))],
    ),
}
_NOISY_SAMPLES = {
    "forward": (
        4096,
        [*_each(clifford_t, (30, 10, 6), (60, 10, 10)), *_each(dense, (8, 8), (12, 4))],
    ),
    "faults": (
        128,
        [*_each(clifford_t, (20, 5, 6)), *_each(ladder, (20, 2)), *_each(dense, (8, 3))],
    ),
}


def _noise() -> Any:
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), ["cx", "cz"])
    return model


def _neighbours(circuit: Circuit, count: int) -> dict[str, Any]:
    """ZZ on about so many pairs of qubits."""
    starts = range(0, circuit.width - 1, max(1, circuit.width // count))
    return {"observable": {("I" * i + "ZZ").ljust(circuit.width, "I"): 1.0 for i in starts}}


def trials(seed: int) -> Iterator[Trial]:
    def make(
        query: str, method: str, family: partial[Circuit], subject: Any, noise: Any = None
    ) -> Trial:
        name = f"{family.func.__name__}{family.args}" + (" with noise" if noise else "")
        circuit = family(Random(f"{seed} {name}"))
        loaded = sopsim.load(circuit.to_qiskit(), noise=noise)
        return Trial(
            name, query, method, loaded, subject or _neighbours(circuit, 1 if noise else 8)
        )

    for method, families in _AMPLITUDES.items():
        yield from (make("amplitude", method, family, {"bits": 0}) for family in families)
    for observables, samples, noise in (
        (_OBSERVABLES, _SAMPLES, None),
        (_NOISY_OBSERVABLES, _NOISY_SAMPLES, _noise()),
    ):
        for method, families in observables.items():
            yield from (make("expectation", method, family, None, noise) for family in families)
        for method, (shots, families) in samples.items():
            yield from (make("sample", method, f, {"shots": shots}, noise) for f in families)
