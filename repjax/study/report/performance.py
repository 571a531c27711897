"""How well the methods of an evaluation predict."""

from collections.abc import Sequence
from typing import Any, Literal

from matplotlib.figure import Figure

from repjax.core import checks
from repjax.study.report.canvas import at_least, legend, name_ticks, panels, style
from repjax.study.verdict.baselines import NO_GENES, SIMPLE
from repjax.study.verdict.results import Evaluation, Outcome

Metric = Literal["accuracy", "balanced_accuracy", "auc"]
_LABELS = {"accuracy": "accuracy", "balanced_accuracy": "balanced accuracy", "auc": "AUC"}


def plot_gain(evaluation: Evaluation) -> Figure:
    """The verdict: each method's matched AUC and 95% interval, filled where its genes help."""
    methods = sum(result.uses_genes for result in evaluation.under("recursive"))
    figure, row = panels(evaluation.protocols, 1.3 + 0.27 * methods, sharex=True, sharey=True)
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        results = [result for result in evaluation.under(protocol) if result.uses_genes]
        _intervals(axes, results, "matched_auc", 50, [result.genes_help for result in results])
        axes.set(xlim=(min(30, axes.get_xlim()[0]), 101))
    label = f"{evaluation.columns[2]}, where 50 is chance. A dot is filled if the genes help"
    figure.supxlabel(f"{label}, which for probabilities needs skill too.", size="medium")
    return figure


def _measured(evaluation: Evaluation, metric: Metric) -> tuple[str, str]:
    """The metric and its label. Scores, grades and times have only their concordance."""
    label = _LABELS[checks.choice("metric", metric, _LABELS)]
    return ("auc", "concordance") if evaluation.endpoint.is_graded else (metric, label)


def _intervals(
    axes: Any, results: Sequence[Outcome], metric: str, line: float, filled: Sequence[bool]
) -> None:
    for place, (result, solid) in enumerate(zip(results, filled, strict=True)):
        colour = style(result.method, [each.method for each in results if each.uses_genes])["color"]
        axes.hlines(place, *(100 * end for end in result.intervals[metric]), color=colour)
        value, face = 100 * getattr(result, metric), colour if solid else "white"
        axes.plot(value, place, "o", color=colour, markerfacecolor=face)
    axes.axvline(line, color="0.7", linewidth=1, zorder=0)
    axes.set_yticks(range(len(results)), [result.method for result in results])
    axes.set(ylim=(max(len(results), 1) - 0.5, -0.5))


def plot_comparison(evaluation: Evaluation, metric: Metric = "accuracy") -> Figure:
    """Each method's `metric` with its 95% interval; the line is the best simple baseline."""
    name, label = _measured(evaluation, metric)
    figure, row = panels(
        evaluation.protocols, 1.2 + 0.1 * len(evaluation.results), sharex=True, sharey=True
    )
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        results = evaluation.under(protocol)
        baseline = max(getattr(result, name) for result in results if result.method in SIMPLE)
        _intervals(axes, results, name, 100 * baseline, [True] * len(results))
        axes.set(xlabel=f"{label} %")
    row[0].set(xlim=at_least(row[0].get_xlim(), 20))
    return figure


def plot_visits(
    evaluation: Evaluation, visits: Sequence[str], metric: Metric = "accuracy"
) -> Figure:
    """The main method's `metric` at each of the `visits`, beside that of no-genes.

    An AUC is drawn with its 95% interval.
    """
    name, label = _measured(evaluation, metric)
    figure, row = panels(evaluation.protocols, 3, sharey=True)
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        for method in evaluation.main.method, NO_GENES:
            values = 100 * evaluation[method, protocol].per_visit[name]
            axes.plot(
                values, marker="o", markersize=4, label=method, **style(method, evaluation.methods)
            )
        if (
            name == "auc"
            and (ends := evaluation[evaluation.main.method, protocol].visit_intervals) is not None
        ):
            colour = style(evaluation.main.method, evaluation.methods)["color"]
            axes.vlines(range(len(ends)), *(100 * ends.T), color=colour, alpha=0.35)
        name_ticks(axes.xaxis, visits, "visit", most=10)
    row[0].set(ylabel=f"{label} %", ylim=(0, 104))
    legend(figure)
    return figure


def plot_roc(evaluation: Evaluation) -> Figure:
    """Each method's ROC curve over the pooled visits."""
    evaluation._require_good_and_poor("plot_roc")
    figure, row = panels(evaluation.protocols, sharey=True)
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        for result in (each for each in evaluation.under(protocol) if not each.is_biased):
            axes.plot(*result.roc, label=result.method, **style(result.method, evaluation.methods))
        axes.set(xlabel="false positive rate", ylabel="true positive rate")
        axes.label_outer()
    legend(figure)
    return figure
