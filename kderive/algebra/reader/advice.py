"""Say what is wrong with a token, in terms of what its writer probably meant."""

import re
import unicodedata

from kderive.algebra.reader.functions import FUNCTIONS, RELATIONS
from kderive.algebra.reader.tokens import Token
from kderive.errors import InputError, unknown_name

# 1·5 is one and a half in British print, but 2·10³ is a product everywhere.
_RAISED_POINT = re.compile(r"(?<![\w.^*])[0-9]+·(?!10(?:\^|\*\*|[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]))[0-9]+")
_BRACKETS = "use round brackets, and no LaTeX"
_ADVICE = {
    **dict.fromkeys("[]{}", _BRACKETS),
    **dict.fromkeys(RELATIONS, "a comparison belongs in Piecewise((value, condition), ...)"),
    ",": "decimals take a point, and thousands no separator",
    ".": "write functions with no prefix, as in log(x), and products with a plain *",
    "=": "give only the right-hand side, or in a condition write ==",
    "%": "write a percentage as a decimal",
    ")": "a value or an opening bracket is missing before it",
}


def refuse_raised_point(text: str) -> None:
    """Refuse a dot between two whole numbers, which may be a product or a decimal point."""
    if "·" in text and (match := _RAISED_POINT.search(text)):
        raise InputError(f"{match.group()[:40]} is ambiguous; write * or a decimal point")


def unexpected(token: Token) -> InputError:
    """Explain a token that cannot stand where it is."""
    if token.kind == "end":
        return InputError("it ends too early" if token.position else "it is empty")
    shown = "superscript" if token.kind == "superscript" else repr(token.text[:40])
    if token.kind == "other" and not token.text.isascii():
        shown += f" ({unicodedata.name(token.text, 'no printable character')})"
    advice = f"; {_ADVICE[token.text]}" if token.text in _ADVICE else ""
    return InputError(f"unexpected {shown} at character {token.position + 1}{advice}")


def instead_of(mark: str, token: Token) -> InputError:
    """Explain a token that follows a whole value, where `mark` or an operator was expected."""
    if token.kind in ("name", "number", "fraction") or token.text in ("(", "√"):
        return InputError(
            f"an operator is missing before {token.text[:40]!r} at character "
            f"{token.position + 1}; write products with *"
        )
    if token.kind == "end":
        return InputError(f"a {mark!r} is missing at the end")
    return unexpected(token)


def unknown_function(name: str) -> InputError:
    """Explain a call of something that is not a function."""
    if name.startswith("\\"):
        return InputError(f"{name[:40]} is LaTeX; write functions with no backslash")
    known = {key.lower(): key for key in [*FUNCTIONS, "Piecewise", "CRootOf"]}
    if name.lower() in known:
        return InputError(f"unknown function {name!r}; did you mean {known[name.lower()]!r}?")
    return unknown_name("function", name[:40], known.values())


def wrong_count(name: str, given: int) -> InputError:
    """Explain a call with too many or too few arguments."""
    expected = {1: "one argument", 2: "two arguments", None: "two or more arguments"}
    message = f"{name} takes {expected[FUNCTIONS[name].arguments]}, got {given}"
    if name in ("log", "ln"):
        message += "; for another base, write log(x)/log(base)"
    return InputError(message + ". Decimals take a point" * (given > 1))
