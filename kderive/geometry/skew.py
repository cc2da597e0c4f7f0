"""The rank and the inverse of a skew matrix."""

from kderive.algebra import matrices
from kderive.geometry.tensors import Skew, rows_of


def rank(matrix: Skew) -> int:
    """Return the rank at a generic point. It is even, which often spares all symbolic work."""
    rows = rows_of(matrix)
    return matrices.rank(rows, at_most=len(rows) // 2 * 2)


def inverse(matrix: Skew) -> Skew:
    """Invert a skew matrix that has full rank on the indices that it uses."""
    rows = matrices.inverse(rows_of(matrix))
    return {(i, j): entry for i in sorted(rows) for j, entry in rows[i].items() if i < j}
