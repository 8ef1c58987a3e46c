"""Find the non-linear steps that do not grow a large term, in close to linear time."""

import heapq
from collections import Counter
from collections.abc import Callable

from sopsim.terms.derivative import origin
from sopsim.terms.draft import Draft
from sopsim.terms.phase import denominator
from sopsim.terms.polynomial import Polynomial
from sopsim.terms.rows import Product, bit, support, variables_of
from sopsim.terms.rules import Match, attempt, match_hhgen_prime, match_hhnl_pair
from sopsim.terms.simplify import simplified
from sopsim.terms.term import Term

# A variable in more factors than these is not a wire between a few Toffoli gates.
_MOST_FACTORS = 16
_MOST_PRODUCTS = 6
_MOST_SUBSTITUTED = 2
_MOST_CANDIDATES = 16
_MOST_PAIRED_ROWS = 12
_NARROW = 3
_TRIES_PER_RULE = 2
_FIRST_ALLOWANCE = 8
_EXPANSION_LIMIT = 64

# Work that leads to no step, counted in rows read, is paid from a credit that steps refill.
_FREE_WORK = 4000
_WORK_PER_ROW = 8
_WORK_PER_ATTEMPT = 64
_ATTEMPTS_PER_SUCCESS = 4


def possible_constraints(term: Term) -> int:
    """The internal variables whose factors might add up to y·Q/2, found in one pass."""
    blocked = support(wire.support for wire in term.outputs + term.inputs)
    in_products = odd_eighths = 0
    in_eighths = [0, 0, 0, 0]  # Entry k holds the variables in more than k of them.
    for angle, rows in term.factors:
        variables = support(rows)
        if len(rows) == 1 and denominator(angle) == 8:
            odd_eighths ^= variables
            for k in (3, 2, 1):
                in_eighths[k] |= in_eighths[k - 1] & variables
            in_eighths[0] |= variables
        elif denominator(angle) in (2, 4):
            in_products |= variables
        else:
            blocked |= variables
    return (in_products | in_eighths[3]) & ~odd_eighths & ~blocked


class Search:
    """A work list of variables, cheapest first, refilled only from what a step changed."""

    def __init__(self, term: Term) -> None:
        self.draft = Draft(term, may_expand=False, expansion_limit=_EXPANSION_LIMIT)
        # The linear pass splits them, so count them at the size that they will have.
        self.draft.phase.splits_pairs = True
        self.fired: Counter[str] = Counter()
        self._credit = _FREE_WORK + _WORK_PER_ROW * self.draft.size
        # For each variable, the last unsolved constraint that holds it: a partner for (HHnl).
        self._unsolved: dict[int, int] = {}

    def run(self, candidates: int, check: Callable[[], object]) -> None:
        queue: list[tuple[int, int]] = []
        queued = 0
        while self._credit > 0:
            check()
            for variable in variables_of(candidates & ~queued):
                heapq.heappush(queue, (_FIRST_ALLOWANCE, variable))
            queued |= candidates
            if not queue:
                return
            allowance, y0 = heapq.heappop(queue)
            cost, matches = self._options(y0, allowance)
            candidates = 0
            if cost > allowance:
                # Small steps first: a ladder then merges in pairs, not one rung at a time.
                heapq.heappush(queue, (1 << cost.bit_length(), y0))
                continue
            queued ^= bit(y0)
            if not any(self._take(match, cost) for match in matches):
                self._credit -= cost
            else:
                candidates = self.draft.phase.changed_variables() & self.draft.variables

    def _options(self, y0: int, allowance: int) -> tuple[int, list[Match]]:
        """The rows that a step at y0 would touch and, if they are within allowance, the steps."""
        draft = self.draft
        if not self._is_sparse(y0):
            return 0, []
        cost = self._load(y0)
        if cost > allowance:
            return cost, []
        if self._is_plain_control(y0):
            return 0, []
        found = draft.constraint(y0)
        if found is None or found.has_quarter:
            return cost, []
        q = found.polynomial
        if len(q.products) > _MOST_SUBSTITUTED:
            return cost, []
        lone = q.row & ~1 & ~Polynomial(0, q.products).support
        if q.products:
            lone &= ~draft.visible
        if lone:
            targets = self._targets(y0, lone, q.row, q.products)
            matches = [Match("HH", (y0, yi), simplified(q ^ Polynomial(bit(yi)))) for yi in targets]
            return cost + min(map(self._load, targets), default=0), matches
        if forced := next(match_hhgen_prime(draft, y0), None):
            return cost, [forced]
        can_pair = len(q.products) == 1 and q.row < 2 and q.size <= _MOST_PAIRED_ROWS
        return cost, self._pairings(y0, q) if can_pair else []

    def _is_plain_control(self, y0: int) -> bool:
        """Whether y0 is one of many controls of a lone factor, not worth reading it for."""
        phase = self.draft.phase
        if phase.degree(y0) != 1:
            return False
        ((_, rows),) = phase.factors_with(y0)
        edges = phase.edges[y0]
        if len(rows) <= _NARROW or (not edges and phase.quarter_turns(y0)):
            return False
        if not edges:
            return len(rows) > _MOST_PAIRED_ROWS
        return not self._targets(y0, edges & ~self.draft.visible, edges, (rows[1:],))

    def _targets(self, y0: int, lone: int, row: int, products: tuple[Product, ...]) -> list[int]:
        """The best few yi in `lone` for (HH) on `row` ⊕ `products`, less any likely to grow."""
        phase = self.draft.phase
        # A product that another factor also holds may cancel against it.
        may_cancel = any(
            sum(len(other) > 1 for _, other in phase.factors_with(rows[-1].bit_length() - 2)) > 1
            for rows in products
        )
        in_products = support(row for rows in products for row in rows)
        y0_row = (origin(phase, y0) ^ bit(y0)) & ~1
        ranked = []
        for yi in variables_of(lone)[-_MOST_CANDIDATES:]:
            if not self._is_sparse(yi):
                continue
            # Each product is multiplied into each piece of the derivative by yi. Four T gates
            # give a piece of two rows; the other neighbours of yi give a piece of one.
            widths = [len(rows) - 1 for _, rows in phase.factors_with(yi)]
            pieces = [width for width in widths if width]
            pieces += [2] * (widths.count(0) // 2 - widths.count(0) // 4)
            if phase.edges[yi] != y0_row and not may_cancel and 0 not in widths:
                pieces.append(1)
            growth = sum(len(rows) + piece for rows in products for piece in pieces)
            growth -= self._saving(y0) * (2 if may_cancel else 1)
            if not row & ~bit(yi) & ~in_products & ~1:
                growth -= self._saving(yi)
            if growth <= 0:
                ranked.append((self._load(yi), yi))
        return [yi for _, yi in sorted(ranked)[:_TRIES_PER_RULE]]

    def _saving(self, variable: int) -> int:
        """The rows that go with a variable at best: four T gates take three others with them."""
        widths = [len(rows) for _, rows in self.draft.phase.factors_with(variable)]
        return sum(widths) + 3 * widths.count(1) // 4

    def _pairings(self, y0: int, q: Polynomial) -> list[Match]:
        """(HHnl) with constraints on the same variables, which are the ones that can merge."""
        variables = variables_of(q.support)
        partners = {self._unsolved.get(variable, y0) for variable in variables}
        self._unsolved.update(dict.fromkeys(variables, y0))
        return [
            match
            for other in sorted(partners.difference(variables, [y0]))[:_TRIES_PER_RULE]
            for match in match_hhnl_pair(self.draft, y0, other)
        ]

    def _take(self, match: Match, cost: int) -> bool:
        edges = self.draft.phase.edges
        work = _WORK_PER_ATTEMPT + cost + sum(edges[v].bit_count() for v in match.variables)
        if not attempt(self.draft, match, self.draft.size):
            self._credit -= work
            return False
        self._credit += _ATTEMPTS_PER_SUCCESS * work
        self.fired[match.rule.rstrip("′")] += 1
        return True

    def _is_sparse(self, variable: int) -> bool:
        phase = self.draft.phase
        if phase.degree(variable) > _MOST_FACTORS:
            return False
        return sum(len(rows) > 1 for _, rows in phase.factors_with(variable)) <= _MOST_PRODUCTS

    def _load(self, variable: int) -> int:
        return sum(len(rows) for _, rows in self.draft.phase.factors_with(variable))
