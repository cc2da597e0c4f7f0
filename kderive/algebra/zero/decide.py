"""Decide whether residuals vanish identically."""

from collections.abc import Iterable, Sequence

import sympy as sp

from kderive.algebra.real import RealSymbols
from kderive.algebra.timelimit import within
from kderive.algebra.verdict import Verdict
from kderive.errors import TimeLimitError

DEFAULT_TIMEOUT = 20.0


def check_zero(
    entries: Iterable[tuple[str, sp.Expr]],
    claim: str,
    *,
    timeout: float | None = DEFAULT_TIMEOUT,
    domain: Sequence[sp.Basic] = (),
    parameters: Sequence[sp.Symbol] = (),
) -> Verdict:
    """Check that every labelled residual is identically zero."""

    def work() -> Verdict:
        for label, given in entries:
            residual = sp.S(given)
            symbols = sorted(residual.free_symbols, key=str)
            for sign in (1, -1):
                point = {
                    s: sp.Rational(k + 3, 2 * k + 7) * (1 if s.is_positive else sign)
                    for k, s in enumerate(symbols)
                }
                value = residual.xreplace(point).evalf(60)
                inside = all(condition.subs(point) == sp.true for condition in domain)
                if inside and value.is_Float and abs(value) > 1e-45:
                    return Verdict("refuted", claim, label, residual, point)
            real = RealSymbols([residual]).real(residual)
            if sp.expand(sp.numer(sp.together(real))) != 0 and sp.simplify(real) != 0:
                return Verdict("undecided", claim, label, residual)
        return Verdict("proved", claim)

    try:
        return within(timeout, work)
    except TimeLimitError as error:
        return Verdict("undecided", claim, hint=str(error))


def proves_zero(
    expression: sp.Expr, *, timeout: float | None = DEFAULT_TIMEOUT, domain: Sequence[sp.Basic] = ()
) -> bool:
    """Tell whether `expression` is proved to be identically zero."""
    return bool(check_zero([("", expression)], "", timeout=timeout, domain=domain))
