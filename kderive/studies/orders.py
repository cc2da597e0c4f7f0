"""Strong and weak convergence on shared noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kderive.files import StrPath
from kderive.studies import comparison, drawing
from kderive.studies.arguments import Array, Counts, count_steps, real, step_sizes
from kderive.studies.comparison import KINDS, Reference, kind_index
from kderive.studies.estimates import Estimate, Order, fit_slope, tail_notes
from kderive.studies.labels import name_lines
from kderive.studies.observables import Observables
from kderive.studies.problem import Params, Schemes, strong_order, weak_order
from kderive.studies.progress import Progress
from kderive.studies.results import Result, index_of
from kderive.studies.runs import Run
from kderive.studies.tables import Fixed, Precise, StepSize, Table, show_step
from kderive.studies.work import WorkPrecision

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ABOVE_REFERENCE = 4  # an error is fitted only if it is this many times the reference's own
_ABOVE_NOISE = 3  # and a weak error only if it is this many standard errors from zero
_MOST_FAILED = 0.05  # and only if no more than this share of the paths failed
_BETTER_REFERENCE = (
    "The reference's error hides some step sizes. To fit them, give a smaller h_reference, or a "
    "more accurate scheme as reference."
)


def convergence(
    schemes: Schemes,
    z0: ArrayLike,
    t_end: float,
    h: ArrayLike | None = None,
    *,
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
) -> Convergence:
    """Measure the errors at `t_end` for several step sizes, and fit their orders.

    Every scheme and step size sees the same Brownian paths. Memory grows with neither the number
    of paths nor that of steps.

    Args:
        schemes: A generated module, a list of them, or a mapping from names to them.
        z0: The start, of shape (n,) or (paths, n).
        t_end: The time at which errors are measured.
        h: The step sizes. By default they give 16, 32, …, 512 steps.
        paths: How many paths. The default is 1,000, or 1 for a system without noise.
        seed: Fixes the noise.
        reference: A generated module, by default the scheme of the highest order, with ties
            settled by a short run. Or the exact solution, as a function of (z0, t, W) with shapes
            (paths, n), () and (paths, m).
        h_reference: The reference's step size. By default it is 16 times smaller than the
            smallest `h`, or 64 times for a reference of order 1/2.
        observables: The weak error is the Euclidean norm of the errors in their means. Each is
            a formula or a function of z. By default they are the coordinates.
        norm: The norm in which two states are compared: 1, 2 or `math.inf`.
        t0: The first time.
        params: Values of parameters, each a number or one for each path.
        truncate: Cut off the schemes' increments, as `integrate` does. Not the reference's.
        progress: None shows a bar on a terminal or in a notebook, True always and False never.
            A function is called with the work done and its total.

    >>> import kderive as kd
    >>> scheme = kd.generate(kd.models.lotka_volterra(), "scheme4")
    >>> order = convergence(scheme, [1, 7], 1, [2**-5, 2**-6, 2**-7]).order()
    >>> order.low < order.predicted == 1 < order.high
    True
    """
    t0, t_end = real(t0, "t0"), real(t_end, "t_end")
    sizes = (t_end - t0) / 2.0 ** np.arange(4, 10) if h is None else step_sizes(h)
    modules, truth, problem = comparison.prepare(
        schemes, reference, z0, paths, params, (t0, t_end), float(sizes[-1])
    )
    noise = comparison.fine_noise(truth, problem, (t0, t_end), sizes, h_reference, seed)
    levels = [count_steps(t0, t_end, size) for size in sizes.tolist()]
    trials = [Run(m, n, np.array([n]), truncate) for m in modules.values() for n in levels]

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

    def by_scheme(values: Sequence[Any]) -> Any:
        return np.reshape(values, (len(modules), len(sizes), *np.shape(values[0])))

    estimates = [[part[..., 0, :] for part in tally.errors()] for tally in found.tallies]
    errors, standard, replicates = map(by_scheme, zip(*estimates, strict=True))
    failed = by_scheme([tally.failed[0] for tally in found.tallies])
    own_error, is_random = found.reference_error[0], problem.noises > 0
    if problem.paths == 1 and not is_random:
        standard, replicates = np.zeros_like(errors), None
    measured = np.isfinite(errors) & (failed <= _MOST_FAILED * problem.paths)[..., None]
    measured[..., 2] &= errors[..., 2] > _ABOVE_NOISE * standard[..., 2]
    usable = measured & (errors > _ABOVE_REFERENCE * own_error)
    orders = tuple(
        _fit(
            sizes,
            errors[s, :, k],
            None if replicates is None else replicates[s, ..., k],
            usable[s, :, k],
            own_error[k],
            (weak_order if kind == "weak" else strong_order)(module),
        )
        for s, module in enumerate(modules.values())
        for k, kind in enumerate(KINDS)
    )
    shares = dict(zip(modules, by_scheme([t.shares()[0] for t in found.tallies]), strict=True))
    return Convergence(
        schemes=tuple(modules),
        h=sizes,
        paths=problem.paths,
        seed=noise.seed,
        _t_end=t_end,
        _setting=found.description,
        _errors=errors,
        _standard=standard,
        _failed=failed,
        _orders=orders,
        _reference_error=own_error,
        _needs_better_reference=bool((measured & ~usable & found.is_improvable).any()),
        _seconds=by_scheme([tally.seconds for tally in found.tallies]),
        _notes=(
            *comparison.failure_notes(int(failed.sum()), int(found.reference_failed[0])),
            *tail_notes(shares, [f"h = {show_step(size)}" for size in sizes], problem.paths),
        ),
    )


def _fit(
    h: Array,
    errors: Array,
    replicates: Array | None,
    usable: Any,
    bias: float,
    predicted: float | None,
) -> Order:
    """Fit the longest run of usable step sizes, so that no chance survivor has a say."""
    stretches = np.split(np.arange(len(h)), np.flatnonzero(np.diff(usable)) + 1)
    used = max((part for part in stretches if usable[part[0]]), key=len, default=np.arange(0))
    if len(used) < 2:
        return Order(math.nan, math.nan, math.nan, predicted, ())
    left_out = None if replicates is None else replicates[used].T
    return Order(*fit_slope(h[used], errors[used], left_out, bias), predicted, (*h[used].tolist(),))


class Convergence(Result):
    """What `convergence` returns. It prints as the errors and the fitted orders.

    Where a method takes a `scheme`, its name may be left out if there is only one. A `kind` is
    "L1" for E|e|, "L2" for √E|e|², or "weak".

    Attributes:
        schemes: The schemes' names.
        h: The step sizes, from the largest.
        paths: How many paths were run.
        seed: The seed that draws them again.
    """

    schemes: tuple[str, ...]
    h: Array
    paths: int
    seed: int
    _t_end: float
    _setting: str
    _errors: Array  # (schemes, h, kinds)
    _standard: Array
    _failed: Counts
    _orders: tuple[Order, ...]
    _reference_error: Array
    _notes: tuple[str, ...]
    _needs_better_reference: bool
    _seconds: Array

    def error(self, scheme: str | None = None, *, kind: str = "L1") -> Estimate:
        """Return the error at each step size, over the paths that did not fail."""
        at = np.s_[index_of(scheme, self.schemes), :, kind_index(kind)]
        return Estimate(self._errors[at], self._standard[at])

    def order(self, scheme: str | None = None, *, kind: str = "L1") -> Order:
        """Return the fitted order, with its 95% interval and the order that theory predicts."""
        return self._orders[index_of(scheme, self.schemes) * len(KINDS) + kind_index(kind)]

    def failed(self, scheme: str | None = None) -> Counts:
        """Return how many paths failed at each step size."""
        return self._failed[index_of(scheme, self.schemes)]

    def reference_error(self, *, kind: str = "L1") -> float:
        """Return an estimate of the reference's own error, from a run at twice its step size."""
        return float(self._reference_error[kind_index(kind)])

    def work_precision(self, *, kind: str = "L1") -> WorkPrecision:
        """Return the errors beside the time that each scheme took, without drawing its noise."""
        return WorkPrecision(
            schemes=self.schemes,
            h=self.h,
            _kind=kind,
            _setting=self._setting,
            _errors=self._errors[..., kind_index(kind)],
            _standard=self._standard[..., kind_index(kind)],
            _failed=self._failed,
            _seconds=self._seconds,
        )

    @property
    def table(self) -> Table:
        """The errors, a row for each scheme and step size."""
        rows = tuple(
            (
                name,
                StepSize(h),
                *map(Estimate, self._errors[s, i].tolist(), self._standard[s, i].tolist()),
                int(self._failed[s, i]),
            )
            for s, name in enumerate(self.schemes)
            for i, h in enumerate(self.h)
        )
        own = ", ".join(f"{self.reference_error(kind=kind):.1e} ({kind})" for kind in KINDS)
        return Table(
            f"Errors at t = {self._t_end:g}: {self._setting}",
            ("scheme", "h", *(f"{kind} error" for kind in KINDS), "failed"),
            rows,
            (f"The reference's own error is about {own}.", *self._notes),
        )

    @property
    def orders(self) -> Table:
        """The fitted orders, a row for each scheme and kind of error."""
        rows = []
        for name in self.schemes:
            for kind in KINDS:
                fit = self.order(name, kind=kind)
                predicted = None if fit.predicted is None else Precise(fit.predicted)
                ends = map(StepSize, (fit.h[0], fit.h[-1])) if fit.h else (None, None)
                rows.append(
                    (name, kind, predicted, *map(Fixed, (fit.value, fit.low, fit.high)), *ends)
                )
        omission = (
            f"A fit leaves out errors under {_ABOVE_REFERENCE} times the reference's, weak errors "
            f"within {_ABOVE_NOISE} standard errors of zero, and step sizes at which over "
            f"{round(100 * _MOST_FAILED)}% of the paths failed."
        )
        return Table(
            "Fitted orders, with 95% intervals",
            ("scheme", "error", "predicted", "fitted", "low", "high", "from h", "to h"),
            tuple(rows),
            (omission,) * any(len(fit.h) < len(self.h) for fit in self._orders)
            + (_BETTER_REFERENCE,) * self._needs_better_reference,
        )

    def plot(
        self, path: StrPath | None = None, *, kind: str = "L1", ax: Axes | None = None
    ) -> Figure:
        """Plot the errors against h, with two standard errors and the predicted slopes.

        Args:
            path: Where to save the figure, in the format that its ending names.
            kind: "L1", "L2" or "weak".
            ax: Axes to draw on, instead of a new figure.
        """
        [ax] = drawing.panels(ax, height=4.6 + 0.2 * len(self.schemes))
        drawing.step_axis(ax, self.h)
        drawing.log_scale(ax, self._errors[..., kind_index(kind)])
        predictions: dict[float, list[Array]] = {}
        for s, name in enumerate(self.schemes):
            error, fit = self.error(name, kind=kind), self.order(name, kind=kind)
            entry = drawing.with_failures(name, int(self._failed[s].max()), "up to ")
            drawing.error_bars(ax, self.h, error, s, f"{entry}: {fit}")
            if fit.predicted and len(self.h) > 1:
                predictions.setdefault(fit.predicted, []).append(error.value)
        guides = {
            f"slope {Fraction(order)}": drawing.slope_guide(ax, self.h, order, curves)
            for order, curves in predictions.items()
        }
        floor = _ABOVE_REFERENCE * self.reference_error(kind=kind)
        if (self._errors[..., kind_index(kind)] <= floor).any() and 0 < floor < math.inf:
            ax.axhline(
                floor, color=drawing.GUIDE, linestyle=":", label="limit set by the reference"
            )
        drawing.label(ax, "step size $h$", f"{drawing.ERRORS[kind]} at $t = {self._t_end:g}$")
        drawing.legend_below(ax, "fitted order [95% interval]")
        name_lines(ax, {name: ends for name, ends in guides.items() if ends is not None})
        return drawing.finish(ax, path)

    def _tables(self) -> list[Table]:
        return [self.table, self.orders]

    def _key(self) -> Any:
        return super()._key()[:-1]  # timings differ between equal studies
