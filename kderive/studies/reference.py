"""The choice of a reference among the schemes of a study."""

from collections.abc import Mapping
from types import ModuleType

import numpy as np

from kderive.studies import runs
from kderive.studies.arguments import count_steps
from kderive.studies.brownian import BrownianPaths
from kderive.studies.problem import Problem, strong_order

_PILOT_PATHS = 32
_PILOT_STEPS = 256


def most_accurate(
    modules: Mapping[str, ModuleType], problem: Problem, span: tuple[float, float], h: float
) -> ModuleType:
    """Return the scheme of highest order, K-symplectic if possible, whatever order they come in.

    Among equals, it is the one with the least error in a short run with steps of size `h`.
    """
    ranks = {name: (strong_order(m) or 0, m.SYMPLECTIC) for name, m in modules.items()}
    tied = [modules[name] for name in sorted(modules) if ranks[name] == max(ranks.values())]
    if len(tied) == 1:
        return tied[0]
    return tied[int(np.argmin(_pilot_errors(tied, problem, span, h)))]


def name_of(reference: ModuleType, modules: Mapping[str, ModuleType]) -> str:
    """Return what the study calls the reference."""
    return next((name for name, m in modules.items() if m is reference), str(reference.SCHEME))


def _pilot_errors(
    modules: list[ModuleType], problem: Problem, span: tuple[float, float], h: float
) -> list[float]:
    """Return each scheme's median gap between steps h and h/2. A failed path's gap is infinite."""
    t0, t_end = span
    total = count_steps(t0, t_end, h)
    steps, h = min(total, _PILOT_STEPS), (t_end - t0) / total
    few = problem.select(np.arange(_PILOT_PATHS) * problem.paths // _PILOT_PATHS)
    noise = BrownianPaths(t0 + steps * h, h / 2, paths=few.paths, noises=few.noises, t0=t0)
    trials = [runs.Run(m, n, np.array([n])) for m in modules for n in (steps, 2 * steps)]
    last = np.empty((len(trials), 1, *few.starts.shape))
    for piece in runs.march(trials, few, noise, slice(0, few.paths), lambda _: None):
        last[piece.run, piece.rows] = piece.z
    with np.errstate(all="ignore"):
        gaps = np.linalg.norm(last[::2, 0] - last[1::2, 0], axis=-1)
        return [float(np.median(np.where(np.isnan(gap), np.inf, gap))) for gap in gaps]
