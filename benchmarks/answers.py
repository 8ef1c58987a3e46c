"""Checking answers: against the construction where it gives one, or else against each other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.circuits import SHOT_QUERIES, Job
from benchmarks.simulators import SIMULATORS

RIGHT, WRONG, DISPUTED, UNCHECKED = "right", "wrong", "disputed", "unchecked"
_SIGMAS = 6


@dataclass(frozen=True)
class Answer:
    value: Any
    tolerance: float = 0
    modulus_only: bool = False


def parity_means(samples: Any) -> list[float]:
    """How often each bit is 1, and how often it differs from the next.

    `samples` is an array with a column for each qubit, or counts with qubit 0 rightmost.
    """
    weights = None
    if isinstance(samples, Mapping):
        weights = list(samples.values())
        samples = [[bit == "1" for bit in reversed(key)] for key in samples]
    bits = np.asarray(samples, bool)
    parities = np.hstack((bits, bits[:, 1:] ^ bits[:, :-1]))
    return np.average(parities, axis=0, weights=weights).tolist()


def agree(job: Job, first: Answer, second: Answer) -> bool:
    if job.query == "equivalent":
        return first.value == second.value
    ours, theirs = np.asarray(first.value), np.asarray(second.value)
    if ours.shape != theirs.shape:
        return False
    if job.query in SHOT_QUERIES:
        mean = (ours + theirs) / 2
        allowed = _SIGMAS * np.sqrt(2 * mean * (1 - mean) / job.argument)
    else:
        is_amplitude = job.query in ("amplitude", "amplitudes")
        if is_amplitude and (first.modulus_only or second.modulus_only):
            ours, theirs = np.abs(ours), np.abs(theirs)
        # An absolute tolerance would pass any answer for a wide circuit's tiny amplitudes.
        typical = 2 ** (-job.circuit.width / 2) if is_amplitude else 1
        allowed = max(first.tolerance, second.tolerance) * np.maximum(np.abs(ours), typical)
    return bool((np.abs(ours - theirs) <= allowed).all())


def judge(job: Job, known: Any, values: Mapping[str, Any]) -> dict[str, str]:
    """A verdict on each simulator's value. Two modes of one package do not confirm each other."""
    answers = {
        name: Answer(value, SIMULATORS[name].tolerance, SIMULATORS[name].modulus_only)
        for name, value in values.items()
    }
    if known is not None:
        truth = Answer(known)
        return {name: RIGHT if agree(job, a, truth) else WRONG for name, a in answers.items()}
    allies = {
        name: {SIMULATORS[other].package for other in answers if agree(job, answer, answers[other])}
        for name, answer in answers.items()
    }
    confirmed = any(len(packages) > 1 for packages in allies.values())
    unanimous = all(agree(job, a, b) for a in answers.values() for b in answers.values())
    alone = WRONG if confirmed else UNCHECKED if unanimous else DISPUTED
    return {name: RIGHT if len(packages) > 1 else alone for name, packages in allies.items()}
