"""Time the exact order of Gauss methods, against NodePy for three stages.

Run it where both are installed (NodePy needs `six`):  python benchmarks/order.py

Each measurement is the first call in a fresh process, so no cache helps either side. Imports are
left out of the time, and building the tableau is part of it.
"""

import subprocess
import sys
import time

TARGET = 50
REPEATS = 3

GAUSS_ROWS = [
    ["5/36", "2/9 - sqrt(15)/15", "5/36 - sqrt(15)/30"],
    ["5/36 + sqrt(15)/24", "2/9", "5/36 - sqrt(15)/24"],
    ["5/36 + sqrt(15)/30", "2/9 + sqrt(15)/15", "5/36"],
]
GAUSS_WEIGHTS = ["5/18", "4/9", "5/18"]


def prepare(task):
    """Import what the task needs, and return the work to time."""
    if task == "nodepy":
        import numpy as np
        import sympy as sp
        from nodepy.runge_kutta_method import RungeKuttaMethod

        def exact(entries):
            return np.array(sp.Matrix(entries)).squeeze()

        return lambda: RungeKuttaMethod(exact(GAUSS_ROWS), exact(GAUSS_WEIGHTS)).order(mode="exact")

    from kderive import Tableau, catalog

    if task == "kderive":
        return lambda: Tableau(GAUSS_ROWS, GAUSS_WEIGHTS).deterministic_order()
    return lambda: catalog.get(task).deterministic_order()


def measure(task, order):
    """Return the best time of a task over fresh processes, checking its answer."""
    times = []
    for _ in range(REPEATS):
        command = [sys.executable, __file__, task]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        found, seconds = output.split()[-2:]
        if int(found) != order:
            sys.exit(f"{task} gave order {found}, expected {order}")
        times.append(float(seconds))
    return min(times)


def main():
    """Print the times, and fail if the ratio misses its target."""
    theirs, ours = measure("nodepy", 6), measure("kderive", 6)
    print(f"three-stage Gauss, NodePy   {theirs:8.3f} s")
    print(f"three-stage Gauss, kderive  {ours:8.3f} s")
    print(f"ratio {theirs / ours:.0f}, target {TARGET}")
    for stages in (5, 8):
        print(f"gauss-{stages}, built and checked  {measure(f'gauss-{stages}', 2 * stages):8.3f} s")
    return int(theirs / ours < TARGET)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        sys.exit(main())
    work = prepare(sys.argv[1])
    start = time.perf_counter()
    print(work(), time.perf_counter() - start)
