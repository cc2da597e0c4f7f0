"""Go past the paper: strong order 3/2, a lattice over a long time, and a Casimir.

    python examples/beyond_the_paper.py --output DIR

The full run needs the `fast` extra. docs/paper.md discusses the results.
"""

import argparse
from pathlib import Path

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import kderive as kd
from kderive import studies

HEUN = kd.Tableau([[0, 0], [1, 0]], ["1/2", "1/2"], name="heun")


def two_panels(height=4.2):
    """Return two axes, side by side."""
    return Figure(figsize=(9.6, height), dpi=110, layout="constrained").subplots(1, 2)


def higher_order(output, quick):
    """Compare the explicit scheme of order 3/2 with Scheme 4, by step size and by work."""
    system = kd.models.lotka_volterra()
    names = {"Milstein": "milstein", "Scheme 4": "scheme4", "levy-explicit": "levy-explicit"}
    schemes = {name: kd.generate(system, method) for name, method in names.items()}
    sizes = [2.0**-k for k in range(5, 8 if quick else 11)]
    study = studies.convergence(schemes, [1, 7], 1, sizes, paths=200 if quick else 4096)
    print(study, end="\n\n")
    left, right = two_panels(height=5)
    study.plot(ax=left)
    study.work_precision().plot(output / "higher_order.png", ax=right)

    square = [(1, 1), (2, 1), (2, 2), (1, 2)]
    areas = studies.phase_area(schemes, system, square, 1 if quick else 10, 2**-6)
    left, right = two_panels(height=5)
    study.plot(ax=left)
    left.set_title("Accuracy: stochastic Lotka–Volterra")
    right.set_title("Structure: a square carried along one path")
    areas.plot(output / "overview.png", ax=right)


def lattice(output, quick):
    """Follow the Ablowitz–Ladik lattice, whose noise turns each site and keeps the norm."""
    sites = 2 if quick else 8
    system = kd.models.ablowitz_ladik(sites)
    norm = -sp.Add(*system.noise)  # the sum of log(1 + dx² |u|² / 2) / dx²
    backend = "numpy" if quick else "numba"  # few paths and many steps, which NumPy does slowly
    methods = {"Milstein": "milstein", "Heun in the chart": HEUN, "midpoint": "midpoint"}
    schemes = {
        name: kd.generate(system, method, backend=backend, allow_nonsymplectic=True)
        for name, method in methods.items()
    }
    bump = 1 / np.cosh(np.arange(sites) - sites / 2)
    start, t_end = [*bump, *np.zeros(sites)], 1 if quick else 500
    h, steps = 2**-5, np.geomspace(1, t_end * 2**5, 100).round()
    options = {"paths": 32, "params": {"dx": 1}, "save_at": h * np.unique(steps)}
    drift = studies.conservation(schemes, {"the norm": norm}, start, t_end, h, **options)
    summarise("Ablowitz-Ladik", drift, "the norm")
    drift.to_csv(output / "lattice.csv")
    ax = Figure(figsize=(6.4, 4.2), dpi=110, layout="constrained").subplots()
    ax.set(xscale="log", title=f"Ablowitz–Ladik, {sites} sites, {drift.paths} paths")
    drift.plot(output / "lattice.png", ax=ax)


def rigid_body(output, quick):
    """Follow the rigid body, whose angular momentum should stay on its sphere."""
    system = kd.models.rigid_body()
    schemes = {
        "Milstein": kd.generate(system, "milstein").load(),
        "midpoint": kd.generate(system, "midpoint").load(),
    }
    start, t_end, h = [0.8, 0.0, 0.6], 2 if quick else 100, 2**-5
    drift = studies.conservation(
        schemes, {"|m|²": "m1^2 + m2^2 + m3^2"}, start, t_end, h, paths=100
    )
    summarise("Rigid body", drift, "|m|²")
    drift.to_csv(output / "rigid_body.csv")

    left, right = two_panels()
    looks = {"Milstein": ("#0072B2", 0.5), "midpoint": ("#D55E00", 2.5)}
    for name, module in schemes.items():
        m1, m2, m3 = module.integrate(start, t_end, h, seed=0).z.T
        colour, width = looks[name]
        left.plot(np.hypot(m1, m2), m3, color=colour, linewidth=width, label=name)
    left.set(xlabel="distance from the third axis", ylabel="$m_3$", xlim=(0, None))
    left.set_title("One path, which should stay on the unit circle", fontsize="medium")
    left.legend(loc="center left")
    drift.plot(output / "rigid_body.png", ax=right)


def summarise(title, drift, quantity):
    """Print the last row of a conservation study for each scheme."""
    rows = tuple(
        (name, drift.drift(name).value[-1], drift.largest(name)[-1], drift.failed(name)[-1])
        for name in drift.schemes
    )
    heading = f"{title}: drift of {quantity} at t = {drift.t[-1]:g}, over {drift.paths} paths"
    print(studies.Table(heading, ("scheme", "mean", "largest", "failed"), rows), end="\n\n")


def main():
    """Run the three experiments."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--output", type=Path, required=True, help="folder for figures and tables")
    parser.add_argument("--quick", action="store_true", help="fewer paths, sites and steps")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for experiment in (higher_order, lattice, rigid_body):
        experiment(arguments.output, arguments.quick)


if __name__ == "__main__":
    main()
