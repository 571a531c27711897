"""Plots of whether the probabilities can be believed, and whether acting on them would pay."""

import numpy as np
from matplotlib.figure import Figure

from repjax.core.protocols import Protocol
from repjax.search.metrics import net_benefit
from repjax.study.report.canvas import legend, panels, style
from repjax.study.verdict.baselines import NO_GENES
from repjax.study.verdict.results import Evaluation, Outcome


def plot_calibration(evaluation: Evaluation) -> Figure:
    """Draw calibration curves: the share of good responses against its predicted probability.

    The probabilities fall into five bins, and a dot's area shows how many its bin holds. For
    scores, grades and times, the mean standing is drawn against the predicted one.

    Args:
        evaluation: the result of `evaluate` or `validate`.

    Returns:
        A figure with a panel for each protocol.
    """
    figure, row = panels(evaluation.protocols, 3.3, sharey=True)
    good = (1 + evaluation.y[evaluation.y != 0]) / 2
    graded = evaluation.endpoint.is_graded
    for axes, protocol in zip(row, evaluation.protocols, strict=True):
        axes.plot([0, 1], [0, 1], color="0.8", linewidth=1)
        for result in _with_probabilities(evaluation, protocol):
            chances = result.probabilities[evaluation.y != 0]
            count = np.histogram(chances, 5, (0, 1))[0]
            sums = (np.histogram(chances, 5, (0, 1), weights=w)[0] for w in (chances, good))
            points = [total[count > 0] / count[count > 0] for total in sums]
            axes.plot(
                *points,
                label=result.method,
                linewidth=1,
                **style(result.method, evaluation.methods),
            )
            axes.scatter(
                *points,
                200 * count[count > 0] / len(chances),
                **style(result.method, evaluation.methods),
            )
        axes.set(xlabel="predicted standing" if graded else "probability of a good response")
    row[0].set(ylabel="mean standing" if graded else "share that were good")
    legend(figure)
    return figure


def plot_decision(evaluation: Evaluation) -> Figure:
    """Draw decision curves: the net benefit of acting, against the risk at which one acts.

    The risk is that of a poor response. The main method is drawn beside no-genes, always acting and
    never acting.

    Args:
        evaluation: the result of `evaluate` or `validate`, for good and poor responses.

    Returns:
        A figure with a panel for each protocol.
    """
    evaluation._require_good_and_poor("plot_decision")
    figure, row = panels(evaluation.protocols, 3.3, sharey=True)
    y = evaluation.y
    thresholds = np.linspace(0.02, 0.9, 45)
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
    """Return the results under `protocol` of the methods that give probabilities."""
    return [result for result in evaluation.under(protocol) if not np.isnan(result.brier)]
