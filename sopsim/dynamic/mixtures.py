"""Averaging over control flow on few wires, with a density matrix for each value of the bits.

Branches that agree on every bit still to be read become one, so loops in a row add their costs
where following each path would multiply them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.circuits.channels import Channel, KrausChannel
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gate_matrices import GateMatrix, Matrix, fused, times
from sopsim.circuits.gates import Gates
from sopsim.circuits.readout import walk
from sopsim.circuits.statements import (
    Assign,
    Block,
    Exit,
    If,
    Measure,
    Misread,
    Noise,
    Reset,
    Scope,
    Statement,
)
from sopsim.dynamic.blocks import NEGLIGIBLE_WEIGHT, EndlessLoopError
from sopsim.dynamic.instructions import Letters
from sopsim.limits import MAX_LOOP_ITERATIONS
from sopsim.runtime.run import Run

# An unnormalised density matrix for each value of the bits. Wire 0 is the highest bit of an index.
Mixture = dict[int, Matrix]
# A Kraus operator as factors to apply in turn, and the number that it writes.
_Operator = tuple[list[GateMatrix], int]

_MATRICES = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
_LETTERS = {letter: np.array(matrix, complex) for letter, matrix in _MATRICES.items()}
for _axis, _letters in {"Z": "01", "X": "+-", "Y": "rl"}.items():
    for _sign, _letter in zip((1, -1), _letters, strict=True):
        _LETTERS[_letter] = (np.eye(2) + _sign * _LETTERS[_axis]) / 2
_LOWERING = np.array([[0, 1], [0, 0]], complex)
# An impossible outcome can come out as a few roundings of the whole weight.
_ROUNDING = 2.0**-50


def mixture_means(circuit: Circuit, products: Sequence[Letters], run: Run) -> NDArray[np.float64]:
    start = np.zeros((1 << circuit.num_wires,) * 2, complex)
    start[0, 0] = 1
    mixture, later, masks = {0: start}, 0, []
    for statement in reversed(circuit.body):
        masks.append(later)
        later |= _bits_read(statement)
    follower = _MixtureEvolver(run)
    for statement, mask in zip(circuit.body, reversed(masks), strict=True):
        follower.kept = mask | _bits_read(statement)
        after = follower.run((statement,), mixture)[0]
        mixture = _merged((bits & mask, state) for bits, state in after.items())
    state = sum(mixture.values(), 0 * start)
    factors = ([GateMatrix([q], _LETTERS[letter]) for q, letter in each] for each in products)
    return np.array([_applied(each, state).trace().real for each in factors])


def _bits_read(statement: Statement) -> int:
    bits: set[int] = set()
    for inner in walk((statement,)):
        if isinstance(inner, If | Assign):
            bits.update((inner.condition if isinstance(inner, If) else inner.value).bits)
        elif isinstance(inner, Misread):
            bits.update(inner.bits)
    return sum(1 << bit for bit in bits)


def _number(bits: int, places: Sequence[int]) -> int:
    return sum(((bits >> bit) & 1) << i for i, bit in enumerate(places))


def _written(bits: int, places: Sequence[int], number: int) -> int:
    for i, bit in enumerate(places):
        bits ^= (((bits >> bit) ^ (number >> i)) & 1) << bit
    return bits


def _merged(parts: Iterable[tuple[int, Matrix]], into: Mixture | None = None) -> Mixture:
    mixture = {} if into is None else into
    for bits, state in parts:
        mixture[bits] = mixture[bits] + state if bits in mixture else state
    return mixture


def _applied(factors: list[GateMatrix], matrix: Matrix) -> Matrix:
    for factor in factors:
        matrix = times(factor.matrix, factor.wires, matrix)
    return matrix


def _operators(channel: Channel, wires: list[int]) -> list[_Operator]:
    if isinstance(channel, KrausChannel):
        return [([GateMatrix(wires[::-1], k)], i) for i, k in enumerate(channel.operators)]
    rest = max(1 - sum(channel.probabilities), 0)
    records = channel.records or (0,) * len(channel.paulis)
    outcomes = [("", rest, 0), *zip(channel.paulis, channel.probabilities, records, strict=True)]
    return [
        (
            [
                GateMatrix([0], np.sqrt(chance) * np.eye(2, dtype=complex)),
                *(
                    GateMatrix([w], _LETTERS[p])
                    for w, p in zip(wires, pauli, strict=False)
                    if p != "I"
                ),
            ],
            record,
        )
        for pauli, chance, record in outcomes
    ]


class _MixtureEvolver:
    def __init__(self, run: Run) -> None:
        self.kept = 0  # the bits that anything still reads
        self._run = run
        self._fused: dict[tuple[int, int, int], list[GateMatrix]] = {}

    def run(self, block: Block, mixture: Mixture) -> dict[int, Mixture]:
        """What leaves the block, by how many scopes it has yet to leave."""
        leaving: dict[int, Mixture] = defaultdict(dict)
        for statement in block:
            if not mixture:
                break
            for scopes, part in self._step(statement, mixture).items():
                _merged(part.items(), leaving[scopes])
            mixture = leaving.pop(0, {})
        leaving[0] = mixture
        return leaving

    def _step(self, statement: Statement, mixture: Mixture) -> dict[int, Mixture]:
        match statement:
            case Exit(scopes):
                return {scopes: mixture}
            case Scope():
                return self._scope(statement, mixture)
            case If(condition, then, otherwise):
                taken = {b: s for b, s in mixture.items() if condition(_number(b, condition.bits))}
                leaving = self.run(then, taken)
                rest = {bits: state for bits, state in mixture.items() if bits not in taken}
                for scopes, part in self.run(otherwise, rest).items():
                    _merged(part.items(), leaving[scopes])
                return leaving
            case Gates():
                mixture = self._gates(statement, 0, len(statement), mixture)
            case Noise():
                mixture = self._noise(statement, mixture)
            case Measure(wires, bits):
                for wire, bit in zip(wires, bits, strict=True):
                    outcomes = [([GateMatrix([wire], _LETTERS[str(v)])], v) for v in (0, 1)]
                    mixture = self._channel(outcomes, [bit], mixture)
            case Reset(wires):
                for wire in wires:
                    outcomes = [([GateMatrix([wire], k)], 0) for k in (_LETTERS["0"], _LOWERING)]
                    mixture = self._channel(outcomes, [], mixture)
            case Assign(places, value):
                write = partial(_written, places=places)
                mixture = _merged(
                    (write(bits, number=int(value(_number(bits, value.bits)))) & self.kept, state)
                    for bits, state in mixture.items()
                )
            case Misread(places, chances):
                size = len(chances).bit_length() - 1
                for group in (places[at : at + size] for at in range(0, len(places), size)):
                    mixture = _merged(
                        (_written(bits, group, reported), chance * state)
                        for bits, state in mixture.items()
                        for reported, chance in enumerate(chances[_number(bits, group)])
                        if chance
                    )
        return {0: mixture}

    def _scope(self, scope: Scope, mixture: Mixture) -> dict[int, Mixture]:
        leaving: dict[int, Mixture] = defaultdict(dict)
        for _ in range(MAX_LOOP_ITERATIONS + 1):
            after = self.run(scope.body, mixture)
            mixture = after.pop(0) if scope.repeat else {}
            for scopes, part in after.items():
                _merged(part.items(), leaving[max(scopes - 1, 0)])
            if sum(state.trace().real for state in mixture.values()) < NEGLIGIBLE_WEIGHT:
                return leaving
        raise EndlessLoopError

    def _gates(self, gates: Gates, first: int, end: int, mixture: Mixture) -> Mixture:
        if first == end:
            return mixture
        if (key := (id(gates), first, end)) not in self._fused:
            self._fused[key] = fused(gates.take(np.arange(first, end)), self._run)[0]
        return self._channel([(self._fused[key], 0)], [], mixture)

    def _noise(self, noise: Noise, mixture: Mixture) -> Mixture:
        done = 0
        for site, place in enumerate(noise.places.tolist()):
            mixture, done = self._gates(noise.gates, done, place, mixture), place
            channel = noise.channels[noise.channel_ids[site]]
            operands = noise.operands[noise.starts[site] : noise.starts[site + 1]].tolist()
            wires, bits = operands[: channel.num_wires], operands[channel.num_wires :]
            mixture = self._channel(_operators(channel, wires), bits, mixture)
        return self._gates(noise.gates, done, len(noise.gates), mixture)

    def _channel(self, operators: list[_Operator], places: list[int], mixture: Mixture) -> Mixture:
        result: Mixture = {}
        for bits, state in mixture.items():
            self._run.require_memory(
                (len(mixture) + len(result) + 4) * state.nbytes, "this average"
            )
            least = _ROUNDING * state.trace().real
            for factors, number in operators:
                self._run.check()
                self._run.spend(mixture_seconds(len(factors), state.size), ", on density matrices")
                # K·(K·ρ)† is K·ρ·K†, since ρ is Hermitian.
                after = _applied(factors, _applied(factors, state).conj().T)
                if after.trace().real > least:
                    _merged([(_written(bits, places, number) & self.kept, after)], result)
        return result


def mixture_seconds(factors: float, entries: float) -> float:
    return (1 + factors) * (costs.MIXTURE_FACTOR + costs.MIXTURE_ENTRY * entries)
