"""Sampling given projections, by measuring in their place and keeping the shots that agree."""

from dataclasses import dataclass

import numpy as np

from sopsim.bit_arrays import Words, pack, unpack
from sopsim.circuits.gates import PROJECT, Gates, concatenate
from sopsim.circuits.writer import GateWriter
from sopsim.runtime.run import Run
from sopsim.sampling.shot_plan import ShotPlan


def with_projections_measured(gates: Gates) -> Gates:
    """Each PROJECT sets a new wire instead, where its literal holds."""
    places = np.flatnonzero(gates.kinds == PROJECT).tolist()
    width, runs, done = gates.num_wires + len(places), [], 0
    for copy, place in enumerate(places, gates.num_wires):
        writer = GateWriter()
        writer.x(copy, (int(gates.literals[gates.starts[place]]),))
        runs += [gates.take(np.arange(done, place)), writer.finish(width)]
        done = place + 1
    return concatenate([*runs, gates.take(np.arange(done, len(gates)))])


@dataclass(frozen=True)
class RejectionPlan:
    """`measured` draws the wanted wires and then the new ones. Its price is for the first try."""

    measured: ShotPlan
    num_wanted: int
    seconds: float
    memory: float
    width: int

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        kept, batch = np.zeros((self.num_wanted, 0), np.uint8), 2 * shots
        while kept.shape[1] < shots:
            drawn = self.measured.draw(batch, rng, run)
            run.require_memory(2 * len(drawn) * batch, "sampling this branch of the circuit")
            bits = unpack(drawn, batch)
            agreeing = bits[: self.num_wanted, bits[self.num_wanted :].all(axis=0)]
            kept, batch = np.concatenate((kept, agreeing), axis=1), 2 * batch
        return pack(kept[:, :shots])
