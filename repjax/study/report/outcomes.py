"""Plots of scores, grades and survival against their held-out predictions."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from repjax.core import checks
from repjax.core.protocols import Protocol
from repjax.errors import InputError
from repjax.study.cohort import Cohort
from repjax.study.cohort.endpoint import Graded, Ranking
from repjax.study.report.canvas import panels, plain
from repjax.study.verdict.results import Evaluation

_THIRDS = {"best third": "#2166ac", "middle third": "0.45", "worst third": "#d6604d"}
_PROTOCOL_TITLES: dict[Protocol, str] = {
    "observed": "knowing earlier responses",
    "recursive": "from the genes so far",
    "forecast": "from the first visit",
}


def plot_outcome(cohort: Cohort, evaluation: Evaluation) -> Figure:
    """Draw a score or a grade against its held-out prediction, or survival by thirds of it.

    Survival is drawn for the patients who are at risk at the first visit, and at the last one that
    half of them reached, each by what was known then. The numbers at risk stand below.

    Args:
        cohort: a cohort whose response is a score, a grade or a time.
        evaluation: the result of `evaluate` or `validate` on that cohort.

    Returns:
        A figure with a scatter plot for each protocol, or with Kaplan-Meier curves.
    """
    checks.instance("cohort", cohort, Cohort, "read_cohort")
    checks.instance("evaluation", evaluation, Evaluation, "evaluate or validate")
    graded = cohort._graded()
    if graded is None or not evaluation.endpoint.is_graded or evaluation.y.shape != cohort.y.shape:
        raise InputError(
            "plot_outcome needs a cohort of scores, grades or times, and its evaluation"
        )
    if graded.endpoint.kind == "time":
        return _survival(graded, evaluation, cohort.visits)
    return _scatter(graded, evaluation)


def _scatter(graded: Graded, evaluation: Evaluation) -> Figure:
    """Draw scores or grades against their predictions, with a line through each fifth's mean."""
    endpoint = graded.endpoint
    shown = evaluation.y != 0
    protocols = list(_PROTOCOL_TITLES)
    if endpoint.pending:
        protocols.remove("observed")  # no visit knows an earlier response
        # Keep one dot for each patient, at their last visit.
        shown &= shown[:, ::-1].cumsum(axis=1)[:, ::-1] == 1
    figure, row = panels([_PROTOCOL_TITLES[p] for p in protocols], sharex=True, sharey=True)
    values = graded.values[shown]
    jitter = np.zeros(len(values))
    if endpoint.grades:
        jitter = np.random.default_rng(0).uniform(-0.18, 0.18, len(values))
    for axes, protocol in zip(row, protocols, strict=True):
        standing = 100 * predicted(evaluation, protocol)[shown]
        axes.plot(
            standing, values + jitter, "o", ms=4, mew=0, alpha=min(0.8, 8 / len(values) ** 0.5)
        )
        fifths = [own for own in np.array_split(np.argsort(standing), 5) if len(own)]
        means = np.array([(standing[own].mean(), values[own].mean()) for own in fifths])
        axes.plot(*means.T, "ks-", ms=4, lw=1)
        axes.set(xlabel="predicted standing %", xlim=(0, 100))
    way = "" if endpoint.grades else f" ({endpoint.better} is better)"
    row[0].set_ylabel(plain(endpoint.response) + way, parse_math=False)
    if endpoint.grades:
        names = [plain(grade) for grade in endpoint.grades]
        row[0].set_yticks(range(len(names)), names, parse_math=False)
    return figure


def predicted(evaluation: Evaluation, protocol: Protocol) -> np.ndarray:
    """Return the main method's chance `[patient, visit]` of beating a training patient."""
    return evaluation[evaluation.main.method, protocol].probabilities


def _survival(graded: Graded, evaluation: Evaluation, visits: tuple[str, ...]) -> Figure:
    """Draw survival curves by thirds of the prediction, at one or two landmark visits."""
    at_risk = evaluation.y != 0
    count = at_risk.sum(axis=0)
    landmarks = np.unique(np.flatnonzero(2 * count >= count.max())[[0, -1]])
    figure = Figure(figsize=(1.5 + 4.6 * len(landmarks), 4.6), layout="constrained")
    grid = figure.subplots(2, len(landmarks), squeeze=False, sharex=True, height_ratios=[5, 1])
    last = np.nanmax(graded.values)
    ticks = [tick for tick in MaxNLocator(6).tick_values(0, last) if 0 <= tick <= last]
    for (curves, table), visit in zip(grid.T, landmarks, strict=True):
        patients = np.flatnonzero(at_risk[:, visit])
        ranked = patients[np.argsort(-predicted(evaluation, "recursive")[patients, visit])]
        for row, (own, (label, colour)) in enumerate(
            zip(np.array_split(ranked, 3), _THIRDS.items(), strict=True)
        ):
            times = graded.values[own, visit]
            _kaplan_meier(curves, times, graded.observed[own, visit], label, colour)
            for tick in ticks:
                table.text(
                    tick, row, np.sum(times >= tick), ha="center", va="center", size=9, color=colour
                )
        title = f"at risk at visit {plain(visits[visit])}, by the genes until then"
        curves.set_title(title, size="medium", parse_math=False)
        curves.set(ylim=(0, 103), xlim=(-0.05 * last, 1.03 * last), xticks=ticks)
        curves.tick_params(labelbottom=True)
        curves.set_xlabel(plain(graded.endpoint.response), parse_math=False)
        curves.spines[["top", "right"]].set_visible(False)
        table.set(ylim=(2.5, -0.5), yticks=[], frame_on=False)
        table.set_title("number at risk", loc="left", size=9)
        table.tick_params(length=0, labelbottom=False)
    grid[0, 0].set_ylabel("% without the event")
    grid[0, 0].legend(title="predicted to be in the", frameon=False, fontsize=9, title_fontsize=9)
    grid[1, 0].set_yticks(range(3), list(_THIRDS), size=9)
    return figure


def _kaplan_meier(
    axes: Any, times: np.ndarray, observed: np.ndarray, label: str, colour: str
) -> None:
    """Draw a Kaplan-Meier curve in percent, with a tick at each censored time."""
    ranking = Ranking.of(times, observed)
    steps = np.union1d(times, [0])
    axes.step(
        steps, 100 - 100 * ranking.below(steps, "right"), where="post", color=colour, label=label
    )
    censored = times[~observed]
    axes.plot(censored, 100 - 100 * ranking.below(censored, "right"), "|", color=colour, ms=5)
