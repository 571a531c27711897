"""Plots of genes over the visits, in good and in poor responders."""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.special import stdtrit

from repjax.core import checks
from repjax.core.names import listing
from repjax.errors import InputError
from repjax.study.cohort import Cohort
from repjax.study.diagnosis.weights import FINDING
from repjax.study.gene_tests.findings import Findings, find_genes
from repjax.study.gene_tests.samples import failed_samples, mean_of_known
from repjax.study.report.canvas import name_ticks, sides

_COLOURS = {1: "#2166ac", -1: "#d6604d"}
_MOST_GENES, _COLUMNS = 6, 3
_FEWEST_SAMPLES = 3  # samples, for their mean to be drawn


class Panel(NamedTuple):
    """One gene's panel: its index, its subtitle, and any baseline visit to subtract."""

    gene: int
    words: str = ""
    baseline: int | None = None


def plot_courses(cohort: Cohort, genes: Sequence[str] | str | None = None) -> Figure:
    """Draw genes over the visits: the good and poor responders' means, with 95% intervals.

    Each patient's own course is drawn faintly. A patient counts as their response at each visit, or
    where that is unknown as their next one. Failed samples are left out.

    Args:
        cohort: the patients to draw.
        genes: their names. By default they are the six surest findings of the gene tests, and one
            that differs only in its change is drawn from baseline. Without findings none is drawn.

    Returns:
        A figure with a panel for each gene.

    >>> len(rj.report.plot_courses(rj.datasets.synthetic(), ["g01", "g02"]).axes)
    2
    """
    checks.instance("cohort", cohort, Cohort, "read_cohort or rj.datasets")
    if genes is None:
        return draw_findings(cohort, find_genes(cohort))
    names = [genes] if isinstance(genes, str) else list(genes)
    if not names:
        raise InputError("genes is empty: name some, or leave it out to draw the findings")
    unknown = [name for name in names if name not in cohort.genes]
    if unknown:
        raise InputError(f"the cohort has no gene named {listing(unknown)}")
    return _draw(cohort, [Panel(cohort.genes.index(name)) for name in names])


def draw_findings(cohort: Cohort, findings: Findings) -> Figure:
    """Draw the courses of the most significant genes, or a sentence if none was found.

    The best of many noisy genes would mislead, so it is not drawn.
    """
    if not findings.found:
        figure = Figure(figsize=(7.8, 1))
        words = f"No gene can be linked to the response at a false discovery rate of {FINDING:.0%}."
        figure.text(0.5, 0.5, words, ha="center", va="center")
        return figure
    panels = []
    for gene in findings.found[:_MOST_GENES]:
        baseline = findings.baseline if findings.kinds(gene) == ["change"] else None
        panels.append(Panel(gene, findings.difference(gene), baseline))
    return _draw(cohort, panels)


def _draw(cohort: Cohort, panels: Sequence[Panel]) -> Figure:
    """Draw each panel's patients and the two groups' means, without the failed samples."""
    sound = ~failed_samples(cohort.x.swapaxes(1, 2))
    response = _nearest_response(cohort.y)
    figure, places = _grid(len(panels))
    for axes, (gene, words, baseline) in zip(places, panels, strict=True):
        values = np.where(sound, cohort.x[:, gene], np.nan)
        if baseline is not None:
            values = values - values[:, [baseline]]
        for (sign, colour), label in zip(
            _COLOURS.items(), sides(cohort, "responders"), strict=True
        ):
            offset = -0.15 * sign if len(cohort.visits) == 1 else 0
            _draw_patients(axes, values, response == sign, colour, offset)
            _draw_mean(axes, np.where(response == sign, values, np.nan), label, colour, offset)
        axes.set_xlim(-0.4, len(cohort.visits) - 0.6)
        name = "".join(filter(str.isprintable, cohort.genes[gene]))[:32]
        axes.set_title(name, size=10, weight="bold", parse_math=False, y=1, pad=17 if words else 6)
        axes.text(0.5, 1.03, words, size=8, ha="center", transform=axes.transAxes)
        axes.set_ylabel("value" if baseline is None else "change from baseline")
        axes.tick_params(labelsize=8)
        name_ticks(axes.xaxis, cohort.visits, "visit", most=6)
    handles = places[0].get_legend_handles_labels()
    figure.legend(*handles, loc="upper center", ncols=2, frameon=False)
    return figure


def _grid(count: int) -> tuple[Figure, list[Any]]:
    """Return a figure and `count` axes, in rows, with fixed margins in inches.

    A layout engine would take longer than all the drawing.
    """
    columns, rows = min(count, _COLUMNS), ceil(count / _COLUMNS)
    width, height = max(3.5 * columns, 4.5), 3.2 * rows + 0.3
    figure = Figure(figsize=(width, height))
    margins = {"left": 0.8 / width, "right": 1 - 0.2 / width}
    margins |= {"bottom": 0.8 / height, "top": 1 - 0.85 / height}
    cells = figure.add_gridspec(rows, columns, wspace=0.3, hspace=0.68, **margins)
    places = [figure.add_subplot(cells[index]) for index in range(count)]
    for axes in places:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, places


def _nearest_response(y: np.ndarray) -> np.ndarray:
    """Return the responses `[patient, visit]` as ±1, with the unknown ones filled in.

    An unknown response, as at baseline, becomes the patient's next one, or else their last.
    """
    y = y.astype(float)
    visits = y.shape[1]
    for visit in reversed(range(visits - 1)):
        y[:, visit] = np.where(np.isnan(y[:, visit]), y[:, visit + 1], y[:, visit])
    for visit in range(1, visits):
        y[:, visit] = np.where(np.isnan(y[:, visit]), y[:, visit - 1], y[:, visit])
    return np.sign(y - 1e-9)  # 0 is poor, as `y` may be coded


def _draw_patients(
    axes: Any, values: np.ndarray, chosen: np.ndarray, colour: str, offset: float
) -> None:
    """Draw a faint line to each `chosen` sample from the same patient's previous one.

    A patient's only sample is a dot. `values` and `chosen` are `[patient, visit]`, and `offset`
    moves everything along the axis of visits.
    """
    patient, visit = np.nonzero(~np.isnan(values))
    points = np.column_stack([visit + offset, values[patient, visit]])
    follows = chosen[patient, visit] & (np.diff(patient, prepend=-1) == 0)
    alone = chosen[patient, visit] & (np.bincount(patient)[patient] == 1)
    segments = np.stack([np.roll(points, 1, axis=0), points], axis=1)[follows]
    faint: dict[str, Any] = {"color": colour, "alpha": min(0.35, 2 / np.sqrt(len(values)))}
    axes.add_collection(LineCollection(segments, linewidth=0.6, **faint))
    axes.plot(*points[alone].T, ".", markersize=4, **faint)


def _draw_mean(axes: Any, values: np.ndarray, label: str, colour: str, offset: float) -> None:
    """Draw the mean of `values[patient, visit]` with its 95% t interval, where samples suffice."""
    count = np.sum(~np.isnan(values), axis=0)
    (visits,) = np.nonzero(count >= _FEWEST_SAMPLES)
    values = values[:, visits]
    places = visits + offset
    freedom = count[visits] - 1
    mean = mean_of_known(values, axis=0)
    standard_error = np.sqrt(mean_of_known((values - mean) ** 2, axis=0) / freedom)
    margin = stdtrit(freedom, 0.975) * standard_error
    if len(visits) == 1:  # a band needs two
        axes.vlines(places, mean - margin, mean + margin, color=colour)
    axes.fill_between(places, mean - margin, mean + margin, color=colour, alpha=0.2, linewidth=0)
    axes.plot(places, mean, "o-", color=colour, linewidth=2, markersize=3.5, label=label, zorder=3)
