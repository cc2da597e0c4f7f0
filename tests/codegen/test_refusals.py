"""`generate` refuses what it cannot prove."""

import pytest
import sympy as sp

import kderive as kd

HEUN = kd.Tableau([[0, 0], [1, 0]], ["1/2", "1/2"])


def test_a_structure_that_breaks_the_jacobi_identity():
    matrix = [[0, "1 + c", 0, 0], ["-1 - c", 0, 0, 0], [0, 0, 0, 1], [0, 0, -1, 0]]
    system = kd.System(kd.Structure(["a", "b", "c", "d"], K=matrix), "a*b")
    with pytest.raises(kd.ProofError, match="Jacobi") as caught:
        kd.generate(system, "scheme1")
    assert caught.value.verdict.status == "refuted"


def test_the_papers_order_of_the_logarithms(lotka_volterra):
    system = kd.System(lotka_volterra.structure, "x + y", darboux=["log(x)", "log(y)"])
    with pytest.raises(kd.ProofError, match="Darboux"):
        kd.generate(system, "scheme1")


def test_a_tableau_that_is_not_symplectic(lotka_volterra):
    with pytest.raises(kd.ProofError, match="allow_nonsymplectic"):
        kd.generate(lotka_volterra, HEUN)


def test_ruths_method_unless_the_system_is_separable(canonical):
    assert kd.generate(canonical("P^2 + Q^4"), "ruth").load().SYMPLECTIC
    with pytest.raises(kd.ProofError, match="symplectic"):
        kd.generate(canonical("P^2*Q^2"), "ruth")


@pytest.mark.parametrize("allow", [False, True])
def test_a_tableau_that_converges_to_the_wrong_equation(canonical, allow):
    system = canonical("P^2 + Q^2", ["P^2 + Q^2"])
    with pytest.raises(kd.ProofError, match="wrong equation"):
        kd.generate(system, "symplectic-euler", allow_nonsymplectic=allow)


def test_weights_that_do_not_add_up(canonical):
    with pytest.raises(kd.ProofError, match="add up to 1"):
        kd.generate(canonical("P*Q"), kd.Tableau([[1]], [2]))


def test_noise_coefficients_do_not_matter_without_noise(canonical):
    tableau = kd.Tableau([["1/2"]], [1], [["b"]], [7])
    assert kd.generate(canonical("P*Q"), tableau).load().PARAMETERS == {}


@pytest.mark.parametrize("name", ["x", "gamma1"])
def test_a_tableau_that_shares_a_name_with_the_system(lotka_volterra, name):
    a = sp.Symbol(name)
    tableau = kd.Tableau([[a]], [1], A_tilde=[[1 - a]], alpha_tilde=[1])
    with pytest.raises(kd.InputError, match=f"'{name}'"):
        kd.generate(lotka_volterra, tableau)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"system": "lotka_volterra"}, "must be a System"),
        ({"tableau": [[0.5]]}, "must be a Tableau"),
        ({"tableau": "schem4"}, "did you mean 'scheme4'"),
        ({"tableau": "milstien"}, "did you mean 'milstein'"),
        ({"backend": "nunba"}, "did you mean 'numba'"),
        ({"name": 3}, "must be text"),
    ],
)
def test_bad_arguments(lotka_volterra, arguments, message):
    with pytest.raises(kd.InputError, match=message):
        kd.generate(**{"system": lotka_volterra, "tableau": "scheme1"} | arguments)
