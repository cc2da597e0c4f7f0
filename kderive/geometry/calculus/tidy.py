"""Short forms of expressions, by rewriting that is exact on a region."""

from collections.abc import Callable

import sympy as sp

from kderive.geometry.calculus.region import Region

_LARGEST_TO_EXPAND = 400  # operations


def size(expr: sp.Expr) -> int:
    """Count the nodes of an expression. A minus sign is free."""
    if expr.is_Mul and expr.args[0] is sp.S.NegativeOne:
        return size(sp.Mul(*expr.args[1:], evaluate=False))
    return 1 + sum(map(size, expr.args))


def tidy(expr: sp.Expr, region: Region | None = None) -> sp.Expr:
    """Return the shortest of a few forms that equal `expr` on `region`.

    >>> x, r = sp.symbols("x r", real=True)
    >>> tidy(sp.sqrt((r * sp.cos(x)) ** 2 + (r * sp.sin(x)) ** 2), Region([r > 0]))
    r
    """
    region = region or Region()
    done: dict[sp.Expr, sp.Expr] = {}

    def inside(part: sp.Expr) -> sp.Expr:
        if part.is_Atom or isinstance(part, sp.Piecewise | sp.Derivative | sp.Integral | sp.Subs):
            return part
        if part not in done:
            visit = inside if is_arithmetic(part) else whole
            done[part] = _use_signs(part.func(*map(visit, part.args)), region)
        return done[part]

    def whole(part: sp.Expr) -> sp.Expr:
        return _shortest(inside(part))

    return whole(expr)


def lowest_terms(expr: sp.Expr) -> sp.Expr:
    """Put `expr` over one denominator and factor it, using sin² + cos² = 1 and the like."""
    if expr.is_Atom:
        return expr
    top, bottom = sp.fraction(as_rational(sp.together, expr))
    return as_rational(sp.factor, _multiplied_out(top) / _factorwise(bottom))


def as_rational(operation: Callable[[sp.Expr], sp.Expr], expr: sp.Expr) -> sp.Expr:
    """Apply `operation` with functions and roots held as they are."""
    hidden: dict[sp.Expr, sp.Dummy] = {}

    def name(part: sp.Expr) -> sp.Dummy:
        return hidden.setdefault(part, sp.Dummy(f"k{len(hidden):04}"))

    def hide(part: sp.Expr) -> sp.Expr:
        if part.is_Atom:
            return part
        if is_arithmetic(part):
            return part.func(*map(hide, part.args))
        if part.is_Pow and part.exp.is_Rational:
            return name(part.base ** sp.Rational(1, part.exp.q)) ** part.exp.p
        if isinstance(part, sp.exp):
            terms = (term.as_coeff_Mul() for term in sp.Add.make_args(part.args[0]))
            return sp.Mul(*(name(sp.exp(rest / c.q)) ** c.p for c, rest in terms))
        return name(part)

    result = operation(hide(expr))
    return result.xreplace({dummy: part for part, dummy in hidden.items()})


def split_logarithms(expr: sp.Expr, region: Region) -> sp.Expr:
    """Write each logarithm of a product as a sum, as far as the factors' signs are known."""

    def split(argument: sp.Expr) -> sp.Expr:
        total, rest = sp.S.Zero, sp.S.One
        for factor in sp.Mul.make_args(argument):
            base, exponent = factor.as_base_exp()
            if region.sign(base) == 1:
                total += exponent * sp.log(base)
            else:
                rest *= factor
        return total + sp.log(rest)

    return expr.replace(sp.log, split)


def terms_of(expr: sp.Expr) -> list[sp.Expr]:
    """Multiply out the sums in `expr`, but not those in denominators, roots or functions."""
    if expr.is_Add:
        total = sp.Add(*(term for part in expr.args for term in terms_of(part)))
    elif expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 1):
        total = sp.S.One
        for factor in expr.args if expr.is_Mul else [expr.base] * int(expr.exp):
            total = sp.Add(*(a * b for a in sp.Add.make_args(total) for b in terms_of(factor)))
    elif isinstance(expr, sp.exp):
        total = sp.Mul(*map(sp.exp, terms_of(expr.args[0])))
    else:
        total = expr
    return [] if total == 0 else list(sp.Add.make_args(total))


def any_square_root(expr: sp.Expr) -> sp.Expr:
    """Return a square root of `expr`, of either sign, with its square factors taken outside."""
    outside, inside = sp.S.One, sp.S.One
    for factor in sp.Mul.make_args(lowest_terms(expr)):
        base, exponent = factor.as_base_exp()
        if exponent.is_Integer and exponent % 2 == 0:
            outside *= base ** (exponent / 2)
        else:
            inside *= factor
    content, rest = inside.as_content_primitive()
    whole = sp.sqrt(content).as_coeff_Mul()[0]
    return outside * whole * sp.sqrt(content / whole**2 * rest)


def is_arithmetic(expr: sp.Expr) -> bool:
    """Tell whether `expr` is a sum, a product or an integer power."""
    return bool(expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer))


def _shortest(expr: sp.Expr) -> sp.Expr:
    if expr.is_Atom or not is_arithmetic(expr) or size(expr) > _LARGEST_TO_EXPAND:
        return expr
    forms = [expr, lowest_terms(expr), _multiplied_out(expr)]
    forms.append(as_rational(sp.factor_terms, forms[-1]))
    if expr.is_Add:
        forms.append(sp.Add(*map(lowest_terms, expr.args)))
    if expr.has(sp.exp):
        forms += [sp.powsimp(form, combine="exp") for form in forms]
    return min(forms, key=size)


def _factorwise(expr: sp.Expr) -> sp.Expr:
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(expr))
    return sp.Mul(*((_multiplied_out(b) if e.is_Integer else b) ** e for b, e in powers))


def _multiplied_out(expr: sp.Expr) -> sp.Expr:
    expanded = as_rational(sp.expand, expr)
    if any(not power.exp.is_Integer for power in expr.atoms(sp.Pow)):
        expanded = as_rational(sp.expand, expanded)  # squared roots have become sums
    squares = {
        sp.sin: lambda u: 1 - sp.cos(u) ** 2,
        sp.cos: lambda u: 1 - sp.sin(u) ** 2,
        sp.sinh: lambda u: sp.cosh(u) ** 2 - 1,
        sp.cosh: lambda u: sp.sinh(u) ** 2 + 1,
    }
    for function in sp.ordered(expanded.atoms(*squares)):
        square = squares[function.func](function.args[0])
        lowered = {
            power: square ** (power.exp // 2) * function ** (power.exp % 2)
            for power in expanded.atoms(sp.Pow)
            if power.base == function and power.exp.is_Integer and power.exp > 1
        }
        if lowered:
            expanded = min(expanded, as_rational(sp.expand, expanded.xreplace(lowered)), key=size)
    return expanded


def _use_signs(expr: sp.Expr, region: Region) -> sp.Expr:
    if isinstance(expr, sp.Abs | sp.sign) and (sign := region.sign(expr.args[0])):
        return sign * (expr.args[0] if isinstance(expr, sp.Abs) else sp.S.One)
    if isinstance(expr, sp.log):
        if isinstance(expr.args[0], sp.exp):
            return expr.args[0].args[0]
        if expr.args[0].has(sp.exp):
            return min(expr, split_logarithms(expr, region), key=size)
    if expr.is_Pow and not expr.exp.is_Integer:
        outside, inside = sp.S.One, sp.S.One
        for factor in sp.Mul.make_args(expr.base):
            base, exponent = factor.as_base_exp()
            sign = region.sign(base)
            whole_power = (exponent * expr.exp).is_Integer or base == sp.E
            if whole_power and (sign == 1 or (sign == -1 and exponent.is_even)):
                outside *= (sign * base) ** (exponent * expr.exp)
            else:
                inside *= factor
        return outside * inside**expr.exp
    return expr
