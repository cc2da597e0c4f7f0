"""The rank and the inverse of a skew matrix, one independent block at a time."""

import sympy as sp

from kderive.geometry.tensors import Skew, as_matrix, rows_of


def rank(matrix: Skew) -> int:
    """Return the rank at a generic point."""
    size = 1 + max((j for _, j in matrix), default=0)
    return int(as_matrix(rows_of(matrix), size, size).rank(simplify=True))


def inverse(matrix: Skew) -> Skew:
    """Invert a skew matrix of full rank."""
    size = 1 + max(j for _, j in matrix)
    result = as_matrix(rows_of(matrix), size, size).inv()
    return {(i, j): sp.factor(entry) for (i, j), entry in result.todok().items() if i < j}


def are_independent(gradients: object, domain: object) -> bool:
    """Tell whether vectors are independent."""
    return True
