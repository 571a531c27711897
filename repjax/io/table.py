"""A table whose cells know where they came from."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from repjax.errors import InputError
from repjax.io.numbers import parse_number, readings
from repjax.io.source import cell_text


def simplified(text: str) -> str:
    """Text without case, spaces or punctuation, for looking up words."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def clean(text: str) -> str:
    """Text without stray spaces, or the apostrophe that guards a spreadsheet against a formula."""
    text = text.replace("\u200b", "").strip()
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def listing(names: Sequence[object], most: int = 6) -> str:
    """Some names for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(str(name)[:60]) for name in names[:most]) + more


class Labels(NamedTuple):
    """A text column: its distinct cells in order of appearance, and each row's index into them."""

    codes: np.ndarray
    names: list[str]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))


class Table(NamedTuple):
    """Cells by column position. The frame's index is each row's line in the file."""

    name: str
    header: list[str]
    frame: pd.DataFrame
    decimal: str | None = None
    unit: str = "line"

    def line(self, row: int) -> str:
        return f"{self.unit} {self.frame.index[row]}"

    def error(self, row: int, column: int, problem: str) -> InputError:
        return InputError(
            f"{self.name}, {self.line(row)}, column {self.header[column]!r}: {problem}"
        )

    def rows(self, chosen: np.ndarray) -> "Table":
        return self._replace(frame=self.frame.iloc[chosen])

    def labels(self, column: int) -> Labels:
        codes, cells = pd.factorize(self.frame[column], use_na_sentinel=False)
        texts = ["" if pd.isna(cell) else clean(cell_text(cell)) for cell in cells]
        merged, names = pd.factorize(np.array(texts, dtype=object))
        return Labels(merged[codes], list(names))

    def _unparsed(self, columns: Sequence[int]) -> list[int]:
        kinds = [dtype.kind for dtype in self.frame.dtypes]
        return [column for column in columns if kinds[column] not in "iuf"]

    def text_columns(self, columns: Sequence[int]) -> list[int]:
        """Those that hold words and no number."""
        cells = {column: self.labels(column).names for column in self._unparsed(columns)}
        return [
            column
            for column, texts in cells.items()
            if not any(map(readings, texts)) and None in (parse_number(t, ".") for t in texts)
        ]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """`[row, column]`, NaN where missing."""
        slow = set(self._unparsed(columns))
        fast = np.array([column not in slow for column in columns], bool)
        values = np.empty((len(columns), len(self.frame)))
        values[fast] = self.frame[np.array(columns, int)[fast]].to_numpy(float, na_value=np.nan).T
        for place in np.flatnonzero(~fast):
            values[place] = self._parse(columns[int(place)])
        if (huge := np.abs(values) > np.finfo(np.float32).max).any():
            place, row = np.argwhere(huge)[0]
            problem = f"{values[place, row]} is too large; leave the cell empty if it is missing"
            raise self.error(row, columns[place], problem)
        return values.T

    def _parse(self, column: int) -> np.ndarray:
        labels = self.labels(column)
        values = [parse_number(text, self.decimal) for text in labels.names]
        if None in values:
            code = values.index(None)
            text = labels.names[code]
            problem = (
                "has an unclear decimal mark; say which the file uses with --decimal"
                if readings(text)
                else "is not a number; correct or empty the cell, or --ignore the column"
            )
            raise self.error(labels.first_row(code), column, f"{listing([text])} {problem}")
        return np.array(values, float)[labels.codes]


class Unread(NamedTuple):
    """A table of which only the header is known: `read` must be told which columns are text."""

    name: str
    header: list[str]
    read: Callable[[Collection[int]], Table]

    def as_text(self) -> Table:
        return self.read(range(len(self.header)))


def from_frame(frame: pd.DataFrame, name: str, decimal: str | None = None) -> Unread:
    """A DataFrame's index counts as a column, unless it only numbers the rows."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        repeated = all(level in frame.columns for level in frame.index.names)
        frame = frame.reset_index(drop=repeated, allow_duplicates=True)
    header = [clean(cell_text(column)) for column in frame.columns]
    cells = frame.set_axis(range(len(header)), axis=1).set_axis(range(1, len(frame) + 1))
    return Unread(name, header, lambda _: Table(name, header, cells, decimal, "row"))
