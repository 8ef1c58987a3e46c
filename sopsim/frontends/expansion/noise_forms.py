"""The forms of noise that every frontend shares."""

from collections.abc import Sequence

from sopsim.frontends.expansion.forms import Form, Place
from sopsim.frontends.expansion.tape import Tape
from sopsim.noise.factoring import ChannelFactor


class Channels(Form):
    """Channels one after another, or a single one that writes a number to bits, highest first."""

    unitary = False

    def __init__(self, factors: Sequence[ChannelFactor]) -> None:
        self.factors, self.size = factors, max(len(factors), 1)
        self.num_bits = sum(factor.channel.num_bits for factor in factors)

    def write(self, tape: Tape, place: Place) -> None:
        for channel, own in self.factors:
            wires = [place.wires[wire] for wire in own]
            tape.channel(channel, wires, place.bits[::-1] if self.num_bits else ())
