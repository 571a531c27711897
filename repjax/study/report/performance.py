"""Plots of how well the methods of an evaluation predict."""

from collections.abc import Sequence
from typing import Any, Literal

from matplotlib.figure import Figure

from repjax.core import checks
from repjax.study.report.canvas import at_least, legend, name_ticks, panels, style
from repjax.study.verdict.baselines import NO_GENES, UNTRAINED
from repjax.study.verdict.results import Evaluation, Outcome

Metric = Literal["accuracy", "balanced_accuracy", "auc"]
_LABELS = {"accuracy": "accuracy", "balanced_accuracy": "balanced accuracy", "auc": "AUC"}


def plot_gain(evaluation: Evaluation) -> Figure:
    """Draw the verdict: each method's matched AUC, with its 95% interval.

    A method's dot is filled where its genes help.

    Args:
        evaluation: the result of `evaluate` or `validate`.

    Returns:
        A figure with a panel for each protocol.
    """
    methods = sum(result.uses_genes for result in evaluation.under("recursive"))
    figure, row = panels(evaluation.protocols, 1.3 + 0.27 * methods, sharex=True, sharey=True)
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        results = [result for result in evaluation.under(protocol) if result.uses_genes]
        _draw_intervals(axes, results, "matched_auc", 50, [result.genes_help for result in results])
        axes.set(xlim=(min(30, axes.get_xlim()[0]), 101))
    label = f"{evaluation.columns[2]}, where 50 is chance. A dot is filled if the genes help"
    figure.supxlabel(f"{label}, which for probabilities needs skill too.", size="medium")
    return figure


def _metric_and_label(evaluation: Evaluation, metric: Metric) -> tuple[str, str]:
    """Check `metric`, and return the name of the one to draw and its label.

    Scores, grades and times have only their concordance.
    """
    label = _LABELS[checks.choice("metric", metric, _LABELS)]
    return ("auc", "concordance") if evaluation.endpoint.is_graded else (metric, label)


def _draw_intervals(
    axes: Any, results: Sequence[Outcome], metric: str, line: float, filled: Sequence[bool]
) -> None:
    """Draw a row for each result: its `metric` in percent as a dot, and its interval.

    `line` is where a vertical reference line goes, and `filled` says which dots are solid.
    """
    for place, (result, solid) in enumerate(zip(results, filled, strict=True)):
        colour = style(result.method, [each.method for each in results if each.uses_genes])["color"]
        axes.hlines(place, *(100 * end for end in result.intervals[metric]), color=colour)
        value = 100 * getattr(result, metric)
        face = colour if solid else "white"
        axes.plot(value, place, "o", color=colour, markerfacecolor=face)
    axes.axvline(line, color="0.7", linewidth=1, zorder=0)
    axes.set_yticks(range(len(results)), [result.method for result in results])
    axes.set(ylim=(max(len(results), 1) - 0.5, -0.5))


def plot_comparison(evaluation: Evaluation, metric: Metric = "accuracy") -> Figure:
    """Draw each method's `metric` with its 95% interval, and a line at the best simple baseline.

    Args:
        evaluation: the result of `evaluate` or `validate`.
        metric: "accuracy", "balanced_accuracy" or "auc". Scores, grades and times are shown by
            their concordance, whichever is given.

    Returns:
        A figure with a panel for each protocol.
    """
    name, label = _metric_and_label(evaluation, metric)
    figure, row = panels(
        evaluation.protocols, 1.2 + 0.1 * len(evaluation.results), sharex=True, sharey=True
    )
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        results = evaluation.under(protocol)
        baseline = max(getattr(result, name) for result in results if result.method in UNTRAINED)
        _draw_intervals(axes, results, name, 100 * baseline, [True] * len(results))
        axes.set(xlabel=f"{label} %")
    row[0].set(xlim=at_least(row[0].get_xlim(), 20))
    return figure


def plot_visits(
    evaluation: Evaluation, visits: Sequence[str], metric: Metric = "accuracy"
) -> Figure:
    """Draw the main method's `metric` at each visit, beside that of no-genes.

    An AUC is drawn with its 95% interval.

    Args:
        evaluation: the result of `evaluate` or `validate`.
        visits: the visits' names, such as `cohort.visits`.
        metric: "accuracy", "balanced_accuracy" or "auc". Scores, grades and times are shown by
            their concordance, whichever is given.

    Returns:
        A figure with a panel for each protocol.
    """
    name, label = _metric_and_label(evaluation, metric)
    figure, row = panels(evaluation.protocols, 3, sharey=True)
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        for method in evaluation.main.method, NO_GENES:
            values = 100 * evaluation[method, protocol].per_visit[name]
            axes.plot(
                values, marker="o", markersize=4, label=method, **style(method, evaluation.methods)
            )
        ends = evaluation[evaluation.main.method, protocol].visit_intervals
        if name == "auc" and ends is not None:
            colour = style(evaluation.main.method, evaluation.methods)["color"]
            axes.vlines(range(len(ends)), *(100 * ends.T), color=colour, alpha=0.35)
        name_ticks(axes.xaxis, visits, "visit", most=10)
    row[0].set(ylabel=f"{label} %", ylim=(0, 104))
    legend(figure)
    return figure


def plot_roc(evaluation: Evaluation) -> Figure:
    """Draw each method's ROC curve over the pooled visits.

    Args:
        evaluation: the result of `evaluate` or `validate`, for good and poor responses.

    Returns:
        A figure with a panel for each protocol.
    """
    evaluation._require_good_and_poor("plot_roc")
    figure, row = panels(evaluation.protocols, sharey=True)
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        for result in (each for each in evaluation.under(protocol) if not each.is_biased):
            axes.plot(*result.roc, label=result.method, **style(result.method, evaluation.methods))
        axes.set(xlabel="false positive rate", ylabel="true positive rate")
        axes.label_outer()
    legend(figure)
    return figure
