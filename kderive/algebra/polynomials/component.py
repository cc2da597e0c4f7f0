"""An irreducible real variety, written in SymPy expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from random import Random

import sympy as sp

from kderive.algebra.numberfield import Number, NumberField
from kderive.algebra.polynomials.arithmetic import (
    Poly,
    coefficients,
    evaluate,
    factors,
    initial,
    support,
)
from kderive.algebra.polynomials.closure import Shortcut, by_local_elimination, in_closure
from kderive.algebra.polynomials.real import RealChain, anchor, random_rational
from kderive.algebra.polynomials.symbolic import Encoding, Writer, values_at
from kderive.algebra.zero import check_zero
from kderive.errors import InputError, ProofError

Values = dict[sp.Symbol, sp.Expr]
Relations = Callable[[Mapping[sp.Expr, sp.Expr]], Iterable[sp.Expr]]

_MAX_DRAWS = 2000


@dataclass(frozen=True)
class Component:
    """The closure of a set of points that depend on parameters.

    Attributes:
        coordinates: The generic point. Each parameter and each dependent is one of these.
        parameters: The symbols that are free.
        dependents: The symbols that are algebraic functions of the parameters.
        equations: For each dependent, a polynomial in it and those before it that is zero.
        nonzero: The factors of all denominators, and of the equations' initials.
        anchor: Values of the equations' parameters near which they have real solutions.
    """

    coordinates: tuple[sp.Expr, ...]
    parameters: tuple[sp.Symbol, ...]
    dependents: tuple[sp.Symbol, ...] = ()
    equations: tuple[sp.Expr, ...] = ()
    nonzero: tuple[sp.Expr, ...] = ()
    anchor: tuple[tuple[sp.Symbol, sp.Rational], ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, real: RealChain, symbols: Mapping[int, sp.Symbol]) -> Component:
        """Write out a chain, whose free variables and moving tower are all among `symbols`."""
        chain, numbers = real.chain, real.numbers()
        meanings = {**symbols, **values_at(numbers, list(chain.constants))}
        writer, coordinates, denominators = Writer(meanings), [], []
        for x in symbols:
            if x in chain.solved:
                rest, lead = coefficients(chain.solved[x], x)
                coordinates.append(writer.quotient(-rest, lead))
                denominators.append(lead)
            else:
                coordinates.append(meanings[x])
        moving = {x: link for x, link in chain.moving.items() if x in symbols}
        denominators += [initial(link, x) for x, link in moving.items()]
        nonzero = [f for f in factors(*denominators) if support(f) - chain.constants.keys()]
        start = anchor(chain, numbers) or {}
        return cls(
            tuple(coordinates),
            tuple(symbol for x, symbol in symbols.items() if x not in chain.links),
            tuple(symbols[x] for x in moving),
            tuple(writer.polynomial(link) for link in moving.values()),
            tuple(writer.polynomial(f) for f in nonzero),
            tuple((symbols[x], sp.Rational(value)) for x, value in start.items()),
        )

    def validate(self) -> None:
        """Refuse data, as from an edited file, that does not have the form of a component."""
        known = set(self.parameters)
        for symbol, equation in zip(self.dependents, self.equations, strict=True):
            known.add(symbol)
            if not {symbol} <= equation.free_symbols <= known:
                raise InputError(f"the equation of {symbol} must hold it, and no later dependent")
        for symbol in (*self.parameters, *self.dependents):
            if symbol not in self.coordinates:
                raise InputError(f"{symbol} must be an entry or a row sum")
        if not all(value.is_Rational for _, value in self.anchor):
            raise InputError("the anchor must be rational")
        Encoding([*self.parameters, *self.dependents], [*self.coordinates, *self.equations])

    def contains(
        self,
        point: Sequence[sp.Expr],
        on: Component | None = None,
        shortcut: Shortcut | None = None,
        relations: Relations | None = None,
    ) -> bool:
        """Tell whether a point lies on the variety, for all values of its own symbols.

        With `on`, those symbols are tied by that component's equations. `shortcut` is asked if
        the point passes every simple test but makes a denominator zero. If it has no answer,
        `relations` is given a symbol or rational for each coordinate, and lists short polynomials
        in these that vanish on the variety.
        """
        vanishes = on._vanishes if on else _is_zero
        symbols = [*self.parameters, *self.dependents]
        given = dict(zip(self.coordinates, point, strict=True))
        formulas = [c for c in given if c not in symbols and not c.is_Rational]
        slots = [sp.Dummy() for _ in formulas]
        encoding = Encoding([*symbols, *slots], [*formulas, *self.equations])
        targets = [given[c] for c in (*symbols, *formulas)]
        targets += map(encoding.meaning, encoding.relations)
        convert = NumberField([*point, *targets])

        # Coordinates that are rational, or equal to another, need no link.
        for mine, theirs in zip(self.coordinates, point, strict=True):
            expected = mine if mine.is_Rational else given[mine]
            if theirs != expected and not vanishes(convert(theirs) - convert(expected)):
                return False

        links = dict(encoding.relations)
        for symbol, equation in zip(self.dependents, self.equations, strict=True):
            links[encoding.index[symbol]] = encoding.fraction(equation)[0]
        for x, formula in enumerate(formulas, len(symbols)):
            top, bottom = encoding.fraction(formula)
            links[x] = bottom * encoding.ring.gen(x) - top
        values = [convert(target) for target in targets]

        def is_zero_here(p: Poly) -> bool:
            return vanishes(evaluate(p, values, convert(0)))

        def without_groebner_basis() -> bool | None:
            answer = shortcut() if shortcut else None
            # Several radicals may depend on one another, and the links then be reducible.
            if answer is not None or relations is None or len(encoding.relations) > 1:
                return answer
            stand_ins = {**{c: c for c in given}, **dict(zip(formulas, slots, strict=True))}
            known = [encoding.fraction(p)[0] for p in relations(stand_ins)]
            return by_local_elimination(links, known, is_zero_here)

        return in_closure(links, is_zero_here, without_groebner_basis)

    def _vanishes(self, value: Number) -> bool:
        if not self.equations or not value:
            return _is_zero(value)
        rest = value.field.expression(value.numerator)
        for symbol, equation in zip(self.dependents[::-1], self.equations[::-1], strict=True):
            rest = sp.prem(rest, equation, symbol) if rest.has(symbol) else rest
        return is_zero(rest)

    def completions(self, values: Values) -> list[Values]:
        """Add to `values` each real solution of the equations, in increasing order.

        Solutions at which something in `nonzero` vanishes are left out.
        """
        unknown = [symbol for symbol in self.dependents if symbol not in values]
        found = self._solutions(unknown, values) if self.equations else [{}]
        completed = ({**values, **solution} for solution in found)
        return [point for point in completed if self.obstacle(point) is None]

    def obstacle(self, values: Values) -> sp.Expr | None:
        """Return the first expression in `nonzero` that the values make zero."""
        return next((p for p in self.nonzero if is_zero(p.xreplace(values))), None)

    def _solutions(self, unknown: list[sp.Symbol], values: Values) -> list[Values]:
        if self.obstacle(values) is not None:
            return []
        equations = [equation.xreplace(values) for equation in self.equations]
        encoding = Encoding(unknown, equations)
        points = [encoding.numbers]
        for symbol, equation in zip(self.dependents, equations, strict=True):
            p: Poly = encoding.fraction(equation)[0]
            if symbol in unknown:
                x = encoding.index[symbol]
                points = [found for point in points for found in point.solutions(x, p)]
            else:
                points = [point for point in points if point.vanishes(p)]
        variables = range(len(unknown))
        points.sort(key=lambda point: [point.root(x).ball(64).mid() for x in variables])
        solved = (values_at(point, variables) for point in points)
        return [{unknown[x]: value for x, value in solution.items()} for solution in solved]

    def samples(self, seed: int) -> Iterator[Values]:
        """Yield random real points, with rational values for the parameters."""
        random, centre = Random(seed), dict(self.anchor)
        for draw in count():
            if draw > _MAX_DRAWS:
                raise InputError("found no real member; these equations do not describe a family")
            scale = 2 ** max(draw // 4 - 2, 0)  # closing in on the anchor must succeed
            values = {}
            for symbol in self.parameters:
                step = sp.Rational(random_rational(random) or 1)
                values[symbol] = centre[symbol] + step / scale if symbol in centre else step
            if found := self.completions(values):
                yield random.choice(found)


def tidied(values: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Put numbers in a normal form, with no algebraic denominators; leave the rest alone."""
    numbers = [value for value in values if value.is_number and not value.is_Rational]
    convert = NumberField(numbers)
    normal = {number: sp.expand(convert(number).as_expr()) for number in numbers}
    return [normal.get(value, value) for value in values]


def is_zero(value: sp.Expr) -> bool:
    """Tell whether an expression is identically zero, or raise `ProofError`."""
    return value == 0 if value.is_Rational else _is_zero(NumberField([value])(value))


def _is_zero(value: Number) -> bool:
    answer = value.is_zero()
    if answer is not None:
        return answer
    verdict = check_zero([("value", value.as_expr())], "a value is zero")
    if verdict.status == "undecided":
        raise ProofError(f"cannot tell whether {value.as_expr()} is zero", verdict)
    return bool(verdict)
