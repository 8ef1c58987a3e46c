"""What a circuit does besides gates: measurement, reset, noise and classical control.

Classical bits start at 0. Where a tuple of bits stands for a number, its first bit is the lowest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.channels import Channel
from sopsim.circuits.gates import Gates


@dataclass(frozen=True)
class Equals:
    """1 if `bits` spell `value` and else 0; the other way round if `negated`."""

    bits: tuple[int, ...]
    value: int
    negated: bool = False

    def __call__(self, number: int) -> int:
        return int((number == self.value) != self.negated)


@dataclass(frozen=True)
class Parity:
    """1 if an odd number of `bits` are set and else 0; the other way round if `negated`."""

    bits: tuple[int, ...]
    negated: bool = False

    def __call__(self, number: int) -> int:
        return (number.bit_count() + self.negated) & 1


@dataclass(frozen=True)
class Formula:
    """Any pure, picklable function of the number that `bits` spell."""

    bits: tuple[int, ...]
    function: Callable[[int], int]

    def __call__(self, number: int) -> int:
        return self.function(number)


Expression = Equals | Parity | Formula


@dataclass(frozen=True)
class Measure:
    """Measure `wires[i]` into `bits[i]`, in order."""

    wires: tuple[int, ...]
    bits: tuple[int, ...]


@dataclass(frozen=True)
class Reset:
    wires: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Noise:
    """Gates, possibly none, with channels among them. A noise model puts one after every gate, so
    they are held as flat arrays too.

    Site i applies `channels[channel_ids[i]]` once the first `places[i]` gates are done; places
    never decrease. Its `operands[starts[i]:starts[i + 1]]` are the channel's wires, then its bits.
    """

    gates: Gates
    places: NDArray[np.int64]
    channel_ids: NDArray[np.int32]
    starts: NDArray[np.int64]
    operands: NDArray[np.int32]
    channels: tuple[Channel, ...]

    def channel_wires(self) -> NDArray[np.int32]:
        """The operands that are wires."""
        widths = np.array([channel.num_wires for channel in self.channels], np.int64)
        ends = np.repeat(self.starts[:-1] + widths[self.channel_ids], np.diff(self.starts))
        return self.operands[np.arange(len(self.operands)) < ends]


@dataclass(frozen=True, eq=False)
class Misread:
    """A readout error: bits that spell i are overwritten to spell j with `chances[i, j]`.

    If there are more `bits` than the matrix is for, each consecutive group is misread by itself.
    """

    bits: tuple[int, ...]
    chances: NDArray[np.float64]


@dataclass(frozen=True)
class Assign:
    """Store the low bits of a value."""

    bits: tuple[int, ...]
    value: Expression


@dataclass(frozen=True)
class Log:
    """Append the current values of `bits` to the shot's history under `key`."""

    key: str
    bits: tuple[int, ...]


@dataclass(frozen=True)
class If:
    """Run `then` if the condition is not zero, or else `otherwise`."""

    condition: Expression
    then: Block
    otherwise: Block = ()


@dataclass(frozen=True)
class Scope:
    """A block that `Exit` can leave. With `repeat` it runs again and again until then."""

    body: Block
    repeat: bool = False


@dataclass(frozen=True)
class Exit:
    """Leave the `scopes` innermost scopes."""

    scopes: int = 1


Statement = Gates | Measure | Reset | Noise | Misread | Assign | Log | If | Scope | Exit
Block = tuple[Statement, ...]
