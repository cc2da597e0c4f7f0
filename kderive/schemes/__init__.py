"""Runge–Kutta tableaux, their conditions, and the families that solve them."""

from kderive.schemes import catalog
from kderive.schemes.tableau import Tableau

__all__ = ["Tableau", "catalog"]
