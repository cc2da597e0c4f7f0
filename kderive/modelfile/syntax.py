"""Parse TOML as people type it, and explain what cannot be parsed."""

import re
import tomllib
from decimal import Decimal
from typing import Any

from kderive.errors import InputError

_PLAIN = str.maketrans(
    {**dict.fromkeys("“”„", '"'), **dict.fromkeys("‘’", "'"), **dict.fromkeys("−–", "-")}
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
)
_PIECES = re.compile(  # comments, and strings of each kind
    r"""\#.*|'''[\s\S]*?'''|'[^'\n]*'|\"\"\"[\s\S]*?\"\"\"|"(?:[^"\\\n]|\\.)*+\""""
)
# TOML reads "\nu" as a line break and a u, which would leave a valid but different expression.
_SWALLOWED = re.compile(r"(?<!\\)\\(?:beta|nu|rho|tau|theta|tanh?|times|frac)(?![a-z])")
_PLACE = re.compile(r"\(at line (\d+), column \d+\)")
_ADVICE = {
    r"^[^=\[]*=\s*[-+]?\d+,\d": "Decimals take a point",
    r"^\s*\w+\s*:": "Write key = value",
    r"[=\[,]\s*[-+]?[^\s\"'\[\]\d,+-]|\d\s*[/*^]|\d\.(?!\d)": (
        "Put names, fractions and expressions in quotes, and write decimals as in 0.5"
    ),
}


def parse_toml(text: str) -> dict[str, Any]:
    """Return the document, with each decimal exactly as it was written."""
    text = _with_quoted_keys(text)
    try:
        document = _parse(text)
    except tomllib.TOMLDecodeError:
        text = text.translate(_PLAIN)  # a word processor may have curled the quotes
        try:
            document = _parse(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(_explained(error, text)) from None
    _refuse_swallowed_names(text)
    return document


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError:
        raise
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("it has a number that is too long, or lists nested too deep") from None


def _with_quoted_keys(text: str) -> str:
    """Quote keys such as σ, since TOML allows only ASCII in bare ones."""

    def quoted(match: re.Match[str]) -> str:
        return match.group() if match[2].isascii() else f'{match[1]}"{match[2]}"'

    return re.sub(r"(?m)(^[ \t]*|[{,][ \t]*)(\w++)(?=[ \t]*=(?!=))", quoted, text)


def _refuse_swallowed_names(text: str) -> None:
    for piece in _PIECES.finditer(text):
        if piece.group().startswith('"') and (match := _SWALLOWED.search(piece.group())):
            line = text.count("\n", 0, piece.start() + match.start()) + 1
            raise InputError(
                f"line {line}: TOML reads the start of {match.group()} as a control character; "
                "leave out the backslash, or use single quotes"
            )


def _explained(error: tomllib.TOMLDecodeError, text: str) -> str:
    message = f"it is not valid TOML: {error}"
    if not (place := _PLACE.search(message)):
        return message
    line = text.split("\n")[int(place[1]) - 1].strip()[:200]
    shown = "".join(letter if letter.isprintable() else "?" for letter in line)
    return f"{message}{_advice(message, line)}\n  {shown}"


def _advice(message: str, line: str) -> str:
    if "overwrite" in message or "twice" in message:
        return ". Give each key once"
    if "Unescaped '\\'" in message:
        return ". Leave out the backslash, or use single quotes"
    bare = _PIECES.sub('""', line)
    return next((f". {text}" for sign, text in _ADVICE.items() if re.search(sign, bare)), "")
