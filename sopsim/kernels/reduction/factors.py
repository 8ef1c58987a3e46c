"""Taking in phase factors: equal ones merge, Clifford ones drop into q, empty ones vanish."""

from sopsim.kernels.jit import helper
from sopsim.kernels.reduction.clifford import add_quarters, add_sign
from sopsim.kernels.reduction.factor_angles import (
    NOT_CLIFFORD,
    add_angle,
    clear_angle,
    copy_angle,
    halve_angle,
    whole_quarters,
)
from sopsim.kernels.reduction.workspace import (
    CONSTANT,
    FILED,
    FREE_ROWS,
    GATE,
    GIVEN,
    INCOMING,
    KEY,
    NONE,
    PARITY,
    PIVOT,
    REDUCED,
    SHARE,
    WIDEST_EXPANDED,
    WIRE_HINT,
    Workspace,
    fingerprint,
    free_row,
    list_dependent,
    pop,
    unfile,
)
from sopsim.kernels.words import (
    Words,
    bit,
    bit_after,
    clear,
    copy,
    lowest_bit,
    mix,
    popcount,
    xor_into,
)

DIFFERENT, EQUAL, NEGATED = range(3)


@helper
def compare_rows(first: Words, second: Words) -> int:
    for w in range(1, len(first)):
        if first[w] != second[w]:
            return DIFFERENT
    difference = first[0] ^ second[0]
    return EQUAL if difference == 0 else NEGATED if difference == 1 else DIFFERENT


@helper
def _file(ws: Workspace, vectors: Words, hint: int, angle: int, key: int) -> None:
    """Store a new factor with these rows, and with the angle of the row `angle`."""
    f = before = pop(ws.lists, ws.state, FREE_ROWS)
    for i in range(len(vectors)):
        r = pop(ws.lists, ws.state, FREE_ROWS) if i else f
        copy(ws.bits[r], vectors[i])
        list_dependent(ws, r)
        ws.rows[before]["next"] = r
        row = ws.rows[r]
        row["factor"], row["next"] = f, NONE
        row["gate"], row["wire"] = ws.hints[GATE, hint + i], ws.hints[WIRE_HINT, hint + i]
        before = r
    bucket = key & (ws.buckets.shape[1] - 1)
    head = ws.rows[f]
    head["size"], head["dirty"] = len(vectors), 0
    head["hash"], head["chain"] = key, ws.buckets[FILED, bucket]
    ws.buckets[FILED, bucket] = f
    copy_angle(ws, f, angle)


@helper
def delete_factor(ws: Workspace, f: int) -> None:
    if not ws.rows[f]["dirty"]:
        unfile(ws.rows, ws.buckets, f)
    while f != NONE:
        free_row(ws, f)
        f = ws.rows[f]["next"]


@helper
def _add_parity(ws: Workspace, sign: int, hint: int) -> None:
    """Take in sign·INCOMING on the one row in the PARITY scratch vector."""
    row = ws.scratch[PARITY]
    negated = row[0] & 1
    if negated:
        add_angle(ws, CONSTANT, INCOMING, sign)
        sign = -sign
        row[0] ^= 1
    if bit_after(row, 0) < 0:
        return
    clear_angle(ws, SHARE)
    add_angle(ws, SHARE, INCOMING, sign)
    quarters = whole_quarters(ws, SHARE)
    if quarters == NOT_CLIFFORD:
        key = mix(fingerprint(ws.variables, row))
        f = _find_parity(ws, row, key)
        if f == NONE:
            _file(ws, ws.scratch[PARITY : PARITY + 1], hint, SHARE, key)
            return
        add_angle(ws, f, SHARE, 1)
        quarters = whole_quarters(ws, f)
        if quarters == NOT_CLIFFORD:
            return
        delete_factor(ws, f)
    add_quarters(ws.quadratic, ws.variables, row, quarters)


@helper
def _find_parity(ws: Workspace, row: Words, key: int) -> int:
    f = ws.buckets[FILED, key & (ws.buckets.shape[1] - 1)]
    while f != NONE:
        if ws.rows[f]["size"] == 1 and compare_rows(ws.bits[f], row) == EQUAL:
            return f
        f = ws.rows[f]["chain"]
    return NONE


@helper
def _expand(ws: Workspace, size: int) -> None:
    """Take in the staged product as parities: Π_m L = 2^(1−m) Σ_S (−1)^(|S|+1) ⊕_S L."""
    for _ in range(size - 1):
        halve_angle(ws, INCOMING)
    for subset in range(1, 1 << size):
        clear(ws.scratch[PARITY])
        last = 0
        for i in range(size):
            if (subset >> i) & 1:
                xor_into(ws.scratch[PARITY], ws.staged[GIVEN, i])
                last = i
        _add_parity(ws, 1 if popcount(subset) & 1 else -1, last)


@helper
def _reduce_equation(ws: Workspace, row: Words, equation: Words, count: int) -> int:
    """Reduce `row` = 1 by the first `count` staged equations; return its pivot, or −1."""
    copy(equation, row)
    equation[0] ^= 1
    for i in range(count):
        if bit(equation, ws.hints[PIVOT, i]):
            xor_into(equation, ws.staged[REDUCED, i])
    return bit_after(equation, 0)


@helper
def _drop_implied_rows(ws: Workspace, size: int) -> int:
    """Keep the staged rows that the others do not imply; −1 if they contradict each other."""
    kept = 0
    for i in range(size):
        pivot = _reduce_equation(ws, ws.staged[GIVEN, i], ws.staged[REDUCED, kept], kept)
        if pivot >= 0:
            copy(ws.staged[GIVEN, kept], ws.staged[GIVEN, i])
            ws.hints[GATE, kept], ws.hints[WIRE_HINT, kept] = (
                ws.hints[GATE, i],
                ws.hints[WIRE_HINT, i],
            )
            ws.hints[PIVOT, kept] = pivot
            kept += 1
        elif ws.staged[REDUCED, kept, 0] & 1:
            return -1
    return kept


@helper
def row_key(ws: Workspace, row: Words, size: int) -> int:
    """A hash of the equation row = 1. In a product of three it ignores the constant,
    which changes a CCZ by a Clifford phase only."""
    key = ~fingerprint(ws.variables, row)
    return key ^ -(key & 1) if size == 3 else key


@helper
def _product_key(ws: Workspace, size: int) -> int:
    """A hash of the span of the staged equations: of their keys in reduced echelon form."""
    keys, rank = ws.hints[KEY], 0
    for i in range(size):
        key = row_key(ws, ws.staged[GIVEN, i], size)
        for j in range(rank):
            if key & keys[j] & -keys[j]:
                key ^= keys[j]
        if key:
            for j in range(rank):
                if (keys[j] >> lowest_bit(key)) & 1:
                    keys[j] ^= key
            keys[rank] = key
            rank += 1
    total = size
    for j in range(rank):
        total += mix(keys[j])
    return total


@helper
def _compare_product(ws: Workspace, f: int, size: int) -> int:
    """EQUAL if factor f has the staged product; NEGATED if so up to the rows' constants."""
    verdict, equation = EQUAL, ws.scratch[PARITY]
    while f != NONE:
        if _reduce_equation(ws, ws.bits[f], equation, size) >= 0:
            return DIFFERENT
        if equation[0] & 1:
            verdict = NEGATED
        f = ws.rows[f]["next"]
    return verdict


@helper
def is_sign(ws: Workspace, f: int) -> bool:
    return whole_quarters(ws, f) == 2


@helper
def restage(ws: Workspace, f: int) -> int:
    """Move a factor out of the term and onto the stage; return its size."""
    copy_angle(ws, INCOMING, f)
    size, r = 0, f
    while r != NONE:
        copy(ws.staged[GIVEN, size], ws.bits[r])
        ws.hints[GATE, size], ws.hints[WIRE_HINT, size] = ws.rows[r]["gate"], ws.rows[r]["wire"]
        size, r = size + 1, ws.rows[r]["next"]
    delete_factor(ws, f)
    return size


@helper
def take_staged(ws: Workspace, size: int) -> None:
    """Multiply the term by the INCOMING angle on the product of the staged rows."""
    quarters = whole_quarters(ws, INCOMING)
    if quarters == 2 and size == 2:
        add_sign(ws.quadratic, ws.variables, ws.staged[GIVEN, 0], ws.staged[GIVEN, 1])
        return
    if size > 1:
        size = _drop_implied_rows(ws, size)
    if size < 0 or quarters == 0:
        return
    if size == 0:
        add_angle(ws, CONSTANT, INCOMING, 1)
    elif size <= ws.state[WIDEST_EXPANDED]:
        _expand(ws, size)
    else:
        key = _product_key(ws, size)
        f = ws.buckets[FILED, key & (ws.buckets.shape[1] - 1)]
        while f != NONE:
            verdict = DIFFERENT
            if ws.rows[f]["hash"] == key and ws.rows[f]["size"] == size:
                verdict = _compare_product(ws, f, size)
            if verdict == EQUAL:
                add_angle(ws, f, INCOMING, 1)
                if whole_quarters(ws, f) == 0:
                    delete_factor(ws, f)
                return
            if verdict == NEGATED and size == 3 and quarters == 2 and is_sign(ws, f):
                # Their seven parities are the same, so together they are Clifford.
                _expand(ws, size)
                _expand(ws, restage(ws, f))
                return
            f = ws.rows[f]["chain"]
        _file(ws, ws.staged[GIVEN, :size], 0, INCOMING, key)
