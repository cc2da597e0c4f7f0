"""Removable singularities: rewrite f(s)/s so that it is exact at and near s = 0."""

from functools import cache, lru_cache
from typing import ClassVar

import sympy as sp

from kderive.codegen.expressions import rebuilt

ARGUMENT = sp.Symbol("s")

_MAX_ORDER = 4
_SERIES_TERMS = 36
_NEGLIGIBLE = sp.Rational(1, 2**56)
_ANALYTIC = (
    *(sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.asin, sp.atan),
    *(sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.atanh, sp.erf),
)

_factored = lru_cache(maxsize=4096)(sp.factor_terms)


class Quotient(sp.Function):
    """A derivative of f(s)/s**n, continued through s = 0. There is one subclass for each."""

    function: ClassVar[sp.Expr]
    order: ClassVar[int]
    derivative: ClassVar[int]
    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        """Differentiate."""
        return _quotient(self.function, self.order, self.derivative + 1)(self.args[0])

    @classmethod
    def ratio(cls) -> sp.Expr:
        """Return f(s)/s**n."""
        return cls.function / ARGUMENT**cls.order

    @classmethod
    def closed_form(cls) -> sp.Expr:
        """Return the formula in `ARGUMENT` that holds away from zero."""
        return cls.ratio().diff(ARGUMENT, cls.derivative)

    @classmethod
    def near_zero(cls) -> tuple[sp.Expr, list[sp.Expr]]:
        """Return a radius, and the Taylor coefficients that are exact to rounding inside it."""
        taylor = _taylor(cls.function, _SERIES_TERMS)[cls.order :]
        series = [c * sp.ff(k, cls.derivative) for k, c in enumerate(taylor)][cls.derivative :]
        # The higher the order of the zero, the further out the closed form loses digits.
        radius = sp.Rational(1, 4) if cls.order == 1 else sp.S.One
        while True:
            sizes = [abs(c.evalf()) * radius**k for k, c in enumerate(series)]
            floor = _NEGLIGIBLE * next(size for size in sizes if size)
            needed = 1 + max(k for k, size in enumerate(sizes) if size > floor)
            if needed < len(series) - 3:
                return radius, series[:needed]
            radius /= 2


@cache
def _quotient(function: sp.Expr, order: int, derivative: int) -> type[Quotient]:
    members = {"function": function, "order": order, "derivative": derivative}
    return type(f"Quotient({function}, {derivative})", (Quotient,), members)


@cache
def _taylor(function: sp.Expr, terms: int) -> list[sp.Expr]:
    """Return the Taylor coefficients at zero, or none if the function is not analytic there."""
    series = function.series(ARGUMENT, 0, terms).removeO()
    if not series.is_polynomial(ARGUMENT):
        return []
    return [series.coeff(ARGUMENT, k) for k in range(terms)]


def remove_singularities(expression: sp.Basic) -> sp.Basic:
    """Cancel each factor that vanishes with a denominator beside it, leaving a `Quotient`."""

    @cache
    def rewrite(node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.sinc):
            return rewrite(sp.sin(node.args[0]) / node.args[0])
        node = rebuilt(node, rewrite)
        return _cancelled(node) if node.is_Mul else node

    return rewrite(expression)


def _powers(product: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    return [f.args if f.is_Pow else (f, sp.S.One) for f in sp.Mul.make_args(product)]


def _cancelled(product: sp.Expr) -> sp.Expr:
    """Replace f(s) by s**n * Quotient(s) where a factor of s stands across the fraction bar."""
    powers = _powers(product)
    if not any(power.is_negative for _, power in powers):
        return product
    for index, (base, power) in enumerate(powers):
        for function, argument in _as_function_of_one(base):
            zeros = {b for b, p in _powers(argument) if p.is_positive and not b.is_number}
            opposite = {
                i: _factored(b) ** p for i, (b, p) in enumerate(powers) if (p * power).is_negative
            }
            zeros |= {abs(zero) for zero in zeros}
            if not any(b in zeros for factor in opposite.values() for b, _ in _powers(factor)):
                continue
            order = next((k for k, c in enumerate(_taylor(function, _MAX_ORDER + 1)) if c != 0), 0)
            if order:
                quotient = _quotient(function, order, 0)(argument)
                changed = {**opposite, index: (argument**order * quotient) ** power}
                return _cancelled(
                    sp.Mul(*(changed.get(i, b**p) for i, (b, p) in enumerate(powers)))
                )
    return product


@lru_cache(maxsize=4096)
def _as_function_of_one(expression: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """List the ways to read `expression` as an analytic f(s) with f(0) = 0, as pairs (f, s)."""
    readings = []
    for node in sp.preorder_traversal(expression):
        is_root = node.is_Pow and node.exp.is_Rational and not node.exp.is_Integer
        if not (isinstance(node, _ANALYTIC) or is_root) or node.is_number:
            continue
        offset, rest = node.args[0].as_coeff_Add()
        marker = sp.Dummy()
        marked = expression.xreplace({node.args[0]: offset + marker, rest: marker})
        if marked.free_symbols == {marker} and marked.subs(marker, 0) == 0:
            calls = marked.atoms(sp.Function)
            if all(isinstance(call, _ANALYTIC) for call in calls):
                readings.append((marked.xreplace({marker: ARGUMENT}), _factored(rest)))
    return readings
