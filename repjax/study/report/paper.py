"""The paper's figures, redrawn from our runs of its experiments."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from repjax.study.paper import TABLE_I
from repjax.study.report.canvas import legend, panels, style
from repjax.study.report.performance import plot_comparison, plot_roc


def figures(results: dict[str, Any]) -> dict[str, Figure]:
    """Draw the figures of `repjax reproduce`, keyed by file name without the suffix."""
    return {
        "accuracy": plot_comparison(results["comparison"]),
        "roc": plot_roc(results["comparison"]),
        "table_i": _plot_table_i(results["table_i"]),
        "forecast": _plot_forecast(results["forecast"]),
    }


def _plot_table_i(table: list[dict[str, Any]]) -> Figure:
    """Draw Table I, accuracy against the share of hidden values: ours, and the paper's."""
    figure, row = panels(["ours, observed", "ours, recursive", "the paper"], sharey=True)
    columns = ("observed", "accuracy"), ("recursive", "accuracy"), ("observed", "paper_accuracy")
    for axes, (protocol, key) in zip(row, columns, strict=True):
        for method in *TABLE_I, "carry-forward", "majority":
            rows = [
                r for r in table if (r["method"], r["protocol"]) == (method, protocol) and key in r
            ]
            points = 100 * np.reshape([(r["hidden"], r[key]) for r in rows], (-1, 2))
            axes.plot(*points.T, marker="o", label=method, **style(method))
        axes.set(xlabel="values hidden %", ylabel="accuracy %", xticks=[5, 10, 15, 20])
        axes.label_outer()
    legend(figure)
    return figure


def _plot_forecast(rows: list[dict[str, Any]]) -> Figure:
    """Draw the forecast's accuracy against the share of hidden training values."""
    figure, (axes,) = panels(["REP, forecast from the first visit"])
    hidden = [100 * row["hidden"] for row in rows]
    axes.plot(hidden, [100 * row["accuracy"] for row in rows], "o-", label="ours, mean")
    draws = [(100 * row["hidden"], 100 * draw) for row in rows for draw in row["draws"]]
    axes.plot(*np.transpose(draws), "x", color="C0", alpha=0.5, label="ours, each draw")
    axes.axhline(100 * rows[0]["paper"], color="0.45", linestyle="--", label="the paper, about")
    axes.set(xlabel="training values hidden %", ylabel="accuracy %", xticks=hidden, ylim=(50, 100))
    legend(figure)
    return figure
