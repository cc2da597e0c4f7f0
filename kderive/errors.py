"""The errors that kderive raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class KDeriveError(Exception):
    """Base of every deliberate error."""


class InputError(KDeriveError, ValueError):
    """An argument or a file is not what was expected."""


class ProofError(KDeriveError, ValueError):
    """Something that had to be proved was refuted or stayed undecided.

    Attributes:
        verdict: The `Verdict` that stood in the way, if there is one.
    """

    def __init__(self, message: str, verdict: Any = None) -> None:
        super().__init__(message)
        self.verdict = verdict


class TimeLimitError(KDeriveError, TimeoutError):
    """A computation ran out of time, so its answer is unknown."""


class MissingExtraError(KDeriveError, ImportError):
    """A feature needs an optional dependency that is not installed."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a name that is not among `known`, suggesting the nearest.

    >>> print(unknown_name("shape", "ful", ["full", "explicit"]))
    unknown shape 'ful'; did you mean 'full'? Expected one of: full, explicit
    """
    choices = list(known)
    nearest = get_close_matches(str(name), choices, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    listed = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    expected = f"Expected one of: {listed}" if choices else "There is none to choose from"
    return InputError(f"unknown {kind} {name!r}{hint} {expected}")
