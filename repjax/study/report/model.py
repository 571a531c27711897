"""Plots of what a model has learnt: its factors, its rank and its gene weights."""

import numpy as np
from matplotlib.figure import Figure

from repjax.core import checks
from repjax.study.cohort import Cohort
from repjax.study.diagnosis.rank import RankDiagnosis
from repjax.study.diagnosis.weights import GeneWeights
from repjax.study.models.named import Model
from repjax.study.report.canvas import at_least, legend, name_ticks, panels


def plot_factors(model: Model | RankDiagnosis, cohort: Cohort) -> Figure:
    """Draw the components over the visits, and the genes that load most on any of them.

    For rep-plus they are principal axes, and those of visits are not paired with those of genes.

    Args:
        model: a fitted model, or the result of `diagnose_rank`.
        cohort: the cohort that it came from, which names the genes and the visits.

    Returns:
        A figure with the visit factors as lines, and up to 30 genes' factors as a heat map.
    """
    gene, visit = map(np.asarray, model.factors)
    figure, (courses, loadings) = panels(["visit factors", "gene factors"], 5)
    for index, course in enumerate(visit.T, 1):
        courses.plot(course, "o-", label=f"component {index}")
    courses.axhline(0, color="0.8", linewidth=1, zorder=0)
    name_ticks(courses.xaxis, cohort.visits, "visit", most=10)
    shown = np.sort(np.argsort(-np.abs(gene).max(axis=1))[:30])
    limit = np.abs(gene).max() or 1
    image = loadings.imshow(gene[shown], aspect="auto", cmap="RdBu", vmin=-limit, vmax=limit)
    name_ticks(loadings.yaxis, [cohort.genes[index] for index in shown], "")
    name_ticks(loadings.xaxis, [str(index + 1) for index in range(gene.shape[1])], "component")
    figure.colorbar(image, ax=loadings)
    legend(figure)
    return figure


def plot_ranks(diagnosis: RankDiagnosis) -> Figure:
    """Draw each rank's errors beside the visit mean's, and the stability of its components.

    Args:
        diagnosis: the result of `diagnose_rank`.

    Returns:
        A figure of three panels against the rank: the error on hidden values, the error on hidden
        visits, and the agreement between starts.
    """
    titles = ["error on hidden values", "error on hidden visits", "agreement between starts"]
    figure, row = panels(titles, 3, sharex=True)
    curves = diagnosis.error, diagnosis.visit_error, diagnosis.stability
    order = np.argsort(diagnosis.ranks)
    for axes, curve in zip(row, curves, strict=True):
        axes.plot(np.take(diagnosis.ranks, order), curve[order], "o-", label="low-rank model")
        axes.axvline(diagnosis.best, color="C0", alpha=0.15, linewidth=12, label="best rank")
        axes.set(xlabel="rank", xticks=diagnosis.ranks)
    for axes, baseline in zip(row, (diagnosis.baseline, diagnosis.visit_baseline), strict=False):
        axes.axhline(baseline, color="0.45", linestyle="--", label="visit mean")
        axes.set(ylim=at_least(axes.get_ylim(), 0.4), ylabel="standard deviations")
    row[2].set(ylim=(0, 1.05))
    legend(figure)
    return figure


def heaviest(weights: np.ndarray, count: int = 20) -> np.ndarray:
    """Return the indices of the `count` weights of largest magnitude, largest first."""
    return np.argsort(-np.abs(weights), kind="stable")[:count]


def plot_genes(weights: GeneWeights, cohort: Cohort) -> Figure:
    """Draw the genes that weigh most: the mean weight as a bar, and each fold's as a dot.

    Args:
        weights: the result of `gene_weights`, or one of an evaluation's `weights`.
        cohort: the cohort that they came from, which names the genes.

    Returns:
        A figure of one panel, with up to 20 genes.
    """
    checks.instance("weights", weights, GeneWeights, "gene_weights or an evaluation's .weights")
    top = heaviest(weights.mean)
    figure, (axes,) = panels(["the genes that weigh most"], 4.5)
    colours = np.where(weights.mean[top] > 0, "#92c5de", "#f4a582")
    axes.barh(range(len(top)), weights.mean[top], color=colours)
    axes.plot(weights.by_fold[:, top].T, range(len(top)), "k.", markersize=3)
    name_ticks(axes.yaxis, [cohort.genes[index] for index in top], "")
    axes.set(xlabel="weight of the scaled gene; positive speaks for good", ylim=(len(top), -1))
    return figure
