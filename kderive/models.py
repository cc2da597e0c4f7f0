"""Ready-made systems from the literature."""

import sympy as sp

from kderive.geometry import Structure, System


def lotka_volterra() -> System:
    """The predator-prey model."""
    x, y, gamma1, gamma2, eta1, eta2 = sp.symbols("x y gamma1 gamma2 eta1 eta2", positive=True)
    sigma1, sigma2 = sp.symbols("sigma1 sigma2", real=True)
    return System(
        Structure([x, y], B=[[0, x * y], [-x * y, 0]]),
        -gamma1 * x + eta1 * sp.log(x) - gamma2 * y + eta2 * sp.log(y),
        noise=[-sigma1 * sp.log(x) + sigma2 * sp.log(y)],
        darboux=[sp.log(y), sp.log(x)],
        parameters={gamma1: 1, gamma2: 1, eta1: "3/2", eta2: 1, sigma1: 1, sigma2: 0},
        name="lotka_volterra",
    )


def ablowitz_ladik(sites: int) -> System:
    """The Ablowitz-Ladik lattice."""
    p, q = (sp.symbols(f"{letter}1:{sites + 1}", real=True) for letter in "pq")
    dx = sp.Symbol("dx", positive=True)
    squares = [dx**2 * (p[k] ** 2 + q[k] ** 2) / 2 for k in range(sites)]
    logs = [sp.log(1 + square) for square in squares]
    B = {(sites + k, k): 1 + square for k, square in enumerate(squares)}
    B |= {(j, i): -entry for (i, j), entry in B.items()}
    hopping = [(z[k] * z[k - 1]) / dx**2 for z in (p, q) for k in range(sites)]
    scales = [sp.sqrt(log / square) for log, square in zip(logs, squares, strict=True)]
    return System(
        Structure([*p, *q], B=sp.SparseMatrix(2 * sites, 2 * sites, B)),
        sp.Add(*hopping, *[-2 * log / dx**4 for log in logs]),
        noise=[-log / dx**2 for log in logs],
        darboux=[z[k] * scales[k] for z in (p, q) for k in range(sites)],
        parameters={dx: sp.Rational(1, sites)},
        name="ablowitz_ladik",
    )
