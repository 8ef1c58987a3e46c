"""Jobs that run in the background, one at a time, and can be cancelled while they run."""

import os
import uuid
from collections.abc import Callable
from threading import Event, Lock, Thread
from typing import Any

from qiskit.primitives import BasePrimitiveJob
from qiskit.providers import BackendV2, JobError, JobStatus, JobTimeoutError, JobV1
from qiskit.providers.jobstatus import JOB_FINAL_STATES

import sopsim

# Takes the job's id and the event that cancels it.
Work = Callable[[str, Event], Any]

_POLL_SECONDS = 0.1
_SIGNALS = ("_cancel", "_finished", "_settling")
# A job may use every core and all of its memory limit, so jobs take turns.
_turn = Lock()


def _forget_parents_jobs() -> None:
    global _turn
    _turn = Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parents_jobs)


class _Task:
    """What both kinds of job share."""

    def __init__(self, work: Work) -> None:
        self._id = str(uuid.uuid4())
        self._status = JobStatus.QUEUED
        self._outcome: Any = None
        self._cancel, self._finished, self._settling = Event(), Event(), Lock()
        Thread(target=self._run, args=(work,), name="sopsim job", daemon=True).start()

    def __getstate__(self) -> dict[str, Any]:
        """Pickling waits for the job to end, as it does for Qiskit's own jobs."""
        self._wait(None)
        return {name: value for name, value in vars(self).items() if name not in _SIGNALS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _cancel=Event(), _finished=Event(), _settling=Lock())
        self._finished.set()

    def _run(self, work: Work) -> None:
        turn = _turn
        while not turn.acquire(timeout=_POLL_SECONDS):
            if self._cancel.is_set():
                return
        try:
            if self._move(JobStatus.RUNNING):
                self._move(JobStatus.DONE, work(self._id, self._cancel))
        except BaseException as error:  # Whatever it is, `result` raises it again.
            self._move(JobStatus.ERROR, error)
        finally:
            turn.release()

    def _move(self, status: JobStatus, outcome: Any = None) -> bool:
        """Change the status, unless it is final already."""
        with self._settling:
            if self._finished.is_set():
                return False
            self._status, self._outcome = status, outcome
            if status in JOB_FINAL_STATES:
                self._finished.set()
            return True

    def status(self) -> JobStatus:
        return self._status

    def cancel(self) -> bool:
        """Stop the job, even in mid-run. Returns False if it had ended."""
        stopped = self._move(JobStatus.CANCELLED, sopsim.CancelledError("the job was cancelled"))
        self._cancel.set()
        return stopped

    def result(self, timeout: float | None = None) -> Any:
        """Wait for the result, or raise the job's error. Ctrl-C cancels the job."""
        if not self._wait(timeout):
            raise JobTimeoutError(f"job {self._id} did not end within {timeout:g} s")
        if self._status is not JobStatus.DONE:
            raise self._outcome
        return self._outcome

    def _wait(self, timeout: float | None) -> bool:
        try:
            # Short waits, because on Windows a signal does not interrupt a long one.
            while timeout is None and not self._finished.wait(_POLL_SECONDS):
                pass
            return self._finished.wait(timeout)
        except KeyboardInterrupt:
            self.cancel()
            raise


class BackendJob(_Task, JobV1):
    def __init__(self, backend: BackendV2, work: Work) -> None:
        _Task.__init__(self, work)
        JobV1.__init__(self, backend, self._id)

    def submit(self) -> None:
        raise JobError("the job has been submitted already")

    def wait_for_final_state(
        self, timeout: float | None = None, wait: float = 5, callback: Any = None
    ) -> None:
        if callback is not None:
            super().wait_for_final_state(timeout, wait, callback)
        elif not self._wait(timeout):
            raise JobTimeoutError(f"job {self._id} did not end within {timeout:g} s")


class PrimitiveJob(_Task, BasePrimitiveJob):
    def __init__(self, work: Work) -> None:
        _Task.__init__(self, work)
        BasePrimitiveJob.__init__(self, self._id)

    def done(self) -> bool:
        return self._status is JobStatus.DONE

    def running(self) -> bool:
        return self._status is JobStatus.RUNNING

    def cancelled(self) -> bool:
        return self._status is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        return self._status in JOB_FINAL_STATES
