import numpy as np
import pytest
import sympy as sp


def _holds(conditions, symbols, values):
    inside = np.ones(values.shape[1], dtype=bool)
    for condition in conditions:
        side = sp.lambdify(symbols, condition.lhs)(*values)
        inside &= {">": side > 0.02, "<": side < -0.02, "!=": abs(side) > 0.02}[condition.rel_op]
    return inside


@pytest.fixture
def inside():
    """Draw points of a chart's domain, as (symbols, one row of values for each)."""

    def draw(chart, parameters=()):
        found = set(parameters).union(*(f.free_symbols for f in chart.forward))
        symbols = [*chart.coordinates, *sp.ordered(found.difference(chart.coordinates))]
        values = np.random.default_rng(0).uniform(-1.5, 1.5, (len(symbols), 4000))
        values[:, :200] = abs(values[:, :200])
        with np.errstate(all="ignore"):
            values = values[:, _holds(chart.domain, symbols, values)]
        assert values.shape[1] > 20
        return symbols, values

    return draw


@pytest.fixture
def assert_inverts(inside):
    """Check in floating point that the domain maps into the image, and back again."""

    def check(chart):
        symbols, values = inside(chart)
        size = len(chart.coordinates)
        images = [*sp.lambdify(symbols, chart.forward)(*values), *values[size:]]
        arguments = [*chart.variables, *symbols[size:]]
        back = sp.lambdify(arguments, chart.inverse)(*images)
        np.testing.assert_allclose(back, values[:size], atol=1e-6)
        for condition in chart.image:
            assert np.all(sp.lambdify(arguments, condition)(*images))

    return check
