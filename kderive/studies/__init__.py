"""Experiments that check a generated module."""

from kderive.studies.areas import PhaseArea, phase_area
from kderive.studies.brownian import BrownianPaths
from kderive.studies.defects import SymplecticDefect, symplectic_defect
from kderive.studies.ensembles import Ensemble, ensemble
from kderive.studies.estimates import Estimate, Order
from kderive.studies.growth import ErrorGrowth, error_growth
from kderive.studies.invariants import Conservation, conservation
from kderive.studies.orders import Convergence, convergence
from kderive.studies.portraits import phase_portrait, plot_paths
from kderive.studies.signs import Positivity, positivity
from kderive.studies.stability import stability_region
from kderive.studies.tables import Table
from kderive.studies.work import WorkPrecision

__all__ = [
    "BrownianPaths",
    "Conservation",
    "Convergence",
    "Ensemble",
    "ErrorGrowth",
    "Estimate",
    "Order",
    "PhaseArea",
    "Positivity",
    "SymplecticDefect",
    "Table",
    "WorkPrecision",
    "conservation",
    "convergence",
    "ensemble",
    "error_growth",
    "phase_area",
    "phase_portrait",
    "plot_paths",
    "positivity",
    "stability_region",
    "symplectic_defect",
]
