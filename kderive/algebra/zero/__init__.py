"""The zero test: prove by exact rewriting, refute at an exact point, or say undecided."""

from kderive.algebra.zero.decide import DEFAULT_TIMEOUT, check_zero, proves_zero

__all__ = ["DEFAULT_TIMEOUT", "check_zero", "proves_zero"]
