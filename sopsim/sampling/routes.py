"""Exact samples of some wires, by the cheapest route. No route truncates or runs a Markov chain."""

import math
from collections.abc import Sequence

import numpy as np

from sopsim.bit_arrays import Words, pack, unpack, words_for
from sopsim.circuits.cones import Z_BASIS, in_light_cone, only
from sopsim.circuits.gates import PROJECT, Gates, concatenate
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError, LimitError
from sopsim.kernels.sampling.packed_shots import find_classical_tail
from sopsim.planning.branching import branch_seconds
from sopsim.planning.plans import expected_seconds
from sopsim.reduction.build import OPEN, build_seconds, reduce_gates, without_hadamard_pairs
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.sampling.chain import ChainRoute
from sopsim.sampling.draws import affine_values, coin_flips, run_classically
from sopsim.sampling.marginals import MarginalRoute
from sopsim.sampling.parts import Part, interfering_parts, variables_in
from sopsim.sampling.stepwise import StepwiseRoute
from sopsim.sampling.table import TableRoute

PartRoute = TableRoute | ChainRoute | MarginalRoute

_PRICING_SECONDS = 2e-3  # a route cheaper than this is taken without pricing the next
# Every route is searched as if this much were at stake, before any is searched harder. So no search
# outlasts a better route.
_EFFORTS = (0.05, 1.0, math.inf)


def _seconds(route: PartRoute | StepwiseRoute | None) -> float:
    return math.inf if route is None else route.seconds


def _improved(
    best: PartRoute | None, part: Part, reported: np.ndarray, shots: int, effort: float, run: Run
) -> PartRoute | None:
    is_first_look = best is None
    table = TableRoute.of(part.term, run, _seconds(best), effort)
    best = min(best, table, key=_seconds)
    cheap_enough = _PRICING_SECONDS + 4 * branch_seconds(part.term)
    if _seconds(best) > cheap_enough and is_first_look:
        best = min(best, ChainRoute.of(part.term, shots, run), key=_seconds)
    if _seconds(best) < cheap_enough:
        return best
    marginals = MarginalRoute.of(part.term, reported, shots, run, min(effort, _seconds(best)))
    return min(best, marginals, key=_seconds)


def _by_rejection(gates: Gates, shots: int, rng: np.random.Generator, run: Run) -> Words:
    """Measure where the gates project, and keep the shots that agree."""
    places = np.flatnonzero(gates.kinds == PROJECT).tolist()
    width, runs, done = gates.num_wires + len(places), [], 0
    for copy, place in enumerate(places, gates.num_wires):
        writer = GateWriter()
        writer.x(copy, (int(gates.literals[gates.starts[place]]),))
        runs += [gates.take(np.arange(done, place)), writer.finish(width)]
        done = place + 1
    measured = concatenate([*runs, gates.take(np.arange(done, len(gates)))])
    kept, batch = np.zeros((gates.num_wires, 0), np.uint8), 2 * shots
    while kept.shape[1] < shots:
        run.require_memory(2 * width * batch, "sampling this branch of the circuit")
        bits = unpack(sample_wires(measured, range(width), batch, rng, run).view(np.int64), batch)
        agreeing = bits[: gates.num_wires, bits[gates.num_wires :].all(axis=0)]
        kept, batch = np.concatenate((kept, agreeing), axis=1), 2 * batch
    return pack(kept[:, :shots])


def _sample_interference(
    gates: Gates, term: PackedTerm, needed: Words, shots: int, rng: np.random.Generator, run: Run
) -> Words:
    is_read = variables_in(term.outputs[needed], term.num_variables + 1)
    parts = [part for part in interfering_parts(term) if is_read[part.variables].any()]
    routes: list[PartRoute | None] = [None] * len(parts)
    stepwise, searched, is_unitary = None, 0.0, not (gates.kinds == PROJECT).any()
    for effort in _EFFORTS:
        effort = min(effort, _seconds(stepwise))
        for i, part in enumerate(parts):
            if _seconds(routes[i]) > searched:
                routes[i] = _improved(routes[i], part, is_read[part.variables], shots, effort, run)
        seconds, searched = sum(map(_seconds, routes)), effort
        if is_unitary and seconds > max(50 * build_seconds(gates), _EFFORTS[0]):
            stepwise = min(
                stepwise,
                StepwiseRoute.of(gates, term, shots, run, min(seconds, effort)),
                key=_seconds,
            )
        if min(seconds, _seconds(stepwise)) <= effort:
            break
    if stepwise is not None and stepwise.seconds < seconds:
        run.require_seconds(expected_seconds(stepwise.seconds, run), " or more")
        run.progress.expect(stepwise.seconds)
        return stepwise.draw(shots, rng, run)
    if not is_unitary and expected_seconds(seconds, run) > run.work_limit:
        return _by_rejection(gates, shots, rng, run)
    if seconds == math.inf:
        raise LimitError("no route to these samples fits in memory_limit")
    run.require_seconds(expected_seconds(seconds, run))
    run.progress.expect(seconds)
    variables = coin_flips(1 + term.num_boundary, shots, rng)
    for part, route in zip(parts, routes, strict=True):
        assert route is not None
        variables[part.variables] = route.draw(shots, rng, run)
    return affine_values(term.outputs, variables, run)


def sample_wires(
    gates: Gates, wires: Sequence[int], shots: int, rng: np.random.Generator, run: Run
) -> np.ndarray:
    """Packed shots of these wires after the gates, given that every PROJECT succeeds."""
    size = 3 * 8 * gates.num_wires * words_for(shots)
    if size > 1 << 20:
        run.require_memory(size, f"{shots:,} shots of {gates.num_wires:,} wires")
    readings = np.zeros(gates.num_wires, np.uint8)
    chosen = np.asarray(wires, np.int64)
    readings[chosen] = Z_BASIS
    gates = without_hadamard_pairs(gates)
    gates = only(gates, in_light_cone(gates, readings))
    # Gates that only permute basis states, with nothing else after them, act on the shots.
    is_tail = np.empty(len(gates), bool)
    find_classical_tail(
        gates.kinds, gates.starts, gates.literals, np.zeros(gates.num_wires, bool), is_tail
    )
    head, tail = only(gates, ~is_tail), only(gates, is_tail)
    term = reduce_gates(head, np.full(gates.num_wires, OPEN), run)
    if term.is_zero:
        raise InputError("cannot sample given an outcome that never happens")
    if term.num_internal:
        readings[tail.literals >> 1] = Z_BASIS
        drawn = _sample_interference(head, term, np.flatnonzero(readings), shots, rng, run)
    else:
        drawn = affine_values(term.outputs, coin_flips(1 + term.num_boundary, shots, rng), run)
    run_classically(tail, 0, len(tail), drawn, run)
    return drawn[chosen].view(np.uint64)
