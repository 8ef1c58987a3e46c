"""Sharing shots out among a circuit's branches, and drawing each branch's bits."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, words_for
from sopsim.circuits.circuit import Circuit
from sopsim.dynamic.branch import Branch, EndlessLoopError
from sopsim.dynamic.endless import refuse_if_endless
from sopsim.dynamic.packed import by_shot, tally, value_rows, wires_of
from sopsim.errors import LimitError, TimeLimitError
from sopsim.runtime.run import Run
from sopsim.sampling.routes import sample_wires

# A loop is refused ahead of its limit only when it is more likely than not to get there.
_ENDLESS_CHANCE = 0.5


class _Fork(NamedTuple):
    """A branch that is not copied from its parent until its turn comes."""

    parent: Branch
    shots: int
    wires: list[int]
    outcome: list[int]
    ways: int

    def start(self) -> Branch:
        branch = self.parent.fork()
        branch.decide(self.wires, self.outcome, self.ways)
        return branch


def sample_branches(
    circuit: Circuit,
    shots: int,
    report: Callable[[Branch], NDArray[np.int32]],
    rng: np.random.Generator,
    run: Run,
) -> Iterator[tuple[Branch, int, Words]]:
    """Each branch that shots end in, how many do, and a row for each value that `report` picks."""
    pending: list[_Fork | None] = [None] if shots else []
    while pending:
        fork = pending.pop()
        count = fork.shots if fork else shots
        branch = fork.start() if fork else Branch(circuit, circuit.body)
        deferrals = branch.deferrals
        try:
            wires, drawn = _next_draw(branch, count, report, rng, run)
        except LimitError as error:
            if branch.deferrals == deferrals or isinstance(
                error, TimeLimitError | EndlessLoopError
            ):
                raise
            # Controls can make a circuit hard whose branches are all easy. Starting again from the
            # last outcome drawn, and no earlier, leaves the distribution as it is.
            branch = fork.start() if fork else Branch(circuit, circuit.body)
            branch.defers = False
            wires, drawn = _next_draw(branch, count, report, rng, run)
        if not wires:
            yield branch, count, drawn
            continue
        refuse_if_endless(branch, _ENDLESS_CHANCE, run)
        distinct, counts = tally(by_shot(drawn, count), (len(wires) + 7) >> 3, run)
        outcomes = np.unpackbits(distinct, axis=1, count=len(wires), bitorder="little").tolist()
        for outcome, share in zip(outcomes, counts, strict=True):
            pending.append(_Fork(branch, share, wires, outcome, len(counts)))


def _next_draw(
    branch: Branch,
    shots: int,
    report: Callable[[Branch], NDArray[np.int32]],
    rng: np.random.Generator,
    run: Run,
) -> tuple[list[int], Words]:
    """The wires of the next decision and their bits, or at the end none and the reported bits."""
    decision = branch.advance(run)
    values = 2 * np.array(decision, np.int32) if decision else report(branch)
    values = branch.wiring.all_settled(values)
    wires = wires_of(values)
    if len(wires):
        words = sample_wires(branch.wiring.gates(), wires.tolist(), shots, rng, run)
    else:
        words = np.zeros((0, words_for(shots)), np.uint64)
    return decision, value_rows(values, words.view(np.int64))
