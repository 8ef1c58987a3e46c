"""The form of a whole Qiskit circuit."""

from collections.abc import Sequence

from sopsim.circuits.gate_table import CODE_OF_NAME
from sopsim.frontends.expansion.forms import Form, Place
from sopsim.frontends.expansion.slots import Real
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.qiskit.scan import Scan, Stop

_GLOBAL_PHASE = CODE_OF_NAME["global_phase"]


class Body(Form):
    """A whole circuit: its rows, with the form of each stop between them."""

    def __init__(self, scan: Scan, parts: Sequence[Form], length: int, phase: Real) -> None:
        self.scan, self.parts, self.phase = scan, parts, phase
        self.enclose(parts, own_size=max(length - len(parts), 1))

    def write(self, tape: Tape, place: Place) -> None:
        if self.phase:
            tape.gate(_GLOBAL_PHASE, (), (self.phase,), place.controls)
        row_at = param_at = 0
        for stop, part in zip(self.scan.stops, self.parts, strict=True):
            if stop.row_end > row_at:
                run = self.scan.between(row_at, stop.row_end, param_at, stop.param_end)
                tape.copy_rows(run, place.wires, place.controls)
                row_at, param_at = stop.row_end, stop.param_end
            tape.tick()
            _write_stop(tape, stop, part, place)
        if len(self.scan.rows) > row_at:
            run = self.scan.between(row_at, len(self.scan.rows), param_at, len(self.scan.params))
            tape.copy_rows(run, place.wires, place.controls)


def _write_stop(tape: Tape, stop: Stop, part: Form, place: Place) -> None:
    wires = list(map(place.wires.__getitem__, stop.qubits))
    bits = list(map(place.bits.__getitem__, stop.clbits))
    if isinstance(part, Classical):
        part.write_within(tape, Place(wires, bits, (), place.loop), place.bits)
    elif tape.source is None and stop.operation is not None:
        tape.source = stop.operation
        part.write(tape, Place(wires, bits, place.controls))
        tape.source = None
    else:
        part.write(tape, Place(wires, bits, place.controls))


class Classical(Form):
    """Control flow or a store. These may name any bit of the circuit around them."""

    unitary = False

    def write_within(self, tape: Tape, place: Place, outer_bits: Sequence[int]) -> None:
        raise NotImplementedError
