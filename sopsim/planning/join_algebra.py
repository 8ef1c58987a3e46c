"""The linear algebra that turns a join of two large tables into a batched matrix product.

A join is  out[c(z)] += (−1)^q(z) · left[a(z)] · right[b(z)]  for z in an affine space over F2. A
*direction* in that space is one integer, which packs what it adds to a, b and c and to two vectors
u and v, where q = u·v. So a change of basis is just XOR.

A large table is left as its product gave it. Its `TableBasis` is a sum of the same kind
that relates it to the canonical table, and is folded into the next join. That way a Fourier
transform out of one join cancels against the one into the next.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from sopsim.echelon import Echelon, cleared, combine

# Where each part of a direction starts. u and v have room for the forms of two tables' bases and
# for the join's own, and past _END there is room to tag a direction.
FIELD_BITS = 64
_FORM_BITS = 7 * FIELD_BITS
LEFT, RIGHT, OUT, _U = range(0, 4 * FIELD_BITS, FIELD_BITS)
_V, _END = _U + _FORM_BITS, _U + 2 * _FORM_BITS
FIELD = (1 << FIELD_BITS) - 1
_ADDRESSES = (FIELD << LEFT) | (FIELD << RIGHT)
_FORM = (1 << _FORM_BITS) - 1
# One pass over a table transforms at most this many bits, so that its tiles stay in cache.
MAX_DEPTH = 12


def field(d: int, start: int) -> int:
    """What d adds to the LEFT, RIGHT or OUT index."""
    return (d >> start) & FIELD


def form(d: int) -> int:
    return ((d >> _U) & (d >> _V)).bit_count() & 1


def dual(d: int) -> int:
    """A mask whose overlap with e has the parity of q(d ⊕ e) + q(d) + q(e)."""
    return ((d >> _V) << _U) | (((d >> _U) & _FORM) << _V)


def odd(mask: int, d: int) -> int:
    return (mask & d).bit_count() & 1


def pairings(duals: list[int], d: int) -> int:
    bits = 0
    for i, mask in enumerate(duals):
        bits |= ((mask & d).bit_count() & 1) << i
    return bits


def _split(directions: list[int], key: Callable[[int], int]) -> tuple[list[int], list[int]]:
    """A basis of the span on which the linear `key` is zero, and the rest of a whole basis."""
    echelon, rest = Echelon(-1 << _END), []
    for d in directions:
        if echelon.add(d | (key(d) << _END)):
            rest.append(d)
    return echelon.vanishing, rest


@dataclass(frozen=True)
class TableBasis:
    """canonical[c(z)] += (−1)^q(z) · table[a(z)], with the address a in the LEFT field."""

    origin: int
    directions: list[int]
    width: int  # of u and v

    @staticmethod
    def canonical(rank: int) -> TableBasis:
        return TableBasis(0, [(1 << (LEFT + i)) | (1 << (OUT + i)) for i in range(rank)], 0)

    @staticmethod
    def fourier(rank: int) -> TableBasis:
        """For a table that holds the canonical one's Fourier transform, divided by 2^rank."""
        addresses = [(1 << (LEFT + i)) | (1 << (_U + i)) for i in range(rank)]
        return TableBasis(
            0, addresses + [(1 << (OUT + i)) | (1 << (_V + i)) for i in range(rank)], rank
        )

    @staticmethod
    def of(origin: int, stored: list[int], outer: list[int]) -> TableBasis:
        """The basis of a table whose address bits are the `stored` directions."""
        directions: list[int] = []
        duals: list[int] = []
        origin_dual, out = dual(origin), FIELD << OUT
        for i, d in enumerate(stored + outer):
            u = pairings(duals, d) | ((form(d) ^ odd(origin_dual, d)) << i)
            address = (1 << (LEFT + i)) if i < len(stored) else 0
            directions.append(address | (d & out) | (u << _U) | (1 << (_V + i)))
            duals.append(dual(d))
        sign = form(origin) << len(directions)
        return TableBasis(
            (origin & out) | (sign << _U) | (sign << _V), directions, len(directions) + 1
        )


@dataclass(frozen=True)
class Fourier:
    """An in-place transform of one table along `addresses`, after the signs of a quadratic form."""

    side: int
    addresses: list[int]  # in reduced echelon form by their top bits
    signs: list[int]  # as in an `Addressing`


@dataclass(frozen=True)
class Join:
    """The space is split three ways. Neither table sees the `outer` directions, which stay in the
    result's basis. The `summed` ones are those that the result does not see. The rest are `stored`.
    The true sum is 2^twos times this one, once the tables have had their `transforms`.
    """

    origin: int
    outer: list[int]
    summed: list[int]
    stored: list[int]
    width: int
    twos: int = 0
    transforms: tuple[Fourier, ...] = ()

    @staticmethod
    def of(
        left: TableBasis, right: TableBasis, coordinates: list[int], coupling: list[int], rank: int
    ) -> Join:
        """Compose the bases with a `JoinMap`; `rank` is the left table's."""
        shared = left.width + right.width
        left_images = [
            (c << OUT) | (m << (_U + shared))
            for c, m in zip(coordinates[:rank], coupling, strict=False)
        ]
        right_images = [
            (c << OUT) | (1 << (_V + shared + i)) for i, c in enumerate(coordinates[rank:])
        ]

        def placed(d: int, side: int, shift: int, images: list[int]) -> int:
            moved = (field(d, LEFT) << side) | ((d >> _U) << (_U + shift))
            return moved ^ combine(images, field(d, OUT))

        lefts = [placed(d, LEFT, 0, left_images) for d in (left.origin, *left.directions)]
        rights = [
            placed(d, RIGHT, left.width, right_images) for d in (right.origin, *right.directions)
        ]
        origin, directions, twos = _sum_unseen(lefts[0] ^ rights[0], lefts[1:] + rights[1:])
        return Join(origin, [], [], directions, shared + len(right_images), twos)._classified()

    def _classified(self) -> Join:
        outer, rest = _split(self.outer + self.summed + self.stored, _ADDRESSES.__and__)
        duals, outputs = [dual(d) for d in outer], Echelon(FIELD << OUT, outer).reduced()
        rest = [cleared(d, outputs) for d in rest]
        summed, stored = _split(rest, lambda d: field(d, OUT) | (pairings(duals, d) << FIELD_BITS))
        return replace(self, outer=outer, summed=summed, stored=stored)

    def with_nothing_outer(self) -> Join:
        """The same join, to be done in full and leave no Fourier transform in its basis."""
        summed, stored = _split(self.outer + self.summed + self.stored, (FIELD << OUT).__and__)
        return replace(self, outer=[], summed=summed, stored=stored)

    def with_private_sums(self, side: int) -> Join:
        """Sum in place, by a Fourier transform, over directions that only this table sees."""
        private, summed = _split(self.summed, (_ADDRESSES ^ (FIELD << side)).__and__)
        if not private:
            return self
        passes = -(-len(private) // MAX_DEPTH)
        depth = -(-len(private) // passes)
        ascending = Echelon(FIELD << side, private).ascending()
        by_pivot = Echelon(FIELD << side, ascending[:depth]).reduced()
        addresses = [d & (FIELD << side) for d in by_pivot.values()]
        duals = [dual(d) for d in by_pivot.values()]
        signs = [pairings(duals[:i], d) | (form(d) << i) for i, d in enumerate(by_pivot.values())]

        def moved(d: int) -> int:
            d = cleared(d, by_pivot)
            return d ^ combine(addresses, pairings(duals, d))

        return replace(
            self,
            origin=moved(self.origin),
            summed=[moved(d) for d in ascending[depth:] + summed],
            stored=[moved(d) for d in self.stored],
            transforms=(*self.transforms, Fourier(side, [e >> side for e in addresses], signs)),
        ).with_private_sums(side)

    def with_convolution_as_product(self) -> Join:
        """Transform both tables along directions in which the result is their convolution."""
        # A convolved direction has a partner that moves the left address alike, and not the right.
        spanned = Echelon(_ADDRESSES, self.summed + self.stored).reduced()
        convolved, _ = _split(self.summed, lambda d: cleared(d & FIELD, spanned) & _ADDRESSES)
        paired = [d | (cleared(d & FIELD, spanned) << _END) for d in convolved]

        def twist(first: int, second: int) -> int:
            return odd(dual(first >> _END), second)

        plain = _untwisted(paired, twist)[:MAX_DEPTH]
        if not plain:
            return self
        by_pivot = Echelon(FIELD, plain).reduced()
        chosen = list(by_pivot.values())
        addresses, depth = [d & FIELD for d in chosen], len(chosen)
        signs = [
            sum(twist(d, e) << j for j, e in enumerate(chosen[:i])) for i, d in enumerate(chosen)
        ]

        def moved(d: int) -> int:
            # With A for the addresses,
            # left[x + t·A] = 2^−depth · Σ_w (−1)^(signs(t) + w·t) · transformed[x + w·A]
            t = sum(((d >> pivot) & 1) << i for i, pivot in enumerate(by_pivot))
            signed = ((pairings(signs, t) << _U) | (t << _V)) << self.width
            return d ^ combine(addresses, t) ^ signed

        frequencies = [
            address | (1 << (_U + self.width + i)) for i, address in enumerate(addresses)
        ]
        spread = Join(
            moved(self.origin),
            self.outer,
            [],
            [moved(d) for d in self.summed + self.stored] + frequencies,
            self.width + depth,
            self.twos - depth,
            (*self.transforms, Fourier(LEFT, addresses, signs)),
        )
        return spread._classified().with_private_sums(RIGHT)


def _sum_unseen(origin: int, directions: list[int]) -> tuple[int, list[int], int]:
    """Sum over the directions that no table sees, by (HH) and (Elim); count the factors of 2."""
    unseen, rest = _split(directions, ((1 << _U) - 1).__and__)
    twos = 0
    while unseen:
        d = unseen.pop()
        mask, twos = dual(d), twos + 1
        holder = next((part for part in (unseen, rest) if any(odd(mask, e) for e in part)), None)
        if holder is None:
            continue
        pivot = holder.pop(next(i for i, e in enumerate(holder) if odd(mask, e)))
        if form(d) ^ odd(mask, origin):
            origin ^= pivot
        unseen, rest = ([e ^ (pivot * odd(mask, e)) for e in part] for part in (unseen, rest))
    return origin, rest, twos


def _untwisted(basis: list[int], twist: Callable[[int, int], int]) -> list[int]:
    """A basis of a large subspace on which the bilinear `twist` is alternating."""
    found = []
    while basis:
        # A quadratic form in three variables always has a zero.
        for chosen in range(1, 1 << min(len(basis), 3)):
            d = combine(basis, chosen)
            if not twist(d, d):
                break
        else:
            break
        found.append(d)
        del basis[chosen.bit_length() - 1]
        clashing = [e for e in basis if twist(d, e) ^ twist(e, d)]
        basis = [e for e in basis if e not in clashing] + [e ^ clashing[0] for e in clashing[1:]]
    return found
