"""Move a tableau into a number field, and judge residuals there."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import sympy as sp

from kderive.algebra.numberfield import Number, NumberField
from kderive.algebra.verdict import Verdict
from kderive.schemes.coefficients import Blocks

R = TypeVar("R")
S = TypeVar("S")


def entries_of(blocks: Blocks[R]) -> list[R]:
    """List every coefficient."""
    return [x for rows, weights in blocks.values() for row in (*rows, weights) for x in row]


def map_blocks(convert: Callable[[R], S], blocks: Blocks[R]) -> Blocks[S]:
    """Convert every coefficient."""
    return {
        key: ([[convert(x) for x in row] for row in rows], [convert(x) for x in weights])
        for key, (rows, weights) in blocks.items()
    }


def in_number_field(blocks: Blocks[sp.Expr]) -> Blocks[Number]:
    """Return the same coefficients as elements of one number field."""
    return map_blocks(NumberField(entries_of(blocks)), blocks)


def judge(residuals: Iterable[tuple[str, Number]], claim: str) -> Verdict:
    """Prove that every labelled residual is zero, or name the first that is not."""
    for label, residual in residuals:
        if not residual.is_zero():
            return Verdict("refuted", claim, label, residual.as_expr(), {})
    return Verdict("proved", claim)
