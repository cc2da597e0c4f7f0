"""Butcher arrays in text and LaTeX."""

from collections.abc import Callable

import sympy as sp

from kderive.schemes.coefficients import Blocks, Driver, Half

_DRIVER_LATEX = {"h": "h", "dW": r"\Delta W", "dH": r"\Delta H"}


def _cells(
    blocks: Blocks[sp.Expr], half: Half, driver: Driver, show: Callable[[sp.Expr], str]
) -> list[list[str]]:
    rows, weights = blocks[half, driver]
    return [[show(entry) for entry in row] for row in (*rows, weights)]


def butcher_text(blocks: Blocks[sp.Expr], halves: tuple[Half, ...], drivers: list[Driver]) -> str:
    """Set the drivers side by side, and the halves one under the other."""
    arrays = []
    for half in halves:
        panels = [_text_panel(driver, _cells(blocks, half, driver, str)) for driver in drivers]
        lines = [" | ".join(parts) for parts in zip(*panels, strict=True)]
        rule = "-+-".join("-" * len(panel[0]) for panel in panels)
        title = [f"{half}:"] if len(halves) > 1 else []
        arrays.append("\n".join(line.rstrip() for line in [*title, *lines[:-1], rule, lines[-1]]))
    return "\n\n".join(arrays)


def _text_panel(heading: str, cells: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [heading] + ["  ".join(map(str.rjust, row, widths)) for row in cells]
    width = max(map(len, lines))
    return [line.ljust(width) for line in lines]


def butcher_latex(
    blocks: Blocks[sp.Expr],
    halves: tuple[Half, ...],
    drivers: list[Driver],
    show: Callable[[sp.Expr], str],
) -> str:
    """Return one `array` for each half, using nothing that MathJax lacks."""
    arrays = []
    for half in halves:
        panels = [_cells(blocks, half, driver, show) for driver in drivers]
        stages = len(panels[0][0])
        headings = [cell for d in drivers for cell in [_DRIVER_LATEX[d], *[""] * (stages - 1)]]
        rows = [[cell for part in parts for cell in part] for parts in zip(*panels, strict=True)]
        *body, weights = [" & ".join(row) for row in [headings, *rows]]
        columns = "|".join("c" * stages for _ in drivers)
        title = rf"{half}\colon\ " if len(halves) > 1 else ""
        lines = r" \\ ".join([*body, rf"\hline {weights}"])
        arrays.append(rf"{title}\begin{{array}}{{{columns}}} {lines} \end{{array}}")
    return r" \qquad ".join(arrays)
