"""Time and peak memory of ensembles of a million and of ten million paths.

    python benchmarks/ensembles.py [--paths 1000000 10000000] [--steps 64]

Scheme 4 runs on the Lotka–Volterra test problem, with means and variances at 17 times. The peer
keeps those times of every path with `integrate`, and reduces them with NumPy. Each measurement
has a fresh process, and leaves out imports, generation, compilation and a cluster's start. Peak
memory is resident memory, summed over the workers and this process. It needs Linux or macOS.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from importlib.util import find_spec

import numpy as np

import kderive as kd
from kderive import studies

PEER = "keep every path"
ENGINES = {PEER: "numpy", "in process": "numpy", "Numba": "numba", "Dask, 2 workers": "distributed"}
PEER_LIMIT = 2_000_000  # paths; the peer needs about 0.5 kB for each
SAVE_AT = np.linspace(0, 1, 17)


def peak_memory():
    """Return this process's peak resident memory in MiB."""
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def local_client(stack):
    """Start a cluster of two workers that listens on this machine alone."""
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    return stack.enter_context(Client(stack.enter_context(cluster)))


def measure(engine, paths, steps):
    """Return the seconds, the peak memory and the mean of x at the end."""
    backend = "numba" if engine == "Numba" else "numpy"
    module = kd.generate(kd.models.lotka_volterra(), "scheme4", backend=backend).load()
    problem = ([1, 7], 1, 1 / steps)

    def run(count):
        options = {"paths": count, "seed": 0, "save_at": SAVE_AT}
        if engine == PEER:
            z = module.integrate(*problem, **options).z
            z.var(axis=1)
            return z.mean(axis=1)[-1, 0]
        result = studies.ensemble(module, *problem, executor=client, progress=False, **options)
        return result.mean("x").value[-1]

    with ExitStack() as stack:
        client = local_client(stack) if ENGINES[engine] == "distributed" else None
        run(100_000)
        began = time.perf_counter()
        mean = run(paths)
        seconds = time.perf_counter() - began
        workers = client.run(peak_memory).values() if client else ()
        return seconds, peak_memory() + sum(workers), mean


def main():
    """Print a row for each engine and number of paths."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--paths", type=int, nargs="+", default=[10**6, 10**7])
    parser.add_argument("--steps", type=int, default=64, help="a multiple of 16")
    arguments = parser.parse_args()

    print(f"{'':16}{'paths':>12}{'seconds':>9}{'ns a step':>11}{'to peer':>9}{'MiB':>7}  mean of x")
    peer_cost = np.nan
    for engine, package in ENGINES.items():
        for paths in arguments.paths:
            if not find_spec(package) or (engine == PEER and paths > PEER_LIMIT):
                continue
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, memory, mean = pool.submit(
                    measure, engine, paths, arguments.steps
                ).result()
            cost = 1e9 * seconds / (paths * arguments.steps)
            peer_cost = cost if engine == PEER else peer_cost
            print(
                f"{engine:16}{paths:12,}{seconds:9.2f}{cost:11.1f}{cost / peer_cost:9.2f}"
                f"{memory:7.0f}  {mean:.16g}",
                flush=True,
            )


if __name__ == "__main__":
    main()
