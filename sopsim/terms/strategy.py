"""Which rule to apply next, so that the term never outgrows a budget.

Size is the number of rows in factors and in non-linear wires. A step is tried and taken back if
it leaves the term too large. Every step but (ket) and (bra) removes a variable, and those two
settle the wires from left to right, so both strategies end.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

from sopsim.terms.draft import Draft
from sopsim.terms.nonlinear_search import Search, possible_constraints
from sopsim.terms.rows import variables_of
from sopsim.terms.rules import RULES, Match, attempt
from sopsim.terms.term import Term

DEFAULT_BUDGET = 32

_LINEAR_RULES = ("Z", "Elim", "HH", "√2", "ω")
_MATCHES_PER_RULE = 4
_EXPANSION_LIMIT = 32


def steps(draft: Draft, budget: int, check: Callable[[], object]) -> Iterator[Match]:
    """Rewrite the draft, yielding after each step, until no step fits the growth budget.

    Linear steps come first, then any that do not grow the term, and only then those that keep
    it within `budget` rows of the size that it started with.
    """
    largest = draft.size + budget
    draft.expansion_limit = _EXPANSION_LIMIT + budget

    def sweep(names: tuple[str, ...], fits: Callable[[Match], bool]) -> Iterator[Match]:
        for variable in variables_of(draft.variables):
            check()
            for name in names:
                matches = islice(RULES[name].match(draft, variable), _MATCHES_PER_RULE)
                if match := next(filter(fits, matches), None):
                    yield match
                    break

    priorities: tuple[tuple[tuple[str, ...], Callable[[Match], bool]], ...] = (
        (_LINEAR_RULES, lambda match: match.is_linear and attempt(draft, match, largest)),
        (tuple(RULES), lambda match: attempt(draft, match, draft.size)),
        (tuple(RULES), lambda match: attempt(draft, match, largest)),
    )
    level = 0
    while level < len(priorities):
        names, fits = priorities[level]
        level += 1
        for match in sweep(names, fits):
            level = 0
            yield match


def nonlinear_steps(term: Term, check: Callable[[], object]) -> tuple[Term, Counter[str]]:
    """Apply the (HH), (HHgen) and (HHnl) steps that do not grow a linearly reduced term.

    Affine outputs and inputs stay affine. The work is close to linear in the size of the term,
    so a step may be missed. With no step taken, the term itself comes back.
    """
    candidates = possible_constraints(term)
    if not candidates:
        return term, Counter()
    search = Search(term)
    search.run(candidates, check)
    return (search.draft.term() if search.fired else term), search.fired
