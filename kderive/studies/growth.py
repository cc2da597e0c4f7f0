"""How errors grow with time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from kderive.errors import InputError
from kderive.files import StrPath
from kderive.studies import comparison, drawing
from kderive.studies.arguments import Array, Counts, count_steps, real, saved_steps
from kderive.studies.comparison import KINDS, Reference, kind_index
from kderive.studies.estimates import Estimate, tail_notes
from kderive.studies.observables import Observables
from kderive.studies.problem import Params, Schemes
from kderive.studies.progress import Progress
from kderive.studies.results import Result, index_of
from kderive.studies.runs import Run
from kderive.studies.tables import Precise, Table, show_step

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def error_growth(
    schemes: Schemes,
    z0: ArrayLike,
    t_end: float,
    h: float,
    *,
    save_at: ArrayLike | None = None,
    paths: int | None = None,
    seed: int | None = 0,
    reference: Reference = None,
    h_reference: float | None = None,
    observables: Observables | None = None,
    norm: float = 2,
    t0: float = 0.0,
    params: Params | None = None,
    truncate: bool = False,
    progress: Progress = None,
) -> ErrorGrowth:
    """Measure the errors of one step size at several times, on shared noise.

    The times are `save_at`, or else up to 20 that are evenly spaced. The other arguments are
    those of `convergence`.

    >>> import kderive as kd
    >>> scheme = kd.generate(kd.models.lotka_volterra(), "scheme4")
    >>> error_growth(scheme, [1, 7], 1, 2**-6, save_at=[0.5, 1]).error().value.round(3)
    array([0.006, 0.004])
    """
    t0, t_end, h = real(t0, "t0"), real(t_end, "t_end"), real(h, "h")
    modules, truth, problem = comparison.prepare(
        schemes, reference, z0, paths, params, (t0, t_end), h
    )
    steps = count_steps(t0, t_end, h)
    saved = saved_steps(save_at, t0, h, steps, most=20)
    saved = saved[saved > 0]
    if not saved.size:
        raise InputError(f"save_at must hold a time after t0 = {t0}, where there is no error yet")
    noise = comparison.fine_noise(truth, problem, (t0, t_end), np.array([h]), h_reference, seed)
    trials = [Run(module, steps, saved, truncate) for module in modules.values()]

    found = comparison.compare(
        trials,
        truth,
        problem,
        noise,
        modules=modules,
        observables=observables,
        norm=norm,
        progress=progress,
    )

    times = t0 + h * saved
    errors, standard, _ = zip(*(tally.errors() for tally in found.tallies), strict=True)
    failed = np.array([tally.failed for tally in found.tallies])
    shares = {name: tally.shares() for name, tally in zip(modules, found.tallies, strict=True)}
    return ErrorGrowth(
        schemes=tuple(modules),
        t=times,
        paths=problem.paths,
        seed=noise.seed,
        _title=f"Errors with h = {show_step(h)}: {found.description}",
        _errors=np.array(errors),
        _standard=np.array(standard),
        _failed=failed,
        _reference_error=found.reference_error,
        _notes=(
            *comparison.failure_notes(int(failed.sum()), int(found.reference_failed[-1])),
            *tail_notes(shares, [f"t = {t:g}" for t in times], problem.paths),
        ),
    )


class ErrorGrowth(Result):
    """What `error_growth` returns. Its methods mirror those of `Convergence`.

    Attributes:
        schemes: The schemes' names.
        t: The times.
        paths: How many paths were run.
        seed: The seed that draws them again.
    """

    schemes: tuple[str, ...]
    t: Array
    paths: int
    seed: int
    _title: str
    _errors: Array  # (schemes, t, kinds)
    _standard: Array
    _failed: Counts
    _reference_error: Array
    _notes: tuple[str, ...]

    def error(self, scheme: str | None = None, *, kind: str = "L1") -> Estimate:
        """Return the error at each time, over the paths that have not failed."""
        at = np.s_[index_of(scheme, self.schemes), :, kind_index(kind)]
        return Estimate(self._errors[at], self._standard[at])

    def failed(self, scheme: str | None = None) -> Counts:
        """Return how many paths have failed by each time."""
        return self._failed[index_of(scheme, self.schemes)]

    def reference_error(self, *, kind: str = "L1") -> Array:
        """Return an estimate of the reference's own error at each time."""
        return self._reference_error[:, kind_index(kind)]

    @property
    def table(self) -> Table:
        """The errors, a row for each scheme and time."""
        rows = tuple(
            (
                name,
                Precise(t),
                *map(Estimate, self._errors[s, i].tolist(), self._standard[s, i].tolist()),
                float(self._reference_error[i, 0]),
                int(self._failed[s, i]),
            )
            for s, name in enumerate(self.schemes)
            for i, t in enumerate(self.t)
        )
        errors = [f"{kind} error" for kind in KINDS]
        columns = ("scheme", "t", *errors, "reference L1", "failed")
        return Table(self._title, columns, rows, self._notes)

    def plot(
        self, path: StrPath | None = None, *, kind: str = "L1", ax: Axes | None = None
    ) -> Figure:
        """Plot the errors against time, with two standard errors and the reference's own error."""
        [ax] = drawing.panels(ax)
        drawing.log_scale(ax, self._errors[..., kind_index(kind)])
        for s, name in enumerate(self.schemes):
            entry = drawing.with_failures(name, int(self._failed[s, -1]))
            drawing.error_bars(ax, self.t, self.error(name, kind=kind), s, entry)
        own = drawing.positive(self.reference_error(kind=kind))
        if (own > np.nan_to_num(self._errors[..., kind_index(kind)]) / 1000).any():
            ax.plot(self.t, own, color=drawing.GUIDE, linewidth=0.9, label="reference (estimated)")
        drawing.label(ax, "time $t$", drawing.ERRORS[kind])
        return drawing.finish(ax, path)
