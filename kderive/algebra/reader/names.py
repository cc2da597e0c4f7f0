"""Match a name as it was typed with a name that was declared."""

import unicodedata
from collections.abc import Collection
from difflib import get_close_matches

from kderive.algebra.reader.tokens import tokenize
from kderive.errors import InputError

_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho
    sigma tau upsilon phi chi psi omega"""
GREEK_LETTERS = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _GREEK.split(), strict=True))
GREEK_LETTERS |= {letter.upper(): name.title() for letter, name in GREEK_LETTERS.items()}

_SPELLED = str.maketrans(
    GREEK_LETTERS
    | {"\N{MICRO SIGN}": "mu", "\\": ""}
    | {chr(0x2080 + k): str(k) for k in range(10)}
)
_MOST_LISTED = 20


def is_name(text: str) -> bool:
    """Tell whether an expression can refer to `text` as one name."""
    first = tokenize(text)[0]
    return first.kind == "name" and first.text == text


def spelled(name: str) -> str:
    r"""Spell out Greek letters and subscript digits, so that σ₁, \sigma1 and sigma1 agree."""
    return unicodedata.normalize("NFC", name).translate(_SPELLED)


def declared_name(name: str, declared: Collection[str]) -> str:
    """Return `name` if it is declared, or else the one declared name that is spelled like it.

    >>> declared_name("σ₁", ["x", "sigma1"])
    'sigma1'
    """
    if name in declared:
        return name
    alike = [other for other in declared if spelled(other) == spelled(name)]
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise InputError(f"{name!r} is not declared, and could mean {' or '.join(alike)}")
    listed = ", ".join([*declared][:_MOST_LISTED]) + ", ..." * (len(declared) > _MOST_LISTED)
    names = f"The declared names are {listed}" if declared else "Only numbers can be used here"
    raise InputError(f"{name[:60]!r} is not declared{_guess(name, declared)} {names}")


def _guess(name: str, declared: Collection[str]) -> str:
    if name in ("e", "E"):
        return "; write a power of e as exp(...)."
    for cut in range(1, min(len(name), 60)):
        if name[:cut] in declared and name[cut:] in declared:
            return f"; did you mean {name[:cut]}*{name[cut:]}?"
    for nearest in get_close_matches(name[:60], list(declared), n=1):
        return f"; did you mean {nearest!r}?"
    for letter in name:
        if not letter.isascii() and letter not in GREEK_LETTERS:
            return f"; it has the character {unicodedata.name(letter, repr(letter))}."
    return "."
