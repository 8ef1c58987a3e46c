"""Holding BLAS to one thread, for work that spreads over the cores by itself or is too small to."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


def _on_a_passing_thread(action: Callable[[], object]) -> None:
    """threadpoolctl heeds only the thread that first set a limit, for as long as that one lives."""
    thread = threading.Thread(target=action, name="sopsim-blas")
    thread.start()
    thread.join()


class _BlasLimit:
    """The limit is process-wide, so the first query to need it sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries: Any = None
        self._limit: Any = None

    def _set(self) -> None:
        self._libraries = self._libraries or ThreadpoolController().select(user_api="blas")
        self._limit = self._libraries.limit(limits=1)

    def _lift(self) -> None:
        if self._limit is not None:
            self._limit.restore_original_limits()
            self._limit = None

    @contextmanager
    def held(self) -> Iterator[None]:
        try:
            with self._lock:
                self._users += 1
                if self._limit is None:
                    _on_a_passing_thread(self._set)
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    _on_a_passing_thread(self._lift)

    def after_fork(self) -> None:
        """The queries that held the limit, and perhaps the lock, are not in the child."""
        self._lock, self._users = threading.Lock(), 0
        self._lift()


_blas_limit = _BlasLimit()
single_threaded_blas = _blas_limit.held
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas_limit.after_fork)
