"""What a family solves, which settles membership where its formulas read 0/0.

A tableau that breaks the conditions is in no family. One that meets them is in some family, since
`derive` misses none, so it is in this one if it cannot be in any other.
"""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from kderive.algebra.polynomials.component import is_zero
from kderive.schemes.coefficients import DRIVERS, HALVES, NAMES, entry_name
from kderive.schemes.mu import node_name
from kderive.schemes.order import Aim
from kderive.schemes.tableau import Tableau, blocks_of


@dataclass(frozen=True)
class Origin:
    """The conditions beside symplecticity and the shape, in the names of entries and nodes.

    Attributes:
        aims: The orders.
        zero: The constraints, and the conditions for symmetry.
        apart: One expression for each other family with the same dead stages and zero diagonals,
            which vanishes on that family, and the denominators of the constraints.
    """

    aims: tuple[Aim, ...]
    zero: tuple[sp.Expr, ...]
    apart: tuple[sp.Expr, ...]

    def judge(self, tableau: Tableau, general: Tableau, noise: str, separable: bool) -> bool | None:
        """Decide for a tableau with the zero and equal entries of `general`, or return None."""
        values = {**named_entries(tableau), **named_nodes(tableau)}
        if not all(is_zero(p.xreplace(values)) for p in self.zero):
            return False
        verdicts = [tableau.check_symplectic(separable=separable)]
        if self.aims:
            orders: dict[str, Any] = {f"{aim.kind}_order": aim.order for aim in self.aims}
            verdicts.append(tableau.check_order(noise=noise, separable=separable, **orders))
        if any(verdict.status == "refuted" for verdict in verdicts):
            return False
        is_alone = not any(is_zero(p.xreplace(values)) for p in self.apart)
        return (all(verdicts) and is_alone and _dead(tableau) == _dead(general)) or None


def named_entries(tableau: Tableau) -> dict[sp.Symbol, sp.Expr]:
    """Map a11, alpha1, atilde11, ... to a tableau's entries."""
    named = {}
    for key, (rows, weights) in blocks_of(tableau).items():
        for i, row in enumerate(rows):
            named[sp.Symbol(entry_name(*key, i))] = weights[i]
            named.update({sp.Symbol(entry_name(*key, i, j)): x for j, x in enumerate(row)})
    return named


def named_nodes(tableau: Tableau) -> dict[sp.Symbol, sp.Expr]:
    """Map c1, d1, ctilde1, ... to a tableau's row sums."""
    blocks = blocks_of(tableau)
    return {
        sp.Symbol(node_name(*key, i)): sp.Add(*row)
        for key in NAMES
        for i, row in enumerate(blocks[key][0])
    }


def _dead(tableau: Tableau) -> list[bool]:
    return [
        all(is_zero(tableau.coefficients(half, driver)[1][i]) for driver in DRIVERS)
        for half in HALVES
        for i in range(tableau.stages)
    ]
