"""What all plots share."""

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
    """A method has one colour in every plot, and what uses no genes is grey and lies beneath.

    Users' own methods get theirs by their order among the `others`.
    """
    if method in _GREYS:
        return {"color": "0.45", "linestyle": _GREYS[method], "zorder": 1.5}
    if method in METHODS:
        return {"color": f"C{list(METHODS).index(method)}"}
    own = [label for label in (*others, method) if label not in METHODS]
    return {"color": _OWN[own.index(method) % len(_OWN)]}


def panels(titles: Sequence[str], height: float = 3.6, **sharing: Any) -> tuple[Figure, list[Any]]:
    """A row of titled axes."""
    figure = Figure(figsize=(1 + 3.4 * max(len(titles), 2), height), layout="constrained")
    row = list(figure.subplots(1, len(titles), squeeze=False, **sharing)[0])
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title, y=1)  # to find a place for it would take a tenth of the drawing
        axes.spines[["top", "right"]].set_visible(False)
    return figure, row


def legend(figure: Figure) -> None:
    """One legend for all panels, from the first."""
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )


def sides(cohort: Cohort, noun: str = "") -> tuple[str, str]:
    """What the responses above 0 and those below are called."""
    if cohort.endpoint.is_graded:
        return "better than the middle", "worse than the middle"
    return f"good {noun}".strip(), f"poor {noun}".strip()


def at_least(limits: tuple[float, float], span: float) -> tuple[float, float]:
    """Limits that are widened to `span`, so that small differences look small."""
    low, high = limits
    extra = max(span - (high - low), 0) / 2
    return low - extra, high + extra


def plain(name: str) -> str:
    """A user's name, short enough and printable. It must be drawn with `parse_math=False`."""
    return "".join(filter(str.isprintable, name))[:28]


def name_ticks(axis: Any, names: Sequence[str], label: str, most: int = 120) -> None:
    """Label evenly spaced places with users' names, which must not be read as mathematics."""
    places = range(0, len(names), ceil(len(names) / most))
    texts = [plain(names[place]) for place in places]
    crowded = axis.axis_name == "x" and sum(map(len, texts)) > 24
    axis.set_ticks(places, texts, parse_math=False, size=8, rotation=90 * crowded)
    axis.set_label_text(label)
