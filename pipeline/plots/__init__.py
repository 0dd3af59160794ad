"""Plots that choose their own axes. Each gives a Matplotlib `Figure`, which shows in a notebook."""

from pipeline.plots._best_order import best_order
from pipeline.plots._choice import plot
from pipeline.plots._convergence import convergence
from pipeline.plots._curves import curves
from pipeline.plots._heat_map import heat_map

__all__ = ["best_order", "convergence", "curves", "heat_map", "plot"]
