"""Put users' text into generated code so that it stays text."""

import textwrap

from kderive.codegen.layout import LINE_LENGTH


def literal(text: str) -> str:
    r"""Return a Python string literal for `text`, in ASCII and on one line.

    >>> print(literal('a "b"\n'))
    "a \x22b\x22\n"
    """
    return '"' + text.encode("unicode_escape").decode().replace('"', r"\x22") + '"'


def constant(name: str, text: str) -> str:
    """Return the lines that assign `text` to `name`."""
    line = f"{name} = {literal(text)}"
    if len(line) <= LINE_LENGTH:
        return line
    pieces = [""]
    for letter in text:
        if len(literal(pieces[-1] + letter)) > LINE_LENGTH - 4:
            pieces.append("")
        pieces[-1] += letter
    return "\n".join([f"{name} = (", *(f"    {literal(p)}" for p in pieces), ")  # fmt: skip"])


def docstring_lines(text: str, indent: str = "") -> list[str]:
    """Wrap one paragraph for a docstring, with nothing left in it that could end the string."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    hanging = indent + "    " if indent else ""
    lines = textwrap.wrap(
        printable,
        LINE_LENGTH,
        initial_indent=indent,
        subsequent_indent=hanging,
        break_on_hyphens=False,
    )
    return [line.replace("\\", "\\\\").replace('"', '\\"') for line in lines]
