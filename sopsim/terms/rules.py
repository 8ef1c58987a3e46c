"""The rewrite rules of Vilmart's paper (arXiv 2205.02600), under its names.

Each rule has a matcher, which lists the ways that it applies with a given variable as y0 and
changes nothing, and an action. Unless it says otherwise, a rule needs y0 to be internal: in no
output or input, and in no part of the phase but the one shown.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sopsim.circuits.angles import EIGHTH, HALF, QUARTER
from sopsim.errors import LimitError
from sopsim.terms.derivative import origin
from sopsim.terms.draft import Draft
from sopsim.terms.monomials import is_zero
from sopsim.terms.notation import TEXT
from sopsim.terms.polynomial import ONE, ZERO, Polynomial
from sopsim.terms.rows import bit, probe_points, support, variables_of
from sopsim.terms.simplify import simplified
from sopsim.terms.term import Term


@dataclass(frozen=True, repr=False)
class Match:
    """A place where `rule` applies. `variables` is y0, then yi or y0′ if the rule has one."""

    rule: str
    variables: tuple[int, ...]
    # What the last variable is replaced by, for the rules that substitute, and Q for (ω).
    _polynomial: Polynomial = ZERO

    @property
    def is_linear(self) -> bool:
        """Whether the step is sure to make no product."""
        return not self._polynomial.products

    def __str__(self) -> str:
        pieces = [TEXT.variable(variable) for variable in self.variables]
        if len(pieces) == 2 or self.rule in ("ket", "bra"):
            pieces[-1] = f"[{pieces[-1]} ← {TEXT.polynomial(self._polynomial)}]"
        return f"{self.rule}({', '.join(pieces)})"

    def __repr__(self) -> str:
        return f"<Match {self}>"


def match_elim(draft: Draft, y0: int) -> Iterator[Match]:
    """(Elim): Σ_y0 t → 2t, where y0 is nowhere in t."""
    if (q := _half_turn(draft, y0)) is not None and is_zero(q):
        yield Match("Elim", (y0,))


def match_z(draft: Draft, y0: int) -> Iterator[Match]:
    """(Z): a phase y0/2 + R makes the term Σ e^{2πi·y0/2} |0…0⟩⟨0…0|, unless it is already."""
    q = _half_turn(draft, y0)
    if q is not None and is_zero(~q) and draft.term() != _zero(draft, y0):
        yield Match("Z", (y0,))


def match_sqrt2(draft: Draft, y0: int) -> Iterator[Match]:
    """(√2): a phase 1/8 + 3·y0/4 + R becomes R, with a factor √2."""
    found = draft.constraint(y0)
    if found is not None and found.has_quarter:
        # Moving the origin to 0 adds the origin to Q.
        q = found.polynomial ^ Polynomial(origin(draft.phase, y0))
        if is_zero(~q):
            yield Match("√2", (y0,))


def match_omega(draft: Draft, y0: int) -> Iterator[Match]:
    """(ω): a phase y0/4 + y0·Q/2 + R becomes 1/8 − Q/4 + R, with a factor √2."""
    found = draft.constraint(y0)
    if found is not None and found.has_quarter:
        yield Match("ω", (y0,), found.polynomial)


def match_hh(draft: Draft, y0: int) -> Iterator[Match]:
    """(HH): a phase y0·(yi + Q)/2 + R gives 2t[yi ← Q], less y0, where yi is not in Q."""
    if (q := _half_turn(draft, y0)) is not None:
        for yi in _lone_variables(q):
            yield Match("HH", (y0, yi), _at_zero(q, yi))


def match_hhgen(draft: Draft, y0: int) -> Iterator[Match]:
    """(HHgen): a phase y0·(yi·Q + Q′ + 1)/2 + R gives t[yi ← 1 ⊕ Q′], where Q·Q′ = Q′.

    Neither Q nor Q′ holds yi. With Q = 0 this is a case of (Z), and is not listed.
    """
    if (whole := _half_turn(draft, y0)) is None:
        return
    # The condition says that no two zeros of the polynomial differ in yi alone.
    zeros = [point for point in probe_points(whole.support) if not whole.at(point)]
    for yi in reversed(variables_of(whole.support)):
        if all(whole.at(point ^ bit(yi)) for point in zeros):
            q, rest = whole.slope(yi), _at_zero(whole, yi)
            if not is_zero(q) and _is_product(q, ~rest, ~rest):
                yield Match("HHgen", (y0, yi), rest)


def match_hhgen_prime(draft: Draft, y0: int) -> Iterator[Match]:
    """(HHgen′) with an affine Q′, where the phase is y0·(1 + (yi + Q′)·Q)/2 + R as written."""
    whole = _half_turn(draft, y0)
    if whole is None or not whole.products:
        return
    first, *others = (~whole).summands
    for row in first:
        if all(row in rows for rows in others):
            # The sum over y0 keeps only paths where this row is 1.
            for yi in reversed(variables_of(row)):
                yield Match("HHgen′", (y0, yi), Polynomial(row ^ bit(yi) ^ 1))


def match_hhgen_given(draft: Draft, y0: int, yi: int, q_prime: Polynomial) -> Iterator[Match]:
    """(HHgen′): a phase y0·(yi·Q + Q·Q′ + 1)/2 + R gives t[yi ← 1 ⊕ Q′].

    Neither Q nor the given Q′ holds y0 or yi.
    """
    whole = _half_turn(draft, y0)
    others = draft.variables & ~bit(y0) & ~bit(yi)
    if whole is None or y0 == yi or not draft.variables & bit(yi) or q_prime.support & ~others:
        return
    if _is_product(whole.slope(yi), q_prime, ~_at_zero(whole, yi)):
        yield Match("HHgen′", (y0, yi), ~q_prime)


def match_hhnl(draft: Draft, y0: int) -> Iterator[Match]:
    """(HHnl): a phase y0·Q/2 + y0′·Q′/2 + R gives 2t[y0′ ← y0 ⊕ y0·Q].

    Both y0 and y0′ are internal, and neither is in Q or Q′.
    """
    if _half_turn(draft, y0) is not None:
        for other in variables_of(draft.variables & ~bit(y0)):
            yield from match_hhnl_pair(draft, y0, other)


def match_hhnl_pair(draft: Draft, y0: int, other: int) -> Iterator[Match]:
    q = _half_turn(draft, y0)
    if q is not None and _half_turn(draft, other) is not None and is_zero(q.slope(other)):
        yield Match("HHnl", (y0, other), Polynomial(bit(y0)) * ~_at_zero(q, other))


def match_ket(draft: Draft, y0: int) -> Iterator[Match]:
    """(ket): an output y0 ⊕ O′ gives t[y0 ← y0 ⊕ O′].

    O′ is not 0, and y0 is in neither O′ nor an earlier output. It need not be internal.
    """
    yield from _match_wire(draft, y0, "ket")


def match_bra(draft: Draft, y0: int) -> Iterator[Match]:
    """(bra): as (ket) for an input, where y0 is in no output and no earlier input."""
    yield from _match_wire(draft, y0, "bra")


def _apply_elim(draft: Draft, match: Match) -> None:
    _drop(draft, match.variables[0])
    draft.sqrt2_power += 2


def _apply_z(draft: Draft, match: Match) -> None:
    draft.become(_zero(draft, match.variables[0]))


def _apply_sqrt2(draft: Draft, match: Match) -> None:
    draft.eliminate(match.variables[0], ZERO)
    draft.phase.add(-EIGHTH)
    draft.sqrt2_power += 1


def _apply_omega(draft: Draft, match: Match) -> None:
    _drop(draft, match.variables[0])
    draft.phase.add(EIGHTH)
    draft.phase.add_lifted(HALF + QUARTER, match._polynomial, draft.expansion_limit)
    draft.sqrt2_power += 1


def _apply_hh(draft: Draft, match: Match) -> None:
    _drop(draft, match.variables[0])
    draft.eliminate(match.variables[1], match._polynomial)
    draft.sqrt2_power += 2


def _apply_hhgen(draft: Draft, match: Match) -> None:
    draft.eliminate(match.variables[1], match._polynomial)


def _apply_hhnl(draft: Draft, match: Match) -> None:
    draft.eliminate(match.variables[1], match._polynomial)
    draft.sqrt2_power += 2


def _apply_wire(draft: Draft, match: Match) -> None:
    (y0,) = match.variables
    index = _first_wire(draft, y0)
    draft.substitute(y0, match._polynomial)
    # The wire is now y0 ⊕ O′ ⊕ O′; saying so outright is what makes the rule terminate.
    draft.set_wires((*draft.wires[:index], Polynomial(bit(y0)), *draft.wires[index + 1 :]))


class Rule(NamedTuple):
    match: Callable[[Draft, int], Iterator[Match]]
    apply: Callable[[Draft, Match], None]


# In the order that a reduction tries them.
RULES = {
    "Z": Rule(match_z, _apply_z),
    "Elim": Rule(match_elim, _apply_elim),
    "HH": Rule(match_hh, _apply_hh),
    "√2": Rule(match_sqrt2, _apply_sqrt2),
    "ω": Rule(match_omega, _apply_omega),
    "HHgen′": Rule(match_hhgen_prime, _apply_hhgen),
    "HHgen": Rule(match_hhgen, _apply_hhgen),
    "ket": Rule(match_ket, _apply_wire),
    "bra": Rule(match_bra, _apply_wire),
    "HHnl": Rule(match_hhnl, _apply_hhnl),
}


def apply_match(draft: Draft, match: Match) -> None:
    """Take a step that was matched on this draft as it is now."""
    RULES[match.rule].apply(draft, match)


def attempt(draft: Draft, match: Match, largest_size: int) -> bool:
    """Take the step unless it would leave the draft larger than `largest_size`."""
    return draft.attempt(lambda: apply_match(draft, match), largest_size)


def _half_turn(draft: Draft, y0: int) -> Polynomial | None:
    """Q, if y0 is internal and the phase is y0·Q/2 + R."""
    found = draft.constraint(y0)
    return None if found is None or found.has_quarter else found.polynomial


def _drop(draft: Draft, y0: int) -> None:
    draft.eliminate(y0, Polynomial(origin(draft.phase, y0)))


def _zero(draft: Draft, y0: int) -> Term:
    return Term.zero(draft.num_outputs, len(draft.wires) - draft.num_outputs, y0)


def _at_zero(polynomial: Polynomial, variable: int) -> Polynomial:
    return simplified(polynomial.substitute(variable, ZERO))


def _is_product(first: Polynomial, second: Polynomial, expected: Polynomial) -> bool:
    try:
        return is_zero((first * second) ^ expected)
    except LimitError:
        return False


def _lone_variables(polynomial: Polynomial) -> Iterator[int]:
    """Each y for which the polynomial is y ⊕ (something without y)."""
    in_products = support(row for rows in polynomial.products for row in rows)
    yield from reversed(variables_of(polynomial.row & ~in_products))
    if len(polynomial.products) > 1:
        points = [(point, polynomial.at(point)) for point in probe_points(in_products)]
        for variable in reversed(variables_of(in_products)):
            flips = all(polynomial.at(point ^ bit(variable)) != value for point, value in points)
            if flips and is_zero(polynomial.slope(variable) ^ ONE):
                yield variable


def _first_wire(draft: Draft, variable: int) -> int:
    return next(i for i, wire in enumerate(draft.wires) if wire.support & bit(variable))


def _match_wire(draft: Draft, y0: int, rule: str) -> Iterator[Match]:
    if not draft.visible & bit(y0):
        return
    index = _first_wire(draft, y0)
    wire = draft.wires[index]
    if (index < draft.num_outputs) == (rule == "ket") and is_zero(~wire.slope(y0)):
        rest = _at_zero(wire, y0)
        if not is_zero(rest):
            yield Match(rule, (y0,), rest ^ Polynomial(bit(y0)))
