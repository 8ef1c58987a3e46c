"""Taking Pauli rows back through channels and readout errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import set_bits
from sopsim.circuits.channels import Channel, KrausChannel, PauliChannel
from sopsim.forward.channel_forms import (
    ClassicalForm,
    FaultForm,
    KrausForm,
    as_faults,
    classical_form,
    fault_form,
    kraus_form,
)
from sopsim.forward.classical_rows import ClassicalRows
from sopsim.forward.pauli_rows import Joint, PauliRows
from sopsim.kernels.forward.shot_codes import DRAW, KRAUS

_MOST_KRAUS_WIRES = 4


class FaultSites(NamedTuple):
    """A Pauli channel, and the masks that its generators negate at each of its sites in turn."""

    form: FaultForm
    masks: list[int]


class ChannelRows:
    def __init__(self, rows: PauliRows, bits: ClassicalRows) -> None:
        self._rows, self._bits = rows, bits
        self.faults: dict[PauliChannel, FaultSites] = {}
        self._kraus_forms: dict[KrausChannel, KrausForm] = {}
        self._classical_forms: dict[
            tuple[KrausChannel, str], ClassicalForm | FaultSites | None
        ] = {}

    def form_of(self, channel: Channel, condition: int | None) -> FaultSites | KrausChannel | None:
        """None if the channel is too wide, or cannot take the condition."""
        if isinstance(channel, PauliChannel):
            return None if condition is not None and channel.num_bits else self._sites_of(channel)
        return channel if condition is None and 0 < channel.num_wires <= _MOST_KRAUS_WIRES else None

    def _sites_of(self, channel: PauliChannel) -> FaultSites:
        if channel not in self.faults:
            self.faults[channel] = FaultSites(fault_form(channel), [])
        return self.faults[channel]

    def misread(self, bits: Sequence[int], chances: NDArray[np.float64]) -> None:
        size, readers = len(chances).bit_length() - 1, self._bits.readers
        if size == 1 and chances[0, 1] == chances[1, 0]:
            sites = self._sites_of(PauliChannel(0, ("",), (float(chances[0, 1]),), 1, (1,)))
            for bit in bits:
                self._add_site(sites, [readers(bit)])
            return
        values = np.arange(len(chances))
        by_flips = chances[values[:, None], values[:, None] ^ values]
        for first in reversed(range(0, len(bits), size)):
            group = bits[first : first + size]
            self._bits.draw(group, _subset_sums([readers(bit) for bit in group]), by_flips)

    def pauli_site(
        self, sites: FaultSites, num_wires: int, operands: list[int], condition: int | None
    ) -> None:
        x, z, bits = self._rows.x, self._rows.z, self._bits
        generators = [z[operands[wire]] for wire in sites.form.x_wires]
        generators += [x[operands[wire]] for wire in sites.form.z_wires]
        if len(operands) > num_wires:
            generators += map(bits.write, operands[num_wires:])
        if condition is not None:
            # The fault is drawn for every shot, and reaches the qubits where the condition holds.
            drawn = [bits.temporary() for _ in generators]
            for bit, mask in zip(drawn, generators, strict=True):
                bits.conjunction((condition, bit), 0b11, mask)
            generators = list(map(bits.write, drawn))
        self._add_site(sites, generators)

    def _add_site(self, sites: FaultSites, generators: list[int]) -> None:
        rows, reached = self._rows, 0
        for mask in generators:
            reached |= mask
        for generator in sites.form.usual:
            rows.high ^= generators[generator]
        if reached and len(sites.form.chances):
            rows.varying |= reached
            sites.masks.extend(generators)

    def kraus_site(self, channel: KrausChannel, operands: list[int]) -> None:
        """Where later rows see each wire in one basis only, the channel may be classical."""
        rows, wires, bits = self._rows, operands[: channel.num_wires], operands[channel.num_wires :]
        written = list(map(self._bits.write, bits))
        if not any(written) and not any(rows.x[wire] | rows.z[wire] for wire in wires):
            return
        bases = "".join(map(rows.seen_basis, wires))
        if (channel, bases) not in self._classical_forms:
            form = classical_form(channel, bases) if len(bases) == len(wires) else None
            faults = form and as_faults(form, len(wires))
            self._classical_forms[channel, bases] = self._sites_of(faults) if faults else form
        if (classical := self._classical_forms[channel, bases]) is None:
            if channel not in self._kraus_forms:
                self._kraus_forms[channel] = kraus_form(channel)
            general = self._kraus_forms[channel]
            outcomes = self._outcomes(general, wires, written)
            joint = Joint(KRAUS, len(general.axes), outcomes, general.numbers)
            rows.joint(joint, [(wires[wire], axis) for wire, axis in general.axes])
            return
        with rows.in_bases(wires, bases):
            if isinstance(classical, FaultSites):
                self.pauli_site(classical, len(wires), wires, None)
                return
            joint = Joint(
                DRAW, len(wires), self._outcomes(classical, wires, written), classical.chances
            )
            for wire, row in zip(wires, rows.joint(joint), strict=True):
                rows.measure(wire, row)

    def _outcomes(
        self, form: ClassicalForm | KrausForm, wires: list[int], written: list[int]
    ) -> tuple[int, ...]:
        flips = _subset_sums([self._rows.z[wire] for wire in wires])
        outcomes = [flips[flip] for flip in form.flips]
        for outcome, index in enumerate(form.indices if written else ()):
            for place in set_bits(index & ((1 << len(written)) - 1)):
                outcomes[outcome] ^= written[place]
        return tuple(outcomes)


def _subset_sums(masks: Sequence[int]) -> list[int]:
    sums = [0]
    for mask in masks:
        sums += [total ^ mask for total in sums]
    return sums
