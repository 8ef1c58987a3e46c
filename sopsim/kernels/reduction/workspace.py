"""The arrays in which a term is built and reduced, and their bookkeeping.

The term is  √2^ROOT_TWOS · Σ_y i^q(y) · Π_factors e^(2πi·angle·Π rows) |wire rows⟩.

A row is an affine form as packed bits. Variable 0 is the constant 1, so that constants need no
special case. q(y) = Σ linear_v·y_v + 2 Σ_{u<v} quadratic[u, v]·y_u·y_v, with `quadratic` symmetric.

Every live variable is *owned* by one row, which equals that variable up to a constant, or else it
is an *orphan* and queued. Rows that own nothing are *dependent*. So a variable occurs only in its
owner and in dependent rows, and an orphan that no dependent row holds is Clifford and can go.

A factor is a linked list of rows, known by its first. It is either filed in a hash table, or
*dirty* and queued to be normalised again.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.jit import helper
from sopsim.kernels.words import Words, lowest_bit, mix

NONE = -1
ORPHAN, UNUSED = -1, -2  # a variable's owner, where it has none
WIRE = -2  # a row's factor, where it is an output; an unused row has NONE

# Angles are fixed-point turns, most significant limb first. Two spare bits absorb carries.
LIMB_BITS = 62
# Rows that only lend their angle: the term's constant phase, and two angles on the way in.
CONSTANT, INCOMING, SHARE = range(3)
RESERVED_ROWS = 3

VARIABLE = np.dtype(
    [
        ("key", np.int64),  # its values at 64 random points, which changes of basis preserve
        ("born", np.int64),
        ("owner", np.int64),
        ("linear", np.int64),
        ("queued", np.int64),
    ]
)
ROW = np.dtype(
    [
        ("factor", np.int64),
        ("next", np.int64),
        ("owns", np.int64),  # a variable, or 0
        ("place", np.int64),  # in the list of dependent rows
        ("gate", np.int64),  # where it came from, as a hint for planning
        ("wire", np.int64),
        ("pair_key", np.int64),  # these two serve `merge_products`
        ("pair_next", np.int64),
        # The rest is meaningful on a factor's first row.
        ("size", np.int64),
        ("dirty", np.int64),
        ("hash", np.int64),
        ("chain", np.int64),
        ("slack", np.float64),  # how far the angle may be off; 0 if it is exact
        ("form", np.int64),  # the first cell of the angle's free part; see `factor_angles`
        ("scale", np.float64),
    ]
)
# Cell s, from 1 on, is the list that holds just symbol s, and has its weight in the CONSTANT.
CELL = np.dtype(
    [
        ("symbol", np.int64),
        ("next", np.int64),
        ("weight", np.float64),
        ("in_constant", np.float64),
    ]
)
NO_CELL = 0

# Lists of indices. `state` starts with their lengths.
DEPENDENT_ROWS, DIRTY_FACTORS, ORPHANS, FREE_VARIABLES, FREE_ROWS = range(5)
NUM_LISTS = 5
NEXT_GATE, NEXT_WIRE, UNSETTLED, ROOT_TWOS, BORN, WIDEST_EXPANDED = range(5, 11)
FIRED_ELIM, FIRED_HH, FIRED_OMEGA, FIRED_ROOT_TWO, FIRED_KET, FIRED_Z = range(11, 17)
USED_CELLS, NUM_SYMBOLS = range(17, 19)
STATE_SIZE = 19

# Scratch vectors.
NEIGHBOURS, CONSTRAINT, PARITY = range(3)
NUM_SCRATCH = 3

FILED, PAIRED = range(2)  # the hash tables: of factors, and for `merge_products`
GIVEN, REDUCED = range(2)  # the rows of the incoming factor, and their echelon form
GATE, WIRE_HINT, PIVOT, KEY = range(4)  # what is known of each of those rows


class Workspace(NamedTuple):
    quadratic: Words
    variables: NDArray[Any]
    bits: Words  # one vector per row
    rows: NDArray[Any]
    angles: Words
    cells: NDArray[Any]
    lists: Words
    buckets: Words  # [FILED or PAIRED, hash]
    state: Words
    scratch: Words
    staged: Words  # [GIVEN or REDUCED, row, word]
    hints: Words  # [GATE, WIRE_HINT, PIVOT or KEY, row]


@helper
def push(lists: Words, state: Words, which: int, item: int) -> None:
    lists[which, state[which]] = item
    state[which] += 1


@helper
def pop(lists: Words, state: Words, which: int) -> int:
    state[which] -= 1
    return lists[which, state[which]]


@helper
def fingerprint(variables: NDArray[Any], vector: Words) -> int:
    """The row's values at the 64 random points."""
    key = 0
    for w in range(len(vector)):
        word = vector[w]
        while word:
            key ^= variables[64 * w + lowest_bit(word)]["key"]
            word &= word - 1
    return key


@helper
def new_variable(ws: Workspace) -> int:
    """A fresh variable, as a queued orphan."""
    v = pop(ws.lists, ws.state, FREE_VARIABLES)
    ws.state[BORN] += 1
    ws.variables[v]["born"] = ws.state[BORN]
    ws.variables[v]["key"] = mix(ws.state[BORN] * -0x61C8864680B583EB)
    orphan(ws, v)
    return v


@helper
def orphan(ws: Workspace, v: int) -> None:
    ws.variables[v]["owner"] = ORPHAN
    if not ws.variables[v]["queued"]:
        ws.variables[v]["queued"] = 1
        push(ws.lists, ws.state, ORPHANS, v)


@helper
def free_variable(ws: Workspace, v: int) -> None:
    ws.variables[v]["owner"] = UNUSED
    push(ws.lists, ws.state, FREE_VARIABLES, v)


@helper
def list_dependent(ws: Workspace, r: int) -> None:
    ws.rows[r]["owns"] = 0
    ws.rows[r]["place"] = ws.state[DEPENDENT_ROWS]
    push(ws.lists, ws.state, DEPENDENT_ROWS, r)


@helper
def unlist_dependent(ws: Workspace, r: int) -> None:
    last = pop(ws.lists, ws.state, DEPENDENT_ROWS)
    ws.lists[DEPENDENT_ROWS, ws.rows[r]["place"]] = last
    ws.rows[last]["place"] = ws.rows[r]["place"]


@helper
def own(ws: Workspace, r: int, v: int) -> None:
    """Make a dependent row, which must equal the orphan v up to a constant, its owner."""
    unlist_dependent(ws, r)
    ws.rows[r]["owns"] = v
    ws.variables[v]["owner"] = r


@helper
def disown(ws: Workspace, r: int) -> None:
    """Make a row dependent, so that it may change."""
    if ws.rows[r]["owns"]:
        orphan(ws, ws.rows[r]["owns"])
        list_dependent(ws, r)


@helper
def free_row(ws: Workspace, r: int) -> None:
    if ws.rows[r]["owns"]:
        orphan(ws, ws.rows[r]["owns"])
    else:
        unlist_dependent(ws, r)
    ws.rows[r]["factor"] = NONE
    push(ws.lists, ws.state, FREE_ROWS, r)


@helper
def unfile(rows: NDArray[Any], buckets: Words, f: int) -> None:
    """Take a clean factor out of the hash table."""
    bucket = rows[f]["hash"] & (buckets.shape[1] - 1)
    before = buckets[FILED, bucket]
    if before == f:
        buckets[FILED, bucket] = rows[f]["chain"]
        return
    while rows[before]["chain"] != f:
        before = rows[before]["chain"]
    rows[before]["chain"] = rows[f]["chain"]


@helper
def mark_dirty(ws: Workspace, f: int) -> None:
    if f >= 0 and not ws.rows[f]["dirty"]:
        unfile(ws.rows, ws.buckets, f)
        ws.rows[f]["dirty"] = 1
        push(ws.lists, ws.state, DIRTY_FACTORS, f)
