"""The linear rules: changes of basis, and sums over variables that only q holds.

`terms.rules` states the same rules on polynomials, one step at a time. Here y is a variable that no
row holds, and N is an affine form in the others:

    (Elim)  Σ_y 1 = 2
    (Z)     Σ_y (−1)^y = 0
    (HH)    Σ_y (−1)^(y·N) = 2·[N = 0], which then removes one variable of N
    (ω)     Σ_y i^y·(−1)^(y·N) = √2·e^(iπ/4)·i^(−N), called (√2) where N is constant

Only (HH) and (Z) restrict the sum. `rebase` is the substitution y ← y ⊕ O′ of (ket), made for any
row. The rules that need products, (HHgen) and (HHnl), are in `terms.rules` alone.
"""

from typing import Any

from numpy.typing import NDArray

from sopsim.kernels.jit import helper
from sopsim.kernels.reduction.workspace import (
    CONSTANT,
    CONSTRAINT,
    DEPENDENT_ROWS,
    FIRED_ELIM,
    FIRED_HH,
    FIRED_OMEGA,
    FIRED_ROOT_TWO,
    FIRED_Z,
    LIMB_BITS,
    NEIGHBOURS,
    NONE,
    ROOT_TWOS,
    Workspace,
    disown,
    fingerprint,
    free_variable,
    mark_dirty,
    own,
)
from sopsim.kernels.words import Words, bit, bit_after, copy, flip, lowest_bit, overlap, xor_into


@helper
def _add_outer(quadratic: Words, which: Words, vector: Words) -> None:
    """XOR `vector` into the rows `which`."""
    first, last = 0, len(vector) - 1
    while first <= last and vector[first] == 0:
        first += 1
    while first < last and vector[last] == 0:
        last -= 1
    if first > last:
        return
    span = vector[first : last + 1]
    for w in range(len(which)):
        word = which[w]
        while word:
            v = 64 * w + lowest_bit(word)
            word &= word - 1
            if first == last:
                quadratic[v, first] ^= span[0]
            else:
                xor_into(quadratic[v, first : last + 1], span)


@helper
def _add_linear(variables: NDArray[Any], first: Words, second: Words, amount: int) -> None:
    """Add to the linear coefficient of each variable in both vectors."""
    for w in range(len(first)):
        word = first[w] & second[w]
        while word:
            variables[64 * w + lowest_bit(word)]["linear"] += amount
            word &= word - 1


@helper
def add_sign(quadratic: Words, variables: NDArray[Any], first: Words, second: Words) -> None:
    """Multiply by (−1)^(first·second)."""
    _add_outer(quadratic, first, second)
    _add_outer(quadratic, second, first)
    _add_linear(variables, first, second, 2)


@helper
def add_quarters(quadratic: Words, variables: NDArray[Any], row: Words, quarters: int) -> None:
    """Multiply by i^(quarters·row). Modulo 4, a parity is Σ y_v − 2 Σ_{u<v} y_u·y_v."""
    if quarters & 3:
        _add_linear(variables, row, row, quarters & 3)
    if quarters & 1:
        _add_outer(quadratic, row, row)
        for w in range(len(row)):
            word = row[w]
            while word:
                quadratic[64 * w + lowest_bit(word), w] ^= word & -word
                word &= word - 1


@helper
def substitute(ws: Workspace, v: int, shift: Words, is_constraint: int) -> None:
    """y_v ← y_v ⊕ shift, in q and in the dependent rows.

    If `shift` holds v, then v vanishes, and the factors that held it may now merge or simplify.
    """
    neighbours = ws.scratch[NEIGHBOURS]
    copy(neighbours, ws.quadratic[v])
    quarters = ws.variables[v]["linear"]
    if quarters & 1:
        flip(neighbours, v)
    add_sign(ws.quadratic, ws.variables, shift, neighbours)
    add_quarters(ws.quadratic, ws.variables, shift, quarters)
    for place in range(ws.state[DEPENDENT_ROWS]):
        r = ws.lists[DEPENDENT_ROWS, place]
        if bit(ws.bits[r], v):
            xor_into(ws.bits[r], shift)
            if is_constraint:
                mark_dirty(ws, ws.rows[r]["factor"])


@helper
def impose(ws: Workspace, constraint: Words) -> int:
    """Restrict the sum to constraint = 0. Returns the variable that this removes, or NONE.

    This is the substitution of (HH): for a constraint y ⊕ Q, y ← Q. A constant 1 is (Z).
    """
    pivot, best = NONE, -1
    v = bit_after(constraint, 0)
    while v >= 0:
        # A young variable that no factor owns is in the fewest factors.
        owner = ws.variables[v]["owner"]
        score = ws.variables[v]["born"]
        if owner < 0 or ws.rows[owner]["factor"] < 0:
            score += 1 << 60
        if score > best:
            pivot, best = v, score
        v = bit_after(constraint, v)
    if pivot == NONE:
        ws.state[FIRED_Z] |= constraint[0] & 1
        return NONE
    if ws.variables[pivot]["owner"] >= 0:
        disown(ws, ws.variables[pivot]["owner"])
    substitute(ws, pivot, constraint, 1)
    ws.variables[pivot]["linear"] = 0
    free_variable(ws, pivot)
    return pivot


@helper
def rebase(ws: Workspace, r: int, v: int) -> None:
    """Change basis so that the dependent row r, which holds the orphan v, owns it."""
    shift = ws.scratch[CONSTRAINT]
    copy(shift, ws.bits[r])
    flip(shift, v)
    shift[0] &= ~1
    if bit_after(shift, 0) >= 0:
        ws.variables[v]["key"] ^= fingerprint(ws.variables, shift)
        substitute(ws, v, shift, 0)
    own(ws, r, v)


@helper
def sparsest_holder(ws: Workspace, v: int) -> int:
    """The dependent row with the fewest variables that holds v, or NONE."""
    holder, lightest = NONE, 1 << 60
    for place in range(ws.state[DEPENDENT_ROWS] - 1, -1, -1):
        r = ws.lists[DEPENDENT_ROWS, place]
        if bit(ws.bits[r], v):
            weight = overlap(ws.bits[r], ws.bits[r]) - (ws.bits[r, 0] & 1)
            if weight < lightest:
                holder, lightest = r, weight
            if weight == 1:
                break
    return holder


@helper
def sum_out(ws: Workspace, v: int) -> None:
    """Sum over a variable that no row holds: Σ_v i^(k·v)·(−1)^(v·N) for its neighbours N.

    Odd k is (ω), or (√2) where N is constant. Even k is (HH), or (Elim) or (Z) where N is constant.
    """
    neighbours = ws.scratch[CONSTRAINT]
    copy(neighbours, ws.quadratic[v])
    for w in range(len(neighbours)):
        word = neighbours[w]
        ws.quadratic[v, w] = 0
        while word:
            flip(ws.quadratic[64 * w + lowest_bit(word)], v)
            word &= word - 1
    quarters = ws.variables[v]["linear"]
    ws.variables[v]["linear"] = 0
    free_variable(ws, v)
    neighbours[0] ^= (quarters >> 1) & 1
    if quarters & 1:
        ws.state[FIRED_OMEGA if bit_after(neighbours, 0) >= 0 else FIRED_ROOT_TWO] += 1
        ws.state[ROOT_TWOS] += 1
        eighth = 1 << (LIMB_BITS - 3)
        ws.angles[CONSTANT, 0] = (ws.angles[CONSTANT, 0] + eighth) & (8 * eighth - 1)
        add_quarters(ws.quadratic, ws.variables, neighbours, 3)
    else:
        ws.state[ROOT_TWOS] += 2
        if impose(ws, neighbours) != NONE:
            ws.state[FIRED_HH] += 1
        elif not ws.state[FIRED_Z]:
            ws.state[FIRED_ELIM] += 1
