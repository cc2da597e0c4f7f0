"""Darboux charts: finding a map, inverting it, and stating where it holds."""

from kderive.geometry.darboux.assemble import chart_from_map
from kderive.geometry.darboux.search import find_chart

__all__ = ["chart_from_map", "find_chart"]
