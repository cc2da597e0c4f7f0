"""Gröbner bases and saturation, by Buchberger's algorithm with an elimination order.

FLINT has no block orders. Each monomial is therefore stored with its weights as extra leading
exponents, in a lexicographic ring; products, divisibility and FLINT's reduction carry over.
"""

from collections.abc import Iterator, Sequence
from heapq import heapify, heappop
from itertools import accumulate
from operator import le

import flint

from kderive.algebra.polynomials.arithmetic import Poly, size, support
from kderive.algebra.polynomials.effort import TooLargeError, spend

Monomial = tuple[int, ...]
Pair = tuple[Monomial, Monomial, int, int]  # rank, least common multiple, and two basis elements

_MAX_SIZE = 10_000
_STEP_COST = 300


def saturation(equations: Sequence[Poly], divisors: Sequence[Poly]) -> Iterator[Poly]:
    """Yield equations for the closure of the solutions at which no divisor is zero.

    They come as they are found, so a caller that only needs one to fail can stop early.
    """
    context = equations[0].context()
    used = sorted(frozenset().union(*map(support, [*equations, *divisors])))
    order = _Order(len(divisors), len(used))

    def encode(p: Poly) -> Poly:
        blank = (0,) * len(divisors)
        terms = ((blank + tuple(int(m[x]) for x in used), c) for m, c in p.terms())
        return order.ring.from_dict({order.weighted(m): c for m, c in terms})

    inverses = [order.variable(k) * encode(p) - 1 for k, p in enumerate(divisors)]
    one = context.constant(1)
    images = [one] * (order.ring.nvars() - len(used)) + [context.gen(x) for x in used]
    for p in _buchberger([*map(encode, equations), *inverses], order):
        if not any(order.lead(p)[: len(divisors)]):
            yield p.compose(*images)


def basis(equations: Sequence[Poly]) -> list[Poly]:
    """Return a minimal Gröbner basis, whose elements have the lowest degrees in the ideal."""
    kept: list[Poly] = []
    for p in sorted(saturation(equations, []), key=lambda p: (p.total_degree(), len(p))):
        if not any(_divides(q.monomial(0), p.monomial(0)) for q in kept):
            kept.append(p)
    reducers = flint.fmpz_mpoly_vec(kept, equations[0].context())
    return list(reducers.autoreduction())


class _Order:
    """The degree in the eliminated variables, and then the graded reverse lexicographic order."""

    def __init__(self, eliminated: int, kept: int) -> None:
        self.eliminated, self.count = eliminated, eliminated + kept
        self.ring = flint.fmpz_mpoly_ctx.get(("y", 2 * self.count + 1), "lex")

    def weighted(self, m: Monomial) -> Monomial:
        return (sum(m[: self.eliminated]), *reversed(list(accumulate(m))), *m)

    def monomial(self, m: Monomial) -> Poly:
        return self.ring.term(1, self.weighted(m))

    def variable(self, k: int) -> Poly:
        return self.monomial(tuple(int(n == k) for n in range(self.count)))

    def lead(self, p: Poly) -> Monomial:
        return tuple(map(int, p.monomial(0)[-self.count :]))


def _buchberger(generators: list[Poly], order: _Order) -> Iterator[Poly]:
    """Take the pair with the least common multiple first, which keeps coefficients small."""
    found: list[Poly] = []
    leads: list[Monomial] = []
    active: list[int] = []
    pairs: list[Pair] = []
    waiting = sorted(generators, key=lambda p: order.weighted(order.lead(p)), reverse=True)

    def raised(k: int, multiple: Monomial) -> Poly:
        quotient = tuple(a - b for a, b in zip(multiple, leads[k], strict=True))
        return found[k] * order.monomial(quotient)

    def reduced(p: Poly, others: list[int]) -> Poly:
        if size(p) > _MAX_SIZE:
            raise TooLargeError
        spend(_STEP_COST * (size(p) + len(others)))
        reducers = flint.fmpz_mpoly_vec([found[k] for k in others], order.ring)
        return p.reduction_primitive_part(reducers) if others else p

    while waiting or pairs:
        if waiting:
            p = waiting.pop()
        else:
            _, multiple, i, j = heappop(pairs)
            common = found[i].leading_coefficient().gcd(found[j].leading_coefficient())
            p = raised(i, multiple) * (found[j].leading_coefficient() // common)
            p -= raised(j, multiple) * (found[i].leading_coefficient() // common)
        p = reduced(p, active)
        if p.is_zero():
            continue
        yield p
        found.append(p)
        leads.append(order.lead(p))
        pairs = _updated(pairs, leads, active, order)
        active = [k for k in active if not _divides(leads[-1], leads[k])] + [len(found) - 1]
        active.sort(key=lambda k: order.weighted(leads[k]))
        for position in range(active.index(len(found) - 1) + 1, len(active)):
            found[active[position]] = reduced(found[active[position]], active[:position])


def _updated(
    pairs: list[Pair], leads: list[Monomial], active: list[int], order: _Order
) -> list[Pair]:
    """Add the pairs of the newest element, less those that Gebauer and Möller's criteria spare."""
    new, lead = len(leads) - 1, leads[-1]
    kept = [
        (rank, m, i, j)
        for rank, m, i, j in pairs
        if not _divides(lead, m) or m in (_lcm(leads[i], lead), _lcm(leads[j], lead))
    ]
    candidates = []
    for k in active:
        m = _lcm(leads[k], lead)
        candidates.append((sum(m), sum(m) < sum(leads[k]) + sum(lead), m, k))
    minimal: list[Monomial] = []
    for _, overlaps, m, k in sorted(candidates):
        if not any(_divides(other, m) for other in minimal):
            minimal.append(m)
            if overlaps:
                kept.append((order.weighted(m)[1:], m, k, new))
    heapify(kept)
    return kept


def _divides(a: Monomial, b: Monomial) -> bool:
    return all(map(le, a, b))


def _lcm(a: Monomial, b: Monomial) -> Monomial:
    return tuple(map(max, a, b))
