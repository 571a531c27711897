"""Plots, as matplotlib figures that need no display; and the page that holds them."""

from repjax.report.courses import plot_courses
from repjax.report.model import plot_factors, plot_genes, plot_ranks
from repjax.report.page import write_report
from repjax.report.patients import plot_missing, plot_trajectories
from repjax.report.performance import plot_comparison, plot_gain, plot_grid, plot_roc, plot_visits
from repjax.report.probabilities import plot_calibration, plot_decision
from repjax.report.samples import plot_samples

__all__ = [
    "plot_calibration",
    "plot_comparison",
    "plot_courses",
    "plot_decision",
    "plot_factors",
    "plot_gain",
    "plot_genes",
    "plot_grid",
    "plot_missing",
    "plot_ranks",
    "plot_roc",
    "plot_samples",
    "plot_trajectories",
    "plot_visits",
    "write_report",
]
