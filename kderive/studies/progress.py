"""A progress bar for long work, on a terminal or in a notebook."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from kderive.errors import InputError

Progress = Callable[[int, int], object] | bool | None
Advance = Callable[[int], None]

_PATIENCE = 0.5  # seconds of work before a bar appears


@contextmanager
def tracking(label: str, total: int, progress: Progress) -> Iterator[Advance]:
    """Give a function that is told of each piece of work done, out of `total`.

    With None, a bar appears on standard error if somebody can see it. True always shows one and
    False never does. A function is called with the work done and its total.
    """
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be None, True, False or a function, got {progress!r}")
    console = Console(stderr=True)
    watched = progress is None and (console.is_terminal or console.is_jupyter)
    bar = bars.Progress(
        bars.TextColumn(label),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        console=console,
        transient=progress is None,
        redirect_stdout=False,
    )
    task, done, began = bar.add_task(label, total=total), 0, time.monotonic()

    def advance(amount: int) -> None:
        nonlocal done
        done += amount
        if callable(progress):
            progress(done, total)
        elif progress or (watched and time.monotonic() - began >= _PATIENCE):
            bar.update(task, completed=done)
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
