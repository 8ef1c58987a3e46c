"""Finding simulators, and timing each in a process of its own that can be stopped."""

from __future__ import annotations

import contextlib
import pickle
import subprocess
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

import psutil

from benchmarks.circuits import Job
from benchmarks.simulators import SIMULATORS, SOPSIM_PACKAGE
from benchmarks.worker import DONE, FAILED, READY, TIMED

TIMED_OUT = "timed out"
_ROOT = Path(__file__).parent.parent
_SECONDS_TO_PREPARE = 120
_PRINT_VERSIONS = """
import importlib.metadata, sys
for package in sys.argv[1:]:
    try:
        print(package, importlib.metadata.version(package))
    except importlib.metadata.PackageNotFoundError:
        pass
"""


@dataclass(frozen=True)
class Installation:
    python: str
    version: str


@dataclass
class Outcome:
    """`status` is DONE, DECLINED, FAILED or TIMED_OUT. A failure's `value` says what went wrong."""

    status: str
    seconds: float | None = None
    value: Any = None
    verdict: str | None = None


def find_packages(pythons: Sequence[str]) -> dict[str, Installation]:
    """The first interpreter that holds each simulator's package."""
    packages = {simulator.package for simulator in SIMULATORS.values()}
    found: dict[str, Installation] = {}
    for python in pythons:
        listing = subprocess.check_output([python, "-c", _PRINT_VERSIONS, *packages], text=True)
        for package, version in map(str.split, listing.splitlines()):
            found.setdefault(package, Installation(python, version))
    return found


class Worker:
    """One simulator. Its process serves job after job, and is replaced after a timeout."""

    def __init__(self, name: str, python: str) -> None:
        self._command = [python, "-m", "benchmarks.worker", name]
        # sopsim compiles a kernel when a job first needs it, so a small job would not warm it up.
        # A forced method may be hopeless, and a rehearsal is not held to the timeout.
        simulator = SIMULATORS[name]
        self._rehearse = simulator.package == SOPSIM_PACKAGE and simulator.method is None
        self._process: subprocess.Popen[bytes] | None = None
        self._inbox: SimpleQueue[tuple[str, Any]] = SimpleQueue()

    def time(self, job: Job, timeout: float) -> Outcome:
        """The best of a few runs, each of which has `timeout` seconds."""
        self._send(job)
        times = []
        try:
            kind, value = self._inbox.get(timeout=_SECONDS_TO_PREPARE)
            while kind in (READY, TIMED):
                if kind == TIMED:
                    times.append(value)
                kind, value = self._inbox.get(timeout=timeout)
        except Empty:
            self.close()
            return Outcome(TIMED_OUT)
        if kind == FAILED:
            self.close()
        return Outcome(kind, min(times) if kind == DONE else None, value)

    def close(self) -> None:
        if self._process is None:
            return
        with contextlib.suppress(psutil.NoSuchProcess):
            for child in psutil.Process(self._process.pid).children(recursive=True):
                child.kill()
        self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.close()
        self._process = None

    def _send(self, job: Job) -> None:
        if self._process is None:
            self._process = subprocess.Popen(
                self._command,
                cwd=_ROOT,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            self._inbox = SimpleQueue()
            threading.Thread(
                target=_relay, args=(self._process.stdout, self._inbox), daemon=True
            ).start()
        assert self._process.stdin is not None
        with contextlib.suppress(BrokenPipeError):  # The relay reports that the process ended.
            pickle.dump((job, self._rehearse), self._process.stdin)
            self._process.stdin.flush()


def _relay(stream: IO[bytes], inbox: SimpleQueue[tuple[str, Any]]) -> None:
    with stream, contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(stream))
    inbox.put((FAILED, "the process ended"))
