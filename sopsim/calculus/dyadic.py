"""Moving between dyadic levels: one more wire stands in for the finest root of unity.

Level k holds the terms whose angles are multiples of 1/2^k of a turn and whose scale is dyadic.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sopsim.calculus.constructors import identity, whole_number
from sopsim.calculus.constructors import term as write
from sopsim.errors import InexactError, InputError
from sopsim.ring.cyclotomic import Cyclotomic
from sopsim.terms.phase import Phase
from sopsim.terms.polynomial import Polynomial
from sopsim.terms.rows import bit
from sopsim.terms.term import Term, require_term


def ascend(term: Term, k: int) -> Term:
    """From level k + 1 to level k, with one more output and input, last.

    Its matrix is `psi` of the term's matrix. An odd power of √2 is allowed if k ≥ 2.
    """
    k = whole_number("k", k, least=1)
    if not require_term(term).is_exact:
        raise InexactError("only a term with dyadic angles and an exact scale can ascend")
    if term.sqrt2_power % 2:
        if k < 2:
            raise InputError("an odd power of √2 needs eighths of a turn, so k must be at least 2")
        term = term.tensor(write("1/8 + 3y0/4", scale=2**-0.5))
    fresh = term.unused_variables()
    added = [next(fresh)]
    output = wire = Polynomial(bit(added[0]))
    phase, step = Phase(), Fraction(1, 1 << k)
    for angle, rows in term.phase_terms():
        multiple = Fraction(angle) * (2 << k)
        if multiple.denominator != 1:
            raise InputError(
                f"ascending to level {k} needs multiples of 1/2^{k + 1} of a turn, not {angle}"
            )
        phase.add(multiple // 2 * step, rows)
        if multiple % 2:
            if wire.products:
                # Naming the wire keeps the next factor from multiplying it out.
                added += [next(fresh), next(fresh)]
                name = Polynomial(bit(added[-2]))
                phase.constrain(added[-1], wire ^ name)
                wire = name
            phase.add(step, (*rows, wire.row))
            wire ^= Polynomial.xor_of([rows])
    return Term.assemble(
        (*term.variables, *added),
        phase,
        (*term.outputs, output),
        (*term.inputs, wire),
        term.sqrt2_power - (len(added) - 1),
        term.scalar,
    )


def descend(term: Term, k: int) -> Term:
    """Undo `ascend`: put |0⟩ + e^{iπ/2^k}|1⟩ on the last input and ⟨0| on the last output."""
    k = whole_number("k", k, least=1)
    if not (require_term(term).outputs and term.inputs):
        raise InputError("only a term with at least one output and one input can descend")
    before = identity(term.num_inputs - 1).tensor(write(f"y0/2^{k + 1}", outputs="y0"))
    after = identity(term.num_outputs - 1).tensor(write(inputs="0"))
    return after @ (term @ before)


def psi(matrix: ArrayLike, k: int) -> NDArray[np.object_]:
    """ψ_k(A + ζ·B) = A ⊗ I + B ⊗ [[0, 1], [ζ², 0]], for ζ = e^{iπ/2^k} and exact entries."""
    k = whole_number("k", k, least=1)
    entries = np.asarray(matrix, object)
    if entries.ndim != 2:
        raise InputError(f"ψ needs a matrix, not an array of {entries.ndim} dimensions")
    step = Fraction(1, 2 << k)
    result = np.empty((2 * entries.shape[0], 2 * entries.shape[1]), object)
    for (row, column), entry in np.ndenumerate(entries):
        parts = [Cyclotomic(0), Cyclotomic(0)]
        for turns, coefficient in Cyclotomic(entry).terms():
            if turns % step:
                raise InputError(f"ψ_{k} needs entries in ℤ[½, e^(iπ/2^{k})], not {entry}")
            odd = turns // step % 2
            parts[odd] += coefficient * Cyclotomic.root(turns - odd * step)
        a, b = parts
        block = [[a, b], [b * Cyclotomic.root(2 * step), a]]
        result[2 * row : 2 * row + 2, 2 * column : 2 * column + 2] = block
    return result
