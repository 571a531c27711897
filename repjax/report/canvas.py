"""What all plots share."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure


def panels(titles: Sequence[str], height: float = 3.6, **sharing: Any) -> tuple[Figure, list[Any]]:
    """A row of titled axes."""
    figure = Figure(figsize=(1 + 3.4 * max(len(titles), 2), height), layout="constrained")
    row = list(figure.subplots(1, len(titles), squeeze=False, **sharing)[0])
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, row


def legend(figure: Figure) -> None:
    """One legend for all panels, from the first."""
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
