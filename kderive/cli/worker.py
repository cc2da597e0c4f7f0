"""Run symbolic work in a process of its own.

A short formula can send SymPy or FLINT into one long call into C, which neither a thread nor Ctrl-C
can stop. A process can always be ended, so the command keeps its time limit and stays responsive.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from kderive.cli.console import report
from kderive.errors import InputError, KDeriveError, ProofError, TimeLimitError

T = TypeVar("T")

START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_GRACE = 3.0  # seconds in which the library's own limit can still answer, and say more
_PATIENCE = 0.5  # seconds of work before a spinner appears


class WorkerLostError(ProofError):
    """The worker was ended from outside or crashed, so the answer is unknown."""


def result_of(work: Callable[[], T], label: str, seconds: float | None) -> T:
    """Return `work()`, computed in another process. It must pickle, and so must its result."""
    [result] = results_of(partial(_once, work), label, seconds)
    return result


def results_of(work: Callable[[], Iterator[T]], label: str, seconds: float | None) -> Iterator[T]:
    """Yield what `work()` yields in another process, allowing `seconds` for each item."""
    context: Any = multiprocessing.get_context(START_METHOD)
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(
        target=_serve, args=(work, sender), name="kderive-worker", daemon=True
    )
    process.start()
    sender.close()
    try:
        while (message := _receive(receiver, label, seconds))[0] != "end":
            kind, content = message
            if kind == "error":
                raise content
            if kind == "warning":
                report(kind, content)
            else:
                yield content
    finally:
        process.kill()
        process.join()
        receiver.close()


def _once(work: Callable[[], T]) -> Iterator[T]:
    yield work()


def _receive(receiver: Connection, label: str, seconds: float | None) -> tuple[str, Any]:
    began, is_spinning = time.monotonic(), False
    with ExitStack() as stack:
        while not receiver.poll(_PATIENCE):
            if seconds is not None and time.monotonic() - began > seconds + _GRACE:
                raise TimeLimitError(
                    f"{label.lower()} gave no answer within {seconds:g} s; raise --timeout"
                )
            if not is_spinning and sys.stderr.isatty():
                from rich.console import Console

                stack.enter_context(Console(stderr=True).status(label))
                is_spinning = True
    try:
        return receiver.recv()
    except EOFError:
        raise WorkerLostError(
            f"{label.lower()} ended without an answer; it may have run out of memory"
        ) from None


def _serve(work: Callable[[], Iterator[Any]], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command hears Ctrl-C and ends this process
    threading.Thread(target=_end_with_parent, daemon=True).start()
    warnings.showwarning = lambda message, *_, **__: sender.send(("warning", str(message)))
    try:
        for item in work():
            sender.send(("item", item))
        sender.send(("end", None))
    except (KDeriveError, MemoryError) as error:
        sender.send(("error", error))
    except RecursionError:
        sender.send(("error", InputError("the formulas are nested too deep for SymPy")))
    except Exception:
        sender.send(("error", RuntimeError(f"in the worker:\n{traceback.format_exc()}")))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
