"""How well the methods of an evaluation predict."""

from typing import Any

from matplotlib.figure import Figure

from repjax import checks
from repjax.baselines import SIMPLE
from repjax.evaluation.comparison import Evaluation, Outcome
from repjax.evaluation.evaluate import METHODS
from repjax.model.protocols import PROTOCOLS
from repjax.report.canvas import legend, panels

_LABELS = {"accuracy": "accuracy", "balanced_accuracy": "balanced accuracy", "auc": "AUC"}


def style(method: str) -> dict[str, Any]:
    """A method has one colour in every plot, and the simple baselines are grey."""
    if method in SIMPLE:
        return {"color": "0.45", "linestyle": ":" if method == "majority" else "--"}
    return {"color": f"C{list(METHODS).index(method)}"}


def _under(evaluation: Evaluation, protocol: str) -> list[Outcome]:
    return [result for result in evaluation.results if result.protocol == protocol]


def plot_comparison(evaluation: Evaluation, metric: str = "accuracy") -> Figure:
    """Each method's `metric` with its 95% interval; the line is the best simple baseline."""
    label = _LABELS[checks.choice("metric", metric, _LABELS)]
    figure, row = panels(PROTOCOLS, 1.2 + 0.1 * len(evaluation.results), sharex=True, sharey=True)
    for axes, protocol in zip(row, PROTOCOLS, strict=True):
        results = _under(evaluation, protocol)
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
        for result in _under(evaluation, protocol):
            axes.plot(*result.roc, label=result.method, **style(result.method))
        axes.set(xlabel="false positive rate", ylabel="true positive rate")
        axes.label_outer()
    legend(figure)
    return figure
