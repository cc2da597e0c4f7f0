"""`kderive study`."""

from pathlib import Path
from types import ModuleType
from typing import Annotated

import kderive as kd
from kderive.cli import options, sources, values
from kderive.cli.console import Status, in_options, note, report, show
from kderive.cli.options import option
from kderive.files import write_text

_FORMATS = {"text": ".txt", "csv": ".csv", "latex": ".tex"}


def study(
    model: options.Model,
    start: options.Start,
    t_end: options.LastTime,
    schemes: Annotated[
        list[str] | None,
        option(
            "--scheme",
            "-s",
            value="NAME|FILE",
            help=f"{options.SCHEME_HELP} Repeatable.  [default: {options.DEFAULT_SCHEME}]",
        ),
    ] = None,
    steps: Annotated[
        list[str] | None,
        option("--step", value="H,H,...", help="Step sizes. By default, 16 to 512 steps are made."),
    ] = None,
    paths: Annotated[
        int | None, option("--paths", value="N", help="By default 1000, or 1 without noise.")
    ] = None,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    t0: options.FirstTime = "0",
    reference: Annotated[
        str | None,
        option("--reference", value="NAME|FILE", help="By default, the most accurate scheme."),
    ] = None,
    reference_step: Annotated[
        str | None, option("--reference-step", value="H", help="The reference's step size.")
    ] = None,
    observables: Annotated[
        list[str] | None,
        option("--observable", value="FORMULA", help="What the weak error averages. Repeatable."),
    ] = None,
    form: Annotated[
        str | None, option("--format", value="FORMAT", help="text, csv or latex.")
    ] = None,
    output: Annotated[
        Path | None, option("--output", "-o", value="FILE", help="Write a .txt, .csv or .tex.")
    ] = None,
    plot: Annotated[
        Path | None, option("--plot", value="FILE", help="Plot the errors: .png, .pdf or .svg.")
    ] = None,
    error: Annotated[str, option("--error", value="L1|L2|weak", help="Which to plot.")] = "L1",
    truncate: options.Truncate = False,
    backend: options.Backend = "numpy",
    allow_nonsymplectic: options.AllowNonsymplectic = False,
    timeout: options.Timeout = options.DEFAULT_TIMEOUT,
) -> Status:
    """Measure errors and fit convergence orders.

    Every scheme and step size runs on the same noise, against a reference with a much smaller
    step. Paths that fail are counted in the table.

    \b
    Example:
      kderive study lotka-volterra --start 1,7 --t-end 1 -s scheme1 -s scheme4 --plot orders.png
    """
    form = values.output_format(form, output, _FORMATS)
    values.check_destination(plot, values.IMAGES, "--plot")
    values.choice(error, ("L1", "L2", "weak"), "--error")
    first, last = values.number(t0, "--t0"), values.number(t_end, "--t-end")
    sizes = [values.number(step, "--step") for step in values.listed(steps)]
    fine = None if reference_step is None else values.number(reference_step, "--reference-step")
    compared = list(dict.fromkeys(schemes or [options.DEFAULT_SCHEME]))
    needed = list(dict.fromkeys([*compared, *filter(None, [reference])]))
    generated = sources.generate_all(
        model,
        needed,
        options.time_limit(timeout),
        backend=backend,
        allow_nonsymplectic=allow_nonsymplectic,
    )
    modules = {name: module.load() for name, module in zip(needed, generated, strict=True)}
    parameters = dict.fromkeys(name for module in modules.values() for name in module.PARAMETERS)
    result = kd.studies.convergence(
        _by_label({name: modules[name] for name in compared}),
        values.state(start, modules[compared[0]].COORDINATES),
        last,
        sizes or None,
        paths=paths,
        seed=seed,
        reference=modules[reference] if reference else None,
        h_reference=fine,
        observables=observables or None,
        t0=first,
        params=values.settings(settings, parameters),
        truncate=truncate,
    )

    shown = in_options(f"{result}\n")
    text = {"text": lambda: shown, "csv": result.to_csv, "latex": result.to_latex}[form]()
    if form == "csv":  # which has no place for the table's notes on failed paths and heavy tails
        for remark in result.table.notes[1:]:
            report("warning", remark)
    if output is not None:
        note(f"wrote {write_text(output, text)}")
    if plot is not None:
        result.plot(plot, kind=error)
        note(f"wrote {plot}")
    show(text if output is None else shown, end="")
    return Status.SUCCESS


def _by_label(modules: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """Call a file's scheme by its own name, unless two schemes would then share one."""
    labelled = {
        given if sources.is_in_catalog(given) else module.SCHEME: module
        for given, module in modules.items()
    }
    return labelled if len(labelled) == len(modules) else modules
