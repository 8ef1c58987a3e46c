"""Running independent pieces of a query on the caller's executor."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

from sopsim import costs
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_SECONDS = 0.1
_MOST_IN_FLIGHT = 1024


def is_remote(run: Run, seconds: float, is_divided: bool) -> bool:
    """Whether work goes to the executor: all that is sliced or branched, and all that is long."""
    return run.executor is not None and (is_divided or seconds > costs.REMOTE_JOB)


def _work(function: Callable[[Item, Run], Result], item: Item, options: Options) -> Result:
    with Run(options) as run:
        return function(item, run)


def map_remotely(
    function: Callable[[Item, Run], Result], items: Sequence[Item], worth: float, run: Run
) -> list[Result]:
    """`function(item, run)` for each item, in order. Each gets one thread of a worker.

    The pieces are pure, so an engine such as Dask may run one again after losing a worker.
    """
    executor: Any = run.executor
    if hasattr(executor, "get_executor"):  # Dask's own futures are not `concurrent.futures` ones.
        executor = executor.get_executor(pure=False)
    options = Options(
        threads=1, progress=False, memory_limit=run.memory_limit, work_limit=run.work_limit
    )
    results: dict[int, Result] = {}
    running: dict[Future[Result], int] = {}
    try:
        while len(results) < len(items):
            run.check()
            sent = len(results) + len(running)
            if sent < len(items) and len(running) < _MOST_IN_FLIGHT:
                limited: Options = {**options, "timeout": max(run.seconds_left, _POLL_SECONDS)}
                running[executor.submit(_work, function, items[sent], limited)] = sent
                continue
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                results[running.pop(future)] = future.result()
                run.progress.advance(worth / len(items))
    finally:
        for future in running:
            future.cancel()
    return [results[index] for index in range(len(items))]
