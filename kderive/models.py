"""Ready-made systems. Every parameter has a default, which generated code lets you override.

>>> get("ablowitz-ladik:3").coordinates
(p1, p2, p3, q1, q2, q3)
"""

import numbers
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import sympy as sp

from kderive.algebra.exact import exact_rows
from kderive.errors import InputError, unknown_name
from kderive.geometry import Structure, System

__all__ = [
    "ablowitz_ladik",
    "charged_particle",
    "get",
    "kubo_oscillator",
    "lotka_volterra",
    "n_species_lotka_volterra",
    "names",
    "point_vortices",
    "rigid_body",
]

_MAX_SITES = 2000
_MAX_BODIES = 100


def lotka_volterra() -> System:
    """Predator and prey, with one noise on both growth rates.

        dx = x (eta2 − gamma2 y) dt + sigma2 x ∘ dW
        dy = y (gamma1 x − eta1) dt + sigma1 y ∘ dW

    The defaults are the test problem of Hong, Ji, Wang and Zhang, *Stochastic K-symplectic
    integrators for stochastic non-canonical Hamiltonian systems and applications to the
    Lotka–Volterra model*, where this is Example 1.

    >>> lotka_volterra().drift.T
    Matrix([[eta2*x - gamma2*x*y, -eta1*y + gamma1*x*y]])
    """
    x, y = sp.symbols("x y", positive=True)
    gamma1, gamma2, eta1, eta2 = sp.symbols("gamma1 gamma2 eta1 eta2", real=True)
    sigma1, sigma2 = sp.symbols("sigma1 sigma2", real=True)
    return System(
        _poisson([x, y], {(0, 1): x * y}),
        -gamma1 * x + eta1 * sp.log(x) - gamma2 * y + eta2 * sp.log(y),
        noise=[-sigma1 * sp.log(x) + sigma2 * sp.log(y)],
        darboux=[sp.log(y), sp.log(x)],
        parameters={gamma1: 1, gamma2: 1, eta1: "3/2", eta2: 1, sigma1: 1, sigma2: 0},
        name="lotka_volterra",
    )


def ablowitz_ladik(sites: int) -> System:
    """A periodic lattice of nonlinear Schrödinger type, with one noise for each site.

    For u = p + i q on 1 to 2000 sites, with the spacing dx = 1/sites by default:

        i duₖ + ((uₖ₊₁ − 2uₖ + uₖ₋₁)/dx² + |uₖ|² (uₖ₊₁ + uₖ₋₁)/2) dt = uₖ ∘ dWₖ

    This is Example 2 of Hong, Ji, Wang and Zhang; see `lotka_volterra`.
    """
    sites = _count(sites, "sites", 1, _MAX_SITES)
    p, q = _numbered("p", sites, real=True), _numbered("q", sites, real=True)
    dx = sp.Symbol("dx", positive=True)
    squares = [dx**2 * (p[k] ** 2 + q[k] ** 2) / 2 for k in range(sites)]
    logs = [sp.log(1 + square) for square in squares]
    hopping = [z[k] * z[k - 1] / dx**2 for z in (p, q) for k in range(sites)]
    stretches = [sp.sqrt(log / square) for log, square in zip(logs, squares, strict=True)]
    return System(
        _poisson([*p, *q], {(k, sites + k): -1 - squares[k] for k in range(sites)}),
        sp.Add(*hopping, *[-2 * log / dx**4 for log in logs]),
        noise=[-log / dx**2 for log in logs],
        darboux=[z[k] * stretches[k] for z in (p, q) for k in range(sites)],
        parameters={dx: sp.Rational(1, sites)},
        name="ablowitz_ladik",
    )


def n_species_lotka_volterra(species: int | None = None, *, interactions: Any = None) -> System:
    """Any number of species that prey on each other, with a noise on each equilibrium.

        dxᵢ = xᵢ Σⱼ aᵢⱼ ((xⱼ − eⱼ) dt + sigmaⱼ ∘ dWⱼ)

    The structure Bᵢⱼ = aᵢⱼ xᵢ xⱼ is that of Plank, *Hamiltonian structures for the n-dimensional
    Lotka–Volterra equations* (1995). It has a Casimir for each null vector of a.

    Args:
        species: From 2 to 100. The default is 3, or the size of `interactions`.
        interactions: The skew-symmetric matrix a. By default the species stand in a ring, and
            each preys on the next.
    """
    rows = None if interactions is None else exact_rows(interactions, what="interactions")
    implied = 3 if rows is None else len(rows)
    n = _count(implied if species is None else species, "species", 2, _MAX_BODIES)
    x, e = _numbered("x", n, positive=True), _numbered("e", n, real=True)
    sigma = _numbered("sigma", n, real=True)
    if rows is None:
        ring = [(i, (i + 1) % n) for i in range(n if n > 2 else 1)]
        structure = _poisson(x, {(i, j): x[i] * x[j] for i, j in ring})
    elif len(rows) != n:
        raise InputError(f"interactions must be {n} x {n} for {n} species, got {len(rows)} rows")
    else:
        structure = Structure(x, B=sp.Matrix(n, n, lambda i, j: rows[i][j] * x[i] * x[j]))
    return System(
        structure,
        sp.Add(*[x[i] - e[i] * sp.log(x[i]) for i in range(n)]),
        noise=[sigma[i] * sp.log(x[i]) for i in range(n)],
        parameters=dict.fromkeys(e, "1") | dict.fromkeys(sigma, "1/10"),
        name="n_species_lotka_volterra",
    )


def kubo_oscillator() -> System:
    """A harmonic oscillator with a noisy frequency. It keeps p² + q².

        dp = −q (omega dt + sigma ∘ dW),  dq = p (omega dt + sigma ∘ dW)

    From Milstein, Repin and Tretyakov, *Numerical methods for stochastic systems preserving
    symplectic structure* (2002).
    """
    p, q, omega, sigma = sp.symbols("p q omega sigma", real=True)
    energy = (p**2 + q**2) / 2
    return System(
        Structure([p, q], K=[[0, 1], [-1, 0]]),
        omega * energy,
        noise=[sigma * energy],
        darboux=[p, q],
        parameters={omega: 1, sigma: "1/2"},
        name="kubo_oscillator",
    )


def rigid_body() -> System:
    """Euler's equations for the angular momentum m, with random turns about the third axis.

        dm = m × (m1/I1, m2/I2, m3/I3) dt + m × (0, 0, sigma) ∘ dW

    The Casimir is |m|². The chart is singular on the third axis, where m1 = m2 = 0. The
    structure and the moments of inertia are those of Hairer, Lubich and Wanner, *Geometric
    Numerical Integration* (2006).
    """
    m1, m2, m3, sigma = sp.symbols("m1 m2 m3 sigma", real=True)
    I1, I2, I3 = _numbered("I", 3, positive=True)
    return System(
        _poisson([m1, m2, m3], {(0, 1): -m3, (0, 2): m2, (1, 2): -m1}),
        m1**2 / (2 * I1) + m2**2 / (2 * I2) + m3**2 / (2 * I3),
        noise=[sigma * m3],
        parameters={I1: 2, I2: 1, I3: "2/3", sigma: "1/2"},
        name="rigid_body",
    )


def charged_particle() -> System:
    """A charge in a magnetic field that grows away from the z axis, and a noisy electric field.

        dr = v dt,  m dv = e v × b dt + e sigma dW,  b = (0, 0, B0 (1 + kappa (x² + y²)))

    The bracket in position and velocity is that of Marsden and Ratiu, *Introduction to Mechanics
    and Symmetry* (1999). The chart is (m v + e A, r), for a vector potential A.
    """
    x, y, z, vx, vy, vz = sp.symbols("x y z vx vy vz", real=True)
    e, B0, kappa, sigma = sp.symbols("e B0 kappa sigma", real=True)
    m = sp.Symbol("m", positive=True)
    field, potential = B0 * (1 + kappa * (x**2 + y**2)), B0 * (2 + kappa * (x**2 + y**2)) / 4
    brackets = {(i, i + 3): 1 / m for i in range(3)} | {(3, 4): e * field / m**2}
    return System(
        _poisson([x, y, z, vx, vy, vz], brackets),
        m * (vx**2 + vy**2 + vz**2) / 2,
        noise=[-e * sigma * position for position in (x, y, z)],
        darboux=[m * vx - e * y * potential, m * vy + e * x * potential, m * vz, x, y, z],
        parameters={m: 1, e: 1, B0: 1, kappa: "1/2", sigma: "1/10"},
        name="charged_particle",
    )


def point_vortices(count: int = 3) -> System:
    """Point vortices in the plane, carried also by a random straining flow.

    With 2 to 100 vortices of strengths Gamma1, Gamma2, …, and rᵢⱼ the distance between two:

        dxᵢ = −Σⱼ Gammaⱼ (yᵢ − yⱼ) / (2π rᵢⱼ²) dt + sigma xᵢ ∘ dW
        dyᵢ =  Σⱼ Gammaⱼ (xᵢ − xⱼ) / (2π rᵢⱼ²) dt − sigma yᵢ ∘ dW

    The Hamiltonian is Kirchhoff's, as in Newton, *The N-Vortex Problem* (2001).
    """
    n = _count(count, "count", 2, _MAX_BODIES)
    x, y = _numbered("x", n, real=True), _numbered("y", n, real=True)
    strength, sigma = _numbered("Gamma", n, nonzero=True), sp.Symbol("sigma", real=True)
    energies = [
        -strength[i] * strength[j] * sp.log((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2) / (4 * sp.pi)
        for i, j in combinations(range(n), 2)
    ]
    return System(
        _poisson([*x, *y], {(i, n + i): 1 / strength[i] for i in range(n)}),
        sp.Add(*energies),
        noise=[sp.Add(*[sigma * strength[i] * x[i] * y[i] for i in range(n)])],
        darboux=[*(strength[i] * y[i] for i in range(n)), *x],
        parameters=dict.fromkeys(strength, "1") | {sigma: "1/10"},
        name="point_vortices",
    )


# Each model, with the size that `get` gives it by default if it takes one.
_MODELS: dict[Callable[..., System], int | None] = {
    lotka_volterra: None,
    n_species_lotka_volterra: 3,
    ablowitz_ladik: 4,
    kubo_oscillator: None,
    rigid_body: None,
    charged_particle: None,
    point_vortices: 3,
}


def names() -> list[str]:
    """List the names that `get` accepts. Each is also the name of a function in this module."""
    return [build.__name__ for build in _MODELS]


def get(name: str) -> System:
    """Build a model by name. Hyphens may stand for underscores, and a size may follow a colon.

    Without a size, there are 4 sites, 3 species or 3 vortices.
    """
    stem, colon, size = str(name).replace("-", "_").partition(":")
    build = next((build for build in _MODELS if build.__name__ == stem), None)
    if build is None:
        raise unknown_name("model", stem, names())
    if not colon:
        return build() if _MODELS[build] is None else build(_MODELS[build])
    if _MODELS[build] is None:
        raise InputError(f"the model {stem} has no size, got {name!r}; leave out the colon")
    if not (size.isdecimal() and len(size) < 10):
        raise InputError(f"a model's size is a whole number, as in '{stem}:4', got {name!r}")
    return build(int(size))


def _count(value: object, what: str, least: int, most: int) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_whole and least <= (count := int(sp.Integer(value))) <= most):
        raise InputError(f"{what} must be a whole number from {least} to {most}, got {value!r}")
    return count


def _numbered(stem: str, count: int, **assumptions: bool) -> list[sp.Symbol]:
    return [sp.Symbol(f"{stem}{k + 1}", **assumptions) for k in range(count)]


def _poisson(z: Sequence[sp.Symbol], brackets: Mapping[tuple[int, int], sp.Expr]) -> Structure:
    """Build a structure from the brackets {zᵢ, zⱼ} that are not zero, each pair given once."""
    entries = {**brackets, **{(j, i): -value for (i, j), value in brackets.items()}}
    return Structure(z, B=sp.SparseMatrix(len(z), len(z), entries))
