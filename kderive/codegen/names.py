"""Python identifiers for the values in a generated module."""

import keyword
import re
import unicodedata
from collections.abc import Iterator
from itertools import count

import sympy as sp

_MAX_LENGTH = 16

# What the templates use in the functions that also hold users' names, and what linters reject.
_TEMPLATE_NAMES = """np numba math z state params constants noise increments times t h p v work
    lanes unknown guess known stage system residual size jacobian l I O"""
# Listed, not read from the interpreter, so that the source is the same under every Python.
_BUILTINS = """abs all any bin bool bytes chr complex dict dir filter float format hash hex id input
    int iter len list map max min next object oct open ord pow print range repr round set slice str
    sum super tuple type vars zip"""
_RESERVED = frozenset([*keyword.kwlist, *_TEMPLATE_NAMES.split(), *_BUILTINS.split()])


class Names:
    """Hands out symbols whose names are valid, distinct and as close to the wish as possible."""

    def __init__(self) -> None:
        self._taken = set(_RESERVED)
        self._series: dict[str, Iterator[str]] = {}

    def spelled(self, text: str, kind: type[sp.Symbol] = sp.Symbol) -> sp.Symbol:
        r"""Return a symbol for a name that a user chose.

        >>> names = Names()
        >>> [names.spelled(text) for text in ("\\alpha", "α", "lambda", "2 x")]
        [alpha, alpha_, lambda_, v_2_x]
        """
        letters = "".join(map(_in_ascii, unicodedata.normalize("NFKD", text)))
        name = "_".join(re.findall("[A-Za-z0-9]+", letters))[:_MAX_LENGTH]
        return self.fresh(name if name[:1].isalpha() else f"v_{name}", kind)

    def fresh(self, name: str, kind: type[sp.Symbol] = sp.Symbol) -> sp.Symbol:
        """Return a symbol called `name`, or a variant if that is taken."""
        if name in self._taken:
            name += "_"
        if name in self._taken:
            return self.numbered(name, kind)
        self._taken.add(name)
        return kind(name)

    def numbered(self, stem: str, kind: type[sp.Symbol] = sp.Symbol) -> sp.Symbol:
        """Return the next free symbol of the series stem1, stem2, ..."""
        return self.fresh(next(self._series.setdefault(stem, self.unused(stem))), kind)

    def unused(self, stem: str) -> Iterator[str]:
        """Yield the free names of the series stem1, stem2, ... without taking them."""
        return (name for k in count(1) if (name := f"{stem}{k}") not in self._taken)


def _in_ascii(letter: str) -> str:
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return letter
    return words[-1].title() if "CAPITAL" in words else words[-1].lower()
