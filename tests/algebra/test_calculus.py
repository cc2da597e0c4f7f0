import pytest
import sympy as sp

from kderive import InputError
from kderive.algebra.calculus import Differentiator
from kderive.algebra.real import RealSymbols, substitute
from kderive.algebra.zero import check_zero, proves_zero

x, y = sp.symbols("x y", real=True)
A = sp.Function("A")
TINY = sp.acos(1 - sp.Rational(1, 10**8))


@pytest.mark.parametrize(
    "f",
    [
        x**y * sp.sqrt(1 + x * y) / sp.tan(x),
        sp.atan2(x * y, x - y) + sp.erf(y) * sp.besselj(1, x),
        sp.Abs(x - y) ** 3,
        sp.Piecewise((x * y, x > y), (y**2, True)),
        A(x * y, x) + A(x, x) + A(x, y).diff(y),
        A(sp.sin(x), y).diff(x),
        sp.Integral(sp.exp(sp.Symbol("s") ** 2), (sp.Symbol("s"), 0, x * y)),
    ],
    ids=str,
)
def test_gradients_agree_with_sympy(f):
    gradient = Differentiator([x, y]).gradient(f)
    assert proves_zero(gradient[0] - f.diff(x))
    assert proves_zero(gradient[1] - f.diff(y))


def test_a_tiny_constant_is_not_taken_for_zero():
    wave = sp.sin(TINY * x, evaluate=False)
    assert check_zero([("", Differentiator([x]).gradient(wave)[0])], "").status == "refuted"
    assert check_zero([("", substitute(sp.sinh(y), {y: TINY}))], "").status == "refuted"


@pytest.mark.parametrize("size", [sp.Abs(x), sp.Max(x, -x), sp.Piecewise((x, x > 0), (-x, True))])
def test_strict_slopes_say_nothing_at_a_kink(size):
    slope = Differentiator([x], strict=True).gradient(size)[0]
    assert proves_zero(slope - sp.sign(x))
    assert proves_zero(slope**2 - 1)


def test_substitution_in_a_derivative_is_simultaneous():
    slope = A(x, y).diff(x)
    for values in ({x: y, y: x}, {x: y}, {y: x**2}, {x: x + y, y: 2 * x}):
        moved = substitute(slope, {k: sp.S(v) for k, v in values.items()})
        concrete = moved.subs(A, sp.Lambda((x, y), x**2 * y**3)).doit()
        assert sp.expand(concrete - (2 * x * y**3).subs(values, simultaneous=True)) == 0


def test_real_symbols_go_there_and_back():
    u = sp.Symbol("u")
    symbols = RealSymbols([u * x])
    for value in (sp.Matrix([u, x]), [u + x], sp.Gt(u**2 + 1, 0), A(u).diff(u)):
        assert symbols.real(value) != value
        assert symbols.original(symbols.real(value)) == value
    with pytest.raises(InputError, match="'w' is declared not to be real"):
        RealSymbols([sp.Symbol("w", imaginary=True)])
