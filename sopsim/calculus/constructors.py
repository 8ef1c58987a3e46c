"""Terms written by hand, and the structural ones."""

import math
from collections.abc import Iterable
from fractions import Fraction
from numbers import Integral, Rational, Real

from sopsim.calculus.parsing import parse_boolean, parse_phase
from sopsim.circuits.angles import HALF
from sopsim.errors import InputError
from sopsim.limits import MAX_VARIABLES
from sopsim.terms.phase import Phase
from sopsim.terms.polynomial import Polynomial
from sopsim.terms.rows import bit, renamed, support, variables_of
from sopsim.terms.term import Term, require_term

_RELATIVE_TOLERANCE = 2.0**-50


def term(
    phase: str = "0",
    outputs: str | Iterable[str] = (),
    inputs: str | Iterable[str] = (),
    *,
    scale: float | Fraction = 1,
    variables: Iterable[int] = (),
) -> Term:
    """scale · Σ e^{2πi·phase} |outputs⟩⟨inputs|, from polynomials in y0, y1, … as strings.

    The sum is over every variable mentioned, and any more in `variables`. Outputs and inputs are
    lists, or strings with commas. A scale is exact if it is an integer, a dyadic `Fraction` or
    a float within a few ulps of a power of √2.
    """
    polynomial, mentioned = parse_phase(phase)
    wires = [[parse_boolean(text) for text in _texts(side)] for side in (outputs, inputs)]
    mentioned |= support(names for side in wires for _, names in side)
    for variable in variables:
        mentioned |= bit(whole_number("a variable", variable))
    kets, bras = ([wire for wire, _ in side] for side in wires)
    if not isinstance(scale, Real) or not (isinstance(scale, Rational) or math.isfinite(scale)):
        raise InputError(f"scale must be a finite real number, not {scale!r}")
    if scale == 0:
        return Term.zero(len(kets), len(bras))
    if scale < 0:
        polynomial.add(HALF)
    return Term.assemble(variables_of(mentioned), polynomial, kets, bras, *split_scale(abs(scale)))


def split_scale(scale: float | Fraction) -> tuple[int, float]:
    """A positive scale as (a power of √2, what is left), where an int is left if it is exact."""
    if isinstance(scale, Rational) and int(scale.denominator).bit_count() == 1:
        numerator, denominator = int(scale.numerator), int(scale.denominator)
        twos = (numerator & -numerator).bit_length()
        return 2 * (twos - denominator.bit_length()), numerator >> (twos - 1)
    mantissa, exponent = math.frexp(scale)
    for power in (-2, -1, 0):
        if math.isclose(mantissa, 2 ** (power / 2), rel_tol=_RELATIVE_TOLERANCE):
            return 2 * exponent + power, 1
    return 0, float(scale)


def identity(n: int = 1) -> Term:
    """Σ |y⟩⟨y| on n qubits."""
    names = list(range(_width(n)))
    return _wiring(names, names)


def swap(n: int = 1, m: int = 1) -> Term:
    """σ_{n,m} = Σ |y₂, y₁⟩⟨y₁, y₂|, which moves the first n qubits past the next m."""
    names = list(range(_width(_width(n) + _width(m))))
    return _wiring(names[n:] + names[:n], names)


def cup(n: int = 1) -> Term:
    """η_n = Σ |y, y⟩, with 2n outputs."""
    return _wiring(2 * list(range(_width(n))), [])


def cap(n: int = 1) -> Term:
    """ε_n = Σ ⟨y, y|, with 2n inputs."""
    return cup(n).dagger()


def renumber(term: Term) -> Term:
    """The same term with variables named y0, y1, … as the outputs, then the inputs, meet them."""
    require_term(term)
    met = [v for wire in term.outputs + term.inputs for v in variables_of(wire.support)]
    names = {old: new for new, old in enumerate(dict.fromkeys((*met, *term.variables)))}
    phase = Phase()
    for angle, rows in term.phase_terms():
        phase.add(angle, [renamed(row, names) for row in rows])
    outputs, inputs = ([w.renamed(names) for w in side] for side in (term.outputs, term.inputs))
    return Term.assemble(names.values(), phase, outputs, inputs, term.sqrt2_power, term.scalar)


def whole_number(what: str, value: object, least: int = 0) -> int:
    if not isinstance(value, Integral) or not least <= int(value) < MAX_VARIABLES:
        raise InputError(
            f"{what} must be a whole number from {least} to {MAX_VARIABLES - 1:,}, not {value!r}"
        )
    return int(value)


def _width(count: int) -> int:
    return whole_number("a number of qubits", count)


def _wiring(outputs: list[int], inputs: list[int]) -> Term:
    kets, bras = ([Polynomial(bit(variable)) for variable in side] for side in (outputs, inputs))
    return Term.assemble(set(outputs + inputs), Phase(), kets, bras)


def _texts(wires: str | Iterable[str]) -> Iterable[str]:
    if isinstance(wires, str):
        return wires.split(",") if wires.strip() else []
    if not isinstance(wires, Iterable):
        raise InputError(f"outputs and inputs are strings or lists of strings, not {wires!r}")
    return wires
