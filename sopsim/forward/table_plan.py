"""What the plans for every query on one table have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.forward.table_pricing import TableJob
from sopsim.forward.table_program import lower
from sopsim.forward.table_stages import Stages
from sopsim.runtime.executors import is_remote, map_remotely
from sopsim.runtime.run import Run


class TablePlan:
    """A candidate for `choose`. The gates are lowered on first use, so pricing compiles nothing.

    It can be pickled and used from several threads, which at worst lower the gates twice.
    """

    seconds: float
    memory: float

    def __init__(self, job: TableJob) -> None:
        self.job, self.width = job, job.width
        self._stages: Stages | None = None

    def state_stages(self, run: Run) -> Stages:
        if self._stages is None:
            self._stages = Stages(lower(self.job.gates, run))
        return self._stages


def over_rows(
    function: Callable[[Any, Run], NDArray[Any]], rows: NDArray[Any], seconds: float, run: Run
) -> NDArray[Any]:
    """`function(rows, run)`, in pieces on the run's executor if it has one and that pays."""
    if not len(rows) or not is_remote(run, seconds, False):
        return function(rows, run)
    pieces = np.array_split(rows, min(len(rows), int(seconds / costs.TABLE_REMOTE_PIECE) + 2))
    return np.concatenate(map_remotely(function, pieces, seconds, run))
