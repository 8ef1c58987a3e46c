"""Sampling from amplitudes alone (Bravyi, Gosset and Liu, arXiv 2112.08499).

Gates are put into the circuit one at a time. If a gate only mixes basis states within each coset
of a small subspace, then a sample from before it becomes a sample from after it by drawing again
within its coset, in proportion to the new squared amplitudes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, from_ints, pack, unpack, words_for
from sopsim.circuits.angles import Angle
from sopsim.circuits.cones import only
from sopsim.circuits.gates import SWAP, Gates, H, X
from sopsim.contraction.prepared import prepare, term_values
from sopsim.reduction.build import OPEN, build_seconds, reduce_gates
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.sampling.draws import affine_values, coin_flips, run_classically

_WIDEST_INSERTED = 4
_SHOT_BYTES = 1 << 26  # the candidates of one batch of shots
# Earlier circuits are cheaper than the last; this is their typical share of its cost.
_TYPICAL_SHARE = 0.25


class _Step(NamedTuple):
    """Put in one gate, which mixes along these directions, given as rows of bits."""

    gate: int
    directions: NDArray[np.uint8]


def _is_clifford(kind: int, literals: list[int], angle: Angle | None) -> bool:
    if angle is None:
        return kind != X or len(literals) <= 2
    return not literals or (len(literals) <= 2 and angle * (8 >> len(literals)) % 1 == 0)


def _non_clifford_steps(gates: Gates) -> list[_Step] | None:
    """With all Clifford gates in from the start, each other gate is a function of a few Paulis.

    Carried to the end of the circuit, their X parts are the directions. None if a gate is too wide.
    """
    xs, zs = [0] * gates.num_wires, [0] * gates.num_wires  # bit j belongs to the jth Pauli
    inserted, count = [], 0
    for index, (kind, literals, angle) in enumerate(gates):
        wires = [literal >> 1 for literal in literals]
        if not _is_clifford(kind, literals, angle):
            if len(wires) > _WIDEST_INSERTED:
                return None
            inserted.append((index, count, count + len(wires)))
            for place, wire in enumerate(wires, 1):
                (xs if kind == X and place == len(wires) else zs)[wire] |= 1 << count
                count += 1
            continue
        if not wires:
            continue
        a, b = wires[0], wires[-1]
        if kind == H:
            xs[a], zs[a] = zs[a], xs[a]
        elif kind == SWAP:
            xs[a], xs[b], zs[a], zs[b] = xs[b], xs[a], zs[b], zs[a]
        elif kind == X and len(wires) == 2:
            xs[b], zs[a] = xs[b] ^ xs[a], zs[a] ^ zs[b]
        elif angle is not None and angle * 2 ** (2 - len(wires)) % 1:  # CZ, or an odd power of S
            zs[a], zs[b] = zs[a] ^ xs[b], zs[b] ^ xs[a]
    parts = unpack(from_ints(xs, words_for(count)), count).T
    return [_Step(index, parts[a:b][parts[a:b].any(axis=1)]) for index, a, b in inserted]


def _hadamard_steps(gates: Gates) -> list[_Step]:
    """In circuit order only an H mixes, and only its own wire."""
    steps = []
    for index in np.flatnonzero(gates.kinds == H).tolist():
        wire = gates.literals[gates.starts[index]] >> 1
        steps.append(_Step(index, (np.arange(gates.num_wires) == wire).astype(np.uint8)[None]))
    return steps


def _candidates(steps: list[_Step]) -> int:
    return sum(1 << len(step.directions) for step in steps if len(step.directions))


def _redraw(
    term: PackedTerm, wires: Words, shots: int, step: _Step, rng: np.random.Generator, run: Run
) -> None:
    offsets = np.zeros((1, len(wires)), np.uint8)
    for direction in step.directions:
        offsets = np.concatenate((offsets, offsets ^ direction))
    batch = 64 * max(1, _SHOT_BYTES // (64 * offsets.size))
    for first in range(0, shots, batch):
        words = slice(first // 64, (first + batch) // 64)
        states = unpack(wires[:, words], min(batch, shots - first)).T
        candidates = (states[:, None] ^ offsets).reshape(-1, len(wires))
        keys = pack(candidates)
        _, distinct, inverse = np.unique(keys.view(f"V{keys[0].nbytes}")[:, 0], True, True)
        mantissas, exponents = term_values(term, candidates[distinct], run).normalised()
        sizes, exponents = (
            part[inverse].reshape(len(states), -1) for part in (np.abs(mantissas), exponents)
        )
        shifts = np.maximum(exponents - exponents.max(axis=1, keepdims=True), -600)
        bounds = np.cumsum((sizes * 2.0**shifts) ** 2, axis=1)
        chosen = (bounds[:, :-1] <= rng.random((len(states), 1)) * bounds[:, -1:]).sum(axis=1)
        wires[:, words] = pack((states ^ offsets[chosen]).T)


@dataclass(frozen=True)
class StepwiseRoute:
    """For unitary gates."""

    gates: Gates
    steps: list[_Step]
    in_order: bool
    seconds: float
    memory: float
    width: int

    @staticmethod
    def of(
        gates: Gates, term: PackedTerm, shots: int, run: Run, rival_seconds: float
    ) -> "StepwiseRoute | None":
        ordered, inserted = _hadamard_steps(gates), _non_clifford_steps(gates)
        steps = ordered if inserted is None else min(inserted, ordered, key=_candidates)
        overhead = (
            len(steps) * (2 * build_seconds(gates) + 2e-3) + _candidates(steps) * shots * 1e-6
        )
        weight = 1 + _TYPICAL_SHARE * _candidates(steps) / 2
        plan = prepare(term, 2 * shots, run, rival_seconds / weight)
        last = plan.seconds
        seconds = overhead + weight * last
        return StepwiseRoute(gates, steps, steps is ordered, seconds, plan.memory, plan.width)

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        gates, ends = self.gates, np.full(self.gates.num_wires, OPEN)
        present = np.full(len(gates), not self.in_order)
        present[[step.gate for step in self.steps]] = False
        start = reduce_gates(only(gates, present), ends, run)
        wires = affine_values(start.outputs, coin_flips(1 + start.num_boundary, shots, rng), run)
        done = 0
        for step in self.steps:
            if self.in_order:
                run_classically(gates, done, step.gate, wires, run)
            present[: step.gate + 1], done = True, step.gate + 1
            with run.progress.counted_as(self.seconds / len(self.steps)):
                if len(step.directions):
                    _redraw(
                        reduce_gates(only(gates, present), ends, run), wires, shots, step, rng, run
                    )
        if self.in_order:
            run_classically(gates, done, len(gates), wires, run)
        return wires
