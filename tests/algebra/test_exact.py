from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from kderive import InputError
from kderive.algebra.exact import exact, exact_rows, symbols_by_name


@pytest.mark.parametrize(
    "value",
    [0.1, "0.1", "1e-1", "1/10", Fraction(1, 10), Decimal("0.1"), np.float32(0.1), sp.Float(0.1)],
)
def test_a_tenth_is_a_tenth(value):
    assert exact(value) == sp.Rational(1, 10)


def test_a_double_keeps_all_its_digits_inside_an_expression():
    q = sp.Symbol("q")
    assert exact((0.1 + 0.2) * q) == sp.Rational("0.30000000000000004") * q


@pytest.mark.parametrize("value", [float("nan"), "1/0", "sqrt(-1)", 1j, None, True, [1], sp.oo])
def test_refuses_what_is_not_a_finite_real(value):
    with pytest.raises(InputError, match="H0"):
        exact(value, what="H0")


def test_refuses_a_part_that_is_not_real():
    with pytest.raises(InputError, match="must be real"):
        exact(sp.cbrt(-8) * sp.Symbol("q"))


def test_a_string_uses_the_callers_symbol():
    q = sp.Symbol("q", real=True)
    assert exact("q**2/2", {"q": q}).diff(q) == q


def test_a_ragged_matrix_is_refused():
    with pytest.raises(InputError, match=r"A\[1\] has 1"):
        exact_rows([[1, 2], [3]], what="A")


def test_two_symbols_of_one_name_are_refused():
    with pytest.raises(InputError, match="'x'"):
        symbols_by_name([sp.Symbol("x"), sp.Symbol("x", real=True)])


def test_decimals_beyond_doubles_and_arrays_of_one_number_are_exact():
    assert exact(Decimal("1e400")) == 10**400
    assert exact(np.array(0.1)) == sp.Rational(1, 10)


@pytest.mark.parametrize("value", [Decimal("sNaN"), Decimal("1e99999"), sp.Float(10) ** 99999])
def test_a_number_that_cannot_be_kept_is_refused_by_name(value):
    with pytest.raises(InputError, match="H0"):
        exact(value, what="H0")
