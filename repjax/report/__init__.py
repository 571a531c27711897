"""Plots, as matplotlib figures that need no display."""

from repjax.report.performance import plot_comparison, plot_roc

__all__ = ["plot_comparison", "plot_roc"]
