import pytest
import sympy as sp

from kderive import InputError, Tableau, catalog, order_conditions, symplectic_conditions


def residuals(conditions):
    return {sp.expand(residual) for residual in conditions.residuals}


def test_conditions_for_one_set_of_coefficients():
    t = Tableau.generic(2)
    pairs = [((t.A, t.alpha),) * 2, ((t.B, t.beta),) * 2, ((t.A, t.alpha), (t.B, t.beta))]
    wanted = [sp.diag(*w) * n + m.T * sp.diag(*v) - w * v.T for (m, w), (n, v) in pairs]
    conditions = symplectic_conditions(t)
    assert residuals(conditions) == {x for matrix in wanted for x in matrix}
    assert len(conditions) == 10


def test_conditions_for_two_sets_of_coefficients():
    t = Tableau.generic(2, partitioned=True)
    plain, tilde = (
        [(t.A, t.alpha), (t.B, t.beta)],
        [(t.A_tilde, t.alpha_tilde), (t.B_tilde, t.beta_tilde)],
    )
    wanted = [sp.diag(*w) * n + m.T * sp.diag(*v) - w * v.T for m, w in plain for n, v in tilde]
    products = {x for matrix in wanted for x in matrix}
    assert residuals(symplectic_conditions(t, separable=True)) == products
    weights = {*(t.alpha - t.alpha_tilde), *(t.beta - t.beta_tilde)}
    assert residuals(symplectic_conditions(t)) == products | weights


def test_conditions_that_hold_stay_equations():
    equation = symplectic_conditions(catalog.get("midpoint"))["h, dW at stages 1, 1"]
    assert (equation.lhs, equation.rhs) == (1, 1)
    with pytest.raises(InputError, match="expected a Tableau"):
        symplectic_conditions("midpoint")


def test_a_tiny_error_is_refuted():
    verdict = Tableau([["1/2 + 10**-20"]], [1]).check_symplectic()
    assert (verdict.status, verdict.residual) == ("refuted", sp.Rational(2, 10**20))
    assert "rounded" in verdict.hint


def test_each_driver_and_each_pair_counts():
    gauss, dirk = catalog.get("gauss-2"), [["1/4", 0], ["1/2", "1/4"]]
    assert Tableau(gauss.A, gauss.alpha, dirk).check_symplectic().entry == "h, dW at stages 1, 2"
    assert Tableau([["1/2"]], [1], C=[[1]]).check_symplectic().entry == "h, dH at stages 1, 1"


def test_a_family_is_proved_whole_or_refuted_at_a_witness():
    assert Tableau([["a"]], [1], A_tilde=[["1 - a"]]).check_symplectic()
    verdict = Tableau([["a"]], [1]).check_symplectic()
    assert verdict.status == "refuted"
    assert verdict.residual.subs(verdict.witness) != 0


def test_equal_stages_are_merged_first():
    assert Tableau([["1/2", 0], [0, "1/2"]], ["1/3", "2/3"]).check_symplectic()
    assert not Tableau([["1/2", 0], [0, "1/3"]], ["1/3", "2/3"]).check_symplectic()


def test_stages_may_be_equal_in_one_half_only():
    # Störmer–Verlet with its drift booked on one of the two stages that share P.
    verlet = Tableau(
        [[0, 0], [1, 0]], [1, 0], A_tilde=[["1/2", 0], ["1/2", 0]], alpha_tilde=["1/2", "1/2"]
    )
    shifted = Tableau(
        [[0, 0], [1, 0]], [0, 1], A_tilde=verlet.A_tilde, alpha_tilde=verlet.alpha_tilde
    )
    for tableau in (verlet, shifted):
        assert tableau.check_symplectic(separable=True)
        assert tableau.check_symmetric(separable=True)
        assert not tableau.check_symplectic()
        assert not tableau.check_symmetric()


def test_a_stage_without_weight_matters_only_if_it_is_used():
    assert Tableau([["1/2", 0], [7, 3]], [1, 0]).check_symplectic()
    assert not Tableau([["1/2", 1], [7, 3]], [1, 0]).check_symplectic()


def test_conditions_serve_as_a_list_of_equations_and_by_label():
    t = Tableau.generic(1)
    symplectic, order = symplectic_conditions(t), order_conditions(t)
    [a], [b], [alpha], [beta] = t.A, t.B, t.alpha, t.beta
    assert sp.solve(order) == {alpha: 1, beta: 1}
    [midpoint] = sp.solve(symplectic + order, dict=True)
    assert midpoint == {a: sp.S.Half, b: sp.S.Half, alpha: 1, beta: 1}
    assert [equation.lhs for equation in order] == [beta, alpha]
    assert order[-1] == order["f"] == dict(order)["f"] == order[1:][0]
    assert "f" in order and sp.Eq(alpha, 1) in order and "g" not in order
    assert order != symplectic
    with pytest.raises(InputError, match="unknown condition 'g'"):
        order["g"]
