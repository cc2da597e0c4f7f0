import pytest
import sympy as sp

from kderive.algebra.polynomials import arithmetic
from kderive.algebra.polynomials.effort import TooLargeError, race, spend
from kderive.algebra.polynomials.groebner import saturation

x, y, z = sp.symbols("x y z")


@pytest.mark.parametrize(
    ("p", "q"),
    [
        (y * x**5 + z * x**2 - 1, z * x**3 + y * x + 2),
        (x**4 + y, y * x**4 + z * x - 3),
        (x**6 + y * x**2 + 1, x**4 + z),
        ((x - y) * (x**2 + z), (x - y) * (x + 1)),
    ],
)
def test_the_interruptible_resultant_matches_sympy(polynomials, p, q):
    [expected] = polynomials(sp.resultant(p, q, x))
    assert arithmetic._stepwise_resultant(*polynomials(p, q), 0) in (expected, -expected)


def test_factors_may_have_large_coefficients(polynomials):
    parts = polynomials(10**30 * x + y + 1, (10**30 + 1) * x + y + 1)
    assert arithmetic.factors(parts[0] * parts[1]) == parts


def test_a_product_that_would_take_long_is_refused(polynomials):
    [p] = polynomials(x + y + z + 1)
    with pytest.raises(TooLargeError):
        arithmetic.times(p**50, p**50)


def test_saturation_finds_the_missing_equation_of_the_twisted_cubic(polynomials):
    found = list(saturation(polynomials(x * z - y**2, y - x**2), polynomials(x)))
    assert all(p(2, 4, 8) == 0 for p in found)
    assert any(p(0, 0, 1) != 0 for p in found)


def test_a_race_is_won_by_the_least_work_and_survives_ways_that_grow_too_large():
    def costing(work):
        return lambda: spend(work) or work

    def too_large():
        raise TooLargeError

    assert race([too_large, costing(1e12), costing(1e9)], bulk=lambda _: 0) == 1e9
    with pytest.raises(TooLargeError):
        race([too_large, too_large], bulk=lambda _: 0)
