"""Holding BLAS to one thread, for work that spreads over the cores by itself or is too small to."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


class _BlasThreads:
    """The limit is process-wide, so the first query to need it sets it and the last lifts it."""

    def __init__(self) -> None:
        self._controller = ThreadpoolController()
        self._lock = threading.Lock()
        self._users = 0

    @contextmanager
    def single(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limits = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limits.restore_original_limits()


_blas_threads = cache(_BlasThreads)
if hasattr(os, "register_at_fork"):  # A child must not inherit a lock that another thread holds.
    os.register_at_fork(after_in_child=_blas_threads.cache_clear)


def single_threaded_blas() -> AbstractContextManager[None]:
    return _blas_threads().single()
