"""Between a `Term` and its packed form. Inputs are packed as outputs, after the real ones."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from sopsim.bit_arrays import from_ints, submatrix, to_ints, words_for
from sopsim.circuits.angles import Angle
from sopsim.reduction.build import reduce_term
from sopsim.reduction.packed import PackedTerm, constant_term, pack_angles, unpack_angle
from sopsim.runtime.run import Run
from sopsim.terms.phase import Factor
from sopsim.terms.polynomial import Polynomial
from sopsim.terms.strategy import nonlinear_steps
from sopsim.terms.term import Term

_WORTH_ANOTHER_ROUND = 0.9  # the share of variables left


def pack_term(term: Term) -> PackedTerm:
    """The term, not yet reduced, and without its `scalar`."""
    term = term.with_affine_boundary()
    names = np.array([-1, *term.variables]) + 1
    renamed = np.full(names[-1] + 1, -1)
    renamed[names] = np.arange(len(names))

    def packed(rows: list[int]) -> np.ndarray:
        source = from_ints(rows, words_for(len(renamed)))
        return submatrix(source, np.arange(len(rows)), renamed, len(names))

    factors = [factor for factor in term.factors if factor.rows]
    constants = [term.phase, *(factor.angle for factor in term.factors if not factor.rows)]
    rows = [row for factor in factors for row in factor.rows]
    angles, slacks = pack_angles([factor.angle for factor in factors])
    return replace(
        constant_term(),
        linear=np.array([0, *term.linear]),
        quadratic=packed([0, *term.quadratic]),
        rows=packed(rows),
        starts=np.cumsum([0, *(len(factor.rows) for factor in factors)]),
        angles=angles,
        slacks=slacks,
        outputs=packed([wire.row for wire in term.outputs + term.inputs]),
        gates=np.array([row.bit_length() for row in rows], np.int64),
        wires=np.zeros(len(rows), np.int64),
        output_wires=np.arange(term.num_outputs + term.num_inputs),
        owns=np.zeros(len(rows), np.int64),
        phase=sum((Fraction(angle) for angle in constants), Fraction(0)),
        root_twos=term.sqrt2_power,
    )


def unpack_term(packed: PackedTerm) -> Term:
    assert packed.free is None
    if packed.is_zero:
        return Term.zero(len(packed.outputs))
    rows, starts = to_ints(packed.rows), packed.starts.tolist()
    factors = []
    for f, slack in enumerate(packed.slacks.tolist()):
        exact = unpack_angle(packed.angles[f])
        angle: Angle = float(exact - round(exact)) if slack else exact
        factors.append(Factor(angle, tuple(rows[starts[f] : starts[f + 1]])))
    quadratic = to_ints(packed.quadratic)[1:]
    linear = [
        (k + 2 * (row & 1)) & 3
        for k, row in zip(packed.linear[1:].tolist(), quadratic, strict=True)
    ]
    return Term(
        variables=tuple(range(packed.num_variables)),
        linear=tuple(linear),
        quadratic=tuple(row & ~1 for row in quadratic),
        factors=tuple(factors),
        phase=packed.phase % 1,
        sqrt2_power=packed.root_twos,
        outputs=tuple(map(Polynomial, to_ints(packed.outputs))),
    )


def may_match(packed: PackedTerm) -> bool:
    """The non-linear rules need a product, or the exact phases on parities that spell one."""
    if packed.free is not None:
        return False
    return bool((packed.sizes > 1).any() or ((packed.owns == 0).any() and not packed.slacks.all()))


def reduce_nonlinearly(packed: PackedTerm, run: Run) -> PackedTerm:
    """Alternate the non-linear rules with the linear ones. Returns `packed` if none applies."""
    while packed.num_internal:
        term, fired = nonlinear_steps(unpack_term(packed), run.check)
        if not fired:
            break
        # Variables keep their names, so each row takes the origin of its last variable.
        origins = np.zeros((2, packed.num_variables + 1), np.int64)
        origins[:, packed.owns] = packed.gates, packed.wires
        following = pack_term(term)
        last = np.minimum(following.gates - 1, packed.num_variables)
        following = replace(
            following,
            gates=origins[0, last],
            wires=origins[1, last],
            output_wires=packed.output_wires,
            fired=packed.fired + fired,
            variables_built=packed.variables_built,
        )
        following = reduce_term(following, run)
        if following.num_variables >= packed.num_variables:
            break
        packed, left = following, following.num_variables / packed.num_variables
        if left > _WORTH_ANOTHER_ROUND:
            break
    return packed
