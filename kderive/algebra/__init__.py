"""Exact input, the zero test and polynomial systems. Knows nothing of integrators."""

from kderive.algebra.verdict import Verdict

__all__ = ["Verdict"]
