"""Drawing Pauli faults, and moving them to the end of the circuit.

A fault passes Clifford gates as a Pauli. Where it passes any other phase gate, it negates some of
that gate's literals. So a shot runs the noiseless gates with some literals negated, which is its
*pattern*, and then has some outcomes flipped. Faults that act alike give the same pattern.

The gates come from `dilated` with `switch_gates`: each generator of each Pauli channel is a gate
under a *switch*, a wire that stays at 0. A fault is an X on switches at the very start.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Bytes, Words, words_for
from sopsim.circuits.angles import HALF
from sopsim.circuits.channels import Channel, PauliChannel
from sopsim.circuits.cones import Z_BASIS, in_light_cone, only
from sopsim.circuits.gates import PHASE, SWAP, Gates, H, X, literal
from sopsim.circuits.writer import GateWriter
from sopsim.forward.channel_forms import fault_form
from sopsim.kernels.noise import pauli_frames as frames
from sopsim.kernels.noise.pauli_frames import Frames, move_faults
from sopsim.kernels.sampling.packed_shots import find_classical_tail
from sopsim.noise.channel_gates import channel_gates
from sopsim.noise.dilation import Sites
from sopsim.planning.choose import Candidate
from sopsim.runtime.executors import is_remote, map_remotely
from sopsim.runtime.run import Run
from sopsim.sampling.draws import run_classically
from sopsim.sampling.shot_bytes import by_shot

Item = TypeVar("Item")
Result = TypeVar("Result")
# From each shot's pattern, as a row of bytes, to a row of shots for each of `FaultyGates.drawn`.
PatternDrawer = Callable[[Bytes, np.random.Generator, Run], Words]

_BATCH_BYTES = 1 << 27
_MOST_BATCH_WORDS = 1 << 14
_WORDS_PER_CALL = 1 << 26
_FAULTS_PER_DRAW = 1 << 20
_PIECES_PER_THREAD, _REMOTE_PIECES = 16, 64


def switch_gates(channel: Channel) -> Gates:
    """Like `channel_gates`, but a Pauli channel's last wires are its switches."""
    if not isinstance(channel, PauliChannel):
        return channel_gates(channel)
    form, writer, first = fault_form(channel), GateWriter(), channel.num_wires + channel.num_bits
    targets = (*form.x_wires, *form.z_wires, *range(channel.num_wires, first))
    for generator, wire in enumerate(targets):
        is_z = 0 <= generator - len(form.x_wires) < len(form.z_wires)
        for controls in ([literal(first + generator)], [])[: 1 + (generator in form.usual)]:
            writer.phase(HALF, (*controls, literal(wire))) if is_z else writer.x(wire, controls)
    return writer.finish(first + len(targets))


@dataclass(frozen=True)
class _FaultSource:
    """All sites of one channel: each outcome's generators, and each site's first switch."""

    outcomes: NDArray[np.bool_]
    chances: NDArray[np.float64]
    switches: Words

    def draw(self, shots: int, rng: np.random.Generator) -> Iterator[tuple[Words, Words]]:
        """Switches and the shots in which they are on. The gaps between faults are geometric."""
        chance, trials, last = self.chances.sum(), shots * len(self.switches), -1
        while last < trials:
            count = min(int(1.1 * chance * (trials - last)) + 16, _FAULTS_PER_DRAW)
            hits = last + np.cumsum(rng.geometric(chance, count).clip(1, trials + 1))
            sites, shot = np.divmod(hits[hits < trials], shots)
            outcome = rng.choice(len(self.chances), len(sites), p=self.chances / chance)
            fault, generator = np.nonzero(self.outcomes[outcome])
            yield self.switches[sites[fault]] + generator, shot[fault]
            last = int(hits[-1])


class FaultyGates:
    """`gates` are what is left with no fault. A pattern has a bit for each of their `negatable`
    literals, and `drawn` are their wires that the results depend on."""

    def __init__(self, gates: Gates, wanted: Words, sites: Sequence[Sites]) -> None:
        self._wanted, self._sources = wanted, _sources(sites)
        readings = np.zeros(gates.num_wires, np.uint8)
        readings[wanted] = Z_BASIS
        gates = only(gates, in_light_cone(gates, readings))
        # Readout errors, and whatever else only permutes outcomes, then make no new patterns.
        is_tail, blocked = np.empty(len(gates), bool), np.zeros(gates.num_wires, bool)
        find_classical_tail(gates.kinds, gates.starts, gates.literals, blocked, is_tail)
        self._head, self._tail = (
            _with_phases_for_toffolis(only(gates, ~is_tail)),
            only(gates, is_tail),
        )
        self._effects = _effects(self._head)

        is_switch = np.zeros(gates.num_wires, bool)
        for source in self._sources:
            is_switch[source.switches[:, None] + np.arange(source.outcomes.shape[1])] = True
        seen = np.concatenate(([0], np.cumsum(is_switch[self._head.literals >> 1])))
        negates = self._effects == frames.NEGATES
        stays = negates | (np.diff(seen[self._head.starts]) == 0)
        left = only(self._head, stays)
        self.negatable = np.flatnonzero(np.repeat(negates[stays], np.diff(left.starts)))

        used = np.unique(left.literals >> 1)
        self.gates = left.on_wires(np.searchsorted(used, np.arange(gates.num_wires)), len(used))
        readings[self._tail.literals >> 1] = Z_BASIS
        self.drawn = np.flatnonzero(readings[used])
        self._places = used[self.drawn]

    @property
    def word_bytes(self) -> int:
        """The memory that 64 shots take."""
        return 8 * (2 * self._head.num_wires + 4 * len(self.negatable) + 9 * len(self.drawn) + 64)

    def batch_size(self, run: Run) -> int:
        room = min(_BATCH_BYTES, run.memory_limit / 2)
        return 64 * int(min(max(room // self.word_bytes, 1), _MOST_BATCH_WORDS))

    def seconds_for(self, shots: int) -> float:
        """For all of `draw` but the drawer."""
        faults = sum(source.chances.sum() * len(source.switches) for source in self._sources)
        words = len(self._head.literals) + len(self._tail.literals) + self.word_bytes / 2
        return float(costs.DRAWN_FAULT * faults * shots + costs.SHOT_WORD * words * shots / 64)

    def patterns(self, shots: int, rng: np.random.Generator, run: Run) -> tuple[Bytes, Words]:
        """Each shot's pattern, and for each wire the shots in which it ends up flipped."""
        head, words = self._head, words_for(shots)
        x, z = np.zeros((2, head.num_wires, words), np.int64)
        for source in self._sources:
            for switches, shot in source.draw(shots, rng):
                run.check()
                np.bitwise_or.at(x.reshape(-1), switches * words + (shot >> 6), 1 << (shot & 63))
        # One row more than is needed, so that no pattern is empty.
        moved = Frames(x, z, np.zeros((len(self.negatable) + 1, words), np.int64))
        done, stride = 0, max(_WORDS_PER_CALL // words, 1)
        for at in range(0, len(head), stride):
            run.check()
            effects = self._effects[at : at + stride]
            done = move_faults(effects, head.starts[at:], head.literals, moved, done)
        return np.concatenate(list(by_shot(moved.negations, shots))), x

    def draw(self, shots: int, rng: np.random.Generator, run: Run, drawer: PatternDrawer) -> Words:
        rows, size = np.zeros((len(self._wanted), words_for(shots)), np.int64), self.batch_size(run)
        for first in range(0, shots, size):
            patterns, values = self.patterns(min(size, shots - first), rng, run)
            values[self._places] ^= drawer(patterns, rng, run)
            run_classically(self._tail, 0, len(self._tail), values, run)
            rows[:, first >> 6 : (first + size) >> 6] = values[self._wanted]
        return rows


def in_pieces(
    function: Callable[[list[Item], Run], Result], items: list[Item], price: Candidate, run: Run
) -> list[Result]:
    """`function` on consecutive pieces of the items: on the executor, or else on threads."""
    is_sent = is_remote(run, price.seconds, False)
    count = min(_REMOTE_PIECES if is_sent else _PIECES_PER_THREAD * run.threads, len(items))
    pieces = [items[len(items) * i // count : len(items) * (i + 1) // count] for i in range(count)]
    if is_sent:
        return map_remotely(function, pieces, price.seconds, run)

    def counted(piece: list[Item]) -> Result:
        with run.paid_for(price.seconds / count):
            return function(piece, run)

    return (
        run.map(counted, pieces)
        if run.has_room_for(run.threads * price.memory)
        else [*map(counted, pieces)]
    )


def _sources(all_sites: Sequence[Sites]) -> list[_FaultSource]:
    switches: dict[PauliChannel, list[Words]] = {}
    for channel, first_wires in all_sites:
        if isinstance(channel, PauliChannel):
            switches.setdefault(channel, []).append(first_wires + channel.num_bits)
    forms = map(fault_form, switches)
    return [
        _FaultSource(form.outcomes, form.chances, np.concatenate(firsts))
        for form, firsts in zip(forms, switches.values(), strict=True)
        if len(form.chances)
    ]


def _with_phases_for_toffolis(gates: Gates) -> Gates:
    """Each X under several controls as a sign between two H gates; and no global phases."""
    sizes = np.diff(gates.starts)
    is_wide = (gates.kinds == X) & (sizes > 2)
    targets = gates.literals[gates.starts[1:][is_wide] - 1]
    count = len(targets)
    pool = replace(
        gates,
        kinds=np.concatenate((np.where(is_wide, PHASE, gates.kinds), [H] * count)).astype(np.uint8),
        starts=np.concatenate((gates.starts, gates.starts[-1] + 1 + np.arange(count))),
        literals=np.concatenate((gates.literals, targets)),
        angle_ids=np.pad(np.where(is_wide, len(gates.angles), gates.angle_ids), (0, count)),
        angles=(*gates.angles, HALF),
    )
    places = np.flatnonzero(is_wide)[:, None] + (0, 1)
    order = np.insert(
        np.arange(len(gates)), places.ravel(), len(gates) + np.arange(count).repeat(2)
    )
    return pool.take(order[np.diff(pool.starts)[order] > 0])


def _effects(gates: Gates) -> NDArray[np.uint8]:
    sizes, kinds = np.diff(gates.starts), gates.kinds
    orders = [
        a.denominator if isinstance(a, Fraction) and a.denominator < 8 else 0 for a in gates.angles
    ]
    order = np.where(kinds == PHASE, np.take(orders, gates.angle_ids, mode="clip"), 0)
    ends = gates.literals[gates.starts[:-1]] >> 1, gates.literals[gates.starts[1:] - 1] >> 1
    effects = {
        frames.HADAMARD: kinds == H,
        frames.EXCHANGE: kinds == SWAP,
        frames.CNOT: (kinds == X) & (sizes == 2),
        frames.PASSES: (kinds == X) | (order == 1) | ((order == 2) & (sizes == 1)),
        frames.CZ: (order == 2) & (sizes == 2) & (ends[0] != ends[1]),
        frames.QUARTER_TURN: (order == 4) & (sizes == 1),
    }
    return np.select(list(effects.values()), list(effects), frames.NEGATES).astype(np.uint8)
