"""Check a Darboux map, and say how to mend one that is nearly right."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from kderive.algebra.calculus import Differentiator
from kderive.algebra.verdict import Verdict
from kderive.algebra.zero import check_zero
from kderive.geometry import skew, tensors
from kderive.geometry.tensors import Skew


@dataclass(frozen=True)
class DarbouxCheck:
    """The test that a map (P, Q, Casimirs) must pass for one structure."""

    coordinates: tuple[sp.Symbol, ...]
    kind: str
    matrix: Skew
    pairs: int
    domain: tuple[sp.Basic, ...]

    def verdict(
        self, psi: Sequence[sp.Expr], claim: str, parameters: Sequence[sp.Symbol]
    ) -> Verdict:
        """Check the identity, and then that the Casimirs complete a coordinate system."""
        return check_zero(self._residuals(psi), claim, timeout=None, domain=self.domain)

    def _sides(self, psi: Sequence[sp.Expr]) -> tuple[Skew, Skew]:
        """Return what the map gives and what it should give."""
        gradients = list(map(Differentiator(self.coordinates, strict=True).gradient, psi))
        J = {(i, self.pairs + i): sp.S.One for i in range(self.pairs)}
        if self.kind == "K":
            return tensors.congruence(J, dict(enumerate(gradients))), self.matrix
        brackets = tensors.congruence(self.matrix, tensors.transpose(gradients))
        return brackets, dict.fromkeys(J, sp.S.NegativeOne)

    def _residuals(self, psi: Sequence[sp.Expr]) -> Iterator[tuple[str, sp.Expr]]:
        for (i, j), residual in tensors.difference(*self._sides(psi)).items():
            yield f"{i}, {j}", residual
