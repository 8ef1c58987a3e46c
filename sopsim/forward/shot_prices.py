"""What the steps of a shot program cost, before any shot has been run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.forward.shot_program import ShotProgram
from sopsim.kernels.forward import shot_codes as codes
from sopsim.kernels.forward.shot_steps import PASSES, STEP_WORK

_CACHED_WIDTH = 18


@dataclass(frozen=True)
class TableWork:
    """It supposes that every measurement on the table can go either way."""

    entries: NDArray[np.float64]  # by step, how many a group passes over
    is_cached: NDArray[np.bool_]
    branches: NDArray[np.float64]  # by step, the groups that coins and outcomes can make
    faulty: NDArray[np.float64]  # by step, the share of shots that a fault has set apart

    @staticmethod
    def of_steps(steps: Words, splits: Words, sign_faults: float = 0.0) -> TableWork:
        kinds, widths = steps[:, codes.KIND], steps[:, codes.WIDTH]
        faulty = -np.expm1(-sign_faults * np.arange(len(steps)) / max(len(steps), 1))
        entries = np.take(PASSES, kinds) * 2.0**widths
        return TableWork(entries, widths <= _CACHED_WIDTH, 2.0 ** np.minimum(splits, 64), faulty)

    @staticmethod
    def of(programs: Sequence[ShotProgram]) -> TableWork:
        # A segment has no more branches than its own and all that came before.
        totals = np.cumsum([0, *(program.splits.max(initial=0) + 1 for program in programs)])
        return TableWork.of_steps(
            np.concatenate([program.steps.steps for program in programs]),
            np.concatenate([p.splits + total for p, total in zip(programs, totals, strict=False)]),
            sum(program.sign_faults for program in programs),
        )

    def _groups(self, shots: int) -> NDArray[np.float64]:
        return np.minimum(self.branches + self.faulty * shots, shots)

    def seconds(self, shots: int) -> float:
        """For one batch on one thread."""
        entry = np.where(self.is_cached, costs.GROUP_ENTRY, costs.GROUP_ENTRY_IN_MEMORY)
        return float((costs.GROUP_STEP + entry * self.entries) @ self._groups(shots))

    def share(self, work: int, shots: int) -> float:
        """What `run_groups` counted for a batch, over what it would have counted at worst."""
        return work / max(float((STEP_WORK + self.entries) @ self._groups(shots)), 1)
