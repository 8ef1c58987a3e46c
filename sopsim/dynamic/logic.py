"""Classical expressions as Boolean functions of measured wires.

The value of a classical bit is a literal on a wire that no gate will change, or a constant.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.gates import literal
from sopsim.circuits.statements import Equals, Expression
from sopsim.errors import SopsimError

# The two literals of an imaginary wire -1 that holds 1, so that `^ 1` negates constants too.
ONE = literal(-1)
ZERO = ONE ^ 1

# The exclusive or of conjunctions of literals. The empty conjunction holds.
XorOfAnds = tuple[tuple[int, ...], ...]
FALSE: XorOfAnds = ()
TRUE: XorOfAnds = ((),)

_MAX_TABLE_WIRES = 12
# Each conjunction of several literals is a non-Clifford factor, which can double the work.
_MAX_CONJUNCTIONS = 8


def live_wires(values: Sequence[int]) -> list[int]:
    """The distinct wires that `values` depend on."""
    return sorted({value >> 1 for value in values if value >= 0})


def condition_function(expression: Expression, values: Sequence[int]) -> XorOfAnds | None:
    """Whether the expression is not zero when its bits have `values`, if that is simple."""
    if isinstance(expression, Equals):
        return _equality(expression, values)
    wires = live_wires(values)
    results = _tabulate(expression, values, wires)
    return None if results is None else _from_table(np.array([r != 0 for r in results]), wires)


def value_functions(
    expression: Expression, values: Sequence[int], width: int
) -> list[XorOfAnds] | None:
    """The low `width` bits of the expression when its bits have `values`, if each is simple."""
    if isinstance(expression, Equals):
        return [_equality(expression, values), *[FALSE] * (width - 1)][:width]
    wires = live_wires(values)
    results = _tabulate(expression, values, wires)
    if results is None:
        return None
    functions = []
    for position in range(width):
        function = _from_table(np.array([(r >> position) & 1 for r in results], bool), wires)
        if function is None:
            return None
        functions.append(function)
    return functions


def _equality(expression: Equals, values: Sequence[int]) -> XorOfAnds:
    wanted = {value ^ 1 ^ ((expression.value >> i) & 1) for i, value in enumerate(values)} - {ONE}
    if expression.value >> len(values) or ZERO in wanted or any(v ^ 1 in wanted for v in wanted):
        return TRUE if expression.negated else FALSE
    conjunction = tuple(sorted(wanted))
    if not expression.negated:
        return (conjunction,)
    return (conjunction, ()) if conjunction else FALSE


def _tabulate(expression: Expression, values: Sequence[int], wires: list[int]) -> list[int] | None:
    """The result for each outcome of `wires`, the first of which is the index's lowest bit."""
    if len(wires) > _MAX_TABLE_WIRES:
        return None
    numbers = [sum(1 << i for i, value in enumerate(values) if (value & 1) != (value < 0))]
    if not wires:
        return [int(expression(numbers[0]))]
    for wire in wires:
        flipped = sum(1 << i for i, value in enumerate(values) if value >> 1 == wire)
        numbers += [number ^ flipped for number in numbers]
    try:
        return [int(expression(number)) for number in numbers]
    except (ArithmeticError, LookupError, ValueError, SopsimError):
        # The outcome that fails, as by dividing by zero, may be one that never happens.
        return None


def _from_table(table: NDArray[np.bool_], wires: list[int]) -> XorOfAnds | None:
    if table.all() or not table.any():
        return TRUE if table[0] else FALSE
    table = table.reshape((2,) * len(wires)).T
    for axis in reversed(range(len(wires))):
        if np.array_equal(table.take(0, axis), table.take(1, axis)):
            table = np.asarray(table.take(0, axis))
            wires = wires[:axis] + wires[axis + 1 :]

    monomials = table.copy()
    for axis in range(len(wires)):
        halves = np.moveaxis(monomials, axis, 0)
        halves[1] ^= halves[0]
    degrees = np.argwhere(monomials).sum(axis=1)
    products, ones, zeros = np.count_nonzero(degrees > 1), table.sum(), (~table).sum()
    if min(products, ones, zeros) > _MAX_CONJUNCTIONS:
        return None
    if products < min(ones, zeros):
        return tuple(
            tuple(literal(wire) for wire, present in zip(wires, row, strict=True) if present)
            for row in np.argwhere(monomials).tolist()
        )
    rows = np.argwhere(table if ones <= zeros else ~table).tolist()
    minterms = tuple(tuple(map(literal, wires, row)) for row in rows)
    return minterms if ones <= zeros else minterms + TRUE
