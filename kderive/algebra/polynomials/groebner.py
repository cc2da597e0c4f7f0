"""Saturation of an ideal, by Buchberger's algorithm with an elimination order.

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
Pair = tuple[int, Monomial, int, int]  # sugar, least common multiple, and two basis elements

_MAX_SIZE = 5000
_STEP_COST = 2000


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
    basis: list[Poly] = []
    leads: list[Monomial] = []
    excess: list[int] = []  # sugar above the degree of the leading monomial
    active: list[int] = []
    pairs: list[Pair] = []
    waiting = sorted(generators, key=lambda p: order.weighted(order.lead(p)), reverse=True)
    reducers = flint.fmpz_mpoly_vec([], order.ring)

    def raised(k: int, multiple: Monomial) -> Poly:
        quotient = tuple(a - b for a, b in zip(multiple, leads[k], strict=True))
        return basis[k] * order.monomial(quotient)

    while waiting or pairs:
        if waiting:
            p = waiting.pop()
            sugar = int(p.degrees()[1])
        else:
            sugar, multiple, i, j = heappop(pairs)
            p = raised(i, multiple) * basis[j].leading_coefficient()
            p -= raised(j, multiple) * basis[i].leading_coefficient()
        spend(_STEP_COST * (size(p) + len(active)))
        p = p.reduction_primitive_part(reducers) if active else p
        if p.is_zero():
            continue
        if size(p) > _MAX_SIZE:
            raise TooLargeError
        yield p
        basis.append(p)
        leads.append(order.lead(p))
        excess.append(max(sugar - sum(leads[-1]), 0))
        pairs = _updated(pairs, leads, excess, active)
        active = [k for k in active if not _divides(leads[-1], leads[k])] + [len(basis) - 1]
        reducers = flint.fmpz_mpoly_vec(sorted((basis[k] for k in active), key=len), order.ring)


def _updated(
    pairs: list[Pair], leads: list[Monomial], excess: list[int], active: list[int]
) -> list[Pair]:
    """Add the pairs of the newest element, less those that Gebauer and Möller's criteria spare."""
    new, lead = len(leads) - 1, leads[-1]
    kept = [
        (sugar, m, i, j)
        for sugar, m, i, j in pairs
        if not _divides(lead, m) or m in (_lcm(leads[i], lead), _lcm(leads[j], lead))
    ]
    candidates = []
    for k in active:
        m = _lcm(leads[k], lead)
        candidates.append((sum(m), sum(m) < sum(leads[k]) + sum(lead), m, k))
    minimal: list[Monomial] = []
    for total, overlaps, m, k in sorted(candidates):
        if not any(_divides(other, m) for other in minimal):
            minimal.append(m)
            if overlaps:
                kept.append((total + max(excess[k], excess[new]), m, k, new))
    heapify(kept)
    return kept


def _divides(a: Monomial, b: Monomial) -> bool:
    return all(map(le, a, b))


def _lcm(a: Monomial, b: Monomial) -> Monomial:
    return tuple(map(max, a, b))
