"""Heat maps of patients by visits."""

from collections.abc import Mapping

import numpy as np
from jax.typing import ArrayLike
from matplotlib.figure import Figure

from repjax.core.containers import as_floats
from repjax.errors import InputError
from repjax.study.cohort import Cohort
from repjax.study.report.canvas import name_ticks, panels


def _height(cohort: Cohort) -> float:
    """Return the height in inches of a map with a row for each patient."""
    return 1.6 + 0.14 * min(len(cohort.patients), 60)


def plot_missing(cohort: Cohort) -> Figure:
    """Draw the share of genes missing in each sample, and which responses are unknown.

    Only the patients who lack something are drawn, unless nobody does.

    Args:
        cohort: the cohort whose gaps to draw.

    Returns:
        A figure with two heat maps of patients by visits.
    """
    both = np.stack([np.isnan(cohort.x).mean(axis=1), np.isnan(cohort.y)])
    rows = np.flatnonzero(both.any(axis=(0, 2)) | ~both.any())
    figure, row = panels(["genes missing", "response unknown"], 1.6 + 0.12 * min(len(rows), 30))
    for axes, gaps in zip(row, both[:, rows], strict=True):
        shown = np.ma.masked_equal(100.0 * gaps, 0)
        image = axes.imshow(
            shown, aspect="auto", cmap="viridis_r", vmin=0, vmax=100, interpolation="none"
        )
        axes.set_facecolor("0.94")
        if not gaps.any():
            axes.text(0.5, 0.5, "none is missing", ha="center", transform=axes.transAxes)
        name_ticks(axes.xaxis, cohort.visits, "visit", most=10)
        axes.set_yticks([])
    name_ticks(row[0].yaxis, [cohort.patients[at] for at in rows], "patient", most=30)
    figure.colorbar(image, ax=row, label="% missing; grey is none", aspect=40)
    return figure


def plot_trajectories(cohort: Cohort, scores: Mapping[str, ArrayLike]) -> Figure:
    """Draw each patient's actual responses beside their predicted scores.

    A cross marks a wrong prediction.

    Args:
        cohort: the patients, with their actual responses.
        scores: for each panel's title, the scores `[patient, visit]`. One above 0 predicts good.

    Returns:
        A figure with heat maps of patients by visits: the responses, and then each of `scores`.
    """
    figure, row = panels(["actual response", *scores], _height(cohort))
    match = cohort._matcher().match
    values = [as_floats(title, match(title, s, "patient", "visit")) for title, s in scores.items()]
    values = [value.astype(float) for value in values]
    if any(value.shape != cohort.y.shape for value in values):
        raise InputError(f"scores must each have the cohort's shape {cohort.y.shape}")
    order = np.argsort(-np.nan_to_num(cohort.y).sum(axis=1), kind="stable")
    y = cohort.y[order]
    limit = max(np.quantile(np.nan_to_num(np.abs(values)), 0.95), 2)
    for axes, value in zip(row, [0.7 * limit * cohort.y, *values], strict=True):
        image = axes.imshow(
            value[order], aspect="auto", cmap="RdBu", vmin=-limit, vmax=limit, interpolation="none"
        )
        wrong = (value[order] > 0) & (y < 0) | (value[order] <= 0) & (y > 0)
        axes.plot(*np.nonzero(wrong)[::-1], "kx", markersize=4)
        name_ticks(axes.xaxis, cohort.visits, "visit", most=10)
        axes.set_yticks([])
    name_ticks(row[0].yaxis, [cohort.patients[index] for index in order], "patient", most=60)
    figure.colorbar(image, ax=row, label="score: blue is good, red is poor", aspect=40)
    return figure
