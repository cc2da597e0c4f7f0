"""The conditions under which a step is symplectic."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import sympy as sp

from kderive.algebra.verdict import Verdict
from kderive.schemes.arithmetic import in_number_field, judge
from kderive.schemes.coefficients import DRIVERS, Blocks


def _residuals(blocks: Blocks[Any], separable: bool) -> Iterator[tuple[str, Any]]:
    stages = range(len(blocks["Q", "h"][1]))
    if not separable:
        for driver, i in product(DRIVERS, stages):
            yield f"{driver} weight {i + 1}", blocks["Q", driver][1][i] - blocks["P", driver][1][i]
    for first, second, i, j in product(DRIVERS, DRIVERS, stages, stages):
        (m, w), (n, v) = blocks["Q", first], blocks["P", second]
        yield f"{first}, {second} ({i + 1}, {j + 1})", w[i] * n[i][j] + v[j] * m[j][i] - w[i] * v[j]


def check_symplectic(blocks: Blocks[sp.Expr], separable: bool) -> Verdict:
    """Prove or refute the symplectic conditions."""
    return judge(_residuals(in_number_field(blocks), separable), "the tableau is symplectic")
