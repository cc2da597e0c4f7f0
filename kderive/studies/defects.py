"""How far one step is from preserving the structure."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from kderive.errors import InputError
from kderive.files import StrPath
from kderive.geometry import System
from kderive.studies import differences, drawing
from kderive.studies.arguments import Array, Counts, real, step_sizes
from kderive.studies.brownian import BrownianPaths
from kderive.studies.differences import SIGNIFICANT
from kderive.studies.observables import matrix_at
from kderive.studies.problem import (
    Params,
    Problem,
    Schemes,
    check_system,
    load_all,
    pose,
    reporting_input,
)
from kderive.studies.progress import Progress, tracking
from kderive.studies.results import Result, index_of
from kderive.studies.tables import StepSize, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHARES = (2**-10, 2**-14, 2**-18)
_BLOCK_DOUBLES = 2**20


def symplectic_defect(
    schemes: Schemes,
    system: System,
    z: ArrayLike,
    h: ArrayLike,
    *,
    paths: int | None = None,
    seed: int | None = 0,
    t: float = 0.0,
    params: Params | None = None,
    progress: Progress = None,
) -> SymplecticDefect:
    """Measure ‖∇φ B(z) ∇φᵀ − B(φ(z))‖ / ‖B(φ(z))‖ for one step φ, in the Frobenius norm.

    It vanishes exactly when ∇φᵀ K(φ) ∇φ = K, and is defined for a degenerate B too. ∇φ comes
    from finite differences of the generated code, whose own error is reported as the resolution.

    Args:
        schemes: A generated module, a list of them, or a mapping from names to them.
        system: The system that they solve.
        z: Where the step starts, of shape (n,) or (paths, n).
        h: One step size or several.
        paths: How many increments to draw. The default is 1,000, or 1 without noise.
        seed: Fixes the increments.
        t: The time at which the step starts.
        params: Values of parameters, each a number or one for each path.
        progress: As in `convergence`.

    >>> import kderive as kd
    >>> system = kd.models.lotka_volterra()
    >>> schemes = [kd.generate(system, name) for name in ("scheme4", "milstein")]
    >>> defect = symplectic_defect(schemes, system, [1, 7], 2**-5, paths=10)
    >>> [bool(defect.largest(name)[0] < 1e-10) for name in defect.schemes]
    [True, False]
    """
    modules = load_all(schemes)
    problem = pose(modules.values(), z, paths, params)
    check_system(system, problem)
    sizes, t = step_sizes(h), real(t, "t")
    noise = BrownianPaths(1, 1, paths=problem.paths, noises=problem.noises, seed=seed)
    unit = np.concatenate(noise.increments())
    width = max(1, _BLOCK_DOUBLES // (6 * len(problem.coordinates) ** 2))

    found = np.empty((len(modules), len(sizes), 2, problem.paths))
    with tracking("Differentiating", found.size // 2, progress) as advance:
        for block in problem.blocks(width):
            part = problem.select(block)
            for s, module in enumerate(modules.values()):
                for i, size in enumerate(sizes.tolist()):
                    step = _Step(module, part, t, size, np.sqrt(size) * unit[:, block])
                    found[s, i, :, block] = _defects(step, system)
                    advance(part.paths)

    largest, resolution = np.moveaxis(np.fmax.reduce(found, axis=-1), -1, 0)
    return SymplecticDefect(
        schemes=tuple(modules),
        h=sizes,
        paths=problem.paths,
        seed=noise.seed,
        _largest=largest,
        _resolution=resolution,
        _failed=np.isnan(found[:, :, 0]).sum(axis=-1),
    )


class _Step:
    """One step with each path's increments fixed, as a map of states of shape (..., paths, n)."""

    def __init__(
        self, module: ModuleType, problem: Problem, t: float, h: float, noise: Array
    ) -> None:
        self.problem = problem
        self._module, self._t, self._h, self._noise = module, t, h, noise

    def __call__(self, z: Array) -> Array:
        batch = z.shape[:-1]
        dW, dH = (np.broadcast_to(d, (*batch, self.problem.noises)) for d in self._noise)
        params = self.problem.params_of(self._module)
        with reporting_input():
            return self._module.step(
                z,
                self._h,
                dW,
                dH=dH,
                t=self._t,
                params={k: np.broadcast_to(v, batch) if v.ndim else v for k, v in params.items()},
                on_failure="flag",
            )


def _defects(step: _Step, system: System) -> Array:
    """Return each path's defect and resolution, at the spacing that resolves it best."""
    z = step.problem.starts
    image = step(z)
    before, after = (matrix_at(system.structure.B, x, step.problem) for x in (z, image))
    size = np.maximum(np.linalg.norm(after, axis=(1, 2)), np.finfo(float).tiny)
    best = np.full((2, len(z)), np.nan)
    for spacings in _spacings(z):
        try:
            images = step(differences.stencil(z, spacings * np.eye(z.shape[1])[:, None]))
        except InputError:  # the stencil reaches out of the domain
            continue
        with np.errstate(all="ignore"):
            jacobians = np.moveaxis(differences.derivatives(images), 1, -1) / spacings[:, None]
            pushed, rougher = jacobians @ before @ jacobians.swapaxes(-1, -2)
            # The two estimates also agree when rounding has swallowed a difference whole.
            rounding = np.spacing(np.abs(image))[..., None] / spacings[:, None]
            blur = rounding @ np.abs(before) @ (np.abs(jacobians[0]) + rounding).swapaxes(-1, -2)
            blur *= 1 - np.eye(z.shape[1])  # the diagonal of a skew product is zero anyway
            defect, *doubts = np.linalg.norm([pushed - after, pushed - rougher, blur], axis=(2, 3))
            found = np.array([defect, sum(doubts)]) / size
        better = (found[1] < best[1]) | np.isnan(best[1])
        best[:, better] = found[:, better]
    return best


def _spacings(z: Array) -> list[Array]:
    """List spacings relative to each coordinate, as suits a population, and to the whole state."""
    largest = np.abs(z).max(axis=1, keepdims=True)
    common = np.broadcast_to(np.where(largest == 0, 1, largest), z.shape)
    return [
        share * scale
        for scale in (np.where(z == 0, common, np.abs(z)), common)
        for share in _SHARES
    ]


class SymplecticDefect(Result):
    """What `symplectic_defect` returns. A `scheme` may be left out if there is only one.

    Attributes:
        schemes: The schemes' names.
        h: The step sizes, from the largest.
        paths: How many increments were drawn.
        seed: The seed that draws them again.
    """

    schemes: tuple[str, ...]
    h: Array
    paths: int
    seed: int
    _largest: Array  # (schemes, h)
    _resolution: Array
    _failed: Counts

    def largest(self, scheme: str | None = None) -> Array:
        """Return the largest defect among the steps that did not fail, at each step size."""
        return self._largest[index_of(scheme, self.schemes)]

    def resolution(self, scheme: str | None = None) -> Array:
        """Return about how large a defect the finite differences alone could give."""
        return self._resolution[index_of(scheme, self.schemes)]

    def failed(self, scheme: str | None = None) -> Counts:
        """Return how many steps failed at each step size."""
        return self._failed[index_of(scheme, self.schemes)]

    @property
    def table(self) -> Table:
        """A row for each scheme and step size."""
        rows = tuple(
            (name, StepSize(h), float(largest), float(resolution), int(failed))
            for name in self.schemes
            for h, largest, resolution, failed in zip(
                self.h, self.largest(name), self.resolution(name), self.failed(name), strict=True
            )
        )
        return Table(
            f"K-symplectic defect of one step: {self.paths:,} draws, seed {self.seed}",
            ("scheme", "h", "largest defect", "resolution", "failed"),
            rows,
            (f"A defect under {SIGNIFICANT} times the resolution cannot be told from zero.",),
        )

    def plot(self, path: StrPath | None = None, *, ax: Axes | None = None) -> Figure:
        """Plot the largest defect against h, over a band of what cannot be told from zero."""
        [ax] = drawing.panels(ax)
        drawing.step_axis(ax, self.h)
        drawing.log_scale(ax, self._largest)
        for s, name in enumerate(self.schemes):
            entry = drawing.with_failures(name, int(self._failed[s].max()), "up to ")
            drawing.series(ax, self.h, self._largest[s], s, entry)
        drawing.unresolved_band(ax, self.h, SIGNIFICANT * np.fmax.reduce(self._resolution))
        drawing.label(ax, "step size $h$", "largest K-symplectic defect of a step")
        return drawing.finish(ax, path)
