import dataclasses
import pickle

import pytest
import sympy as sp

from kderive import Structure

x, y = sp.symbols("x y", positive=True)


@pytest.fixture(scope="module")
def chart():
    return Structure([x, y], B=[[0, x * y], [-x * y, 0]]).find_darboux()


def test_is_a_value_whose_domain_survives_pickling(chart):
    copy = pickle.loads(pickle.dumps(chart))
    assert copy == chart
    assert hash(copy) == hash(chart)
    assert [str(condition) for condition in copy.domain] == ["x > 0", "y > 0"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        chart.pairs = 2


def test_shows_map_inverse_and_domain(chart):
    assert str(chart).splitlines() == [
        "Darboux chart",
        "  P = log(y)",
        "  Q = log(x)",
        "inverse",
        "  x = exp(Q)",
        "  y = exp(P)",
        "domain: x > 0, y > 0",
    ]
    assert "no closed-form inverse" in str(dataclasses.replace(chart, inverse=None))
    assert r"P &= \log{\left(y \right)}" in sp.latex(chart)
    assert "x > 0" in chart._repr_latex_()
