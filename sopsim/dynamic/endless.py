"""Finding out early that a loop will not end.

Each decision simulates everything before it, so reaching the iteration limit one decision at a
time takes quadratic work. A scout instead assumes that each decision goes as it last did, and asks
only now and then how likely that still is.
"""

from sopsim.dynamic.blocks import EndlessLoopError
from sopsim.dynamic.branch import Branch
from sopsim.errors import InputError
from sopsim.observables.mean_methods import Demand, pauli_weights
from sopsim.runtime.run import Run

_SUSPECT_REPEATS = (32, 512)
_STRIDE = 4


def refuse_if_endless(branch: Branch, chance: float, demand: Demand, run: Run) -> None:
    """Raise if a branch at a decision is shown to have more than `chance` of passing the limit."""
    start = branch.repeats()
    if start not in _SUSPECT_REPEATS:
        return
    least_weight = chance * _weight(branch, demand, run)
    if least_weight <= 0:
        return
    scout = branch.fork()
    horizon = start * _STRIDE
    try:
        while (wires := scout.advance(run)) and scout.repeats() >= start:
            if len(scout.last_outcome()) != len(wires):
                return
            if scout.repeats() >= horizon:
                if _weight(scout, demand, run) <= least_weight:
                    return
                horizon *= _STRIDE
            scout.decide(wires, scout.last_outcome())
    except EndlessLoopError:
        if _weight(scout, demand, run) > least_weight:
            raise
    except InputError:
        # An expression failed on the scout's path, which no shot need take.
        return


def _weight(branch: Branch, demand: Demand, run: Run) -> float:
    return float(pauli_weights(branch.wiring.gates(), [{}], run, demand)[0])
