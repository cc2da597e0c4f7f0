"""Show how time and memory grow with ten times the paths, the steps and the lattice sites.

    python benchmarks/scaling.py [numpy|numba]

Each size runs in a fresh process. Time includes building the model, the proofs, generation and
compilation. Memory is the growth of the process's peak beyond what the imports took.
"""

import resource
import subprocess
import sys
import time

import numpy as np

SIZES = {"paths": 200_000, "steps": 4096, "sites": 8}


def measure(backend, what, size):
    """Print the seconds to generate and to run one size, and the megabytes that it took."""
    from kderive import generate, models

    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    if backend == "numba":
        import numba  # noqa: F401

    memory, started = peak(), time.perf_counter()
    if what == "sites":
        system, scheme, h = models.ablowitz_ladik(size), "scheme1", 0.05 / size**2
        start, paths, steps = np.random.default_rng(0).normal(size=2 * size), 1024, 64
    else:
        system, scheme, h, start = models.lotka_volterra(), "scheme4", 2.0**-11, [1, 7]
        paths, steps = (size, 256) if what == "paths" else (16_384, size)
    module = generate(system, scheme, backend=backend).load()
    module.integrate(start, h, h, paths=2, seed=0)
    generated = time.perf_counter()
    module.integrate(start, steps * h, h, paths=paths, seed=0, save_at=[steps * h])
    print(generated - started, time.perf_counter() - generated, peak() - memory)


def long_run(backend):
    """Count the flagged paths among 100,000 of Scheme 1 to T = 20."""
    from kderive import generate, models

    module = generate(models.lotka_volterra(), "scheme1", backend=backend).load()
    options = {"paths": 100_000, "seed": 0, "save_at": [20], "on_failure": "flag"}
    solution = module.integrate([1, 7], 20, 2.0**-6, **options)
    positive = (np.isfinite(solution.z[0]) & (solution.z[0] > 0)).all(axis=1)
    print(
        f"Scheme 1 to T = 20: {positive.sum()} finite and positive, {solution.failed.sum()} flagged"
    )


def main(backend="numpy"):
    """Measure each size and ten times that."""
    print(f"{backend:16} {'generate s':>10} {'run s':>8} {'total s':>8} {'MB':>8}")
    for what, small in SIZES.items():
        rows = []
        for size in (small, 10 * small):
            command = [sys.executable, __file__, backend, what, str(size)]
            generating, running, memory = map(float, subprocess.check_output(command).split())
            rows.append(np.array([generating, running, generating + running, memory]))
            print(f"{size:>9} {what:6} " + "{:10.2f} {:8.2f} {:8.2f} {:8.0f}".format(*rows[-1]))
        print(f"{'ratio':>16} " + "{:10.1f} {:8.1f} {:8.1f} {:8.1f}".format(*rows[1] / rows[0]))
    long_run(backend)


if __name__ == "__main__":
    if len(sys.argv) == 4:
        measure(sys.argv[1], sys.argv[2], int(sys.argv[3]))
    else:
        main(*sys.argv[1:])
