"""The sum-over-paths term."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count, islice

from sopsim.circuits.angles import HALF, Angle
from sopsim.errors import InputError
from sopsim.terms import notation
from sopsim.terms.phase import QUARTER_TURNS, Factor, Phase, wrapped
from sopsim.terms.polynomial import ZERO, Polynomial
from sopsim.terms.rows import bit, renamed


@dataclass(frozen=True, slots=True, repr=False, kw_only=True)
class Term:
    """scalar · √2^sqrt2_power · Σ_y i^q(y) · e^{2πi(phase + Σ factors)} |outputs⟩⟨inputs|.

    Terms are immutable, and `==` compares how two terms are written, names included. The public
    parts are `variables`, `num_outputs`, `num_inputs`, `@`, `tensor`, `dagger` and printing.
    The constructor checks nothing; `sopsim.calculus.term` is the way to write one by hand.
    """

    # The v of each summed y_v, ascending. Every row uses only these; see `rows`.
    variables: tuple[int, ...] = ()
    # q = Σ_v linear_v·y_v + 2·Σ_{u<v} quadratic_uv·y_u·y_v, both listed as `variables` is.
    # `linear` is mod 4; `quadratic` is symmetric, with no diagonal and no constant bits.
    linear: tuple[int, ...] = ()
    quadratic: tuple[int, ...] = ()
    # Any angles on any rows: a factor need not be in echelon form, distinct or non-Clifford.
    factors: tuple[Factor, ...] = ()
    phase: Angle = Fraction(0)
    sqrt2_power: int = 0
    # Positive, and 1 unless the term was written by hand. An int is exact; a float is not.
    scalar: float = 1
    outputs: tuple[Polynomial, ...] = ()
    inputs: tuple[Polynomial, ...] = ()

    @staticmethod
    def assemble(
        variables: Iterable[int],
        phase: Phase,
        outputs: Iterable[Polynomial] = (),
        inputs: Iterable[Polynomial] = (),
        sqrt2_power: int = 0,
        scalar: float = 1,
    ) -> Term:
        """The term with a copy of `phase` as its phase polynomial."""
        names = tuple(sorted(variables))
        return Term(
            variables=names,
            linear=tuple(map(phase.quarter_turns, names)),
            quadratic=tuple(phase.edges.get(variable, 0) for variable in names),
            factors=tuple(phase.factors()),
            phase=phase.constant,
            sqrt2_power=sqrt2_power,
            scalar=scalar,
            outputs=tuple(outputs),
            inputs=tuple(inputs),
        )

    @staticmethod
    def zero(num_outputs: int = 0, num_inputs: int = 0, variable: int = 0) -> Term:
        """The normal form of the zero map, Σ e^{2πi·y/2} |0…0⟩⟨0…0|."""
        return Term(
            variables=(variable,),
            linear=(2,),
            quadratic=(0,),
            outputs=(ZERO,) * num_outputs,
            inputs=(ZERO,) * num_inputs,
        )

    @property
    def num_outputs(self) -> int:
        return len(self.outputs)

    @property
    def num_inputs(self) -> int:
        return len(self.inputs)

    @property
    def is_exact(self) -> bool:
        numbers = (self.scalar, self.phase, *(angle for angle, _ in self.factors))
        return not any(isinstance(number, float) for number in numbers)

    @property
    def size(self) -> int:
        """The number of rows in factors and in non-linear outputs and inputs."""
        boundary = sum(wire.size for wire in self.outputs + self.inputs)
        return boundary + sum(len(rows) for _, rows in self.factors)

    def phase_terms(self) -> Iterator[Factor]:
        """The whole phase as a sum of factors, the constant and the Clifford form included."""
        if self.phase:
            yield Factor(self.phase, ())
        for variable, quarters, row in zip(
            self.variables, self.linear, self.quadratic, strict=True
        ):
            if quarters:
                yield Factor(QUARTER_TURNS[quarters], (bit(variable),))
            if later := row & -bit(variable):
                yield Factor(HALF, (bit(variable), later))
        yield from self.factors

    def editable_phase(self) -> Phase:
        """A copy of the phase polynomial that can be changed."""
        phase = Phase()
        phase.constant = wrapped(self.phase)
        phase.edges.update(zip(self.variables, self.quadratic, strict=True))
        for variable, quarters in zip(self.variables, self.linear, strict=True):
            phase.quarters |= (quarters & 1) << (variable + 1)
            phase.halves |= (quarters >> 1) << (variable + 1)
        for angle, rows in self.factors:
            phase.add(angle, rows)
        return phase

    def unused_variables(self) -> Iterator[int]:
        used = set(self.variables)
        return (variable for variable in count() if variable not in used)

    def with_affine_boundary(self) -> Term:
        """An equal term whose outputs and inputs are each just a `row`.

        A non-linear Q becomes a new variable z, under the constraint ½·Σ_y e^{2πi·y(z + Q)/2}.
        """
        wires = self.outputs + self.inputs
        non_linear = dict.fromkeys(wire for wire in wires if wire.products)
        if not non_linear:
            return self
        phase = self.editable_phase()
        added = list(islice(self.unused_variables(), 2 * len(non_linear)))
        named = {}
        for wire, name, multiplier in zip(non_linear, added[::2], added[1::2], strict=True):
            named[wire] = Polynomial(bit(name))
            phase.constrain(multiplier, wire ^ named[wire])
        return Term.assemble(
            (*self.variables, *added),
            phase,
            (named.get(wire, wire) for wire in self.outputs),
            (named.get(wire, wire) for wire in self.inputs),
            self.sqrt2_power - len(added),
            self.scalar,
        )

    def dagger(self) -> Term:
        """The adjoint."""
        return replace(
            self,
            linear=tuple(-quarters % 4 for quarters in self.linear),
            factors=tuple(Factor(wrapped(-angle), rows) for angle, rows in self.factors),
            phase=wrapped(-self.phase),
            outputs=self.inputs,
            inputs=self.outputs,
        )

    def tensor(self, other: Term) -> Term:
        """`self ⊗ other`. The variables of `other` take the first names that are free."""
        names = dict(zip(require_term(other).variables, self.unused_variables(), strict=False))
        phase = self.editable_phase()
        for angle, rows in other.phase_terms():
            phase.add(angle, [renamed(row, names) for row in rows])
        return Term.assemble(
            (*self.variables, *names.values()),
            phase,
            (*self.outputs, *(wire.renamed(names) for wire in other.outputs)),
            (*self.inputs, *(wire.renamed(names) for wire in other.inputs)),
            self.sqrt2_power + other.sqrt2_power,
            self.scalar * other.scalar,
        )

    def __matmul__(self, first: Term) -> Term:
        """`self ∘ first`, with one new variable for each wire between them."""
        if not isinstance(first, Term):
            return NotImplemented
        width = first.num_outputs
        if width != self.num_inputs:
            raise InputError(
                f"in f @ g, f has {self.num_inputs} inputs but g has {width} outputs; "
                "they must be equal"
            )
        both = first.tensor(self)
        phase = both.editable_phase()
        added = list(islice(both.unused_variables(), width))
        for wire, variable in enumerate(added):
            phase.constrain(variable, both.outputs[wire] ^ both.inputs[first.num_inputs + wire])
        return Term.assemble(
            (*both.variables, *added),
            phase,
            both.outputs[width:],
            both.inputs[: first.num_inputs],
            both.sqrt2_power - 2 * width,
            both.scalar,
        )

    def __str__(self) -> str:
        return notation.TEXT.term(self)

    def __repr__(self) -> str:
        return f"<Term {notation.brief(self)}>"

    def latex(self) -> str:
        """The term as LaTeX, without math delimiters."""
        return notation.LATEX.term(self)

    def _repr_latex_(self) -> str | None:
        return rf"$\displaystyle {self.latex()}$" if notation.is_short(self) else None


def require_term(value: object) -> Term:
    if not isinstance(value, Term):
        raise InputError(
            f"expected a Term, not {type(value).__name__}; "
            "make one with sopsim.calculus.term or sopsim.calculus.from_circuit"
        )
    return value
