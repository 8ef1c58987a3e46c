"""`StatePreparation`, which costs only what its non-zero amplitudes do if its qubits are in |0⟩.

On any other input it is whatever unitary Qiskit's definition happens to be, which is dense.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache

from sopsim.circuits.gate_table import GATES
from sopsim.frontends.expansion.forms import Form, Place, Resets, Reusable
from sopsim.frontends.expansion.library_forms import state_form
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.qiskit.body import Body
from sopsim.limits import MAX_GATES, check_limit


class Preparation(Form):
    """Qiskit's definition, built only if it is written."""

    caches_itself = True

    def __init__(self, amplitudes: Sequence[complex], define: Callable[[], Form]) -> None:
        self.from_zero, self._define = state_form(amplitudes), cache(define)
        self.size, self._dense_size = self.from_zero.size, 8 * len(amplitudes)

    def write(self, tape: Tape, place: Place) -> None:
        check_limit("gates after expansion", self._dense_size, MAX_GATES)
        self._define().write(tape, place)


def specialised(form: Form, zero: set[int], check: Callable[[], None]) -> Form:
    """The form for when the qubits `zero` start in |0⟩: the same object, if that does not help."""
    body = form.form if isinstance(form, Reusable) else form
    if not isinstance(body, Body):
        return form
    rows, at, parts = body.scan.rows, 0, []
    for stop, part in zip(body.scan.stops, body.parts, strict=True):
        check()
        while at < stop.row_end:
            start, at = at + 2, at + 2 + GATES[rows[at]].num_qubits
            zero.difference_update(rows[start:at])
        inside = {index for index, qubit in enumerate(stop.qubits) if qubit in zero}
        if isinstance(part, Preparation):
            parts.append(part.from_zero if len(inside) == len(stop.qubits) else part)
        else:
            parts.append(specialised(part, inside, check) if inside else part)
        (zero.update if isinstance(part, Resets) else zero.difference_update)(stop.qubits)
    if parts == body.parts:
        return form
    changed = copy(body)
    changed.parts = parts
    return changed
