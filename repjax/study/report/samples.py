"""The plot of the samples on their principal components."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from repjax.core.names import cell_text, listing
from repjax.errors import InputError
from repjax.study.audit import CohortViews
from repjax.study.audit.confounders import confounding_columns
from repjax.study.audit.scales import standardised
from repjax.study.cohort import Cohort, columns
from repjax.study.report.canvas import panels, plain, sides

_MOST_COLUMNS, _MOST_NAMED, _MOST_KEYS = 2, 8, 10
_RESPONSE_COLOURS = "#2166ac", "#d6402b"
_UNKNOWN_COLOUR = "0.75"

Layer = tuple[str, np.ndarray, Any]  # a label in the legend, its samples, and their colour


def plot_samples(cohort: Cohort, by: str | Sequence[str] | None = None) -> Figure:
    """Draw each sample on the genes' principal components, by visit, response and columns.

    Samples that may have failed do not shape the components. They are crosses, and the first panel
    names them. A column is shown on the two components that go with it most.

    Args:
        cohort: the samples to draw, of which at least two must be measured.
        by: names of the cohort's `columns`. By default those that go with both the response and the
            genes, and those that are adjusted for.

    Returns:
        A figure with a panel coloured by visit, one by response, and one by each column.
    """
    samples = CohortViews(cohort)
    if samples.sound.sum() < 2:
        raise InputError("plot_samples needs at least two measured samples")
    shown = _columns_to_show(samples, by)
    axes, sizes = samples.axes
    padding = max(2 - len(sizes), 0)  # one gene has one component
    scores = np.pad(
        standardised(samples.values, samples.sound) @ axes, [(0, 0)] * 2 + [(0, padding)]
    )
    shares = np.pad(sizes**2 * samples.sound.sum() / max(np.sum(samples.z**2), 1e-9), (0, padding))

    views = [("visit", _by_visit(cohort), [0, 1]), ("response", _by_response(cohort), [0, 1])]
    for name, column in shown.items():
        views.append(
            (name, _by_column(column), _best_explained_components(scores, column, samples.sound))
        )
    figure, row = panels([""] * len(views), height=4.3)
    for panel, (title, layers, pair) in zip(row, views, strict=True):
        panel.set_title(plain(f"by {title}"), parse_math=False)
        _draw(panel, scores[..., pair], layers, samples)
        panel.set_xlabel(f"component {pair[0] + 1} ({shares[pair[0]]:.0%})")
        panel.set_ylabel(f"component {pair[1] + 1} ({shares[pair[1]]:.0%})")
    _name_outliers(row[0], scores[..., :2], samples)
    return figure


def _columns_to_show(samples: CohortViews, by: str | Sequence[str] | None) -> dict[str, np.ndarray]:
    """Return the columns named in `by`, or by default a few that confound or are adjusted for."""
    cohort = samples.cohort
    if by is None:
        suspects = [name for finding in confounding_columns(samples) for name in finding.names]
        names = [n for n in (*suspects, *cohort.adjust) if n in cohort.columns][:_MOST_COLUMNS]
    else:
        names = [by] if isinstance(by, str) else list(by)
    absent = [name for name in names if name not in cohort.columns]
    if absent:
        known = listing(list(cohort.columns), 25) or "none"
        raise InputError(f"the cohort has no column {listing(absent)}; it has {known}")
    return {name: cohort.columns[name] for name in names}


def _ordered_layers(labels: Sequence[str], masks: Sequence[np.ndarray]) -> list[Layer]:
    """Return a layer for each label and mask, coloured along a sequential colour map."""
    colours = colormaps["viridis"](np.linspace(0, 0.92, len(labels)))
    return list(zip(labels, masks, colours, strict=True))


def _by_visit(cohort: Cohort) -> list[Layer]:
    """Return a layer for each visit."""
    visit = np.broadcast_to(np.arange(len(cohort.visits)), cohort.y.shape)
    return _ordered_layers(cohort.visits, [visit == each for each in range(len(cohort.visits))])


def _by_response(cohort: Cohort) -> list[Layer]:
    """Return the layers of good, poor and unknown responses."""
    known = zip(sides(cohort), (cohort.y > 0, cohort.y < 0), _RESPONSE_COLOURS, strict=True)
    return [*known, ("unknown", np.isnan(cohort.y), _UNKNOWN_COLOUR)]


def _by_column(column: np.ndarray) -> list[Layer]:
    """Return a layer for each category of a column, or for each quarter of its numbers.

    A last layer holds the samples for which it is unknown.
    """
    known = columns.recorded(column)
    if columns.is_categorical(column) or not known.any():
        levels = enumerate(columns.levels_of(column).tolist())
        layers = [(cell_text(level), column == level, f"C{place}") for place, level in levels]
    else:
        edges = np.quantile(column[known], [0.25, 0.5, 0.75])
        masks = [known & (np.searchsorted(edges, column) == quarter) for quarter in range(4)]
        masks = [mask for mask in masks if mask.any()]
        labels = [f"{column[mask].min():.3g} to {column[mask].max():.3g}" for mask in masks]
        layers = _ordered_layers(labels, masks)
    return [*layers, ("unknown", ~known, _UNKNOWN_COLOUR)]


def _best_explained_components(
    scores: np.ndarray, column: np.ndarray, sound: np.ndarray
) -> list[int]:
    """Return the indices of the two components of which the column explains the most variance."""
    used = sound & columns.recorded(column)
    if not used.any():
        return [0, 1]
    terms = columns.encoded(column)[used]
    terms -= terms.mean(axis=0)
    explained = terms @ np.linalg.lstsq(terms, scores[used])[0]
    return sorted(np.argsort(-np.sum(explained**2, axis=0), kind="stable")[:2].tolist())


def _clip_outliers(points: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """Clip the points to just beyond the range of the `sound` samples.

    One wild sample would otherwise squeeze all others into a dot.
    """
    low, high = points[sound].min(axis=0), points[sound].max(axis=0)
    return points.clip(low - 0.12 * (high - low), high + 0.12 * (high - low))


def _draw(panel: Any, points: np.ndarray, layers: list[Layer], samples: CohortViews) -> None:
    """Draw one panel and its legend: sound samples as dots, and failed ones as crosses."""
    points = _clip_outliers(points, samples.sound)
    failed = samples.sampled & ~samples.sound
    size = float(np.clip(60 / np.sqrt(samples.sound.sum()), 1.5, 5))
    keys: dict[str, Any] = {}
    for label, mask, colour in layers:
        if (mask & samples.sampled).any():
            dots = points[mask & samples.sound].T
            (keys[plain(label)],) = panel.plot(*dots, "o", c=colour, ms=size, mew=0, alpha=0.75)
        if (mask & failed).any():
            panel.plot(*points[mask & failed].T, "X", c=colour, ms=9, mec="black", zorder=3)
    stride = ceil(len(keys) / _MOST_KEYS)
    labels = list(keys)[::stride]
    key = panel.legend(
        [keys[label] for label in labels],
        [f" {label}" for label in labels],  # one that starts with _ would be hidden
        loc="upper center",
        bbox_to_anchor=(0.5, -0.08),
        ncols=max(36 // (4 + max(map(len, labels))), 1),
        frameon=False,
        fontsize=8,
        markerscale=5 / size,
        handletextpad=0,
        columnspacing=0.6,
    )
    for text in key.get_texts():
        text.set_parse_math(False)
    panel.set(xticks=[], yticks=[])


def _name_outliers(panel: Any, points: np.ndarray, samples: CohortViews) -> None:
    """Label the first few failed samples with their names.

    A name stands on the side towards the middle, at least a line above the one before.
    """
    points = _clip_outliers(points, samples.sound)
    middle = points[samples.sound].mean(axis=0)
    height = -np.inf
    line = 0.06 * np.ptp(points[samples.sampled][:, 1])
    for place in sorted(list(samples.failures)[:_MOST_NAMED], key=lambda at: points[at][1]):
        left = points[place][0] > middle[0]
        height = max(points[place][1], height + line)
        panel.annotate(
            plain(samples.cohort.name_of(*place)),
            points[place],
            (-12 if left else 12, height),
            textcoords=("offset points", "data"),
            ha="right" if left else "left",
            va="center",
            size=8,
            parse_math=False,
            bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1},
            arrowprops={"arrowstyle": "-", "lw": 0.5},
        ).set_in_layout(False)
