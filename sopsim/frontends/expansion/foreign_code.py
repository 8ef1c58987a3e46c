"""Keeping a query's timeout while a framework builds a definition, which can take for ever."""

import sys
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

from sopsim.runtime.run import Run

Result = TypeVar("Result")

_EVENTS_BETWEEN_CHECKS = 1000


def stoppable(run: Run, function: Callable[[], Result]) -> Result:
    """Call `function`, checking the run now and then as it makes calls of its own."""
    can_stop = run.options.get("timeout") or run.options.get("cancel") is not None
    if not can_stop or sys.getprofile() is not None:
        return function()
    calls = 0

    def on_event(frame: FrameType, event: str, _: object) -> None:
        nonlocal calls
        calls += 1
        if calls < _EVENTS_BETWEEN_CHECKS or frame.f_code.co_name == "__exit__":
            return
        caller = {"call": frame.f_back, "c_call": frame}.get(event)
        package = caller and caller.f_globals.get("__name__", "").partition(".")[0]
        # An exception inside the standard library could leave one of its locks held.
        if caller is not None and package not in sys.stdlib_module_names:
            calls = 0
            run.check()

    sys.setprofile(on_event)
    try:
        return function()
    finally:
        sys.setprofile(None)
