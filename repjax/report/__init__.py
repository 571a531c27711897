"""Plots, as matplotlib figures that need no display."""

from repjax.report.model import plot_factors, plot_genes
from repjax.report.patients import plot_missing, plot_trajectories
from repjax.report.performance import plot_calibration, plot_comparison, plot_grid, plot_roc

__all__ = [
    "plot_calibration",
    "plot_comparison",
    "plot_factors",
    "plot_genes",
    "plot_grid",
    "plot_missing",
    "plot_roc",
    "plot_trajectories",
]
