"""The three-valued answer of every check."""

from dataclasses import dataclass, field
from typing import Literal

import sympy as sp

from kderive.errors import ProofError

Status = Literal["proved", "refuted", "undecided"]


@dataclass(frozen=True)
class Verdict:
    """The outcome of a check. It is true only when the claim is proved.

    Attributes:
        status: "proved", "refuted" or "undecided".
        claim: What was checked, in words.
        entry: The entry or condition that failed or stayed open.
        residual: That entry's value, which the claim needs to be zero.
        witness: An exact point, inside the symbols' assumptions, where the residual is not zero.
        hint: What would mend the claim, or why it stayed open.
    """

    status: Status
    claim: str
    entry: str | None = None
    residual: sp.Expr | None = None
    witness: dict[sp.Symbol, sp.Expr] | None = field(default=None, hash=False)
    hint: str | None = None

    def __bool__(self) -> bool:
        return self.status == "proved"

    def __str__(self) -> str:
        point = ", ".join(f"{symbol} = {value}" for symbol, value in (self.witness or {}).items())
        details = {
            "entry": self.entry,
            "residual": self.residual,
            "witness": point or None,
            "hint": self.hint,
        }
        lines = [f"  {key}: {value}" for key, value in details.items() if value is not None]
        return "\n".join([f"{self.status}: {self.claim}", *lines])

    def require(self) -> None:
        """Raise `ProofError` unless the claim is proved."""
        if not self:
            raise ProofError(str(self), self)
