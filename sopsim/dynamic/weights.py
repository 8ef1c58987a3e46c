"""Every branch of a circuit that carries weight, for results that average over measurements."""

import heapq
import itertools
import math
from collections.abc import Iterator

from sopsim.circuits.circuit import Circuit
from sopsim.dynamic.blocks import NEGLIGIBLE_WEIGHT, observed_part
from sopsim.dynamic.branch import Branch
from sopsim.dynamic.deferred_measurement import Wiring
from sopsim.dynamic.endless import refuse_if_endless
from sopsim.errors import LimitError
from sopsim.noise.density import DensityMethods
from sopsim.noise.dilation import dilated
from sopsim.observables.mean_methods import Demand, pauli_weights
from sopsim.runtime.run import Run

MAX_OPEN_BRANCHES = 2048

# An impossible outcome can come out as a few roundings of its decision's whole weight.
_ROUNDING = 2.0**-50


def weighted_branches(circuit: Circuit, run: Run) -> Iterator[Wiring]:
    """The state before the final measurements, as a mixture of unnormalised states."""
    # The heaviest open branch goes first, so that what is left of a loop shrinks fastest.
    heap: list[tuple[float, int, int, Branch]] = []
    tiebreak = itertools.count()
    circuit, sites = dilated(observed_part(circuit), run)
    demand = Demand(other_method=DensityMethods(run) if sites else None)
    started = [(1.0, Branch(circuit, circuit.body))]
    while True:
        for weight, branch in started:
            if wires := branch.advance(run):
                heapq.heappush(heap, (-weight, next(tiebreak), wires[0], branch))
            else:
                yield branch.wiring
        if not heap or (
            -heap[0][0] < NEGLIGIBLE_WEIGHT
            and -math.fsum(entry[0] for entry in heap) < NEGLIGIBLE_WEIGHT
        ):
            return
        if len(heap) > MAX_OPEN_BRANCHES:
            raise LimitError(
                f"the circuit's control flow has more than {MAX_OPEN_BRANCHES:,} branches to "
                "average over; use sample"
            )
        negated_weight, _, wire, branch = heapq.heappop(heap)
        refuse_if_endless(branch, NEGLIGIBLE_WEIGHT / -negated_weight, demand, run)
        started = _outcomes(branch, wire, demand, run)


def only_branch(circuit: Circuit, run: Run) -> Wiring | None:
    """The one state of `weighted_branches`, if no outcome has to be known. Angles may be free."""
    circuit, _ = dilated(observed_part(circuit), run)
    branch = Branch(circuit, circuit.body)
    return None if branch.advance(run) else branch.wiring


def _outcomes(branch: Branch, wire: int, demand: Demand, run: Run) -> list[tuple[float, Branch]]:
    weights = pauli_weights(branch.wiring.gates(), [{wire: "0"}, {wire: "1"}], run, demand).tolist()
    possible = [value for value in (0, 1) if weights[value] > _ROUNDING * sum(weights)]
    forks = []
    for value in possible:
        fork = branch.fork()
        fork.decide([wire], [value], len(possible))
        forks.append((weights[value], fork))
    return forks
