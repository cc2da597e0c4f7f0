"""Work against precision."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kderive.files import StrPath
from kderive.studies import drawing
from kderive.studies.arguments import Array, Counts
from kderive.studies.estimates import Estimate
from kderive.studies.results import Result, index_of
from kderive.studies.tables import StepSize, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class WorkPrecision(Result):
    """What `Convergence.work_precision` returns: each error beside the time that it took.

    Attributes:
        schemes: The schemes' names.
        h: The step sizes, from the largest.
    """

    schemes: tuple[str, ...]
    h: Array
    _kind: str
    _setting: str
    _errors: Array  # (schemes, h)
    _standard: Array
    _failed: Counts
    _seconds: Array

    def seconds(self, scheme: str | None = None) -> Array:
        """Return the processor time at each step size, without compilation or drawing noise."""
        return self._seconds[index_of(scheme, self.schemes)]

    @property
    def table(self) -> Table:
        """A row for each scheme and step size."""
        rows = tuple(
            (
                name,
                StepSize(h),
                float(self._seconds[s, i]),
                Estimate(float(self._errors[s, i]), float(self._standard[s, i])),
                int(self._failed[s, i]),
            )
            for s, name in enumerate(self.schemes)
            for i, h in enumerate(self.h)
        )
        columns = ("scheme", "h", "seconds", f"{self._kind} error", "failed")
        return Table(f"Work against precision: {self._setting}", columns, rows)

    def plot(self, path: StrPath | None = None, *, ax: Axes | None = None) -> Figure:
        """Plot the error against the time, on `ax` if given, and save it to `path` if given."""
        [ax] = drawing.panels(ax)
        ax.set_xscale("log")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.locator_params(axis="x", subs=(1, 3))
        ax.xaxis.set_major_formatter("{x:g}")
        drawing.log_scale(ax, self._errors)
        for s, name in enumerate(self.schemes):
            error = Estimate(self._errors[s], self._standard[s])
            entry = drawing.with_failures(name, int(self._failed[s].max()), "up to ")
            drawing.error_bars(ax, self._seconds[s], error, s, entry)
        drawing.label(ax, "processor time for all paths (s)", drawing.ERRORS[self._kind])
        return drawing.finish(ax, path)
