"""`kderive derive`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import kderive as kd
from kderive.cli import options, values
from kderive.cli.console import Status, as_display, note, show
from kderive.cli.options import option
from kderive.cli.worker import result_of
from kderive.errors import InputError
from kderive.files import write_text

if TYPE_CHECKING:
    from kderive import Family, Tableau

_FORMATS = {"text": ".txt", "latex": ".tex", "json": ".json"}
_NONE = "No real symplectic tableau has these properties."


def derive(
    count: Annotated[
        int | None, typer.Argument(metavar="STAGES", help="The number of stages.")
    ] = None,
    stages: Annotated[int | None, option("--stages", value="N", help="The same as STAGES.")] = None,
    partitioned: Annotated[
        bool, option("--partitioned", help="Give the halves P and Q their own coefficients.")
    ] = False,
    shape: Annotated[
        str, option("--shape", value="SHAPE", help="full, diagonally-implicit or explicit.")
    ] = "full",
    noise: Annotated[
        str, option("--noise", value="CLASS", help="additive, scalar, commutative or general.")
    ] = "additive",
    strong_order: Annotated[
        str, option("--strong-order", value="P", help="The least strong order, or none.")
    ] = "1",
    weak_order: Annotated[
        str | None, option("--weak-order", value="P", help="The least weak order.")
    ] = None,
    deterministic_order: Annotated[
        str | None, option("--deterministic-order", value="P", help="The least without noise.")
    ] = None,
    symmetric: Annotated[bool, option("--symmetric", help="Only symmetric tableaux.")] = False,
    separable: Annotated[
        bool, option("--separable", help="For systems with H = T(P) + V(Q) only.")
    ] = False,
    constraint: Annotated[
        list[str] | None,
        option("--constraint", "-c", value="EQUATION", help="Such as a11=1/8. Repeatable."),
    ] = None,
    free: Annotated[
        list[str] | None, option("--free", value="NAMES", help="Entries to use as parameters.")
    ] = None,
    degenerate: Annotated[
        bool, option("--degenerate", help="Include tableaux with a stage of zero weight.")
    ] = False,
    family: Annotated[
        int | None, option("--family", value="N", help="Keep only this family, from 1.")
    ] = None,
    at: Annotated[
        list[str] | None, option("--at", value="NAME=VALUE", help="Take a member. Repeatable.")
    ] = None,
    root: Annotated[
        int | None, option("--root", value="N", help="Which member, from 0, if several fit --at.")
    ] = None,
    name: Annotated[
        str | None, option("--name", value="NAME", help="Name the member that is saved as JSON.")
    ] = None,
    form: Annotated[
        str | None, option("--format", value="FORMAT", help="text, latex or json.")
    ] = None,
    output: Annotated[
        Path | None, option("--output", "-o", value="FILE", help="Write a .txt, .tex or .json.")
    ] = None,
    timeout: options.Timeout = options.DEFAULT_TIMEOUT,
) -> Status:
    """Find every family of symplectic tableaux.

    The families cover all real solutions. A JSON file of them, or of one member, can be given to
    the other commands as --scheme.

    \b
    Examples:
      kderive derive 2 --shape diagonally-implicit
      kderive derive 2 --shape diagonally-implicit --at a11=1/8,b11=1/4 -o dirk.json
      kderive derive 2 --partitioned --shape explicit --format latex
    """
    form, seconds = values.output_format(form, output, _FORMATS), options.time_limit(timeout)
    problem = {
        "stages": _stages(count, stages),
        "partitioned": partitioned,
        "shape": shape,
        "noise": noise,
        "strong_order": None if strong_order.lower() == "none" else strong_order,
        "weak_order": weak_order,
        "deterministic_order": deterministic_order,
        "symmetric": symmetric,
        "separable": separable,
        "constraints": constraint or (),
        "free": values.listed(free) or None,
        "degenerate": degenerate,
        "timeout": seconds,
    }
    text = result_of(partial(_answer, problem, family, at, root, name, form), "Deriving", seconds)
    if output is None:
        show(text, end="")
    else:
        note(f"wrote {write_text(output, text)}")
    return Status.SUCCESS


def _stages(argument: int | None, by_name: int | None) -> int:
    stages = by_name if argument is None else argument
    if stages is None or by_name not in (None, stages):
        raise InputError("give one number of stages, as in kderive derive 2, or with --stages 2")
    return stages


def _answer(
    problem: dict[str, Any],
    number: int | None,
    at: list[str] | None,
    root: int | None,
    name: str | None,
    form: str,
) -> str:
    families = kd.derive(**problem)
    wants_member = bool(at) or root is not None or name is not None
    if number is None and not wants_member:
        return _written(families, form)
    family = _chosen(families, number)
    if not wants_member:
        return _written(family, form)
    names = [symbol.name for symbol in (*family.parameters, *family.dependents)]
    member = family.at(root=root, **values.assignments(at, names, "--at"))
    return _written(member if name is None else member.named(name), form)


def _chosen(families: list[Family], number: int | None) -> Family:
    if not families:
        raise InputError(f"there is no family to choose from. {_NONE}")
    if number is None and len(families) == 1:
        return families[0]
    if number is None or not 1 <= number <= len(families):
        raise InputError(f"choose a family with --family, from 1 to {len(families)}")
    return families[number - 1]


def _written(result: list[Family] | Family | Tableau, form: str) -> str:
    from kderive.schemes import dumps

    if form == "json":
        return dumps(result)
    found = result if isinstance(result, list) else [result]
    if form == "latex":
        return "".join(f"{as_display(each)}\n" for each in found) or f"% {_NONE}\n"
    if len(found) > 1:
        return "\n".join(f"{k}. {each}\n" for k, each in enumerate(found, 1))
    return f"{found[0] if found else _NONE}\n"
