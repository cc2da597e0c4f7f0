import pytest
import sympy as sp

from kderive import InputError, Structure, Tableau, models, testing

MIDPOINT = Tableau([["1/2"]], [1])
NEARLY_MIDPOINT = Tableau([["1/2 + 10^-20"]], [1])


def test_jacobi_failures_show_the_entry_the_residual_and_the_witness():
    testing.assert_jacobi(models.rigid_body())
    structure = Structure(["x", "y", "z"], B=[[0, 1, "x"], [-1, 0, "y"], ["-x", "-y", 0]])
    with pytest.raises(AssertionError, match=r"entry: .*\(x, y, z\)\n +residual: .+\n +witness: x"):
        testing.assert_jacobi(structure)


def test_darboux():
    system = models.lotka_volterra()
    testing.assert_darboux(system.structure, ["log(y)", "log(x)"])
    with pytest.raises(AssertionError, match="2 times K"):
        testing.assert_darboux(system, ["2*log(y)", "log(x)"])


def test_undecided_fails():
    x = sp.Symbol("x", positive=True)
    verdict = models.lotka_volterra().structure.check_casimir(sp.gamma(x + 1) / sp.gamma(x) - x)
    with pytest.raises(AssertionError, match="undecided"):
        testing.assert_proved(verdict)


def test_symplectic():
    testing.assert_symplectic(MIDPOINT)
    with pytest.raises(AssertionError, match="residual: "):
        testing.assert_symplectic(NEARLY_MIDPOINT)


@pytest.mark.filterwarnings("ignore::kderive.schemes.RoundedCoefficientsWarning")
def test_order_failures_show_the_broken_condition():
    testing.assert_order(MIDPOINT, strong="1/2", deterministic=2, noise="general")
    with pytest.raises(AssertionError, match=r"(?s)order is 1, not 2.*residual: 1/10{20}"):
        testing.assert_order(NEARLY_MIDPOINT, deterministic=2)
    with pytest.raises(AssertionError, match="strong order for general noise is 1/2, not 1"):
        testing.assert_order(MIDPOINT, strong=1, noise="general")


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: testing.assert_order(MIDPOINT),
        lambda: testing.assert_order(MIDPOINT, weak=0),
        lambda: testing.assert_symplectic("midpoint"),
        lambda: testing.assert_jacobi([[0, 1], [-1, 0]]),
        lambda: testing.assert_proved(True),
    ],
)
def test_misuse_is_an_error_and_never_a_pass(misuse):
    with pytest.raises(InputError):
        misuse()
