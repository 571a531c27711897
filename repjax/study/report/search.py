"""The plot of how well the cells of a sweep predict."""

from typing import Any, Literal

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from repjax.core import checks
from repjax.core.protocols import PROTOCOLS
from repjax.methods.grid import Grid
from repjax.search.sweep import SweepResult
from repjax.study.report.canvas import at_least, name_ticks

Metric = Literal["accuracy", "auc"]


def plot_grid(sweep: SweepResult, metric: Metric = "accuracy") -> Figure:
    """Draw the `metric` of every cell of a sweep, in a row for each protocol.

    A `Grid` gets a heat map for each rank: of `lam` by `rho`, or a method's own first two axes.
    Along any further axis, such as `reg`, it shows the best cell. `Candidates` are dots against
    each hyperparameter in turn, with the best one ringed, and a line at its corrected figure.

    Args:
        sweep: the result of `sweep`, or one of an evaluation's `sweeps`.
        metric: "accuracy" or "auc". A sweep that does not measure accuracy shows "auc".

    Returns:
        A figure with a column of panels for each rank, or for each hyperparameter that varies.
    """
    checks.instance("sweep", sweep, SweepResult, "sweep or an evaluation's .sweeps")
    checks.choice("metric", metric, ("accuracy", "auc"))
    metric = metric if metric in sweep.measures else "auc"
    if isinstance(sweep.grid, Grid):
        return _heat_maps(sweep, metric)
    return _dots(sweep, metric)


def _heat_maps(sweep: SweepResult, metric: Metric) -> Figure:
    """Draw the sweep of a `Grid` as a heat map for each protocol and rank."""
    grid, values = sweep.grid, getattr(sweep, metric)
    own = [
        (name, [f"{v:.3g}" for v in axis]) for name, axis in sweep.axes.items() if name != "rank"
    ]
    blank = ("", [""])  # stands in for an axis that the method lacks
    (down, rows), (across, columns) = [*own, blank, blank][:2]
    shape = len(PROTOCOLS), len(grid.rank), len(rows), len(columns), -1
    maps = 100 * np.reshape(list(values.values()), shape).max(axis=-1)
    lowest = min(np.nan_to_num(maps, nan=50).min(), 50)  # one scale for all, from chance to perfect
    ranks = [f", rank {rank}" for rank in grid.rank] if sweep.method != "rep-plus" else [""]
    figure = Figure(figsize=(2.5 + 2.2 * len(ranks), 6.5), layout="constrained")
    table = figure.subplots(len(maps), len(ranks), squeeze=False, sharex=True, sharey=True)
    for row, protocol, cells in zip(table, PROTOCOLS, maps, strict=True):
        for axes, rank, cell in zip(row, ranks, cells, strict=False):
            image = axes.imshow(cell, aspect="auto", vmin=lowest, vmax=100)
            if cell.size <= 36:  # which leaves room for the values
                for (lam, rho), value in np.ndenumerate(cell):
                    colour = "black" if image.norm(value) > 0.55 else "white"
                    axes.text(rho, lam, f"{value:.0f}", ha="center", va="center", color=colour)
            axes.set_title(protocol + rank, y=1, size="medium")
            name_ticks(axes.xaxis, columns, across, most=6)
            name_ticks(axes.yaxis, rows, down, most=8)
            axes.label_outer()
    figure.colorbar(image, ax=table, aspect=40, label=f"{sweep.measures[metric]} %")
    return figure


def _dots(sweep: SweepResult, metric: Metric) -> Figure:
    """Draw the sweep of `Candidates` as a scatter plot for each protocol and hyperparameter."""
    every_row = sweep.rows()
    names = [name for name in sweep.searched if len({row[name] for row in every_row}) > 1]
    names = names or ["candidate"]
    figure = Figure(figsize=(2 + 2.6 * max(len(names), 2), 7), layout="constrained")
    table = figure.subplots(len(PROTOCOLS), len(names), squeeze=False, sharex="col", sharey="row")
    for panels, protocol in zip(table, PROTOCOLS, strict=True):
        rows = [row for row in every_row if row["protocol"] == protocol]
        best, corrected = sweep.best(protocol, metric), sweep.corrected(protocol, metric)
        for axes, name in zip(panels, names, strict=True):
            values = [row[name] for row in rows]
            dots = values, [100 * row[metric] for row in rows]
            axes.plot(*dots, ".", alpha=0.5, label="a candidate")
            ring = best[name], 100 * best[metric]
            axes.plot(*ring, "o", color="C3", fillstyle="none", label="the best (optimistic)")
            axes.axhline(100 * corrected.estimate, color="0.3", label="the best, corrected")
            interval = 100 * corrected.low, 100 * corrected.high
            axes.axhspan(*interval, color="0.92", zorder=0, label="its 95% interval")
            _set_x_scale(axes, name, values)
            axes.set(xlabel=name, ylabel=f"{protocol}\n{sweep.measures[metric]} %")
            axes.spines[["top", "right"]].set_visible(False)
            axes.label_outer()
        panels[0].set_ylim(at_least(panels[0].get_ylim(), 10))
    figure.legend(
        *table[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure


def _set_x_scale(axes: Any, name: str, values: list[float]) -> None:
    """Give whole numbers their own ticks, and other positive values a log scale."""
    if name in ("rank", "candidate"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif min(values) > 0:
        axes.set_xscale("log")
