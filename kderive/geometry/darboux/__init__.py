"""Darboux charts: finding a map, inverting it, and stating where it holds."""

from kderive.geometry.darboux.assemble import chart_from_map

__all__ = ["chart_from_map"]
