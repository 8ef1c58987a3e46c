"""What every way of drawing shots offers, once it is planned."""

from typing import Protocol

import numpy as np

from sopsim.bit_arrays import Words
from sopsim.planning.choose import Candidate
from sopsim.runtime.run import Run


class ShotPlan(Candidate, Protocol):
    """It is priced for some number of shots, but draws any number, any number of times.

    It holds no `Run` and no closure, so it can be pickled and used from several threads.
    """

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        """A row for each wanted wire, with shot s at bit s % 64 of word s // 64.

        The bits past the last shot are arbitrary.
        """
