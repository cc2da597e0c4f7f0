"""A time limit for pure-Python work that can be set from any thread.

Signals reach only the main thread, so a watchdog raises an exception inside the working thread
instead. It arrives between two bytecodes: one long call into C is not interrupted.
"""

import ctypes
import math
import numbers
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import mpmath

from kderive.errors import InputError, TimeLimitError

T = TypeVar("T")

_RETRY_SECONDS = 0.05


class _Stop(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


class _QuietHook:
    """Hides a stop that landed in a finaliser, where Python drops it. The watchdog tries again."""

    def __init__(self) -> None:
        self.previous = sys.unraisablehook

    def __call__(self, unraisable: Any) -> None:
        if not issubclass(unraisable.exc_type, _Stop):
            self.previous(unraisable)


def within(seconds: float | None, work: Callable[[], T]) -> T:
    """Return `work()`, or raise `TimeLimitError` after `seconds`. None means no limit.

    Limits nest, and an inner one never swallows an outer one.

    >>> within(5, lambda: 6 * 7)
    42
    """
    if seconds is None or seconds == math.inf:
        return work()
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not seconds > 0:
        raise InputError(f"timeout must be a positive number of seconds or None, got {seconds!r}")

    class Expired(_Stop):
        """The stop of this limit, and of no other."""

    worker = threading.get_ident()
    finished, firing = threading.Event(), threading.Lock()
    running = True

    def watch() -> None:
        pause = min(float(seconds), threading.TIMEOUT_MAX)
        while not finished.wait(pause) and running:
            with firing:
                if running and not _is_importing(worker):
                    if not isinstance(sys.unraisablehook, _QuietHook):
                        sys.unraisablehook = _QuietHook()
                    _raise_in(worker, Expired)
            pause = _RETRY_SECONDS

    precision = mpmath.mp.prec
    try:
        try:
            threading.Thread(target=watch, name="kderive-time-limit", daemon=True).start()
            return work()
        finally:
            running = False
            with firing:  # an exception already on its way is delivered here, inside the try
                finished.set()
    except Expired:
        mpmath.mp.prec = precision  # the work may have been stopped before it restored this
    finally:
        if isinstance(hook := sys.unraisablehook, _QuietHook):
            sys.unraisablehook = hook.previous
    raise TimeLimitError(f"no answer within {float(seconds):g} s")  # with no stop as its context


def _raise_in(thread: int, exception: type[BaseException]) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(exception))


def _is_importing(thread: int) -> bool:
    """Tell whether an import is under way in the limited work: stopping it would break a module."""
    frame = sys._current_frames().get(thread)
    while frame is not None and frame.f_code is not within.__code__:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False
