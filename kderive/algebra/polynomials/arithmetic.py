"""Integer polynomials in many variables, seen as polynomials in one of them.

A time limit cannot interrupt a call into FLINT, so every costly call first checks the size of its
operands and raises `TooLargeError` instead of starting work that would take more than seconds.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import compress, count
from math import lcm, prod
from typing import Any, TypeAlias

import flint

from kderive.algebra.polynomials.effort import TooLargeError, spend

Poly: TypeAlias = Any  # flint.fmpz_mpoly; variables are known by their index in its ring

_MAX_WORK = 100_000_000
_GCD_COST = 200  # products of two terms, for each word of the operand
_FACTOR_COST = 1500
_CALL_COST = 2000
_MAX_DEGREE = 600


def ring(variables: int) -> Any:
    """Return the ring of integer polynomials in that many variables."""
    return flint.fmpz_mpoly_ctx.get(("x", max(variables, 1)), "degrevlex")


def size(p: Poly) -> int:
    """Estimate the machine words that the coefficients take."""
    if p.is_zero():
        return 0
    bits = max(p.coefficient(k).bit_length() for k in (0, len(p) // 2, len(p) - 1))
    return len(p) * (1 + bits // 64)


def support(p: Poly) -> frozenset[int]:
    """Return the variables that occur."""
    return frozenset(compress(count(), () if p.is_zero() else p.degrees()))


def occurs(x: int, p: Poly) -> bool:
    """Tell whether `x` occurs; in a wide ring this is much quicker than listing the degrees."""
    return not p.derivative(x).is_zero()


def coefficients(p: Poly, x: int) -> list[Poly]:
    """Return the coefficients of the powers of `x`, lowest first; none for the zero polynomial."""
    found, variable = [], p.context().gen(x)
    while not p.is_zero():
        p, lowest = divmod(p, variable)
        found.append(lowest)
    return found


def degree(p: Poly, x: int) -> int:
    """Return the degree in `x`, which is -1 for the zero polynomial."""
    return int(p.degrees()[x])


def initial(p: Poly, x: int) -> Poly:
    """Return the coefficient of the highest power of `x`."""
    return coefficients(p, x)[-1]


def tail(p: Poly, x: int) -> Poly:
    """Return `p` without its highest power of `x`."""
    parts = coefficients(p, x)
    return p - parts[-1] * p.context().gen(x) ** (len(parts) - 1)


def times(p: Poly, q: Poly) -> Poly:
    """Multiply, within the size limit."""
    exponent_words = 1 + p.context().nvars() // 8
    _begin(size(p) * size(q) + len(p) * len(q) * exponent_words)
    return p * q


@dataclass(frozen=True)
class Bounded:
    """A polynomial whose products keep to the size limit, for code that works in any ring."""

    value: Poly

    def __add__(self, other: Bounded | int) -> Bounded:
        return Bounded(self.value + (other if isinstance(other, int) else other.value))

    def __mul__(self, other: Bounded | int) -> Bounded:
        return Bounded(
            self.value * other if isinstance(other, int) else times(self.value, other.value)
        )

    def __bool__(self) -> bool:
        return not self.value.is_zero()


def primitive(p: Poly) -> Poly:
    """Divide out the integer content, and make the leading coefficient positive."""
    if p.is_zero():
        return p
    p = p.primitive()[1]
    return -p if p.leading_coefficient() < 0 else p


def gcd(polynomials: Iterable[Poly]) -> Poly:
    """Return the greatest common divisor of polynomials that are not all zero."""
    common, *rest = sorted((p for p in polynomials if not p.is_zero()), key=len)
    for p in rest:
        if common.is_constant():
            common = common.context().constant(common.content().gcd(p.content()))
        else:
            _begin(_GCD_COST * size(p))
            common = common.gcd(p)
    return common


def without_content(p: Poly, x: int) -> Poly:
    """Divide out every factor in which `x` does not occur."""
    return p if p.is_zero() else primitive(p / gcd(coefficients(p, x)))


def pseudo_divide(p: Poly, divisor: Poly, x: int) -> tuple[Poly, Poly, Poly]:
    """Return (scale, quotient, remainder) with scale * p = quotient * divisor + remainder.

    The remainder has lower degree in `x` than the divisor, and the scale divides a power of the
    divisor's initial.
    """
    context = p.context()
    parts = coefficients(divisor, x)
    scale, quotient = context.constant(1), context.constant(0)
    while (power := _top_power(p, x)) >= len(parts) - 1:
        lead = p // context.gen(x) ** power
        common = gcd([parts[-1], lead])
        factor, term = parts[-1] / common, lead / common
        term *= context.gen(x) ** (power - len(parts) + 1)
        p = times(factor, p) - times(term, divisor)
        scale, quotient = times(scale, factor), times(factor, quotient) + term
    return scale, quotient, p


def _top_power(p: Poly, x: int) -> int:
    """Return the degree in `x`. In a wide ring, a low one is found sooner by differentiating."""
    rest = p
    for power in range(-1, 2):
        if rest.is_zero():
            return power
        rest = rest.derivative(x)
    return degree(p, x)


def remainder(p: Poly, divisor: Poly, x: int) -> Poly:
    """Return the pseudo-remainder in `x`. A linear divisor substitutes its root."""
    return primitive(pseudo_divide(p, divisor, x)[2]) if occurs(x, p) else p


def resultant(p: Poly, q: Poly, x: int) -> Poly:
    """Eliminate `x`. Where `x` is missing from `p`, this is `p`, which has the same zeros."""
    if not occurs(x, p):
        return p
    mine, theirs = p.degrees(), q.degrees()
    m, n = int(mine[x]), int(theirs[x])
    spans = [int(n * a + m * b) + 1 for a, b in zip(mine, theirs, strict=True)]
    terms = min(prod(spans) // spans[x], len(p) ** n * len(q) ** m)
    words = 1 + (n * size(p) // len(p) + m * size(q) // len(q)) // 2
    work = (terms * words) ** 1.5 * m * n
    if work > _MAX_WORK:
        return _stepwise_resultant(p, q, x)
    spend(work / 10)
    return p.resultant(q, x)


def _stepwise_resultant(p: Poly, q: Poly, x: int) -> Poly:
    """Follow the subresultant sequence in steps that can be interrupted, up to sign."""
    one = p.context().constant(1)
    if degree(p, x) < degree(q, x):
        p, q = q, p
    lead = minor = one

    def power(base: Poly, exponent: int) -> Poly:
        return reduce(times, [base] * exponent, one)

    while degree(q, x) > 0:
        gap = degree(p, x) - degree(q, x)
        scale, _, rest = pseudo_divide(p, q, x)
        rest = times(rest, power(initial(q, x), gap + 1) / scale)
        p, q = q, rest / times(lead, power(minor, gap))
        lead = initial(p, x)
        minor = power(lead, gap) / power(minor, gap - 1) if gap else minor
    return power(q, degree(p, x)) / power(minor, degree(p, x) - 1)


def factorisation(p: Poly) -> list[tuple[Poly, int]]:
    """Return the irreducible factors of a nonzero polynomial with their multiplicities."""
    if p.total_degree() <= 1:
        return [] if p.is_constant() else [(primitive(p), 1)]
    if p.total_degree() > _MAX_DEGREE:
        raise TooLargeError
    _begin(_FACTOR_COST * size(p))
    # FLINT's time grows with the square of the number of variables, used or not. And python-flint
    # overflows when it sorts integer factors with large coefficients, but not rational ones.
    used = sorted(support(p))
    rational = flint.fmpq_mpoly_ctx.get(("x", len(used)), "degrevlex")
    narrow = p.project_to_context(ring(len(used)), {x: k for k, x in enumerate(used)})
    found = []
    for factor, multiplicity in rational.from_dict(narrow.to_dict()).factor()[1]:
        scale = lcm(*(int(c.q) for c in factor.coeffs()))
        whole = narrow.context().from_dict({m: (c * scale).p for m, c in factor.terms()})
        wide = whole.project_to_context(p.context(), dict(enumerate(used)))
        found.append((primitive(wide), int(multiplicity)))
    return sorted(found, key=lambda item: _rank(item[0]))


def factors(*polynomials: Poly) -> list[Poly]:
    """Return the distinct irreducible factors of nonzero polynomials, in a fixed order."""
    return distinct(f for p in polynomials for f, _ in factorisation(p))


def distinct(items: Iterable[Any]) -> list[Any]:
    """Drop repeats. FLINT's polynomials compare but do not hash."""
    kept: list[Any] = []
    for item in items:
        if item not in kept:
            kept.append(item)
    return kept


def evaluate(p: Poly, values: Sequence[Any] | dict[int, Any], zero: Any) -> Any:
    """Evaluate in any ring whose elements mix with integers."""
    used, total = support(p), zero
    for monomial, coefficient in p.terms():
        powers = (values[x] ** int(monomial[x]) for x in used if monomial[x])
        total = total + prod(powers, start=int(coefficient))
    return total


def _begin(work: float) -> None:
    if work > _MAX_WORK:
        raise TooLargeError
    spend(work + _CALL_COST)


def _rank(p: Poly) -> tuple[int, int, str]:
    return int(p.total_degree()), len(p), str(p) if len(p) < 100 else str(p.monomial(0))
