"""Users' text in LaTeX."""

_ESCAPES = str.maketrans(
    {
        **{mark: "\\" + mark for mark in "#$%&_{}"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
    }
)


def escape_latex(text: str) -> str:
    r"""Escape `text` so that LaTeX sets it as text on one line.

    >>> print(escape_latex("50% of a_1"))
    50\% of a\_1
    """
    return " ".join(text.split()).translate(_ESCAPES)
