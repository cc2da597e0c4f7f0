"""Read a mathematical expression from text, without ever executing it."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn

import sympy as sp

from kderive.errors import InputError, unknown_name

MAX_LENGTH = 100_000
MAX_DEPTH = 50
MAX_DIGITS = 1000
MAX_EXPONENT = 1000

_ONE_ARGUMENT = """exp log sqrt cbrt Abs sign erf sin cos tan cot sec csc asin acos atan acot
    sinh cosh tanh coth sech csch asinh acosh atanh"""
_FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int]] = {
    **{name: (getattr(sp, name), 1) for name in _ONE_ARGUMENT.split()},
    "ln": (sp.log, 1),
    "abs": (sp.Abs, 1),
    "arcsin": (sp.asin, 1),
    "arccos": (sp.acos, 1),
    "arctan": (sp.atan, 1),
    "atan2": (sp.atan2, 2),
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*"})
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>\\?[^\W\d]\w*)
      | (?P<mark>\*\*|[-+*/^(),])
      | (?P<space>\s+)
      | (?P<other>.)""",
    re.VERBOSE,
)


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def read_expression(
    text: str, symbols: Mapping[str, sp.Expr] | None = None, *, declared_only: bool = False
) -> sp.Expr:
    """Read `text` as an exact expression in `symbols`.

    Any other name becomes a new symbol, or with `declared_only` an error. Only `pi` is built in,
    so `gamma`, `E` and `I` are ordinary names.

    >>> read_expression("0.1*gamma^2 - ln(E)")
    gamma**2/10 - log(E)
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression has {len(text)} characters; the limit is {MAX_LENGTH}")
    return _Reader(text, symbols or {}, declared_only).read()


class _Reader:
    """Recursive descent over sums, products, signs, powers and atoms."""

    def __init__(self, text: str, symbols: Mapping[str, sp.Expr], declared_only: bool) -> None:
        self.text, self.symbols, self.declared_only = text, symbols, declared_only
        matches = _TOKEN.finditer(text.translate(_TYPOGRAPHY))
        tokens = [_Token(str(m.lastgroup), m.group(), m.start()) for m in matches]
        self.tokens = [token for token in tokens if token.kind != "space"]
        self.tokens.append(_Token("end", "", len(text)))
        self.index = self.depth = 0

    def read(self) -> sp.Expr:
        value = self.sum()
        self.expect("")
        return value

    def fail(self, cause: str) -> NoReturn:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        raise InputError(f"cannot read {shown!r}: {cause}")

    def take(self, *marks: str) -> str | None:
        text = self.tokens[self.index].text
        if text not in marks:
            return None
        self.index += 1
        return text

    def expect(self, mark: str) -> None:
        token = self.tokens[self.index]
        if self.take(mark) is not None:
            return
        if token.kind in ("name", "number") or token.text == "(":
            self.fail(f"an operator is missing before {token.text!r}; write products with *")
        if token.text == ",":
            self.fail(f"unexpected comma at character {token.position + 1}; decimals take a point")
        self.unexpected(token)

    def unexpected(self, token: _Token) -> NoReturn:
        if token.kind == "end":
            self.fail("it ends too early")
        self.fail(f"unexpected {token.text!r} at character {token.position + 1}")

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while mark := self.take("+", "-"):
            terms.append(self.product() if mark == "+" else -self.product())
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        factors = [self.signed()]
        while mark := self.take("*", "/"):
            factors.append(self.signed() if mark == "*" else 1 / self.signed())
        return sp.Mul(*factors)

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep")
        if mark := self.take("+", "-"):
            value = self.signed() if mark == "+" else -self.signed()
        else:
            value = self.atom()
            if self.take("**", "^"):
                value = self.power(value, self.signed())
        self.depth -= 1
        return value

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        for number in exponent.atoms(sp.Rational):
            if abs(number) > MAX_EXPONENT:
                self.fail(f"an exponent is above the limit of {MAX_EXPONENT}")
            bits = max(
                (max(abs(r.p), r.q).bit_length() for r in base.atoms(sp.Rational)), default=0
            )
            if (bits - 1) * abs(number) > MAX_DIGITS * 10 / 3:
                self.fail(f"a power has more than {MAX_DIGITS} digits")
        return base**exponent

    def atom(self) -> sp.Expr:
        token = self.tokens[self.index]
        self.index += 1
        if token.kind == "number":
            return self.number(token.text)
        if token.kind == "name":
            return self.call(token.text) if self.take("(") else self.name(token.text)
        if token.text != "(":
            self.unexpected(token)
        value = self.sum()
        self.expect(")")
        return value

    def number(self, text: str) -> sp.Expr:
        exponent = text.lower().partition("e")[2] or "0"
        if len(text) > MAX_DIGITS or abs(int(exponent)) > MAX_DIGITS:
            self.fail(f"a number has more than {MAX_DIGITS} digits")
        return sp.Rational(text)

    def name(self, name: str) -> sp.Expr:
        if name in self.symbols:
            return self.symbols[name]
        if name in ("pi", "π"):
            return sp.pi
        if self.declared_only:
            self.fail(str(unknown_name("name", name, self.symbols)))
        return sp.Symbol(name)

    def call(self, name: str) -> sp.Expr:
        if name in self.symbols and name not in _FUNCTIONS:
            self.fail(f"{name!r} is not a function; write products with *")
        if name not in _FUNCTIONS:
            self.fail(str(unknown_name("function", name, _FUNCTIONS)))
        function, count = _FUNCTIONS[name]
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if len(arguments) != count:
            self.fail(f"{name} takes {count} argument(s), got {len(arguments)}")
        return function(*arguments)
