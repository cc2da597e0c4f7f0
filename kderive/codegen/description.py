"""The docstring of a generated module: its equations, its method, and what was proved."""

from collections.abc import Iterable, Iterator

import sympy as sp

from kderive.codegen.certificate import Certificate
from kderive.codegen.conditions import Assumed, spelled
from kderive.codegen.plan import Plan
from kderive.codegen.text import docstring_lines
from kderive.geometry import System
from kderive.schemes import Tableau

_KINKED = (
    sp.Abs,
    sp.sign,
    sp.Heaviside,
    sp.Min,
    sp.Max,
    sp.Piecewise,
    sp.floor,
    sp.ceiling,
    sp.Mod,
)
_INDENT = "    "

Section = tuple[str, Iterable[str]]


def describe(
    title: str,
    system: System,
    tableau: Tableau | None,
    certificate: Certificate,
    assumed: Assumed,
    plan: Plan,
) -> str:
    """Return the docstring's text, escaped and wrapped."""
    kind = "K-symplectic integrator" if certificate.symplectic else "Integrator (not K-symplectic)"
    noise = " + sum_r B grad(Hr) o dWr (Stratonovich)" if system.noise else ""
    state = ", ".join(map(str, system.coordinates))
    sections: list[Section] = [
        (f"It solves dz = B grad(H0) dt{noise} for z = ({state}), with", _equations(system)),
        *([] if tableau is None else _method(system, tableau, plan)),
        ("Orders for this system:", _orders(certificate)),
        ("Take care:", _cautions(system, is_charted=tableau is not None and plan.has_edge)),
        ("Proved exactly before this file was written:", certificate.proved),
        ("Tested at run time:", map(spelled, (*assumed.domain, *assumed.limits))),
    ]
    is_named = tableau is None or tableau.name
    method = f", by the {certificate.scheme} method" if is_named else ""
    lines = docstring_lines(f"{kind} for {title}{method}.")
    for heading, items in sections:
        body = [line for item in items for line in docstring_lines(item, _INDENT) or [""]]
        if body:
            lines += ["", *docstring_lines(heading), "", *body]
    return "\n".join(lines)


def _equations(system: System) -> Iterator[str]:
    z = system.coordinates
    letter = system.structure.kind
    matrix = system.structure.K if letter == "K" else system.structure.B
    for (i, j), value in sorted(matrix.todok().items()):
        if i < j:
            yield f"{letter}[{z[i]}, {z[j]}] = -{letter}[{z[j]}, {z[i]}] = {value}"
    if letter == "K":
        yield "B = inverse(K)"
    yield from (f"H{r} = {H}" for r, H in enumerate(system.hamiltonians))


def _method(system: System, tableau: Tableau, plan: Plan) -> list[Section]:
    chart = system.chart
    inverted = " Each stage inverts it by Newton's method." if chart.inverse is None else ""
    blocks = "; ".join(dict.fromkeys(solve.label for solve in plan.solves))
    work = f"Solved to rounding level in each step: {blocks}." if blocks else "It is explicit here."
    pairs = zip(chart.variables, chart.forward, strict=True)
    return [
        (f"Steps are taken in this chart.{inverted}", (f"{w} = {psi}" for w, psi in pairs)),
        (f"The tableau follows. {work}", str(tableau).splitlines()),
    ]


def _orders(certificate: Certificate) -> Iterator[str]:
    orders = certificate.orders
    if orders.strong is not None:
        noise = f"{certificate.noise} noise"
        yield f"strong order {orders.strong} and weak order {orders.weak}, for its {noise}"
    yield f"order {orders.deterministic} without noise"


def _cautions(system: System, *, is_charted: bool) -> Iterator[str]:
    if any(H.has(*_KINKED) for H in system.hamiltonians):
        yield "These orders need smooth Hamiltonians. On paths that cross a kink they may be lower."
    if is_charted:
        yield (
            "The chart has an edge. A path that steps over it fails, and one that passes close by "
            "loses accuracy without failing. If the exact paths go there, a smaller h does not "
            "help, and averages over the surviving paths are biased."
        )
