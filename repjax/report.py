"""Plots, as matplotlib figures that need no display; and the page that holds them."""

from repjax.study.report.courses import plot_courses
from repjax.study.report.model import plot_factors, plot_genes, plot_ranks
from repjax.study.report.outcomes import plot_outcome
from repjax.study.report.page import write_report
from repjax.study.report.patients import plot_missing, plot_trajectories
from repjax.study.report.performance import (
    plot_comparison,
    plot_gain,
    plot_roc,
    plot_visits,
)
from repjax.study.report.probabilities import plot_calibration, plot_decision
from repjax.study.report.samples import plot_samples
from repjax.study.report.search import plot_grid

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
    "plot_outcome",
    "plot_ranks",
    "plot_roc",
    "plot_samples",
    "plot_trajectories",
    "plot_visits",
    "write_report",
]
