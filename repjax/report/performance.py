"""How well the methods of an evaluation, or the cells of a sweep, predict."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from repjax import checks
from repjax.baselines import SIMPLE
from repjax.evaluation.comparison import Evaluation
from repjax.evaluation.evaluate import METHODS
from repjax.evaluation.metrics import probability
from repjax.evaluation.sweep import SweepResult
from repjax.model.protocols import PROTOCOLS
from repjax.report.canvas import legend, name_ticks, panels

_LABELS = {"accuracy": "accuracy", "balanced_accuracy": "balanced accuracy", "auc": "AUC"}


def style(method: str) -> dict[str, Any]:
    """A method has one colour in every plot, and the simple baselines are grey."""
    if method in SIMPLE:
        return {"color": "0.45", "linestyle": ":" if method == "majority" else "--"}
    return {"color": f"C{list(METHODS).index(method)}"}


def plot_comparison(evaluation: Evaluation, metric: str = "accuracy") -> Figure:
    """Each method's `metric` with its 95% interval; the line is the best simple baseline."""
    label = _LABELS[checks.choice("metric", metric, _LABELS)]
    figure, row = panels(PROTOCOLS, 1.2 + 0.1 * len(evaluation.results), sharex=True, sharey=True)
    for axes, protocol in zip(row, PROTOCOLS, strict=True):
        results = evaluation.under(protocol)
        for place, result in enumerate(results):
            colour = style(result.method)["color"]
            axes.hlines(place, *(100 * end for end in result.intervals[metric]), color=colour)
            axes.plot(100 * getattr(result, metric), place, "o", color=colour)
        baseline = max(getattr(result, metric) for result in results if result.method in SIMPLE)
        axes.axvline(100 * baseline, color="0.7", linewidth=1, zorder=0)
        axes.set_yticks(range(len(results)), [result.method for result in results])
        axes.set(xlabel=f"{label} %", ylim=(len(results) - 0.5, -0.5))
    return figure


def plot_roc(evaluation: Evaluation) -> Figure:
    """Each method's ROC curve over the pooled visits."""
    figure, row = panels(PROTOCOLS, sharey=True)
    for axes, protocol in zip(row, PROTOCOLS, strict=True):
        for result in evaluation.under(protocol):
            axes.plot(*result.roc, label=result.method, **style(result.method))
        axes.set(xlabel="false positive rate", ylabel="true positive rate")
        axes.label_outer()
    legend(figure)
    return figure


def plot_calibration(evaluation: Evaluation) -> Figure:
    """The share of good responses against its probability, in bins whose area is their size."""
    figure, row = panels(PROTOCOLS, sharey=True)
    good = evaluation.y[evaluation.y != 0] > 0
    for axes, protocol in zip(row, PROTOCOLS, strict=True):
        axes.plot([0, 1], [0, 1], color="0.8", linewidth=1)
        for result in (r for r in evaluation.under(protocol) if not np.isnan(r.brier)):
            said = probability(result.scores[evaluation.y != 0])
            count, *sums = (
                np.histogram(said, 5, (0, 1), weights=w)[0] for w in (None, said, 1.0 * good)
            )
            points = [total[count > 0] / count[count > 0] for total in sums]
            axes.plot(*points, label=result.method, **style(result.method))
            axes.scatter(*points, 200 * count[count > 0] / len(said), **style(result.method))
        axes.set(xlabel="probability of a good response", ylabel="share that were good")
        axes.label_outer()
    legend(figure)
    return figure


def plot_grid(sweep: SweepResult, metric: str = "accuracy") -> Figure:
    """A heat map of `lam` by `rho` for each protocol and rank, at each cell's best `reg`."""
    grid, values = sweep.grid, getattr(sweep, checks.choice("metric", metric, ("accuracy", "auc")))
    shape = len(PROTOCOLS), len(grid.rank), len(grid.lam), len(grid.rho), -1
    maps = 100 * np.reshape(list(values.values()), shape).max(axis=-1)
    ranks = [f", rank {rank}" for rank in grid.rank] if sweep.method == "rep" else [""]
    figure = Figure(figsize=(2.5 + 2.2 * len(ranks), 6.5), layout="constrained")
    table = figure.subplots(len(maps), len(ranks), squeeze=False, sharex=True, sharey=True)
    for row, protocol, cells in zip(table, PROTOCOLS, maps, strict=True):
        for axes, rank, cell in zip(row, ranks, cells, strict=False):
            image = axes.imshow(cell, aspect="auto", vmin=cells.min(), vmax=cells.max())
            for (lam, rho), value in np.ndenumerate(cell) if cell.size <= 36 else ():
                colour = "black" if image.norm(value) > 0.6 else "white"
                axes.text(rho, lam, f"{value:.0f}", ha="center", va="center", color=colour)
            axes.set_title(protocol + rank, size="medium")
            name_ticks(axes.xaxis, [f"{rho:.3g}" for rho in grid.rho], "rho", most=6)
            name_ticks(axes.yaxis, [f"{lam:.3g}" for lam in grid.lam], "lam", most=8)
            axes.label_outer()
        figure.colorbar(image, ax=row, label=f"{_LABELS[metric]} %")
    return figure
