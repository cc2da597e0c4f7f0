"""Split text into tokens, with typographic forms turned into plain ones."""

import re
import unicodedata
from typing import NamedTuple

_MARKS = {
    **dict.fromkeys("−–—‐‑‒﹣", "-"),
    **dict.fromkeys("×·⋅∙•∗\N{INVISIBLE TIMES}", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("\N{ZERO WIDTH SPACE}\N{WORD JOINER}\N{ZERO WIDTH NO-BREAK SPACE}", " "),
    **{chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full-width ASCII
    "ˆ": "^",
}
_PLAIN = str.maketrans(_MARKS)  # one character for one, so that positions stay true
_SYNONYMS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁺⁻", "0123456789+-")
_FRACTIONS = "¼½¾⅐⅑⅒⅓⅔⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"
# Python counts these as word characters, so x² or xⁿ would pass for a name.
_NOT_IN_NAMES = _RAISED + _FRACTIONS + "\u02b0-\u02ff\u1d2c-\u1d61\u1d9b-\u1dbfⁱⁿ"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<fraction>[{_FRACTIONS}])
      | (?P<superscript>[⁺⁻]?[{_RAISED}]+)
      | (?P<name>\\?[^\W\d{_NOT_IN_NAMES}](?:[^\W{_NOT_IN_NAMES}]|[\u0300-\u036f])*)
      | (?P<mark>\*\*|[<>=!]=|[-+*/^(),<>≤≥≠&|√])
      | (?P<space>\s+)
      | (?P<other>.)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """A piece of an expression.

    Attributes:
        kind: "number", "fraction", "superscript", "name", "mark", "other" or "end".
        text: Its plain form.
        position: Where it starts, counted from zero.
    """

    kind: str
    text: str
    position: int


def tokenize(text: str) -> list[Token]:
    """List the tokens of `text`, the last of which marks the end.

    >>> [token.text for token in tokenize("−x² × ½")]
    ['-', 'x', '2', '*', '1/2', '']
    """
    tokens = []
    for match in _TOKEN.finditer(text.translate(_PLAIN)):
        kind, piece = str(match.lastgroup), match.group()
        if kind == "superscript":
            piece = piece.translate(_LOWERED)
        elif kind == "fraction":
            piece = unicodedata.normalize("NFKC", piece).replace("⁄", "/")
        if kind != "space":
            tokens.append(Token(kind, _SYNONYMS.get(piece, piece), match.start()))
    return [*tokens, Token("end", "", len(text))]


def closing_brackets(tokens: list[Token]) -> dict[int, int]:
    """Map the index of each opening bracket that is closed to the index of its partner."""
    partners, opened = {}, []
    for index, token in enumerate(tokens):
        if token.text == "(":
            opened.append(index)
        elif token.text == ")" and opened:
            partners[opened.pop()] = index
    return partners
