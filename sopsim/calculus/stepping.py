"""Rules one step at a time, by name, with their side conditions checked."""

from inspect import cleandoc

from sopsim.calculus.constructors import whole_number
from sopsim.calculus.parsing import parse_boolean
from sopsim.errors import InputError
from sopsim.terms.draft import Draft
from sopsim.terms.notation import TEXT
from sopsim.terms.rules import RULES, Match, apply_match, match_hhgen_given
from sopsim.terms.term import Term, require_term

_ASCII_NAMES = {"omega": "ω", "sqrt2": "√2", "HHgen'": "HHgen′"}


def matches(term: Term, rule: str | None = None) -> list[Match]:
    """Every place where `rule` applies, or where any rule does."""
    draft = Draft(require_term(term))
    names = RULES if rule is None else [_rule_name(rule)]
    return [
        match for name in names for y0 in term.variables for match in RULES[name].match(draft, y0)
    ]


def apply(term: Term, rule: str | Match, *variables: int, given: str | None = None) -> Term:
    """One step: a match from `matches`, or a rule's name and the numbers of its variables.

    (HH), (HHgen) and (HHgen′) take y0 and yi, (HHnl) takes y0 and y0′, and the others take y0.
    `given` is the Q′ of (HHgen′). A step that does not apply raises `InputError`.
    """
    draft = Draft(require_term(term))
    if isinstance(rule, Match):
        if variables or given is not None:
            raise InputError("a Match already names its variables and its polynomial")
        name, variables = rule.rule, rule.variables
        q_prime = ~rule._polynomial if name == "HHgen′" else None
    else:
        name = _rule_name(rule)
        variables = tuple(whole_number("a variable", variable) for variable in variables)
        q_prime = None if given is None else parse_boolean(given)[0]
    needed = 2 if name.startswith("HH") else 1
    if len(variables) != needed:
        raise InputError(f"({name}) takes {needed} of the term's variables, not {len(variables)}")
    if q_prime is None:
        found = RULES[name].match(draft, variables[0])
    elif name == "HHgen′":
        found = match_hhgen_given(draft, variables[0], variables[1], q_prime)
    else:
        raise InputError(f"only (HHgen′) takes a given polynomial, not ({name})")
    match = next((match for match in found if match.variables == variables), None)
    if match is None:
        matcher = match_hhgen_given if name == "HHgen′" else RULES[name].match
        statement = " ".join(cleandoc(matcher.__doc__ or "").split())
        place = ", ".join(map(TEXT.variable, variables))
        raise InputError(f"({name}) does not apply at {place}. {statement}")
    apply_match(draft, match)
    return draft.term()


def _rule_name(rule: str) -> str:
    name = _ASCII_NAMES.get(rule, rule) if isinstance(rule, str) else None
    if name is None or name not in RULES:
        raise InputError(f"there is no rule {rule!r}; the rules are {', '.join(RULES)}")
    return name
