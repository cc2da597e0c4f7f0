"""Functions that vector fields leave constant, and factors that make a form closed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations
from math import comb

import sympy as sp

from kderive.algebra.calculus import Differentiator
from kderive.geometry import tensors
from kderive.geometry.calculus.quadrature import antiderivative
from kderive.geometry.calculus.region import Region
from kderive.geometry.calculus.relations import (
    Column,
    combination,
    linear_relations,
    monomials,
    weighted_sum,
)
from kderive.geometry.calculus.sampling import usual_sign
from kderive.geometry.calculus.tidy import lowest_terms, size, terms_of
from kderive.geometry.tensors import Vector

_LARGEST_ANSATZ = 500
_HIGHEST_DEGREE = 6


def factors_of(exprs: Iterable[sp.Expr], z: Sequence[sp.Symbol], region: Region) -> list[sp.Expr]:
    """List the distinct varying factors of the expressions, each with its usual sign positive."""
    factors = (f for expr in dict.fromkeys(exprs) for f in sp.Mul.make_args(lowest_terms(expr)))
    bases = {f.base if f.is_Pow else f for f in factors}
    varying = (f for f in bases if f.has(*z) and not isinstance(f, sp.exp))
    return sorted(sp.ordered({usual_sign(f, region, z) * f for f in varying}), key=size)


def trial_functions(
    exprs: Sequence[sp.Expr], z: Sequence[sp.Symbol], region: Region
) -> Iterator[list[sp.Expr]]:
    """Yield ever larger lists of functions from which to build an integral of `exprs`."""
    factors = factors_of(exprs, z, region)
    logarithms = [sp.log(f) for f in dict.fromkeys([*factors, *z]) if region.sign(f) != -1]
    kernels = {t.as_independent(*z, as_Add=False)[1] for expr in exprs for t in terms_of(expr)}
    others = {
        part.as_independent(*z, as_Add=False)[1]
        for kernel in kernels
        if not kernel.is_polynomial(*z)
        for factor in {kernel, *sp.Mul.make_args(kernel)}
        for x in factor.free_symbols.intersection(z)
        for part in terms_of(antiderivative(factor, x, region, z) or factor)
    }
    extras = [f for f in sp.ordered(others) if not f.is_polynomial(*z) and f not in logarithms]
    degrees = [d for d in range(1, _HIGHEST_DEGREE + 1) if comb(len(z) + d, d) <= _LARGEST_ANSATZ]
    for degree in degrees or [1]:
        polynomials = monomials(z, degree)
        if degree <= 2:
            yield polynomials[1:]
        if degree >= 2 or len(degrees) < 2:
            yield polynomials[1:] + logarithms + extras
        if degree in (2, 3):
            for power in (1, 2):
                quotients = [m / f**power for f in factors for m in polynomials]
                fresh = [q for q in dict.fromkeys(quotients) if not q.is_polynomial(*z)]
                if fresh and len(fresh) <= _LARGEST_ANSATZ // 4:
                    yield polynomials[1:] + logarithms + fresh


def first_integrals(
    fields: Sequence[Vector], z: Sequence[sp.Symbol], functions: Sequence[sp.Expr]
) -> list[sp.Expr]:
    """Return the combinations of `functions` that every field leaves constant."""
    calculus, columns = Differentiator(z), tensors.transpose(fields)
    rates = [tensors.combine(calculus.gradient(f), columns) for f in functions]
    return [weighted_sum(weights, functions) for weights in linear_relations(rates, z)]


def integrating_factors(
    forms: Sequence[Vector], z: Sequence[sp.Symbol], region: Region
) -> Iterator[sp.Expr]:
    """Yield functions V for which every one-form divided by V seems to be closed.

    Tried are products of powers of the forms' own factors, times an exponential, and polynomials.

    >>> x, y = sp.symbols("x y", positive=True)
    >>> next(integrating_factors([{0: y * (1 - x), 1: x * (1 - y)}], [x, y], Region()))
    x*y
    """
    calculus = Differentiator(z)

    def skew_column(part: Callable[[Vector, int, int], sp.Expr]) -> Column:
        pairs = list(combinations(range(len(z)), 2))
        return {(r, i, j): part(form, i, j) for r, form in enumerate(forms) for i, j in pairs}

    def slope(f: sp.Expr, i: int) -> sp.Expr:
        return calculus.gradient(sp.S(f)).get(i, sp.S.Zero)

    def wedge(f: sp.Expr) -> Column:
        return skew_column(lambda w, i, j: slope(f, i) * w.get(j, 0) - slope(f, j) * w.get(i, 0))

    curl = skew_column(lambda w, i, j: slope(w.get(j, 0), i) - slope(w.get(i, 0), j))
    entries = [entry for form in forms for entry in form.values()]
    if len(z) == 2:  # two commuting fields have their determinant as a factor
        entries += [
            a.get(0, 0) * b.get(1, 0) - a.get(1, 0) * b.get(0, 0) for a, b in combinations(forms, 2)
        ]
    bases = list(dict.fromkeys([*z, *factors_of(map(sp.S, entries), z, region)]))
    exponents = {g.args[0] for entry in entries for g in sp.S(entry).atoms(sp.exp)}
    logarithms = [*map(sp.log, bases), *monomials(z, 2)[1:], *sp.ordered(exponents)]
    if (weights := combination(list(map(wedge, logarithms)), curl, z)) is not None:
        yield sp.Mul(
            *(bases[j] ** w if j < len(bases) else sp.exp(w * logarithms[j]) for j, w in weights.items())
        )
    polynomials = monomials(z, 4 if len(z) <= 3 else 2)
    columns = [{key: value - m * curl[key] for key, value in wedge(m).items()} for m in polynomials]
    for weights in linear_relations(columns, z):
        V = sp.numer(lowest_terms(weighted_sum(weights, polynomials)))
        yield usual_sign(V, region, z) * V
