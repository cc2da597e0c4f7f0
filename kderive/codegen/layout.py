"""Keep generated lines short, by naming parts of long expressions."""

from collections.abc import Iterator, Sequence

import sympy as sp

from kderive.codegen.expressions import is_computed, substitution
from kderive.codegen.names import Names
from kderive.codegen.plan import Assign, Formula, Solve, Statement
from kderive.codegen.printer import NUMPY_FUNCTIONS, Printer
from kderive.codegen.removable import Quotient

LINE_LENGTH = 88

_INDENT = 8
_RESULT_WIDTH = LINE_LENGTH - len("    jacobian[100, 100] = ")
_PART_WIDTH = LINE_LENGTH - len("        e10000 = ")


class _Widest(dict[type, str]):
    """Function names that are as long as any back end's."""

    def __contains__(self, function: object) -> bool:
        return super().__contains__(function) or Quotient in getattr(function, "__mro__", ())

    def __missing__(self, function: type) -> str:
        return "_lane_quotient_10"


_print = Printer(_Widest(NUMPY_FUNCTIONS))


def fit_statements(statements: Sequence[Statement], names: Names) -> tuple[Statement, ...]:
    """Split statements until each fits on a line."""
    fitted: list[Statement] = []
    for statement in statements:
        if isinstance(statement, Solve):
            fitted.append(statement.with_formulas(lambda formula: fit_formula(formula, names)))
        else:
            fitted += fit_assigns([statement], names)
    return tuple(fitted)


def fit_assigns(assigns: Sequence[Assign], names: Names) -> tuple[Assign, ...]:
    """Split assignments until each fits on a line."""
    fitted: list[Assign] = []
    for assign in assigns:
        width = LINE_LENGTH - _INDENT - len(f"{assign.target} = ")
        fitted.append(Assign(assign.target, _fit(assign.value, width, fitted, names)))
    return tuple(fitted)


def fit_formula(formula: Formula, names: Names) -> Formula:
    """Split a formula until each assignment and each result fits on a line."""
    fitted = list(fit_assigns(formula.assigns, names))
    results = [_fit(result, _RESULT_WIDTH, fitted, names) for result in formula.results]
    return Formula(tuple(fitted), tuple(results))


def _fit(value: sp.Basic, width: int, before: list[Assign], names: Names) -> sp.Basic:
    def named(part: sp.Expr) -> sp.Symbol:
        part = _fit(part, _PART_WIDTH, before, names)
        before.append(Assign(names.numbered("e"), part))
        return before[-1].target

    while (length := len(_print(value))) > width:
        longest = max(_parts(value), key=lambda part: len(_print(part)), default=None)
        is_list = (value.is_Add or value.is_Mul) and len(value.args) > 2
        if is_list and (longest is None or 2 * len(_print(longest)) < length):
            middle = (len(value.args) + 1) // 2
            value = value.func(named(value.func(*value.args[:middle])), *value.args[middle:])
        elif longest is not None:
            value = substitution({longest: named(longest)})(value)
        else:
            break
    return value


def _parts(node: sp.Basic) -> Iterator[sp.Expr]:
    """Yield the largest parts of `node` that can be given a name."""
    for part in node.args:
        is_divisor = node.is_Mul and part.is_Pow and part.exp == -1
        if is_computed(part) and not is_divisor:
            yield part
        else:
            yield from _parts(part)
