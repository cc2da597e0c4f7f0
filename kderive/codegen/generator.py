"""`generate`: from a system and a method to the source of a module.

prove   (System, Tableau)         -> Certificate
write   (Dynamics, Coefficients)  -> Step
plan    Step                      -> Plan
render  (Plan, Certificate)       -> source
"""

from difflib import get_close_matches
from typing import NamedTuple

import sympy as sp

from kderive.codegen.backends import BACKENDS
from kderive.codegen.baselines import BASELINES, baseline_step
from kderive.codegen.certificate import (
    Certificate,
    certify_baseline,
    certify_tableau,
    prove_geometry,
)
from kderive.codegen.coefficients import coefficients_of, denominators
from kderive.codegen.conditions import Assumed, assumed
from kderive.codegen.description import describe
from kderive.codegen.dynamics import chart_dynamics, original_dynamics
from kderive.codegen.module import GeneratedModule
from kderive.codegen.plan import Plan
from kderive.codegen.planning import plan_module
from kderive.codegen.rendering import render
from kderive.codegen.stages import runge_kutta_step
from kderive.codegen.vocabulary import Vocabulary
from kderive.errors import InputError, unknown_name
from kderive.geometry import System
from kderive.schemes import Tableau, catalog


class _Method(NamedTuple):
    tableau: Tableau | None
    certificate: Certificate
    assumed: Assumed
    plan: Plan


def generate(
    system: System,
    tableau: Tableau | str,
    *,
    backend: str = "numpy",
    name: str | None = None,
    allow_nonsymplectic: bool = False,
) -> GeneratedModule:
    """Generate a standalone integrator, after proving that it is right for the system.

    Args:
        system: The equation to solve.
        tableau: A tableau, or the name of one in the catalogue. Its free symbols become run-time
            parameters. "euler-maruyama" and "milstein" give those methods in the original
            coordinates, for comparisons.
        backend: "numpy", or "numba" for compiled loops on all cores.
        name: What the module calls the system; by default, the system's own name.
        allow_nonsymplectic: Accept a tableau that is not symplectic. It must still converge.

    Raises:
        ProofError: If the structure, the chart or the tableau cannot be proved, or if the tableau
            would converge to the wrong equation for this system's noise.

    >>> from kderive import models
    >>> module = generate(models.lotka_volterra(), "scheme4").load()
    >>> module.step([1, 7], h=2**-6, dW=0.1).round(6)
    array([0.905825, 7.670347])
    """
    _check_arguments(system, tableau, backend, name)
    if tableau in BASELINES:
        method = _baseline(system, str(tableau))
    else:
        method = _runge_kutta(system, _as_tableau(tableau), allow_nonsymplectic)
    title = name or system.name or "an unnamed system"
    free = () if method.tableau is None else method.tableau.parameters
    source = render(
        method.plan,
        backend,
        title=title,
        docstring=describe(title, system, *method),
        system=system,
        defaults={**system.parameters, **dict.fromkeys(free)},
        certificate=method.certificate,
    )
    return GeneratedModule(source, backend)


def _runge_kutta(system: System, tableau: Tableau, allow_nonsymplectic: bool) -> _Method:
    if not system.noise:
        tableau = _drift_only(tableau)
    proved = prove_geometry(system)
    words = Vocabulary(system, tableau.parameters, system.chart.variables)
    dynamics = chart_dynamics(system, words)
    certificate = certify_tableau(
        system,
        tableau,
        proved,
        noise_is_inert=dynamics.noise_is_inert,
        allow_nonsymplectic=allow_nonsymplectic,
    )
    coefficients = coefficients_of(tableau, words, separable=system.is_separable)
    step = runge_kutta_step(dynamics, coefficients, words)
    finite = [sp.Ne(factor, 0, evaluate=False) for factor in denominators(tableau)]
    conditions = assumed(system.coordinates, words.parameters, [*system.chart.domain, *finite])
    return _Method(tableau, certificate, conditions, plan_module(step, dynamics, conditions, words))


def _baseline(system: System, name: str) -> _Method:
    words = Vocabulary(system)
    conditions = assumed(system.coordinates, words.parameters)
    dynamics = original_dynamics(system, words, conditions.domain)
    plan = plan_module(baseline_step(name, dynamics, words), dynamics, conditions, words)
    return _Method(None, certify_baseline(system, name), conditions, plan)


def _drift_only(tableau: Tableau) -> Tableau:
    """Drop the noise coefficients, so that they are neither judged nor asked for at run time."""
    tilde = {"A_tilde": tableau.A_tilde, "alpha_tilde": tableau.alpha_tilde}
    return Tableau(tableau.A, tableau.alpha, **tilde, name=tableau.name)


def _as_tableau(tableau: Tableau | str) -> Tableau:
    if not isinstance(tableau, str):
        return tableau
    try:
        return catalog.get(tableau)
    except InputError as error:
        if get_close_matches(tableau, BASELINES):
            raise unknown_name("scheme", tableau, [*BASELINES, *catalog.names()]) from None
        hint = f"For a file, pass kderive.schemes.load(path). {' and '.join(BASELINES)} also serve"
        raise InputError(f"{error}. {hint}") from None


def _check_arguments(system: object, tableau: object, backend: str, name: object) -> None:
    if not isinstance(system, System):
        raise InputError(f"system must be a System, got {type(system).__name__}")
    if not isinstance(tableau, Tableau | str):
        raise InputError(
            f"tableau must be a Tableau or a scheme's name, got {type(tableau).__name__}. From a "
            "Family, take family.at(...), or family.tableau to leave its parameters for run time"
        )
    if not isinstance(backend, str) or backend not in BACKENDS:
        raise unknown_name("backend", backend, BACKENDS)
    if not isinstance(name, str | None):
        raise InputError(f"name must be text, got {type(name).__name__}")
