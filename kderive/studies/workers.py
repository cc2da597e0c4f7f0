"""An ensemble's tasks, and running them here or on an executor."""

import inspect
import pickle
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from kderive.codegen.module import load_source
from kderive.errors import InputError
from kderive.studies.arguments import Array, Counts
from kderive.studies.moments import Moments
from kderive.studies.observables import Observable
from kderive.studies.problem import Problem, reporting_input
from kderive.studies.progress import Advance

# Results that come early wait for those before them, so few enough tasks are out at once.
_PENDING_TASKS = (16, 512)
_PENDING_DOUBLES = 2**24


@dataclass(frozen=True, eq=False)
class Task:
    """Some consecutive paths of an ensemble, and what to measure on them.

    Attributes:
        problem: The paths.
        first_path: The index of the first among all the ensemble's paths.
        block: How many paths each summary covers.
        h: The step size.
        times: The times at which to measure.
        options: Further arguments of `integrate`.
        observables: What to measure.
        from_start: Whether to measure the distance of each observable from its first value.
    """

    problem: Problem
    first_path: int
    block: int
    h: float
    times: Array
    options: dict[str, Any]
    observables: tuple[Observable, ...]
    from_start: bool = False

    @property
    def work(self) -> int:
        """The number of path-steps."""
        return self.problem.paths * round((self.times[-1] - self.options["t0"]) / self.h)


@dataclass(frozen=True, eq=False)
class Summary:
    """What some paths gave.

    Attributes:
        moments: Those of the observables, of shape (observables, times).
        failed: How many paths had failed by each time.
    """

    moments: Moments
    failed: Counts

    def merge(self, other: "Summary") -> "Summary":
        """Join the summaries of two sets of paths."""
        return Summary(self.moments.merge(other.moments), self.failed + other.failed)


def summarise(
    module: ModuleType, task: Task, report: Advance, threads: int | None
) -> list[Summary]:
    """Integrate a task's paths, and return a summary of each block of them."""
    summaries, reported = [], 0

    def relay(done: int, total: int) -> None:
        nonlocal reported
        report(done - reported)
        reported = 0 if done == total else done

    for block in task.problem.blocks(task.block):
        part = task.problem.select(block)
        with reporting_input():
            z = module.integrate(
                part.z0,
                task.times[-1],
                task.h,
                paths=part.paths,
                first_path=task.first_path + block.start,
                save_at=task.times,
                params=part.params_of(module),
                on_failure="flag",
                progress=relay,
                threads=threads,
                **task.options,
            ).z
        alive = ~np.isnan(z[..., 0])
        values = np.array([f(z, task.times[:, None], part) for f in task.observables])
        if task.from_start:
            first = np.array([f(part.starts, task.options["t0"], part) for f in task.observables])
            with np.errstate(invalid="ignore"):
                values = np.abs(values - first[:, None])
        summaries.append(Summary(Moments.of(values, alive), (~alive).sum(axis=1)))
    return summaries


def run_here(
    module: ModuleType, tasks: Iterable[Task], advance: Advance
) -> Generator[Summary, None, None]:
    """Yield the summaries of all blocks in order, computed in this process."""
    for task in tasks:
        yield from summarise(module, task, advance, None)


def run_on(
    executor: Any, module: ModuleType, tasks: Iterable[Task], advance: Advance
) -> Generator[Summary, None, None]:
    """Yield the summaries of all blocks in order, whichever worker finishes first.

    Closing the iterator cancels the tasks that are left. The executor stays open.
    """
    pool = _as_executor(executor)
    # Threads share the module, and are the only workers that can be stopped within a task.
    stop = threading.Event() if isinstance(pool, ThreadPoolExecutor) else None
    code = module if stop else _source_of(module)
    pending: deque[tuple[Future[list[Summary]], int]] = deque()

    def oldest() -> list[Summary]:
        future, work = pending[0]
        summaries = future.result()
        pending.popleft()
        advance(work)
        return summaries

    try:
        for task in tasks:
            if isinstance(pool, ProcessPoolExecutor) and not task.first_path:
                _check_pickles(task.observables)
            pending.append((pool.submit(_work, code, task, stop), task.work))
            if len(pending) >= _window(task):
                yield from oldest()
        while pending:
            yield from oldest()
    finally:
        if stop:
            stop.set()
        for future, _ in pending:
            future.cancel()


def _window(task: Task) -> int:
    summaries = -(-task.problem.paths // task.block)
    doubles = summaries * 5 * len(task.observables) * len(task.times)
    return int(np.clip(_PENDING_DOUBLES // doubles, *_PENDING_TASKS))


def _work(code: ModuleType | str, task: Task, stop: threading.Event | None) -> list[Summary]:
    def check_stop(amount: int) -> None:
        if stop and stop.is_set():
            raise CancelledError

    return summarise(load_source(code) if isinstance(code, str) else code, task, check_stop, 1)


def _as_executor(executor: Any) -> Executor:
    distributed = sys.modules.get("distributed")  # whoever holds a Client has imported it
    if distributed is not None and isinstance(executor, distributed.Client):
        return executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor or a dask.distributed.Client, "
            f"got a {type(executor).__name__}"
        )
    return executor


def _source_of(module: ModuleType) -> str:
    try:
        return inspect.getsource(module)
    except (OSError, TypeError) as error:
        raise InputError(
            f"workers need the source of {module.__name__}, which could not be read ({error}); "
            "pass the result of kderive.generate instead"
        ) from None


def _check_pickles(observables: Iterable[Observable]) -> None:
    for observable in observables:
        try:
            pickle.dumps(observable)
        except (pickle.PicklingError, AttributeError, TypeError):
            raise InputError(
                f"the observable {observable.name!r} cannot be sent to another process. Give it "
                "as a formula, or as a function defined at the top level of a module"
            ) from None
