"""`kderive check`."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

import kderive as kd
from kderive.cli import options, sources
from kderive.cli.console import Status, in_options, report, show
from kderive.cli.options import option
from kderive.cli.worker import results_of
from kderive.errors import InputError, ProofError, TimeLimitError

if TYPE_CHECKING:
    from kderive import System, Tableau, Verdict

Finding = tuple[str, str | None]  # what to print, and the status of the claim in it if it has one

_NOISES = ("additive", "scalar", "commutative", "general")


def check(
    model: Annotated[str | None, typer.Argument(metavar="MODEL", help=options.MODEL_HELP)] = None,
    scheme: Annotated[
        str | None, option("--scheme", "-s", value="NAME|FILE", help=options.SCHEME_HELP)
    ] = None,
    separable: Annotated[
        bool, option("--separable", help="Judge a scheme alone for H = T(P) + V(Q) only.")
    ] = False,
    timeout: Annotated[
        float, option("--timeout", value="SECONDS", help="Limit on each proof; 0 for none.")
    ] = options.DEFAULT_TIMEOUT,
) -> Status:
    """Prove a model, judge a scheme, or both.

    For a model: the Jacobi identity, the flow, the Darboux chart and the class of the noise. For a
    scheme: whether it is symplectic and converges, and its orders, for the model if one is given.
    The exit status is 0 if all is proved, 1 if anything is refuted, and otherwise 3.

    \b
    Examples:
      kderive check model.toml
      kderive check model.toml --scheme stormer-verlet
      kderive check --scheme dirk.json
    """
    if model is None and scheme is None:
        raise InputError("name a MODEL to check, a --scheme, or both")
    if model is not None and separable:
        raise InputError("--separable is for a scheme alone; a model is tested for it")
    seconds, statuses = options.time_limit(timeout), set()
    work = partial(_findings, model, scheme, separable, seconds)
    try:
        for text, status in results_of(work, "Checking", seconds):
            show(text)
            statuses.add(status)
    except (ProofError, TimeLimitError) as error:
        if "refuted" not in statuses:
            raise
        report("error", error)
    if "refuted" in statuses:
        return Status.REFUTED
    return Status.UNDECIDED if "undecided" in statuses else Status.SUCCESS


def _findings(
    model: str | None, scheme: str | None, separable: bool, timeout: float | None
) -> Iterator[Finding]:
    found = None if scheme is None else sources.find_scheme(scheme)
    if isinstance(found, str):
        raise InputError(f"{found} has no tableau to judge; it is not symplectic")
    if model is None:
        assert found is not None
        yield from _scheme_alone(found, separable, timeout)
        return
    if sources.is_in_catalog(model) or model.endswith(".json"):
        raise InputError(f"{model} is a scheme, not a model; write --scheme {model}")
    system = sources.find_model(model, timeout)
    has_chart = yield from _model(system, timeout)
    if found is not None and has_chart:
        yield from _scheme_for(system, found)
    elif found is not None:
        yield "\nThe scheme was not judged, since it needs a proved chart.", None


def _model(system: System, timeout: float | None) -> Generator[Finding, None, bool]:
    yield f"{system}\n", None
    jacobi = system.structure.check_jacobi(timeout=timeout)
    yield _judged(jacobi)
    yield _judged(system.check_flow(timeout=timeout))
    chart = system.check_chart(timeout=timeout)
    yield _judged(chart)
    if chart:
        for casimir in system.chart.casimirs:
            yield _judged(system.structure.check_casimir(casimir, timeout=timeout))
        yield f"\n{system.chart}", None
    if jacobi:
        yield f"\nnoise: {system.noise_class}", None
    if jacobi and chart:
        yield f"separable: {'yes' if system.is_separable else 'not proved'}", None
    return bool(jacobi and chart)


def _scheme_alone(tableau: Tableau, separable: bool, timeout: float | None) -> Iterator[Finding]:
    yield f"{tableau}\n", None
    symplectic = tableau.check_symplectic(separable=separable)
    yield _judged(symplectic)
    if not (symplectic or separable) and tableau.check_symplectic(separable=True):
        yield "  It is symplectic for separable systems: see --separable.", None
    converges = tableau.check_order(strong_order=1, separable=separable, timeout=timeout)
    yield _judged(replace(converges, claim="the tableau converges for additive noise"))
    symmetric = tableau.check_symmetric(separable=separable)
    answer = {"proved": "yes", "refuted": "no", "undecided": "undecided"}[symmetric.status]
    yield f"\nsymmetric: {answer}", None
    order = tableau.deterministic_order(separable=separable, timeout=timeout)
    yield f"order without noise: {order}\n\nnoise        strong order  weak order", None
    for noise in _NOISES:
        strong = tableau.strong_order(noise, separable=separable, timeout=timeout)
        weak = tableau.weak_order(noise, separable=separable, timeout=timeout)
        yield f"{noise:<11}  {strong!s:>12}  {weak:>10}", None


def _scheme_for(system: System, tableau: Tableau) -> Iterator[Finding]:
    """Report what `generate` finds, so that the two commands cannot disagree."""
    yield f"\n{tableau}\n", None
    try:
        module = kd.generate(system, tableau).load()
    except ProofError as error:
        status = getattr(error.verdict, "status", "undecided")
        is_verdict = str(error).startswith(status)  # which may be followed by advice on generating
        yield in_options(str(error.verdict) if is_verdict else f"{status}: {error}"), status
        return
    yield "proved: each step is K-symplectic for this model", "proved"
    yield "proved: the scheme converges for this model", "proved"
    yield f"\norder without noise: {module.DETERMINISTIC_ORDER}", None
    if system.noise:
        yield f"strong order: {Fraction(module.STRONG_ORDER)}", None
        yield f"weak order: {Fraction(module.WEAK_ORDER)}", None


def _judged(verdict: Verdict) -> Finding:
    return in_options(str(verdict)), verdict.status
