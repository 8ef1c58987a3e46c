"""The process that holds one simulator: pickled jobs come in, and pickled messages go out."""

from __future__ import annotations

import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from random import Random
from typing import Any

import numpy as np

from benchmarks import families
from benchmarks.answers import parity_means
from benchmarks.circuits import SHOT_QUERIES, Circuit, Job, Sweep
from benchmarks.simulators import SIMULATORS, Declined, Simulator

READY, TIMED, DONE, DECLINED, FAILED = "ready", "timed", "done", "declined", "failed"
_MOST_RUNS = 5
_SECONDS_FOR_REPEATS = 0.5


def plain_value(query: str, result: Any) -> Any:
    """A result in built-in types, which any interpreter can unpickle."""
    if query == "detect":
        rows = result[:2]
        if not result.packed:
            rows = [np.packbits(part, axis=1, bitorder="little") for part in rows]
        result = np.unpackbits(np.hstack(rows), axis=1, bitorder="little")
    if query in SHOT_QUERIES:
        return parity_means(result)
    if query in ("amplitudes", "sweep", "gradient"):
        return np.asarray(result, complex).tolist()
    return bool(result) if query == "equivalent" else complex(result)


def _small_job(query: str) -> Job:
    if query == "detect":
        return Job(query, Circuit(0), 10, stim_text=families.surface_code(3))
    if query in ("sweep", "gradient"):
        return Job(query, families.brickwork(2, 1), Sweep({"ZZ": 1}, [[0.5] * 8]))
    circuit = families.clifford_t(6, 6, 8, Random(0))
    bits = "0" * circuit.width
    arguments = {"amplitude": bits, "amplitudes": [bits], "expectation": "ZZIIII"}
    return Job(query, circuit, 10 if query in SHOT_QUERIES else arguments.get(query, circuit))


def _messages(simulator: Simulator, job: Job, rehearse: bool) -> Iterator[tuple[str, Any]]:
    """READY once the untimed work is over, TIMED after each run, and then DONE."""
    try:
        # Imports and compilation to machine code stay off the clock.
        with suppress(Declined):
            simulator.prepare(job if rehearse else _small_job(job.query))()
        call = simulator.prepare(job)
        yield READY, None
        spent = 0.0
        for _ in range(_MOST_RUNS):
            start = time.perf_counter()
            result = call()
            seconds = time.perf_counter() - start
            yield TIMED, seconds
            if (spent := spent + seconds) > _SECONDS_FOR_REPEATS:
                break
        yield DONE, plain_value(job.query, result)
    except Declined:
        yield DECLINED, None
    except Exception as error:
        yield FAILED, f"{type(error).__name__}: {error}"


def main(name: str) -> None:
    # Whatever a simulator prints must not get among the messages.
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    jobs = os.fdopen(0, "rb")
    while jobs.peek():
        for message in _messages(SIMULATORS[name], *pickle.load(jobs)):
            pickle.dump(message, channel)
            channel.flush()


if __name__ == "__main__":
    main(sys.argv[1])
