"""Stochastic partitioned Runge–Kutta tableaux."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from kderive.algebra.exact import Exact, exact, symbols_by_name
from kderive.algebra.verdict import Verdict
from kderive.errors import InputError, unknown_name
from kderive.schemes import symplectic
from kderive.schemes.butcher import butcher_latex, butcher_text
from kderive.schemes.coefficients import (
    DRIVERS,
    HALVES,
    NAMES,
    Blocks,
    Driver,
    Half,
    generic_blocks,
    read_coefficients,
)

Rows = Sequence[Sequence[Exact]] | sp.MatrixBase
Weights = Sequence[Exact] | sp.MatrixBase


@dataclass(frozen=True, init=False, repr=False)
class Tableau:
    """The coefficients of a stochastic Runge–Kutta method, for each half and each driver.

    (A, alpha) multiply the step h, (B, beta) the increment dW, and (C, gamma) the space-time Lévy
    area dH. In Darboux coordinates (P, Q), the plain coefficients advance Q and the tilde ones P.
    With no noise coefficients, each half's noise reuses its drift's. With no tilde ones, the halves
    share one set. C and gamma default to zero. The name takes no part in comparisons.

    >>> print(Tableau([["1/8", 0], ["1/4", "3/8"]], ["1/4", "3/4"], [[0.25, 0], [0.5, 0.25]], [0.5, 0.5]))
    h        | dW
    1/8    0 | 1/4    0
    1/4  3/8 | 1/2  1/4
    ---------+---------
    1/4  3/4 | 1/2  1/2
    """

    A: sp.ImmutableMatrix
    alpha: sp.ImmutableMatrix
    B: sp.ImmutableMatrix
    beta: sp.ImmutableMatrix
    C: sp.ImmutableMatrix
    gamma: sp.ImmutableMatrix
    A_tilde: sp.ImmutableMatrix
    alpha_tilde: sp.ImmutableMatrix
    B_tilde: sp.ImmutableMatrix
    beta_tilde: sp.ImmutableMatrix
    C_tilde: sp.ImmutableMatrix
    gamma_tilde: sp.ImmutableMatrix
    name: str | None = field(compare=False)

    def __init__(
        self,
        A: Rows,
        alpha: Weights,
        B: Rows | None = None,
        beta: Weights | None = None,
        *,
        A_tilde: Rows | None = None,
        alpha_tilde: Weights | None = None,
        B_tilde: Rows | None = None,
        beta_tilde: Weights | None = None,
        C: Rows | None = None,
        gamma: Weights | None = None,
        C_tilde: Rows | None = None,
        gamma_tilde: Weights | None = None,
        name: str | None = None,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise InputError(f"name must be a string, got {type(name).__name__}")
        plain = {"A": A, "alpha": alpha, "B": B, "beta": beta, "C": C, "gamma": gamma}
        tilde = (A_tilde, alpha_tilde, B_tilde, beta_tilde, C_tilde, gamma_tilde)
        given = plain | {f"{key}_tilde": value for key, value in zip(plain, tilde, strict=True)}
        for key, value in {**read_coefficients(given), "name": name}.items():
            object.__setattr__(self, key, value)

    @classmethod
    def generic(
        cls,
        stages: int,
        *,
        shape: str = "full",
        partitioned: bool = False,
        levy_area: bool = False,
        zero_diagonal: Sequence[str] | None = None,
    ) -> Tableau:
        """Return a tableau of symbols: a11, alpha1, b11, beta1, atilde11, alphatilde1, ...

        Args:
            stages: The number of stages. From the tenth on, indices are set apart, as in a10_1.
            shape: "full", "diagonally-implicit" (lower triangular) or "explicit".
            partitioned: Whether the halves have their own coefficients.
            levy_area: Whether to include c11, gamma1, ... for dH.
            zero_diagonal: For an explicit partitioned tableau, the half whose diagonal entries are
                zero at each stage, such as "QPP". By default Q and P take turns.

        >>> Tableau.generic(2, shape="diagonally-implicit").A
        Matrix([[a11, 0], [a21, a22]])
        """
        return from_blocks(generic_blocks(stages, shape, partitioned, levy_area, zero_diagonal))

    @property
    def stages(self) -> int:
        """The number of stages."""
        return self.A.rows

    @property
    def partitioned(self) -> bool:
        """Whether the two halves have different coefficients."""
        return any(self.coefficients("Q", d) != self.coefficients("P", d) for d in DRIVERS)

    @property
    def uses_levy_area(self) -> bool:
        """Whether any coefficient of dH is not zero."""
        arrays = (self.C, self.gamma, self.C_tilde, self.gamma_tilde)
        return any(entry != 0 for array in arrays for entry in array)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The free symbols, sorted by name."""
        return tuple(symbols_by_name(self._arrays().values()).values())

    def coefficients(self, half: Half, driver: Driver) -> tuple[sp.Matrix, sp.Matrix]:
        """Return the matrix and weights that advance "Q" or "P" with "h", "dW" or "dH"."""
        if half not in HALVES:
            raise unknown_name("half", half, HALVES)
        if driver not in DRIVERS:
            raise unknown_name("driver", driver, DRIVERS)
        matrix, weights = NAMES[half, driver]
        return getattr(self, matrix), getattr(self, weights)

    def subs(self, values: Mapping[Any, Exact]) -> Tableau:
        """Replace parameters, given as symbols or names, all at once.

        >>> Tableau([["a"]], [1]).subs({"a": 0.5}) == Tableau([["1/2"]], [1])
        True
        """
        if not isinstance(values, Mapping):
            raise InputError(f"subs needs a mapping of parameters, got {type(values).__name__}")
        known = {symbol.name: symbol for symbol in self.parameters}
        rules = {}
        for key, value in values.items():
            name = getattr(key, "name", key)
            if name not in known:
                raise unknown_name("parameter", name, known)
            rules[known[name]] = exact(value, known, what=name)
        arrays = {key: array.xreplace(rules) for key, array in self._arrays().items()}
        return Tableau(**arrays, name=self.name)

    def check_symplectic(self, *, separable: bool = False) -> Verdict:
        """Prove or refute that a step is symplectic for every system, or every separable one.

        >>> bool(Tableau([["1/2"]], [1]).check_symplectic())
        True
        """
        return symplectic.check_symplectic(blocks_of(self), separable)

    def _arrays(self) -> dict[str, sp.ImmutableMatrix]:
        return {name: getattr(self, name) for names in NAMES.values() for name in names}

    def _layout(self) -> tuple[Blocks[sp.Expr], tuple[Half, ...], list[Driver]]:
        halves = HALVES if self.partitioned else HALVES[:1]
        return blocks_of(self), halves, list(DRIVERS if self.uses_levy_area else DRIVERS[:2])

    def __str__(self) -> str:
        return butcher_text(*self._layout())

    def __repr__(self) -> str:
        blocks, halves, drivers = self._layout()
        arguments = []
        for half in halves:
            for driver in drivers:
                (rows, weights), names = blocks[half, driver], NAMES[half, driver]
                arguments.append(f"{names[0]}={[[str(x) for x in row] for row in rows]}")
                arguments.append(f"{names[1]}={[str(x) for x in weights]}")
        if self.name is not None:
            arguments.append(f"name={self.name!r}")
        return f"Tableau({', '.join(arguments)})"

    def _latex(self, printer: Any) -> str:
        return butcher_latex(*self._layout(), printer._print)

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {sp.latex(self)}$"


def blocks_of(tableau: Tableau) -> Blocks[sp.Expr]:
    """Return the rows and weights of each half and driver as plain tuples."""
    if not isinstance(tableau, Tableau):
        raise InputError(f"expected a Tableau, got {type(tableau).__name__}")
    arrays = {key: tableau.coefficients(*key) for key in NAMES}
    return {key: (tuple(map(tuple, m.tolist())), tuple(w)) for key, (m, w) in arrays.items()}


def from_blocks(blocks: Blocks[sp.Expr], name: str | None = None) -> Tableau:
    """Build a tableau from the rows and weights of each half and driver."""
    arrays: dict[str, Any] = {}
    for key, block in blocks.items():
        arrays.update(zip(NAMES[key], block, strict=True))
    return Tableau(**arrays, name=name)
