"""Sample every MQT Bench algorithm, as built and as transpiled, with sopsim and with Aer.

Circuits and Aer's results are kept in the output folder, so a second run times only sopsim.
"""

from __future__ import annotations

import argparse
import json
import logging
import math
import multiprocessing
import os
import pickle
import re
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import psutil
from numba.core.event import install_recorder
from qiskit import QuantumCircuit, transpile

import sopsim

SIZES = (12, 20, 40, 100)
FORMS = ("built", "transpiled")
AER_METHODS = ("matrix_product_state", "automatic")
SHOTS = 1024
TOLERATED_RATIO = 3
_NEARBY = (0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6)  # many algorithms have only some sizes
_PREPARING_SECONDS, _POLL_SECONDS = 120, 0.1
_MOST_RUNS, _SECONDS_FOR_REPEATS = 3, 1.0


class Timing(NamedTuple):
    """`ones` is the share of shots that set each bit. A failure takes infinitely long."""

    seconds: float
    note: str
    ones: list[float]


def failure(note: str) -> Timing:
    return Timing(math.inf, note, [])


# What follows runs in a process of its own, which is stopped if it takes too long.

_sampler: Callable[[Event], dict[str, int]]


class Deadline(Event):
    """Is set once the clock has run for some seconds."""

    def __init__(self, clock: Callable[[], float], seconds: float) -> None:
        super().__init__()
        self._clock, self._end = clock, clock() + seconds

    def is_set(self) -> bool:
        return self._clock() > self._end


def write_circuit(algorithm: str, size: int, form: str, path: Path) -> None:
    from mqt.bench import BenchmarkLevel, get_benchmark
    from mqt.bench.targets import get_target_for_gateset

    for offset in _NEARBY:
        try:
            circuit = get_benchmark(algorithm, BenchmarkLevel.ALG, size + offset)
        except ValueError:
            continue
        if form == "transpiled":
            target = get_target_for_gateset("ibm_falcon", circuit.num_qubits)
            circuit = get_benchmark(circuit, BenchmarkLevel.NATIVEGATES, target=target)
        # QPY cannot read back some of the library's gates.
        path.with_suffix(".part").write_bytes(pickle.dumps(circuit))
        path.with_suffix(".part").replace(path)
        return
    raise ValueError(f"there is no circuit of about {size} qubits")


def prepare_sampler(path: Path, method: str, threads: int | None) -> None:
    """Aer's translation of gates that it does not know stays off the clock."""
    global _sampler
    circuit: QuantumCircuit = pickle.loads(path.read_bytes())
    if not circuit.num_clbits:
        circuit.measure_all()
    if method == "sopsim":

        def sample(deadline: Event) -> dict[str, int]:
            return sopsim.sample(circuit, SHOTS, seed=1, cancel=deadline, threads=threads)

        _sampler = sample
        return
    from qiskit_aer import AerSimulator

    logging.getLogger("qiskit_aer").setLevel(logging.ERROR)  # Or it logs each refusal.
    backend = AerSimulator(method=method, max_parallel_threads=threads or 0)
    # A stabilizer state has no limit on its width, which Aer's own target would impose.
    target = AerSimulator(method="matrix_product_state", n_qubits=circuit.num_qubits).target
    if not set(circuit.count_ops()) <= {*backend.operation_names, "barrier"}:
        circuit = transpile(circuit, target=target, optimization_level=0)

    def sample_with_aer(_: Event) -> dict[str, int]:
        return backend.run(circuit, shots=SHOTS, seed_simulator=1).result().get_counts()

    _sampler = sample_with_aer


def run_sampler(clock: Callable[[], float], timeout: float) -> Timing:
    """A run that had to compile kernels does not count."""
    while True:
        with install_recorder("numba:compile") as compilations, suppress(sopsim.CancelledError):
            start, counts = clock(), None
            counts = _sampler(Deadline(clock, timeout))
            seconds = clock() - start
        if not compilations.buffer:
            break
    if counts is None:
        return failure("timed out")
    bits = np.array([[bit == "1" for bit in key.replace(" ", "")] for key in counts])
    return Timing(seconds, "", (np.array(list(counts.values())) @ bits / SHOTS).tolist())


class Child:
    """Runs one function at a time, and starts afresh after one that did not return in time."""

    def __init__(self, counts_cpu_time: bool) -> None:
        self._counts_cpu_time = counts_cpu_time
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(["mqt.bench", "qiskit_aer", "sopsim.queries.sample"])
        self._start()

    def _start(self) -> None:
        self._pool = self._context.Pool(1)
        self._process = psutil.Process(self._pool.apply(os.getpid))

    def _clock(self) -> float:
        return sum(self._process.cpu_times()[:2]) if self._counts_cpu_time else time.monotonic()

    def call(self, timeout: float, function: Callable[..., Any], *arguments: Any) -> Any:
        """What the function returns, or a `failure`."""
        try:
            deadline = Deadline(self._clock, timeout)
            result = self._pool.apply_async(function, arguments)
            while not result.ready() and not deadline.is_set():
                result.wait(_POLL_SECONDS)
            return result.get(0)
        except (multiprocessing.TimeoutError, psutil.NoSuchProcess):
            self.close()
            self._start()
            return failure("timed out")
        except Exception as error:
            return failure(f"{type(error).__name__}: {error}"[:100])

    def close(self) -> None:
        self._pool.terminate()
        self._pool.join()


class Survey:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options, self._child = options, Child(options.cpu_time)
        options.out.mkdir(parents=True, exist_ok=True)
        self._file = options.out / f"aer-{'cpu' if options.cpu_time else 'wall'}.json"
        self._known = json.loads(self._file.read_text()) if self._file.exists() else {}

    def _time(self, path: Path, method: str, timeout: float) -> Timing:
        """The best of a few runs. sopsim keeps its own time limit, as it may have to compile."""
        is_cpu, is_ours = self._options.cpu_time, method == "sopsim"
        threads, clock = (1, time.process_time) if is_cpu else (None, time.perf_counter)
        if failed := self._child.call(_PREPARING_SECONDS, prepare_sampler, path, method, threads):
            return failed
        runs: list[Timing] = []
        for _ in range(_MOST_RUNS):
            runs.append(
                self._child.call(
                    timeout + is_ours * _PREPARING_SECONDS, run_sampler, clock, timeout
                )
            )
            spent = sum(run.seconds for run in runs)
            if spent > _SECONDS_FOR_REPEATS:
                break
        return min(runs)

    def _aer(self, algorithm: str, size: int, form: str, path: Path) -> Timing:
        """Its best method. A failure is tried again only with a longer time limit."""
        timeout = self._options.timeout
        limit, *known = self._known.get(path.stem, (0, *failure("")))
        best = Timing(*known)
        if path.exists() if best.seconds < math.inf else limit >= timeout:
            return best
        failed = None
        if not path.exists():
            failed = self._child.call(4 * timeout, write_circuit, algorithm, size, form, path)
        best, timings = failure(f"not made: {failed.note}" if failed else ""), []
        for method in () if failed else AER_METHODS:
            timing = self._time(path, method, min(timeout, 3 * best.seconds + 0.3))
            timings.append(timing._replace(note=timing.note or method))
            best = min(timings, key=lambda timing: timing.seconds)
        self._known[path.stem] = timeout, *best
        self._file.write_text(json.dumps(self._known))
        return best

    def cases(self) -> Iterator[tuple[str, Timing, Timing | None]]:
        """Each case's name and timings. Sizes past the first that Aer cannot do are left out."""
        from mqt.bench.benchmarks import get_available_benchmark_names

        try:
            for algorithm in get_available_benchmark_names():
                for form in FORMS:
                    for size in SIZES:
                        name = f"{algorithm}-{size}-{form}"
                        if not re.search(self._options.pattern, name):
                            continue
                        path = self._options.out / f"{name}.pickle"
                        aer = self._aer(algorithm, size, form, path)
                        is_timed = aer.seconds < math.inf
                        limit = max(self._options.timeout, 2 * TOLERATED_RATIO * aer.seconds)
                        yield name, aer, self._time(path, "sopsim", limit) if is_timed else None
                        if aer.note.endswith("timed out"):
                            break
        finally:
            self._child.close()


def agree(first: Timing, second: Timing) -> bool:
    """Whether every bit is 1 equally often, within six standard deviations."""
    if len(first.ones) != len(second.ones):
        return False
    a, b = np.array(first.ones), np.array(second.ones)
    spread = np.sqrt((a + b) * (2 - a - b) / (2 * SHOTS))
    return bool((abs(a - b) <= 6 * spread).all())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.survey", description=__doc__)
    add = parser.add_argument
    add("pattern", nargs="?", default="", help="run only cases that match, such as 'qft-20-built'")
    add("--timeout", type=float, default=10, help="seconds for one run of Aer (default: 10)")
    add("--cpu-time", action="store_true", help="processor time on one thread, for a busy machine")
    add("--out", type=Path, default=Path("build/survey"), help="(default: build/survey)")
    return parser


def main(arguments: list[str] | None = None) -> int:
    """Returns 1 if some case is too slow, or disagrees with Aer."""
    ratios, behind = [], []
    for name, aer, ours in Survey(_parser().parse_args(arguments)).cases():
        if ours is None:
            print(f"{name:44} left out: {aer.note}", flush=True)
            continue
        ratios.append(ratio := ours.seconds / aer.seconds)
        remark = ours.note or ("" if agree(aer, ours) else "DISAGREES")
        if remark or ratio > TOLERATED_RATIO:
            behind.append(name)
        times = f"sopsim {ours.seconds:8.4f} s   Aer {aer.seconds:8.4f} s {aer.note:21}"
        print(f"{name:44} {times} {ratio:7.2f}x {remark}", flush=True)
    if finite := [ratio for ratio in ratios if ratio < math.inf]:
        print(
            f"{len(ratios) - len(behind)} of {len(ratios)} cases agree and are within "
            f"{TOLERATED_RATIO}x of Aer; faster on {sum(ratio < 1 for ratio in ratios)}; geometric "
            f"mean of Aer's time over sopsim's {1 / statistics.geometric_mean(finite):.1f}"
        )
    if behind:
        print("behind:", " ".join(behind))
    return int(bool(behind))


if __name__ == "__main__":
    raise SystemExit(main())
