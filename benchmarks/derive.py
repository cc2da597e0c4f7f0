"""Time `derive`, against `sympy.solve` on the raw equations.

    python benchmarks/derive.py

Each measurement is the first call in a fresh process, so no cache helps either side. Imports are
left out of the time, and so is writing down the equations for SymPy.
"""

import subprocess
import sys
import time

TARGET = 50
REPEATS = 3

# The arguments of each run, and the dimensions that it must find.
RUNS = {
    "three stages, diagonally implicit, with dead stages": (
        {"stages": 3, "shape": "diagonally-implicit", "degenerate": True},
        [10, 8, 8, 6, 6, 4, 4],
    ),
    "ten stages": ({"stages": 10}, [63]),
    "ten stages, partitioned": ({"stages": 10, "partitioned": True}, [118]),
    "three stages, order 4": ({"stages": 3, "deterministic_order": 4}, [5]),
    "three stages, order 6": ({"stages": 3, "deterministic_order": 6}, [2] * 6),
}
PEER = "sympy.solve"


def time_sympy():
    """Solve the raw equations of the first run."""
    import sympy as sp

    from kderive import Tableau, symplectic_conditions

    tableau = Tableau.generic(3, shape="diagonally-implicit")
    equations = [e.lhs - e.rhs for e in symplectic_conditions(tableau).values()]
    equations += [sum(tableau.alpha) - 1, sum(tableau.beta) - 1]
    start = time.perf_counter()
    answers = sp.solve(equations, tableau.parameters, dict=True)
    return time.perf_counter() - start, len(answers)


def time_derive(name):
    """Time one run, and check its answer."""
    from kderive import catalog, derive

    arguments, dimensions = RUNS[name]
    start = time.perf_counter()
    families = derive(**arguments)
    seconds = time.perf_counter() - start
    if [family.dimension for family in families] != dimensions:
        sys.exit(f"{name} gave {families}")
    if "deterministic_order" in arguments:
        gauss = catalog.get("gauss-3")
        if not any(family.contains(gauss) for family in families):
            sys.exit(f"{name} misses the Gauss method")
    return seconds, len(families)


def measure(name, repeats=REPEATS):
    """Print and return the best time over fresh processes."""
    command = [sys.executable, __file__, name]
    runs = (subprocess.check_output(command, text=True).split() for _ in range(repeats))
    seconds, answers = min((float(seconds), int(answers)) for seconds, answers in runs)
    print(f"{name:52} {seconds:8.3f} s {answers:4} answer(s)", flush=True)
    return seconds


def main():
    """Print the times, and fail if a target is missed."""
    theirs = measure(PEER, repeats=1)
    same, ten, ten_partitioned, *_ = [measure(name) for name in RUNS]
    both = ten + ten_partitioned
    print(f"ratio on the same problem: {theirs / same:.0f}, target {TARGET}")
    print(f"ratio to both ten-stage families together: {theirs / both:.1f}, target 1")
    return int(theirs / same < TARGET or theirs < both)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        sys.exit(main())
    print(*(time_sympy() if sys.argv[1] == PEER else time_derive(sys.argv[1])))
