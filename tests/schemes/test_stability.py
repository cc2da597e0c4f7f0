import mpmath
import pytest
import sympy as sp

from kderive import InputError, Tableau, catalog

z, h = sp.symbols("z h")


@pytest.mark.parametrize("stages", [1, 2, 3, 4])
def test_gauss_methods_give_the_diagonal_pade_approximants(stages):
    series = [1 / mpmath.factorial(k) for k in range(2 * stages + 1)]
    top, bottom = (mpmath.polyval(p[::-1], 0.75) for p in mpmath.pade(series, stages, stages))
    got = catalog.get(f"gauss-{stages}").stability_function("3/4")
    assert float(got) == pytest.approx(float(top / bottom), rel=1e-13)


def test_parameters_stay_and_spare_stages_cancel():
    theta = sp.Symbol("theta")
    function = Tableau([[theta, 0], [1, 5]], [1, 0]).stability_function()
    assert sp.cancel(function - (1 + (1 - theta) * z) / (1 - theta * z)) == 0
    assert sp.degree(sp.denom(function), z) == 1


def test_the_oscillator_under_verlet_and_midpoint():
    kick, drift = sp.Matrix([[1, -h / 2], [0, 1]]), sp.Matrix([[1, 0], [h, 1]])
    assert catalog.get("scheme4").stability_matrix() == (kick * drift * kick).expand()
    assert list(catalog.get("midpoint").stability_matrix(0.1)[:, 1] * 401) == [-40, 399]
    assert sp.cancel(catalog.get("lobatto-3").stability_matrix().det()) == 1


def test_what_has_no_single_answer_is_refused():
    with pytest.raises(InputError, match="use stability_matrix"):
        catalog.get("scheme4").stability_function()
    with pytest.raises(InputError, match="has a parameter z"):
        Tableau([["z"]], [1]).stability_function()
