"""Taking a state's term apart into H gates, from the last to the first.

Let a shift v of the outputs change no row of a factor. Then all that it does is to multiply each
path by (−1)^L, for a parity L of the summed variables. So with output p in v,

    state(x + b·v) = earlier(x, L = 0) + (−1)^b · earlier(x, L = 1)    wherever x_p = 0,

which is an H on an earlier state that has L as output p, and one summed variable less. This rests
on the term alone, so it holds whatever circuit, rules or projections the term came from.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sopsim.bit_arrays import Words, from_ints, pack, set_bits, to_ints, unpack
from sopsim.echelon import Echelon
from sopsim.reduction.build import OPEN, reduce_term
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.sampling.parts import OutputPhase, split_output_phase, unit_rows


class Hadamard(NamedTuple):
    """It takes `earlier`, times `phase`, to the later state.

    The outputs of `earlier` are its boundary variables, and `rows` has the wires in terms of those.
    """

    wire: int
    shift: Words  # the wires of v
    rows: Words
    phase: OutputPhase
    earlier: PackedTerm

    @property
    def flipped(self) -> int | None:
        """The output of `earlier` that changes `wire` alone. With none, nothing interferes."""
        return variable_of_wire(self.rows, self.earlier.num_boundary, self.wire)


def variable_of_wire(outputs: Words, num_boundary: int, wire: int) -> int | None:
    """The boundary variable, counted from 0, that is in this output of a term and in no other."""
    columns = unpack(outputs, 1 + num_boundary)[:, 1:]
    found = np.flatnonzero(columns[wire] & (columns.sum(axis=0) == 1))
    return int(found[0]) if len(found) else None


def _best_shift(term: PackedTerm, preferred: int | None) -> tuple[int, int] | None:
    """v and L. A parity that is a row is best, since that factor can then leave the sum."""
    count, total = term.num_boundary, term.num_variables + 1
    # A vector is a shift, above it the parity that it gives, and above that the rows that it flips.
    flips = to_ints(pack(unpack(term.rows, 1 + count).T[1:]))
    parities = to_ints(term.quadratic[1 : 1 + count])
    if preferred is not None and parities[preferred] and not flips[preferred]:
        return 1 << preferred, parities[preferred]
    shifts = (1 << count) - 1
    vectors = ((flips[i] << total) | parities[i] for i in range(count))
    span = Echelon(~shifts, ((vector << count) | (1 << i) for i, vector in enumerate(vectors)))
    internal = -1 << (1 + count)
    rows = [row & internal for row in to_ints(term.rows)]
    usable = [i for i, row in enumerate(rows) if row and span.reduce(row << count) <= shifts]
    if usable:
        row = rows[_best_connected(term, usable)]
        return span.reduce(row << count), row
    lowest = span.ascending()[:1]
    if lowest and not lowest[0] >> (count + total):
        return lowest[0] & shifts, lowest[0] >> count
    return None


def _best_connected(term: PackedTerm, rows: list[int]) -> int:
    """Of these rows, the one whose variables have most neighbours: fixing it cuts the most."""
    total, first = term.num_variables + 1, term.num_boundary + 1
    dependent = term.owns == 0
    holders = unpack(term.rows[dependent], total)[:, first:]
    degrees = unpack(term.quadratic[first:], total)[:, first:].sum(axis=1)
    degrees = degrees + np.einsum("r,rv->v", np.repeat(term.sizes, term.sizes)[dependent], holders)
    held = unpack(term.rows[rows], total)[:, first:]
    return rows[int(np.argmax(held @ degrees / held.sum(axis=1)))]


def last_hadamard(term: PackedTerm, preferred: int | None, run: Run) -> Hadamard | None:
    """For a term with no `OutputPhase`, whose outputs are its boundary variables.

    If it can, the H mixes along the output `preferred` alone.
    """
    if (found := _best_shift(term, preferred)) is None:
        return None
    shift, parity = np.array(list(set_bits(found[0]))), found[1]
    wire, count = int(shift[0]), term.num_boundary
    order = np.append(np.arange(count), wire)
    outputs = term.outputs[order]
    outputs[wire] = from_ints([parity], outputs.shape[1])
    opened = replace(term, outputs=outputs, output_wires=term.output_wires[order])
    whole = reduce_term(opened, run, np.append(np.full(count, OPEN), 0))
    phase, earlier = split_output_phase(whole)
    earlier = replace(
        earlier,
        outputs=unit_rows(1 + np.arange(whole.num_boundary), whole.num_variables + 1),
        boundary=np.arange(whole.num_boundary),
        output_wires=whole.output_wires[whole.boundary],
    )
    return Hadamard(wire, shift, whole.outputs, phase, earlier)
