"""Classical bits and expressions, taken back from the end of a circuit like its gates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.statements import Equals, Expression, Parity
from sopsim.errors import SopsimError
from sopsim.forward.pauli_rows import Joint, PauliRows
from sopsim.kernels.forward.shot_codes import ALL, DRAW

_MOST_TABULATED_BITS = 12


class ClassicalRows:
    """For each bit, the mask that it negates: the later rows that read its present value.

    Parities cost nothing. Any other function is a step that each shot takes by itself.
    """

    def __init__(self, rows: PauliRows, outputs: Sequence[Sequence[int]]) -> None:
        self._rows, self._temporaries = rows, 0
        self._masks: defaultdict[int, int] = defaultdict(int)
        for row, bits in enumerate(outputs):
            for bit in bits:
                self._masks[bit] ^= 1 << row
        # Conjunctions wait until one of their bits changes, so that equal ones share a step.
        self._waiting: defaultdict[tuple[tuple[int, ...], int], int] = defaultdict(int)
        self._awaited: set[int] = set()

    def read(self, bit: int, mask: int) -> None:
        self._masks[bit] ^= mask
        self._rows.varying |= mask

    def readers(self, bit: int) -> int:
        """The mask that a change of the bit negates."""
        if bit in self._awaited:
            self._settle()
        return self._masks[bit]

    def write(self, bit: int) -> int:
        """Returns the mask that the value written negates."""
        if bit in self._awaited:
            self._settle()
        return self._masks.pop(bit, 0)

    def unwritten(self) -> dict[int, int]:
        """At the start: the bits that are read before they are written, each with its mask."""
        self._settle()
        return {bit: mask for bit, mask in self._masks.items() if mask}

    def temporary(self) -> int:
        """A bit that no statement names."""
        self._temporaries -= 1
        return self._temporaries

    def conjunction(self, bits: tuple[int, ...], value: int, mask: int) -> None:
        """The mask is negated where the bits spell the value."""
        if len(bits) < 2 or not mask:
            self._match(bits, value, [mask])
            self._rows.high ^= 0 if bits else mask
            return
        if (bits, value) not in self._waiting:
            self._awaited.update(bits)
        self._waiting[bits, value] ^= mask
        self._rows.varying |= mask

    def _settle(self) -> None:
        for (bits, value), mask in self._waiting.items():
            self._match(bits, value, self._rows.joint(Joint(ALL, len(bits), (0, mask))))
        self._waiting.clear()
        self._awaited.clear()

    def _match(self, bits: Sequence[int], value: int, masks: Sequence[int]) -> None:
        """Each mask is negated where its bit is as in the value."""
        for place, (bit, mask) in enumerate(zip(bits, masks, strict=False)):
            self.read(bit, mask)
            if not (value >> place) & 1:
                self._rows.high ^= mask

    def draw(
        self, bits: Sequence[int], outcomes: Sequence[int], chances: NDArray[np.float64]
    ) -> None:
        """Where the bits spell i, `outcomes[j]` is negated with `chances[i, j]`."""
        if any(outcomes):
            rows = self._rows.joint(Joint(DRAW, len(bits), tuple(outcomes), chances))
            for bit, row in zip(bits, rows, strict=True):
                self.read(bit, row)

    def evaluate(self, value: Expression, masks: list[int], as_truth: bool = False) -> bool:
        """Bit i of the value negates `masks[i]`. False if the value is too hard to tabulate."""
        if isinstance(value, Equals | Parity):
            mask = masks[0] if masks else 0
            if value.negated:
                self._rows.high ^= mask
            if isinstance(value, Parity):
                for bit in value.bits:
                    self.read(bit, mask)
            elif not value.value >> len(value.bits):
                self.conjunction(value.bits, value.value, mask)
            return True
        if (results := _tabulated(value)) is None:
            return False
        for place, mask in enumerate(masks):
            table = [result != 0 if as_truth else (result >> place) & 1 for result in results]
            self._function(value.bits, np.array(table, np.int64), mask)
        return True

    def _function(self, bits: Sequence[int], table: NDArray[np.int64], mask: int) -> None:
        slopes = table[1 << np.arange(len(bits))] ^ table[0]
        affine = table[:1]
        for slope in slopes:
            affine = np.concatenate((affine, affine ^ slope))
        if (affine != table).any():
            self.draw(bits, (0, mask), np.eye(2)[table])
            return
        self._rows.high ^= mask if table[0] else 0
        for place in np.flatnonzero(slopes).tolist():
            self.read(bits[place], mask)


def _tabulated(value: Expression) -> list[int] | None:
    if len(value.bits) > _MOST_TABULATED_BITS:
        return None
    try:
        return [int(value(number)) for number in range(1 << len(value.bits))]
    except (ArithmeticError, LookupError, ValueError, SopsimError):
        # The input that fails, as by dividing by zero, may be one that never comes up.
        return None
