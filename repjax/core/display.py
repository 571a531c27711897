"""Print results as a small table: as text on a terminal, and as HTML in a notebook."""

import textwrap
from collections.abc import Sequence
from html import escape
from math import isnan
from typing import Any, NamedTuple

WIDTH = 80


class Sheet(NamedTuple):
    """A printed result: a title, a table and a closing remark.

    The table's first `labels` columns are words, which text aligns left. The rest are numbers.
    """

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    ending: str = ""
    labels: int = 1

    def text(self) -> str:
        """Return the sheet as text with aligned columns.

        Control characters are spelt out, so that no user's name can act on a terminal.
        """
        return "\n".join(filter(None, [wrapped(self.title), *self._lines(), wrapped(self.ending)]))

    def _lines(self) -> list[str]:
        """Return the table's header and rows as aligned lines, or no lines if it has no rows."""
        if not self.rows:
            return []
        table = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        sides = "<" * self.labels + ">" * len(widths)
        return ["  ".join(map("{:{}{}}".format, row, sides, widths)).rstrip() for row in table]

    def html(self) -> str:
        """Return the sheet as HTML, with every cell escaped."""

        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = row("th", self.header) + "".join(row("td", cells) for cells in self.rows)
        table = f"<table>{body}</table>" if self.rows else ""
        return f"<p>{escape(self.title)}</p>{table}<p>{escape(self.ending)}</p>"


class Displayed:
    """The base class of results that print as their `sheet`, on a terminal and in a notebook."""

    def sheet(self) -> Sheet:
        """Return the title, table and remark that are printed for this result."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.sheet().text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return self.sheet().html()


def printable(text: object) -> str:
    """Return `text` with its control characters spelt out as escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def wrapped(text: str) -> str:
    """Return a paragraph wrapped to fit a terminal, with paths and names left whole."""
    return textwrap.fill(printable(text), WIDTH, break_long_words=False, break_on_hyphens=False)


def percent(share: float, digits: int = 1) -> str:
    """Format a fraction in percent, without the % sign, or as "n/a" if it is NaN."""
    return "n/a" if isnan(share) else f"{100 * share:z.{digits}f}"


def ranged(value: float, low: float, high: float, digits: int = 1) -> str:
    """Format a fraction and its interval in percent, such as "39.0 [24.0, 52.0]"."""
    if isnan(value):
        return percent(value)
    return f"{percent(value, digits)} [{percent(low, digits)}, {percent(high, digits)}]"


def in_words(cell: dict[str, float]) -> str:
    """Format hyperparameters as text, such as "rank 3, lam 0.1"."""
    return ", ".join(f"{name} {value:g}" for name, value in cell.items())
