"""The method "faults": each distinct pattern is a noiseless circuit, reduced and sampled once.

Faults then never stand between the gates that rewriting merges. Weak noise has few patterns,
however many shots there are.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Bytes, Words, pack, unpack
from sopsim.circuits.gates import Gates
from sopsim.noise.fault_patterns import FaultyGates, in_pieces
from sopsim.planning.choose import Method, admit, cheapest, choose
from sopsim.reduction.build import build_seconds
from sopsim.runtime.run import Run
from sopsim.sampling.routes import term_shot_methods
from sopsim.sampling.shot_plan import ShotPlan

_PILOT_SHOTS = 4096
_PILOT_PATTERNS = 8
# A job that costs more than the stake is priced only if the stake would pay for this many pilots.
_PILOTS_AT_STAKE = 20


@dataclass(frozen=True)
class PatternPlan:
    faulty: FaultyGates
    shots: int
    seconds: float
    memory: float
    width: int

    @staticmethod
    def of(faulty: FaultyGates, shots: int, run: Run, stake: float) -> PatternPlan | None:
        """Priced from trial faults, of which a few patterns are planned."""
        batch = min(shots, faulty.batch_size(run))
        tried = min(batch, _PILOT_SHOTS)
        patterns, _ = faulty.patterns(tried, np.random.default_rng(0), run)
        groups = _groups(patterns)
        # A pattern that came once stands for those that more shots would bring.
        single = sum(len(members) == 1 for members in groups)
        count = (len(groups) + single * (batch / tried - 1)) * math.ceil(shots / batch)
        each = costs.PATTERN + build_seconds(faulty.gates)
        if min(count, _PILOTS_AT_STAKE * _PILOT_PATTERNS) * each > stake:
            return None
        # A pattern that needs a long search is far too dear to come many times.
        plans, effort = [], max(min(stake / count, costs.LONGEST_PILOT), 10 * each)
        for members in groups[:: math.ceil(len(groups) / _PILOT_PATTERNS)]:
            methods = _methods(faulty, patterns[members[0]], len(members) * batch // tried, run)
            if (choice := cheapest(methods, run, effort)) is None:
                return None
            plans.append(choice.candidate)
            if choice.candidate.seconds * count > _PILOT_PATTERNS * run.work_limit:
                break
        each += sum(plan.seconds for plan in plans) / len(plans)
        memory = faulty.word_bytes * batch / 64 + max(plan.memory for plan in plans)
        seconds = faulty.seconds_for(shots) + count * each
        return PatternPlan(faulty, shots, seconds, memory, max(plan.width for plan in plans))

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        return self.faulty.draw(shots, rng, run, self._draw_patterns)

    def _draw_patterns(self, patterns: Bytes, rng: np.random.Generator, run: Run) -> Words:
        bits = np.zeros((len(self.faulty.drawn), len(patterns)), np.uint8)
        groups = _groups(patterns) if len(bits) else []
        seeds = rng.integers(1 << 63, size=len(groups)).tolist()
        jobs = [(patterns[g[0]], len(g), seed) for g, seed in zip(groups, seeds, strict=True)]
        price = replace(self, seconds=self.seconds * len(patterns) / self.shots)
        drawn = chain.from_iterable(in_pieces(self._draw_each, jobs, price, run))
        for members, rows in zip(groups, drawn, strict=True):
            bits[:, members] = rows
        return pack(bits)

    def _draw_each(self, jobs: list[tuple[Bytes, int, int]], run: Run) -> list[Bytes]:
        """Each job is a pattern, its number of shots, and a seed."""
        drawn = []
        for pattern, shots, seed in jobs:
            admit(plan := choose(_methods(self.faulty, pattern, shots, run), run).candidate, run)
            drawn.append(unpack(plan.draw(shots, np.random.default_rng(seed), run), shots))
        return drawn


def _groups(patterns: Bytes) -> list[Words]:
    """The shots of each distinct pattern."""
    rows = patterns.view(f"V{patterns.shape[1]}").ravel()
    order = np.argsort(rows, kind="stable")
    return np.split(order, np.flatnonzero(rows[order[1:]] != rows[order[:-1]]) + 1)


def _methods(faulty: FaultyGates, pattern: Bytes, shots: int, run: Run) -> list[Method[ShotPlan]]:
    literals = faulty.gates.literals.copy()
    literals[faulty.negatable] ^= np.unpackbits(
        pattern, count=len(faulty.negatable), bitorder="little"
    )
    gates: Gates = replace(faulty.gates, literals=literals)
    return term_shot_methods(gates, faulty.drawn.tolist(), shots, run)
