"""Arithmetic on the angles of factors, each of which is known by the row that holds it.

An angle is a fixed-point number of turns, modulo one, plus a *free part*: a linear form in symbols
whose values are not known yet. An angle with a free part is never Clifford, so no rule fires
because of what a symbol might be.

A form is a scale times a list of cells, by falling symbol. Cells never change once they are in a
list, so lists share their tails and a copy costs nothing. Weights are sums of powers of two, so
forms cancel exactly.
"""

from sopsim.kernels.jit import helper
from sopsim.kernels.reduction.workspace import (
    CONSTANT,
    LIMB_BITS,
    NO_CELL,
    USED_CELLS,
    Workspace,
)
from sopsim.kernels.words import clear, copy

LIMB_MASK = (1 << LIMB_BITS) - 1
QUARTER_SHIFT = LIMB_BITS - 2
NOT_CLIFFORD = -1


@helper
def clear_angle(ws: Workspace, r: int) -> None:
    clear(ws.angles[r])
    ws.rows[r]["slack"], ws.rows[r]["form"] = 0.0, NO_CELL


@helper
def copy_angle(ws: Workspace, target: int, source: int) -> None:
    copy(ws.angles[target], ws.angles[source])
    into, copied = ws.rows[target], ws.rows[source]
    into["slack"], into["form"], into["scale"] = copied["slack"], copied["form"], copied["scale"]


@helper
def _summed_lists(ws: Workspace, first: int, second: int, ratio: float) -> int:
    """The list for first + ratio · second. It takes at most one new cell for each symbol."""
    cells, last = ws.cells, NO_CELL  # That cell stands in for the one before the first.
    while second != NO_CELL:
        symbol, weight = max(cells[first]["symbol"], cells[second]["symbol"]), 0.0
        if cells[first]["symbol"] == symbol:
            weight, first = cells[first]["weight"], cells[first]["next"]
        if cells[second]["symbol"] == symbol:
            weight, second = weight + ratio * cells[second]["weight"], cells[second]["next"]
        if weight:
            cells[last]["next"] = ws.state[USED_CELLS]
            last = ws.state[USED_CELLS]
            ws.state[USED_CELLS] += 1
            cells[last]["symbol"], cells[last]["weight"] = symbol, weight
    cells[last]["next"] = first
    return cells[NO_CELL]["next"]


@helper
def add_angle(ws: Workspace, target: int, source: int, sign: int) -> None:
    carry = 0
    for limb in range(ws.angles.shape[1] - 1, -1, -1):
        total = ws.angles[target, limb] + sign * ws.angles[source, limb] + carry
        ws.angles[target, limb] = total & LIMB_MASK
        carry = total >> LIMB_BITS
    into, added = ws.rows[target], ws.rows[source]
    into["slack"] += added["slack"]
    cell, scale = added["form"], sign * added["scale"]
    if target == CONSTANT:  # It may hold every symbol, so it has a place for each.
        while cell != NO_CELL:
            ws.cells[ws.cells[cell]["symbol"]]["in_constant"] += scale * ws.cells[cell]["weight"]
            cell = ws.cells[cell]["next"]
    elif into["form"] == NO_CELL:
        into["form"], into["scale"] = cell, scale
    else:
        into["form"] = _summed_lists(ws, into["form"], cell, scale / into["scale"])


@helper
def halve_angle(ws: Workspace, r: int) -> None:
    """Exact, as whoever lays out the limbs leaves the lowest bits spare."""
    angle, carry = ws.angles[r], 0
    for limb in range(len(angle)):
        carry, angle[limb] = angle[limb] & 1, (angle[limb] >> 1) | (carry << (LIMB_BITS - 1))
    ws.rows[r]["slack"] /= 2
    ws.rows[r]["scale"] /= 2


@helper
def whole_quarters(ws: Workspace, r: int) -> int:
    """The angle in quarter turns, if within its slack of a whole number; else NOT_CLIFFORD."""
    if ws.rows[r]["form"] != NO_CELL:
        return NOT_CLIFFORD
    angle, slack, fraction_mask = ws.angles[r], ws.rows[r]["slack"], (1 << QUARTER_SHIFT) - 1
    below, rest = angle[0] >> QUARTER_SHIFT, angle[0] & fraction_mask
    unit = 2.0**-LIMB_BITS
    over, under = rest * unit, (fraction_mask - rest) * unit
    exact = rest == 0
    for limb in range(1, len(angle)):
        unit *= 2.0**-LIMB_BITS
        over += angle[limb] * unit
        under += (LIMB_MASK - angle[limb]) * unit
        exact = exact and angle[limb] == 0
    if exact or over < slack:
        return below
    return (below + 1) & 3 if under + unit < slack else NOT_CLIFFORD
