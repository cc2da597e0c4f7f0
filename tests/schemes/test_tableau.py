import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from kderive import InputError, Tableau, catalog

HALF = sp.Rational(1, 2)
a = sp.Symbol("a", positive=True)


@pytest.mark.parametrize(
    "A", [[["1/2"]], [[0.5]], [[Fraction(1, 2)]], np.array([[0.5]]), sp.Matrix([[HALF]])]
)
def test_every_kind_of_number_is_read_exactly(A):
    assert Tableau(A, [1]).A.tolist() == [[HALF]]


def test_missing_coefficients_take_their_defaults():
    euler = Tableau([[1]], [1], A_tilde=[[0]])
    assert (euler.B[0], euler.B_tilde[0], euler.beta_tilde[0], euler.C_tilde[0]) == (1, 0, 1, 0)
    assert euler.partitioned
    assert not euler.uses_levy_area
    shared = Tableau([[1]], [1], [[2]], [3], C=[[4]], gamma=[5])
    assert [array[0] for array in shared.coefficients("P", "dW")] == [2, 3]
    assert [array[0] for array in shared.coefficients("P", "dH")] == [4, 5]
    assert shared.uses_levy_area
    assert not shared.partitioned


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Tableau([], []), "at least one stage"),
        (lambda: Tableau([[1, 2]], [1]), "must be square"),
        (lambda: Tableau([[1]], [1, 0]), "alpha must have 1 entries"),
        (lambda: Tableau([[1]], None), "alpha must be a list"),
        (lambda: Tableau([[1]], [1], C=[[0, 0], [0, 0]]), "C must have 1 rows"),
        (lambda: Tableau([[float("nan")]], [1]), "finite"),
        (lambda: Tableau([["len('abc')"]], [1]), r"A\[0\]\[0\]"),
        (lambda: Tableau([[a]], [sp.Symbol("a")]), "two different symbols"),
        (lambda: Tableau([[1]], [1], [[2]], A_tilde=[[0]]), "B_tilde is missing"),
        (lambda: Tableau([[1]], [1], A_tilde=[[0]], C=[[1]]), "C_tilde is missing"),
        (lambda: Tableau([[1]], [1], name=3), "name must be a string"),
        (lambda: Tableau([[1]], [1]).coefficients("Q", "dw"), "unknown driver"),
        (lambda: Tableau([[a]], [1]).subs({"b": 1}), "unknown parameter"),
        (lambda: Tableau([[1 / a]], [1]).subs({a: 0}), "finite"),
        (lambda: Tableau.generic(0), "at least 1"),
        (lambda: Tableau.generic(2.0), "whole number"),
        (lambda: Tableau.generic(2, shape="explicite"), "did you mean 'explicit'"),
        (lambda: Tableau.generic(2, zero_diagonal="QP"), "needs shape='explicit'"),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_string_shares_the_symbol_of_its_name():
    assert Tableau([[a]], ["2*a"]).parameters == (a,)


def test_substitution_is_simultaneous():
    swapped = Tableau([["a"]], ["b"]).subs({"a": "b", "b": "a"})
    assert swapped == Tableau([["b"]], ["a"])


def test_tableaux_are_values():
    first = Tableau([["1/(1 + sqrt(2))"]], [1], name="first")
    second = Tableau([["sqrt(2) - 1"]], [1])
    assert len({first, second, pickle.loads(pickle.dumps(first))}) == 1
    assert first != Tableau([["sqrt(2) - 1 + 1e-40"]], [1])
    assert first != catalog.get("gauss-2")
    with pytest.raises(AttributeError):
        first.A = second.A
    with pytest.raises(TypeError):
        first.A[0, 0] = 1


def test_generic_tableaux_have_one_symbol_for_each_free_entry():
    assert len(Tableau.generic(11).parameters) == 2 * (121 + 11)
    assert len(Tableau.generic(2, partitioned=True, levy_area=True).parameters) == 36
    assert Tableau.generic(2, shape="explicit").A.tolist() == [[0, 0], [sp.Symbol("a21"), 0]]
    chosen = Tableau.generic(3, shape="explicit", partitioned=True, zero_diagonal="PPQ")
    assert [str(x) for x in chosen.A.diagonal()] == ["a11", "a22", "0"]
    assert [str(x) for x in chosen.B_tilde.diagonal()] == ["0", "0", "btilde33"]


def test_butcher_arrays():
    euler = catalog.get("symplectic-euler")
    assert str(euler).split("\n\n")[1] == "P:\nh | dW\n0 | 0\n--+---\n1 | 1"
    assert sp.latex(catalog.get("midpoint")) == (
        r"\begin{array}{c|c} h & \Delta W \\[4pt] \frac{1}{2} & \frac{1}{2} \\[4pt] "
        r"\hline 1 & 1 \end{array}"
    )
    assert r"\tilde{\alpha}_{1}" in Tableau.generic(1, partitioned=True)._repr_latex_()
    assert "dH" in str(catalog.get("levy-implicit"))


@pytest.mark.parametrize("name", ["scheme2", "ruth", "levy-explicit"])
def test_repr_rebuilds_the_tableau(name):
    assert eval(repr(catalog.get(name))) == catalog.get(name)


def test_a_tableau_comes_back_from_numpy():
    tableau = catalog.get("scheme2")
    arrays = (tableau.A, tableau.alpha, tableau.B, tableau.beta.T)
    assert Tableau(*(np.array(array, float) for array in arrays)) == tableau


def test_a_name_changes_nothing_else():
    given = catalog.get("levy-implicit")
    assert (given.named("mine"), given.named("mine").name) == (given, "mine")
    assert given.name == "levy-implicit"
