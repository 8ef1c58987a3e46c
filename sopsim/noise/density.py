"""The method "density": means from transfer matrices, with wires traced out as they die.

They are multiplied as a network, or as lists of the few Paulis that matter, whichever is cheaper.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

from sopsim import costs
from sopsim.circuits.circuit import PauliProduct
from sopsim.circuits.gates import Gates
from sopsim.kernels.words import Reals
from sopsim.noise.network_means import NetworkPlan
from sopsim.noise.pair_orders import OrderSearch
from sopsim.noise.pauli_lists import PauliListPlan, PauliListSearch
from sopsim.noise.pauli_network import PauliNetwork, pauli_network
from sopsim.noise.transfer_matrices import Transfer, transfers
from sopsim.observables.cone_batches import Means
from sopsim.observables.mean_methods import Demand
from sopsim.planning.choose import Method, cheapest
from sopsim.runtime.run import Run

DensityPlan = NetworkPlan | PauliListPlan


class DensityMethods:
    """For the light cones of one query, which share the matrices of their channels."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._matrices: dict[Any, Reals] = {}

    def __call__(
        self, gates: Gates, products: Sequence[PauliProduct], demand: Demand
    ) -> Method[Means]:
        run, sizes = self._run, (demand.points, demand.gradients)

        @cache
        def steps() -> list[Transfer]:
            read = sorted({wire for product in products for wire, _ in product})
            return transfers(gates, read, self._matrices, run)

        @cache
        def lists() -> PauliListSearch:
            return PauliListSearch(steps(), products, run)

        @cache
        def network() -> tuple[PauliNetwork, OrderSearch]:
            built = pauli_network(steps(), products, run)
            return built, OrderSearch([tensor.legs for tensor in built.tensors], built.lengths, run)

        def by_lists(stake: float) -> Any:
            found = lists().sums(stake)
            return found and demand.repriced(PauliListPlan(found, *sizes))

        def by_network(stake: float) -> Any:
            built, search = network()
            order = search.best(stake, demand.points * demand.calls * (1 + 2 * demand.gradients))
            return order and demand.repriced(NetworkPlan(built, order, len(products), *sizes, run))

        def price(stake: float) -> Means | None:
            look = costs.DENSITY_STEP * len(steps())
            ways = [Method("lists", by_lists, 0, True), Method("network", by_network, look, True)]
            choice = cheapest(ways, run, max(stake, look))
            return None if choice is None else choice.candidate

        look_seconds = costs.DENSITY_LOOK + costs.DENSITY_GATE * len(gates)
        return Method("density", price, look_seconds, searches=True)
