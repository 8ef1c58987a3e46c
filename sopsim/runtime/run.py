"""One query in progress: its limits, its threads and its progress."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from typing import TypeVar

from sopsim.errors import CancelledError, LimitError, TimeLimitError
from sopsim.runtime.machine import available_cores, default_memory_limit
from sopsim.runtime.options import (
    DEFAULT_WORK_LIMIT,
    Options,
    check_options,
)
from sopsim.runtime.progress import Progress
from sopsim.runtime.units import format_bytes, format_seconds

Item = TypeVar("Item")
Result = TypeVar("Result")

_ALWAYS_FREE_BYTES = 1 << 20


class Run:
    """Use as `with Run(options) as run`. Long loops call `check` several times a second."""

    def __init__(self, options: Options | None = None, query: str | None = None) -> None:
        """`query` is a key of `METHODS`: it says which methods the options may force."""
        self.options: Options = options or {}
        check_options(self.options, query)
        self.method = self.options.get("method")
        self.threads = self.options.get("threads") or available_cores()
        self.executor = self.options.get("executor")
        self.work_limit = self.options.get("work_limit") or DEFAULT_WORK_LIMIT
        self.progress = Progress(self.options.get("progress"))
        self._deadline = time.monotonic() + (self.options.get("timeout") or math.inf)
        self._cancel = self.options.get("cancel")
        self.spent = 0.0  # of the work limit
        self._abandoned = False
        self._pool: ThreadPoolExecutor | None = None
        self._busy = False

    def __enter__(self) -> Run:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._abandoned = True
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self.progress.close(finished=kind is None)

    @cached_property
    def memory_limit(self) -> float:
        return self.options.get("memory_limit") or default_memory_limit()

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def check(self) -> None:
        """Raise if the query should stop."""
        if self._abandoned or (self._cancel is not None and self._cancel.is_set()):
            raise CancelledError("the query was cancelled")
        if self.seconds_left < 0:
            raise TimeLimitError(f"stopped at the timeout of {self.options['timeout']:g} s")
        self.progress.refresh()

    def has_room_for(self, size: float) -> bool:
        # Finding the default limit costs more than a small job does.
        is_small = size < _ALWAYS_FREE_BYTES and not self.options.get("memory_limit")
        return is_small or size <= self.memory_limit

    def require_memory(self, size: float, what: str) -> None:
        """Refuse, before allocating, if `what` would pass the memory limit."""
        if not self.has_room_for(size):
            raise LimitError(
                f"{what} needs {format_bytes(size)}, but memory_limit is "
                f"{format_bytes(self.memory_limit)}"
            )

    def require_seconds(self, seconds: float, detail: str = "") -> None:
        """Refuse, before starting, work that is estimated to pass the work limit."""
        if seconds > self.work_limit:
            raise LimitError(
                f"this job is estimated to take {format_seconds(seconds)}{detail}, but work_limit "
                f"is {format_seconds(self.work_limit)}; raise work_limit (--work-limit) to run it"
            )

    def spend(self, seconds: float, detail: str = "") -> None:
        """Like `require_seconds`, for one of the steps that share the query's work limit."""
        if self.progress.is_muted:
            self.require_seconds(seconds, detail)
        else:
            self.require_seconds(self.spent + seconds, detail)
            self.spent += seconds

    def paid_for(self, seconds: float) -> AbstractContextManager[None]:
        """A piece of a job that was admitted whole: its own plans add to no budget and no bar."""
        return self.progress.counted_as(seconds)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Apply `function` on this run's threads. A map inside another stays on its thread."""

        def checked(item: Item) -> Result:
            self.check()
            return function(item)

        if self._busy or self.threads == 1 or len(items) < 2:
            return [checked(item) for item in items]
        with self._threads() as pool:
            return list(pool.map(checked, items))

    @contextmanager
    def _threads(self) -> Iterator[ThreadPoolExecutor]:
        # A pool of the run's own is safe across a fork, and between concurrent queries.
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self.threads, "sopsim")
        self._busy = True
        try:
            yield self._pool
        finally:
            self._busy = False
