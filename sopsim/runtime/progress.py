"""A progress bar for long runs, shown only where a person is watching."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.1


def person_is_watching() -> bool:
    """Whether standard error is a terminal, or this is a notebook."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """Work is counted in estimated seconds: `expect` adds to the total, `advance` to the done."""

    def __init__(self, option: bool | Callable[[float], object] | None) -> None:
        self._option = option
        self._total = self._done = 0.0
        self._due = time.monotonic() + (_QUIET_SECONDS if option is None else 0)
        self._muted = 0
        self._bar: Any = None
        self._lock = threading.RLock()

    @property
    def is_muted(self) -> bool:
        return self._muted > 0

    def expect(self, work: float) -> None:
        with self._lock:
            self._total += 0 if self._muted else work

    def advance(self, work: float) -> None:
        with self._lock:
            self._done += 0 if self._muted else work

    @contextmanager
    def counted_as(self, work: float) -> Iterator[None]:
        """Count a piece of work as a whole, whatever its own plans expect."""
        with self._lock:
            self._muted += 1
        try:
            yield
        finally:
            with self._lock:
                self._muted -= 1
        self.advance(work)

    def refresh(self) -> None:
        if self._option is False or time.monotonic() < self._due:
            return
        with self._lock:
            self._due = time.monotonic() + _REFRESH_SECONDS
            self._show(min(self._done / self._total, 1.0) if self._total else 0.0)

    def close(self, finished: bool) -> None:
        if finished and (callable(self._option) or self._bar is not None):
            self._show(1.0)
        if self._bar is not None:
            self._bar.close()

    def _show(self, share: float) -> None:
        if callable(self._option):
            self._option(share)
            return
        if self._bar is None:
            if not (self._option or person_is_watching()):
                self._option = False
                return
            from tqdm.auto import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed} spent, {remaining} left"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, miniters=0)
        self._bar.set_description_str("sopsim" if self._total else "sopsim: planning", False)
        self._bar.update(share - self._bar.n)
