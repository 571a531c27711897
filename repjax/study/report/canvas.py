"""Helpers that all plots share: colours, panels, legends and labels."""

from collections.abc import Iterable, Sequence
from math import ceil
from typing import Any

from matplotlib.figure import Figure

from repjax.methods import METHODS
from repjax.study.cohort import Cohort
from repjax.study.verdict.baselines import NO_GENES

_GREYS = {NO_GENES: "-", "carry-forward": "--", "majority": ":"}
_OWN = "tab:cyan", "tab:olive", "black", "navy", "gold", "teal", "maroon"


def style(method: str, others: Iterable[str] = ()) -> dict[str, Any]:
    """Return the matplotlib line properties of a method, which are the same in every plot.

    Baselines that use no genes are grey and lie beneath the rest. A user's own method gets its
    colour by its order among the `others`.
    """
    if method in _GREYS:
        return {"color": "0.45", "linestyle": _GREYS[method], "zorder": 1.5}
    if method in METHODS:
        return {"color": f"C{list(METHODS).index(method)}"}
    own = [label for label in (*others, method) if label not in METHODS]
    return {"color": _OWN[own.index(method) % len(_OWN)]}


def panels(titles: Sequence[str], height: float = 3.6, **sharing: Any) -> tuple[Figure, list[Any]]:
    """Return a new figure and its row of axes, one for each title.

    `height` is in inches, and `sharing` is passed to `Figure.subplots`.
    """
    figure = Figure(figsize=(1 + 3.4 * max(len(titles), 2), height), layout="constrained")
    row = list(figure.subplots(1, len(titles), squeeze=False, **sharing)[0])
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title, y=1)  # to find a place for it would take a tenth of the drawing
        axes.spines[["top", "right"]].set_visible(False)
    return figure, row


def legend(figure: Figure) -> None:
    """Add one legend to the right of all panels, with the entries of the first."""
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )


def sides(cohort: Cohort, noun: str = "") -> tuple[str, str]:
    """Return the labels for responses above 0 and below 0, such as "good" and "poor".

    The `noun` follows "good" and "poor". A graded response does not use it.
    """
    if cohort.endpoint.is_graded:
        return "better than the middle", "worse than the middle"
    return f"good {noun}".strip(), f"poor {noun}".strip()


def at_least(limits: tuple[float, float], span: float) -> tuple[float, float]:
    """Return axis limits widened to at least `span`, so that small differences look small."""
    low, high = limits
    extra = max(span - (high - low), 0) / 2
    return low - extra, high + extra


def plain(name: str) -> str:
    """Return a name from a user's file, cut short and without unprintable characters.

    It must be drawn with `parse_math=False`.
    """
    return "".join(filter(str.isprintable, name))[:28]


def name_ticks(axis: Any, names: Sequence[str], label: str, most: int = 120) -> None:
    """Label an axis, and put at `most` so many of the `names` at evenly spaced ticks.

    The names come from users, so they are not parsed as mathematics.
    """
    places = range(0, len(names), ceil(len(names) / most))
    texts = [plain(names[place]) for place in places]
    crowded = axis.axis_name == "x" and sum(map(len, texts)) > 24
    axis.set_ticks(places, texts, parse_math=False, size=8, rotation=90 if crowded else 0)
    axis.set_label_text(label)
