"""Experiments that check a generated module."""

from kderive.studies.brownian import BrownianPaths
from kderive.studies.estimates import Estimate, Order
from kderive.studies.orders import Convergence, convergence
from kderive.studies.portraits import phase_portrait, plot_paths
from kderive.studies.tables import Table
from kderive.studies.work import WorkPrecision

__all__ = [
    "BrownianPaths",
    "Convergence",
    "Estimate",
    "Order",
    "Table",
    "WorkPrecision",
    "convergence",
    "phase_portrait",
    "plot_paths",
]
