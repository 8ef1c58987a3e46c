"""Merging sign factors that differ in one row: (−1)^(P·a)·(−1)^(P·b) = (−1)^(P·(a⊕b)).

This is what cancels a Toffoli gate against the one that uncomputes it. It is not confluent, so it
waits until the merging of equal factors, which is, has finished.
"""

from sopsim.kernels.jit import helper
from sopsim.kernels.reduction.clifford import add_sign
from sopsim.kernels.reduction.factors import (
    DIFFERENT,
    EQUAL,
    NEGATED,
    compare_rows,
    delete_factor,
    is_sign,
    row_key,
)
from sopsim.kernels.reduction.workspace import NONE, PAIRED, Workspace, disown, mark_dirty
from sopsim.kernels.words import mix, xor_into


@helper
def _counterpart(ws: Workspace, r: int, match: int) -> int:
    """How row r compares with the like row, other than `match`, in the factor of `match`."""
    s = ws.rows[match]["factor"]
    while s != NONE:
        verdict = DIFFERENT if s == match else compare_rows(ws.bits[r], ws.bits[s])
        if verdict != DIFFERENT:
            return verdict
        s = ws.rows[s]["next"]
    return DIFFERENT


@helper
def _merge(ws: Workspace, odd: int, match: int) -> bool:
    """Merge the factor of row `odd` into that of row `match`, if their other rows agree."""
    f, g = ws.rows[odd]["factor"], ws.rows[match]["factor"]
    if g < 0 or g == f or ws.rows[g]["dirty"] or ws.rows[g]["size"] != ws.rows[f]["size"]:
        return False
    first, second, r = NONE, NONE, f
    while r != NONE:
        if r != odd:
            verdict = _counterpart(ws, r, match)
            if verdict != EQUAL and (verdict == DIFFERENT or ws.rows[f]["size"] > 3):
                return False
            first, second = r, first
        r = ws.rows[r]["next"]
    if ws.rows[f]["size"] == 3:
        for _ in range(2):
            if _counterpart(ws, first, match) == NEGATED:  # (a⊕1)·b·c = a·b·c ⊕ b·c
                add_sign(ws.quadratic, ws.variables, ws.bits[second], ws.bits[odd])
                ws.bits[first, 0] ^= 1
            first, second = second, first
    disown(ws, match)
    xor_into(ws.bits[match], ws.bits[odd])
    mark_dirty(ws, g)
    delete_factor(ws, f)
    return True


@helper
def merge_products(ws: Workspace) -> int:
    """One pass over the sign factors, none of which may be dirty; returns how many merged."""
    rows, buckets = ws.rows, ws.buckets[PAIRED]
    for bucket in range(len(buckets)):
        buckets[bucket] = NONE
    merged = 0
    for f in range(len(rows)):
        if rows[f]["factor"] != f or rows[f]["size"] < 3 or rows[f]["dirty"] or not is_sign(ws, f):
            continue
        total, r = 0, f
        while r != NONE:
            rows[r]["pair_key"] = mix(row_key(ws, ws.bits[r], rows[f]["size"]))
            total, r = total + rows[r]["pair_key"], rows[r]["next"]
        r = f
        while r != NONE and rows[f]["factor"] == f:
            key = rows[r]["pair_key"] = total - rows[r]["pair_key"]
            match = rows[r]["pair_next"] = buckets[key & (len(buckets) - 1)]
            buckets[key & (len(buckets) - 1)] = r
            while match != NONE:
                if rows[match]["pair_key"] == key and _merge(ws, r, match):
                    merged += 1
                    break
                match = rows[match]["pair_next"]
            r = rows[r]["next"]
    return merged
