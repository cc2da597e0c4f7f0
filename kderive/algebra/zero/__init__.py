"""The zero test: prove by exact rewriting, refute at an exact point, or say undecided."""

from kderive.algebra.zero.decide import DEFAULT_TIMEOUT, check_zero, proves_all_zero, proves_zero
from kderive.algebra.zero.normal import compose

__all__ = ["DEFAULT_TIMEOUT", "check_zero", "compose", "proves_all_zero", "proves_zero"]
