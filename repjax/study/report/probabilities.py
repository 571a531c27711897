"""Whether the probabilities can be believed, and whether acting on them would pay."""

import numpy as np
from matplotlib.figure import Figure

from repjax.core.protocols import Protocol
from repjax.search.metrics import net_benefit
from repjax.study.report.canvas import legend, panels, style
from repjax.study.verdict.baselines import NO_GENES
from repjax.study.verdict.results import Evaluation, Outcome


def plot_calibration(evaluation: Evaluation) -> Figure:
    """The share of good responses against its probability, in bins whose area is their size."""
    figure, row = panels(evaluation.protocols, 3.3, sharey=True)
    good, graded = (1 + evaluation.y[evaluation.y != 0]) / 2, evaluation.endpoint.is_graded
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        axes.plot([0, 1], [0, 1], color="0.8", linewidth=1)
        for result in _with_probabilities(evaluation, protocol):
            said = result.probabilities[evaluation.y != 0]
            count = np.histogram(said, 5, (0, 1))[0]
            sums = (np.histogram(said, 5, (0, 1), weights=w)[0] for w in (said, good))
            points = [total[count > 0] / count[count > 0] for total in sums]
            axes.plot(
                *points,
                label=result.method,
                linewidth=1,
                **style(result.method, evaluation.methods),
            )
            axes.scatter(
                *points,
                200 * count[count > 0] / len(said),
                **style(result.method, evaluation.methods),
            )
        axes.set(xlabel="predicted standing" if graded else "probability of a good response")
    row[0].set(ylabel="mean standing" if graded else "share that were good")
    legend(figure)
    return figure


def plot_decision(evaluation: Evaluation) -> Figure:
    """Decision curves: the net benefit of acting once the risk of a poor response is so high."""
    evaluation._require_good_and_poor("plot_decision")
    figure, row = panels(evaluation.protocols, 3.3, sharey=True)
    y, thresholds = evaluation.y, np.linspace(0.02, 0.9, 45)
    always = net_benefit(np.full(y.shape, -np.inf), y, thresholds)
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        for result in _with_probabilities(evaluation, protocol):
            if result.method in (evaluation.main.method, NO_GENES):
                benefit = 100 * net_benefit(result.scores, y, thresholds)
                axes.plot(
                    100 * thresholds,
                    benefit,
                    label=result.method,
                    **style(result.method, evaluation.methods),
                )
        axes.plot(100 * thresholds, 100 * always, "k--", linewidth=1, label="always act")
        axes.axhline(0, color="k", linestyle=":", linewidth=1, label="never act")
        axes.set(xlabel="risk at which to act %")
    row[0].set(ylabel="net benefit per 100 visits", ylim=(-5, max(110 * always[0], 5)))
    legend(figure)
    return figure


def _with_probabilities(evaluation: Evaluation, protocol: Protocol) -> list[Outcome]:
    return [result for result in evaluation.under(protocol) if not np.isnan(result.brier)]
