"""Redo the numerical experiments of Hong, Ji, Wang and Zhang from generated modules.

    python examples/reproduce_paper.py --output DIR

docs/paper.md discusses the results.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import kderive as kd
from kderive import studies
from kderive.files import replacing

START = [1, 7]  # the paper gives none, and this one fits its table
TRIANGLE = [(1, 7), (7, 1), (2, 8)]
METHODS = {
    "Euler-Maruyama": "euler-maruyama",
    "Milstein": "milstein",
    "Scheme 1": "scheme1",
    "Scheme 4": "scheme4",
}
TIMES = [0.5, 1, 5, 10, 20]
PUBLISHED_PATHS = 1000
PUBLISHED = {
    "Euler-Maruyama": [5.18e-1, 3.93e-1, 2.35e-1, 1.89, 3.39],
    "Milstein": [5.20e-2, 4.99e-2, 1.52e-1, 1.26, 2.91],
    "Scheme 1": [6.80e-3, 5.00e-3, 1.74e-2, 8.08e-2, 4.82e-1],
    "Scheme 4": [7.00e-3, 5.20e-3, 1.67e-2, 1.08e-1, 7.67e-1],
}


def orders(schemes, output, setting):
    """Figure 1: the L1 error at T = 1 against the step size."""
    sizes = [2.0**-k for k in range(4, 10)]
    study = studies.convergence(schemes, START, 1, sizes, **setting)
    print(study, end="\n\n")
    study.to_csv(output / "orders.csv")
    study.plot(output / "orders.png")


def error_table(schemes, output, setting, times):
    """Table 1: the L1 error with h = 2^-6 at several times, beside the published figures."""
    growth = studies.error_growth(schemes, START, times[-1], 2**-6, save_at=times, **setting)
    print(growth, end="\n\n")
    rows = []
    for name in schemes:
        errors, standard_errors = growth.error(name)
        # The published mean has the same scatter, over its own number of paths.
        scatter = standard_errors * np.sqrt(1 + growth.paths / PUBLISHED_PATHS)
        for k, time in enumerate(times):
            published = PUBLISHED[name][k]
            agrees = "yes" if abs(errors[k] - published) < 3 * scatter[k] else "NO"
            ours = studies.Estimate(errors[k], standard_errors[k])
            rows.append((name, f"{time:g}", ours, published, agrees, growth.failed(name)[k]))
    table = studies.Table(
        f"E(|dx| + |dy|) with h = 2^-6, from {growth.paths:,} paths",
        ("scheme", "T", "kderive", "paper", "agrees", "failed"),
        tuple(rows),
        ("Two figures agree if they are within three standard errors of their difference.",),
    )
    print(table, end="\n\n")
    table.to_csv(output / "error_table.csv")
    table.to_latex(output / "error_table.tex")

    figure = Figure(figsize=(6.4, 4.6), dpi=110)
    figure.text(0.03, 0.97, str(table), family="monospace", fontsize=9, va="top")
    with replacing(output / "error_table.png") as file:
        figure.savefig(file, format="png", bbox_inches="tight")


def areas(schemes, system, output):
    """Figures 2 and 3: a transported triangle, and the error in its area and its K-area."""
    compared = {name: schemes[name] for name in ("Scheme 1", "Milstein")}
    h = 2**-5
    t_end = h * (0.2 // h)  # 0.2 itself is 6.4 steps away
    study = studies.phase_area(
        compared, system, TRIANGLE, t_end, h, reference=schemes["Scheme 4"], h_reference=2**-12
    )
    print(study)
    study.to_csv(output / "areas.csv")
    study.plot_regions(output / "triangles.png", straight=True)
    left, right = Figure(figsize=(9.2, 4), dpi=110, layout="constrained").subplots(1, 2)
    study.plot(kind="corners", ax=left)
    study.plot(output / "area_errors.png", kind="K", ax=right)


def main():
    """Generate the four schemes, and run the three experiments."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--output", type=Path, required=True, help="folder for figures and tables")
    parser.add_argument("--quick", action="store_true", help="fewer paths and only T <= 1")
    arguments = parser.parse_args()
    output = arguments.output
    output.mkdir(parents=True, exist_ok=True)

    system = kd.models.lotka_volterra()
    schemes = {name: kd.generate(system, method) for name, method in METHODS.items()}
    setting = {
        "paths": 500 if arguments.quick else 6000,
        "reference": schemes["Scheme 4"],
        "h_reference": 2**-12,
        "norm": 1,
    }
    orders(schemes, output, setting)
    error_table(schemes, output, setting, TIMES[:2] if arguments.quick else TIMES)
    areas(schemes, system, output)


if __name__ == "__main__":
    main()
