"""The sum-over-paths calculus of Vilmart (arXiv 2205.02600), one rule at a time.

These are the readable rules of `sopsim.terms`. Queries borrow the non-linear ones, and apply the
linear ones with a second, compiled engine. `matrix` evaluates a term with that engine too.

Wire 0 comes first in a ket and is the most significant bit of a matrix index.
"""

from typing import Any, Unpack

from numpy.typing import NDArray

from sopsim.calculus.building import gates_term
from sopsim.calculus.constructors import cap, cup, identity, renumber, swap, term, whole_number
from sopsim.calculus.derivation import Derivation, Step, derivation
from sopsim.calculus.dyadic import ascend, descend, psi
from sopsim.calculus.stepping import apply, matches
from sopsim.calculus.term_matrix import term_matrix
from sopsim.calculus.zh import from_zh, to_zh
from sopsim.circuits.unitary import unitary_gates
from sopsim.frontends.load import load
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run
from sopsim.terms.draft import Draft
from sopsim.terms.monomials import expand
from sopsim.terms.rules import Match
from sopsim.terms.strategy import DEFAULT_BUDGET, steps
from sopsim.terms.term import Term, require_term

__all__ = [
    "Derivation",
    "Match",
    "Step",
    "Term",
    "apply",
    "ascend",
    "cap",
    "cup",
    "derive",
    "descend",
    "expand",
    "from_circuit",
    "from_zh",
    "identity",
    "matches",
    "matrix",
    "psi",
    "reduce",
    "renumber",
    "swap",
    "term",
    "to_zh",
]


def from_circuit(circuit: Any, **options: Unpack[Options]) -> Term:
    """The term of a circuit's unitary, with no rule applied. Qubit i is output i and input i."""
    loaded = load(circuit)
    ends: list[int | None] = [*[None] * loaded.num_qubits, *[0] * loaded.scratch_wires]
    with Run(options) as run:
        return gates_term(
            unitary_gates(loaded.for_any_input(run), from_zero=False), ends, ends, run.check
        )


def matrix(term: Term, *, exact: bool = False, **options: Unpack[Options]) -> NDArray[Any]:
    """The term's linear map, indexed [outputs, inputs]: complex, or of `Cyclotomic` if `exact`."""
    with Run(options) as run:
        return term_matrix(require_term(term), exact, run)


def reduce(term: Term, *, budget: int = DEFAULT_BUDGET, **options: Unpack[Options]) -> Term:
    """Apply rules while any fits. No step leaves the term over `budget` rows larger than it began.

    The rules are not confluent, so two equal maps may reduce to different terms.
    """
    draft = Draft(require_term(term))
    with Run(options) as run:
        for _ in steps(draft, whole_number("budget", budget), run.check):
            pass
    return draft.term()


def derive(term: Term, *, budget: int = DEFAULT_BUDGET, **options: Unpack[Options]) -> Derivation:
    """`reduce`, with every step kept."""
    with Run(options) as run:
        return derivation(require_term(term), whole_number("budget", budget), run.check)
