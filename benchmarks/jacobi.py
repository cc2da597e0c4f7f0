"""Time the Jacobi check against poissongeometry, and the growth of cost along a lattice.

Run it where both packages are installed:  python benchmarks/jacobi.py

Each measurement is the first call in a fresh process, so no cache helps either side. Imports are
left out, and building the structure is part of the time.
"""

import subprocess
import sys
from importlib import import_module
from itertools import combinations
from time import process_time

SPEED_TARGET = 100
GROWTH_ALLOWANCE = 1.5  # ten times the sites may cost this much more than ten times the time
REPEATS = 3


def brackets(n):
    """Return Bᵢⱼ = (i + j) xᵢ xⱼ for i < j, as text."""
    return {(i, j): f"{i + j}*x{i}*x{j}" for i, j in combinations(range(1, n + 1), 2)}


def peer_jacobi(n):
    """Yield the one stage of the peer's check."""
    from poisson.poisson import PoissonGeometry

    yield "jacobi", lambda: PoissonGeometry(n).is_poisson_bivector(brackets(n))


def our_jacobi(n):
    """Yield the one stage of our check, from the same text."""
    from kderive import Structure

    def check():
        B = [[0] * n for _ in range(n)]
        for (i, j), entry in brackets(n).items():
            B[i - 1][j - 1], B[j - 1][i - 1] = entry, f"-{entry}"
        return Structure([f"x{i + 1}" for i in range(n)], B=B).check_jacobi()

    yield "jacobi", check


def lattice(sites):
    """Yield everything that generating code needs to know of Ablowitz-Ladik, stage by stage."""
    from kderive import models

    import_module("kderive.geometry.darboux")
    built = []
    yield "build", lambda: built.append(models.ablowitz_ladik(sites)) is None
    [system] = built
    yield "jacobi", system.structure.check_jacobi
    yield "chart", lambda: system.chart
    yield "hamiltonians", lambda: system.chart_hamiltonians
    yield "noise", lambda: system.noise_class == "commutative" and not system.is_separable
    yield "flow", system.check_flow


def run_stages(task, size):
    """Print the processor time of each stage, whose answer must be true."""
    import_module("sympy.tensor.tensor")  # SymPy imports it on the first sum
    for stage, work in task(size):
        start = process_time()
        if not work():
            sys.exit(f"{task.__name__}({size}): {stage} gave the wrong answer")
        print(stage, process_time() - start)


def measure(task, size, repeats=REPEATS):
    """Return the best time of each stage over some fresh processes."""
    command = [sys.executable, __file__, task.__name__, str(size)]
    runs = [subprocess.check_output(command, text=True).splitlines() for _ in range(repeats)]
    times = [dict(map(str.split, run)) for run in runs]
    return {stage: min(float(run[stage]) for run in times) for stage in times[0]}


def main():
    """Print both comparisons, and tell whether both targets are met."""
    peer, ours = measure(peer_jacobi, 6)["jacobi"], measure(our_jacobi, 6)["jacobi"]
    print(f"Jacobi, n = 6: poissongeometry {peer:.2f} s, kderive {ours * 1000:.1f} ms")
    print(f"  {peer / ours:.0f} times faster (target {SPEED_TARGET})")
    print(f"Jacobi, n = 12: kderive {measure(our_jacobi, 12)['jacobi'] * 1000:.0f} ms\n")

    times = {sites: measure(lattice, sites, repeats=2) for sites in (8, 20, 80, 200)}
    print("Ablowitz-Ladik, seconds", *(f"{stage:>12}" for stage in [*times[8], "total"]), sep="")
    totals = {sites: sum(stages.values()) for sites, stages in times.items()}
    for sites, stages in times.items():
        row = [*stages.values(), totals[sites]]
        print(f"{sites:>17} sites", *(f"{seconds:12.3f}" for seconds in row), sep="")
    growth = {sites: totals[10 * sites] / totals[sites] for sites in (8, 20)}
    for sites, ratio in growth.items():
        print(f"  {10 * sites} sites cost {ratio:.1f} times what {sites} cost (target: about 10)")
    return peer / ours >= SPEED_TARGET and max(growth.values()) <= 10 * GROWTH_ALLOWANCE


if __name__ == "__main__":
    if sys.argv[1:]:
        tasks = {task.__name__: task for task in (peer_jacobi, our_jacobi, lattice)}
        run_stages(tasks[sys.argv[1]], int(sys.argv[2]))
    else:
        sys.exit(not main())
