"""From a schedule to a program: what each fault, coin and outcome does to a shot's row of bits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, from_ints, to_ints, words_for
from sopsim.echelon import Echelon
from sopsim.forward.channel_forms import FaultForm
from sopsim.forward.pull_back import PullBack
from sopsim.forward.row_schedule import RowOrderer, RowSchedule
from sopsim.kernels.forward.fault_draws import (
    Sources,
    fill_alias_table,
)
from sopsim.kernels.forward.row_order import add_selected
from sopsim.kernels.forward.shot_codes import (
    ALL,
    CHECK,
    DRAW,
    END_OUTCOME,
    END_TERM,
    FIRST_OUTCOME,
    FIRST_TERM,
    KIND,
    KRAUS,
    MEASURE,
    NUMBERS,
    PHASE,
    SIGN,
    WIDTH,
)
from sopsim.kernels.forward.shot_rows import SIGNATURE_ENTRY, Signatures
from sopsim.kernels.forward.shot_steps import ShotSteps
from sopsim.runtime.run import Run

_MOST_LEVELS = 32
_WORDS_PER_CHUNK = 1 << 20
# So far out, a Poisson distribution has less weight than one random word can resolve.
_DEVIATIONS, _EXTRA_COUNTS = 12, 30


@dataclass(frozen=True)
class ShotProgram:
    # log2 of the table that the top group holds at most and of any copy that a step takes, and
    # of the largest ones that groups can leave behind when they part.
    top_widths: tuple[int, ...]
    split_widths: tuple[int, ...]
    sources: Sources
    steps: ShotSteps
    num_sites: int
    events: float  # the signatures that a shot takes by itself: faults, coins and classical steps
    sign_faults: float  # the faults and jumps in a shot that set it apart from others
    splits: Words  # by step, log2 of the groups that coins and outcomes can have made
    last_steps: Words  # by output, the last step that can change it, or −1
    coin_outputs: Words  # the mask of outputs that coins change

    @property
    def width(self) -> int:
        return self.top_widths[0]

    @property
    def output_words(self) -> int:
        return len(self.coin_outputs)

    @property
    def memory(self) -> int:
        return self.sources.fault_table.nbytes + self.sources.signatures.nbytes


class Segment(NamedTuple):
    """The first words of its outputs are XORed into these words of a shot's result."""

    program: ShotProgram
    result_words: Words = np.zeros(0, np.int64)
    final_width: int = 0


class _Effects:
    """For each row and each variable of a schedule, what it XORs into a shot's row in the end."""

    def __init__(
        self, orderer: RowOrderer, schedule: RowSchedule, signed_rows: Words, run: Run
    ) -> None:
        self._orderer, self._run = orderer, run
        outputs = np.arange(orderer.num_bits - orderer.num_rows)
        self.first_sign = 64 * words_for(len(outputs))
        self.words = (self.first_sign + len(signed_rows) + 63) >> 6
        self._table = np.zeros((64 * orderer.words + schedule.num_variables, self.words), np.int64)
        rows = np.concatenate((orderer.num_bits - 1 - outputs, signed_rows))
        columns = np.concatenate((outputs, self.first_sign + np.arange(len(signed_rows))))
        self._table[rows, columns >> 6] = 1 << (columns & 63)
        step = self.masks_per_chunk
        for end in range(len(schedule.masks), 0, -step):
            run.check()
            chunk = slice(max(end - step, 0), end)
            add_selected(schedule.masks[chunk], schedule.owners[chunk], self._table, self._table)
        self.of_variables = self._table[64 * orderer.words :]

    @property
    def masks_per_chunk(self) -> int:
        return _WORDS_PER_CHUNK // (self._orderer.words * self.words) + 16

    def of_packed(self, masks: Words) -> Words:
        self._run.check()
        effects = np.zeros((len(masks), self.words), np.int64)
        add_selected(masks, np.arange(len(masks)), self._table, effects)
        return effects

    def of(self, masks: list[int]) -> Words:
        return self.of_packed(self._orderer.masks(masks))


def build_program(
    pulled: PullBack,
    orderer: RowOrderer,
    schedule: RowSchedule,
    run: Run,
    inputs: Sequence[int] = (),
) -> ShotProgram:
    terms, steps = schedule.terms.copy(), schedule.steps.copy()
    is_signed = terms[:, SIGN] >= 0
    effects = _Effects(orderer, schedule, terms[is_signed, SIGN], run)
    terms[is_signed, SIGN] = effects.first_sign + np.arange(np.count_nonzero(is_signed))
    num_outputs, output_words = pulled.rows.num_outputs, effects.first_sign >> 6
    negated_outputs = orderer.masks([pulled.rows.high & ((1 << pulled.rows.num_bare) - 1)])
    base = effects.of_packed(schedule.constant ^ negated_outputs)[0]

    is_coin = np.ones(schedule.num_variables, bool)
    is_coin[steps[steps[:, KIND] == MEASURE, FIRST_OUTCOME]] = False
    coins = _independent(effects.of_variables[is_coin], run)
    outcomes, numbers = _fill_steps(steps, orderer, effects)
    faults = _Faults(output_words)
    for form, generators in pulled.channels.faults.values():
        faults.add(form, generators, effects)
    rates = np.concatenate([np.zeros(0), *faults.rates])
    signatures = _signatures(*faults.signatures, _sparse(coins), _sparse(effects.of(list(inputs))))
    signatures["site"][: len(rates)] = np.concatenate([np.zeros(0, np.int64), *faults.sites])
    counts = _alias_table(_poisson_chances(float(rates.sum())))
    sources = Sources(base, counts, _alias_table(rates), len(rates), len(coins), signatures)
    angles = math.pi * schedule.term_turns
    jumps = sum(_jump_bound(j.numbers) for j in orderer.joints.values() if j.kind == KRAUS) / 2
    classical = np.count_nonzero(np.isin(steps[:, KIND], (DRAW, ALL)))
    copied = steps[(steps[:, KIND] == KRAUS) | (steps[:, KIND] == PHASE), WIDTH]
    is_measured = steps[:, KIND] == MEASURE
    sign_coins = np.count_nonzero(coins[:, output_words:].any(axis=1))
    return ShotProgram(
        top_widths=(schedule.width, *np.sort(copied)[-1:].tolist()),
        split_widths=_split_widths(steps, is_signed),
        sources=sources,
        steps=ShotSteps(
            steps, terms, np.cos(angles), np.sin(angles), numbers, _signatures(_sparse(outcomes))
        ),
        num_sites=faults.num_sites,
        events=float(rates.sum() + (len(coins) + len(inputs)) / 2 + classical),
        sign_faults=faults.sign_rate + jumps,
        splits=np.minimum(schedule.splits, np.cumsum(is_measured) - is_measured + sign_coins),
        last_steps=_last_steps(steps, outcomes[:, :output_words], num_outputs),
        coin_outputs=np.bitwise_or.reduce(coins[:, :output_words], axis=0, initial=0),
    )


def _split_widths(steps: Words, is_signed: NDArray[np.bool_]) -> tuple[int, ...]:
    """A step can part a group once for each sign, and for each outcome but one."""
    signs = np.concatenate(([0], np.cumsum(is_signed)))
    splits = signs[steps[:, END_TERM]] - signs[steps[:, FIRST_TERM]]
    splits += np.maximum(steps[:, END_OUTCOME] - steps[:, FIRST_OUTCOME] - 1, 0)
    splits[(steps[:, KIND] == DRAW) | (steps[:, KIND] == ALL)] = 0
    return tuple(np.sort(np.repeat(steps[:, WIDTH], splits))[::-1][:_MOST_LEVELS].tolist())


def _jump_bound(numbers: NDArray[np.float64]) -> float:
    """No state gives the Kraus operators after the first more weight than this."""
    return min(float(abs(numbers[1:, :, 2]).sum()), 1.0)


def _fill_steps(
    steps: Words, orderer: RowOrderer, effects: _Effects
) -> tuple[Words, NDArray[np.float64]]:
    """Point the steps at their outcomes' signatures and at their numbers, and return both."""
    measuring = np.flatnonzero(steps[:, KIND] == MEASURE)
    joined = np.flatnonzero(np.isin(steps[:, KIND], [j.kind for j in orderer.joints.values()]))
    joints = [orderer.joints[row] for row in steps[joined, NUMBERS].tolist()]
    counts = np.zeros(len(steps), np.int64)
    counts[measuring], counts[joined] = 2, [len(joint.outcomes) for joint in joints]
    ends = np.cumsum(counts)
    outcomes = np.zeros((counts.sum(), effects.words), np.int64)
    outcomes[ends[measuring] - 1] = effects.of_variables[steps[measuring, FIRST_OUTCOME]]
    of_joints = np.repeat(steps[:, KIND] != MEASURE, counts)
    outcomes[of_joints] = effects.of([mask for joint in joints for mask in joint.outcomes])
    steps[:, FIRST_OUTCOME], steps[:, END_OUTCOME], steps[:, CHECK] = ends - counts, ends, -1

    numbers, start_of, size = [np.zeros(0)], {}, 0
    for joint in joints:
        if id(joint.numbers) not in start_of:
            start_of[id(joint.numbers)] = size
            numbers.append(joint.numbers.ravel())
            if joint.kind == KRAUS:
                numbers[-1] = np.append(numbers[-1], _jump_bound(joint.numbers))
            size += len(numbers[-1])
    steps[joined, NUMBERS] = [start_of[id(joint.numbers)] for joint in joints]
    return outcomes, np.concatenate(numbers)


def _last_steps(steps: Words, outcomes: Words, num_outputs: int) -> Words:
    last, undecided = np.full(num_outputs, -1), (1 << num_outputs) - 1
    owners = np.repeat(np.arange(len(steps)), steps[:, END_OUTCOME] - steps[:, FIRST_OUTCOME])
    for step, changed in zip(owners[::-1].tolist(), reversed(to_ints(outcomes)), strict=True):
        changed &= undecided
        undecided ^= changed
        while changed:
            last[changed.bit_length() - 1] = step
            changed ^= 1 << (changed.bit_length() - 1)
    return last


def _independent(coins: Words, run: Run) -> Words:
    """Fewer coins with the same joint effect. Those that change signs are as few as can be."""
    echelon = Echelon(-1)
    for coin in to_ints(coins[coins.any(axis=1)]):
        run.check()
        echelon.add(coin)
    return from_ints(echelon.ascending(), coins.shape[1])


class _Faults:
    """Every outcome of every site that changes a shot's row."""

    def __init__(self, output_words: int) -> None:
        self.signatures: list[_Sparse] = []
        self.rates: list[NDArray[np.float64]] = []
        self.sites: list[Words] = []
        self.num_sites, self.sign_rate = 0, 0.0
        self._output_words = output_words

    def add(self, form: FaultForm, generators: list[int], effects: _Effects) -> None:
        if not generators:
            return
        count = form.outcomes.shape[1]
        step = count * (effects.masks_per_chunk // len(form.chances) + 16)
        for first in range(0, len(generators), step):
            parts = effects.of(generators[first : first + step]).reshape(-1, count, effects.words)
            by_outcome = np.zeros((len(form.chances), len(parts), effects.words), np.int64)
            for generator, included in enumerate(form.outcomes.T):
                by_outcome[included] ^= parts[:, generator]
            self._add_sites(by_outcome, form.chances)

    def _add_sites(self, by_outcome: Words, chances: NDArray[np.float64]) -> None:
        is_set = by_outcome != 0
        outcomes, sites = np.nonzero(is_set.any(axis=2))
        totals = np.bincount(sites, chances[outcomes])[sites]
        rates = chances[outcomes] * -np.log1p(-totals) / totals
        self.signatures.append(_sparse(by_outcome[outcomes, sites]))
        self.rates.append(rates)
        self.sites.append(self.num_sites + sites)
        self.num_sites += by_outcome.shape[1]
        self.sign_rate += float(rates @ is_set[outcomes, sites, self._output_words :].any(axis=1))


class _Sparse(NamedTuple):
    """Rows, each with so many of the words and masks in turn."""

    sizes: Words
    words: Words
    masks: Words


def _sparse(rows: Words) -> _Sparse:
    owners, words = np.nonzero(rows)
    return _Sparse(np.bincount(owners, minlength=len(rows)), words, rows[owners, words])


def _signatures(*parts: _Sparse) -> Signatures:
    sizes, words, masks = map(np.concatenate, zip(*parts, strict=True))
    extras = np.maximum(sizes - 1, 0) >> 1
    first_extras = len(sizes) + np.cumsum(extras) - extras
    signatures = np.zeros(len(sizes) + extras.sum(), SIGNATURE_ENTRY)
    is_long = extras > 0
    signatures["next"] = np.arange(1, len(signatures) + 1)
    signatures["next"][: len(sizes)] = first_extras * is_long
    signatures["next"][(first_extras + extras - 1)[is_long]] = 0
    owners = np.repeat(np.arange(len(sizes)), sizes)
    places = np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners]
    entries = np.where(places < 2, owners, first_extras[owners] + (places >> 1) - 1)
    for half, name in enumerate(("first", "second")):
        chosen = np.flatnonzero((places & 1) == half)
        signatures[f"{name}_word"][entries[chosen]] = words[chosen]
        signatures[f"{name}_mask"][entries[chosen]] = masks[chosen]
    return signatures


def _poisson_chances(mean: float) -> NDArray[np.float64]:
    if not mean:
        return np.ones(1)
    counts = np.arange(1, int(mean + _DEVIATIONS * math.sqrt(mean)) + _EXTRA_COUNTS)
    logarithms = np.concatenate(([0.0], np.cumsum(np.log(mean / counts))))
    return np.exp(logarithms - logarithms.max())


def _alias_table(weights: NDArray[np.float64]) -> Words:
    shares = np.zeros(1 << max(len(weights) - 1, 0).bit_length())
    shares[: len(weights)] = weights * (len(shares) / weights.sum()) if len(weights) else 0
    table = np.empty(len(shares), np.int64)
    fill_alias_table(shares, table, np.empty(len(shares), np.int64))
    return table
