"""A reduction, step by step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sopsim.calculus.building import gates_term
from sopsim.circuits.gates import Gates
from sopsim.limits import check_limit
from sopsim.terms import notation
from sopsim.terms.draft import Draft
from sopsim.terms.rules import Match
from sopsim.terms.strategy import DEFAULT_BUDGET, steps
from sopsim.terms.term import Term

# A derivation keeps a term for each variable that it removes.
MAX_DERIVATION_VARIABLES = 2000

_LATEX_RULES = {"ω": r"\omega", "√2": r"\sqrt{2}", "HHgen′": r"\text{HHgen}'"}
_MOST_LATEX_STEPS = 50


class Step(NamedTuple):
    """A match, and the term after it was applied."""

    match: Match
    term: Term


@dataclass(frozen=True, repr=False)
class Derivation:
    """The steps from `start` to `result`. In its listing, a long term shows only its size."""

    start: Term
    steps: tuple[Step, ...]

    @property
    def result(self) -> Term:
        return self.steps[-1].term if self.steps else self.start

    def __str__(self) -> str:
        lines = [f"  {notation.brief(self.start)}"]
        for match, term in self.steps:
            lines += [f"→ {match}", f"  {notation.brief(term)}"]
        return "\n".join(lines)

    __repr__ = __str__

    def _repr_latex_(self) -> str | None:
        terms = [self.start, *(term for _, term in self.steps)]
        if len(self.steps) > _MOST_LATEX_STEPS or not all(map(notation.is_short, terms)):
            return None
        lines = [f"& {self.start.latex()}"]
        for match, term in self.steps:
            rule = _LATEX_RULES.get(match.rule, rf"\text{{{match.rule}}}")
            variables = ", ".join(map(notation.LATEX.variable, match.variables))
            lines.append(rf"\xrightarrow{{{rule}({variables})}} & {term.latex()}")
        return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"


def derivation(term: Term, budget: int, check: Callable[[], object]) -> Derivation:
    """Reduce a term within a growth budget, keeping every step."""
    check_limit("variables in a derivation", len(term.variables), MAX_DERIVATION_VARIABLES)
    draft = Draft(term)
    taken = tuple(Step(match, draft.term()) for match in steps(draft, budget, check))
    return Derivation(term, taken)


def amplitude_derivation(
    gates: Gates, bits: Sequence[int], check: Callable[[], object]
) -> Derivation:
    """The reduction of ⟨bits| gates |0…0⟩. Any wires after those of `bits` end in 0."""
    end = [*bits, *[0] * (gates.num_wires - len(bits))]
    return derivation(gates_term(gates, [0] * gates.num_wires, end, check), DEFAULT_BUDGET, check)
