"""Find the table in delimited text: its delimiter, its header and its rows."""

import csv
import io
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.errors import DtypeWarning

from repjax.errors import InputError
from repjax.io.numbers import MISSING, guess_decimal
from repjax.io.source import MAX_VALUES, Note
from repjax.io.table import Table, Unread, clean

_HEAD = 60  # lines in which the header must come
_SPELLINGS = sorted({form for word in MISSING for form in (word, word.upper())} | {"NaN"})


class _Records(NamedTuple):
    """Where each record starts and ends, its line, and its number of cells."""

    start: np.ndarray
    end: np.ndarray
    line: np.ndarray
    width: np.ndarray


def _records(text: bytes, delimiter: str) -> _Records:
    data = np.frombuffer(text, np.uint8)
    breaks, marks = np.flatnonzero(data == 10), np.flatnonzero(data == ord(delimiter))
    line = np.arange(2, len(breaks) + 2)
    if b'"' in text:  # between quotes, neither a delimiter nor a line break counts
        quotes = np.flatnonzero(data == 34)
        outside = np.searchsorted(quotes, breaks) % 2 == 0
        breaks, line = breaks[outside], line[outside]
        marks = marks[np.searchsorted(quotes, marks) % 2 == 0]
    end = np.append(breaks, len(data))
    width = np.diff(np.searchsorted(marks, end), prepend=0) + 1
    return _Records(np.append(0, breaks + 1), end, np.append(1, line), width)


def _delimiter(head: bytes) -> str:
    """The delimiter under which most lines have one width."""

    def agreement(delimiter: str) -> int:
        return np.bincount(_records(head, delimiter).width)[2:].max(initial=0)

    return max("\t;|,", key=agreement)


def parse(
    text: bytes,
    name: str,
    is_header: Callable[[list[str]], bool],
    decimal: str | None,
    note: Note,
    lines_before: int = 0,
) -> Unread:
    """The header is the first row that `is_header`, or else the first that is mostly filled.

    A `decimal` of None is guessed, and one of "" lets each cell have its own, as in a workbook.
    """
    delimiter = _delimiter(b"".join(islice(io.BytesIO(text), _HEAD)))
    records = _records(text, delimiter)
    lines = records.line + lines_before
    if text.count(b'"') % 2:
        raise InputError(
            f'{name}, line {lines[-1]}: a quote (") is never closed; close or remove it'
        )
    if len(lines) * int(records.width.max()) > MAX_VALUES:
        raise InputError(
            f"{name}: has more than the limit of {MAX_VALUES:,} cells; keep fewer genes"
        )

    def cells(row: int) -> list[str]:
        record = text[records.start[row] : records.end[row]].decode()
        try:
            found = next(csv.reader([record], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{name}, line {lines[row]}: {error}; save the file as CSV") from None
        return [clean(cell) for cell in found]

    head = [
        cells(row) for row in range(min(len(lines), _HEAD if records.width.max() < 999 else 20))
    ]
    filled = [sum(map(bool, row)) for row in head]
    if max(filled) < 2:
        raise InputError(f"{name}: holds no table; separate columns by commas, semicolons or tabs")
    full = (row for row, count in enumerate(filled) if count > max(0.6 * max(filled), 1))
    top = next(chain((row for row, found in enumerate(head) if is_header(found)), full))
    header, body = head[top], np.arange(top + 1, len(lines))
    if titles := sum(map(bool, filled[:top])):
        note(f"{name}: left out {titles} rows above the header, which is on line {lines[top]}")
    below = [row for row in head[top + 1 :] if len(row) > 1 and any(row)]
    if below and {len(row) for row in below} == {len(header) + 1} and any(row[-1] for row in below):
        header = ["", *header]  # R gives its row names no header
    while not header[-1]:
        header.pop()

    def is_remark(row: int) -> bool:
        found = cells(row)
        if any(found) and not (found[0].startswith("#") and len(found) < len(header)):
            raise InputError(
                f"{name}, line {lines[row]}: has {len(found)} cells, but the header has "
                f"{len(header)}; complete or delete the line (is the file cut short?)"
            )
        return any(found)

    short = records.width[body] < len(header)
    empty = records.start[body] == records.end[body]
    if remarks := sum(map(is_remark, body[short & ~empty])):
        note(f"{name}: left out {remarks} comment lines")
    if short.all():
        raise InputError(f"{name}: has a header but no expression values; add the rows below it")
    sample = (cell for row in below for cell in row[1:200])
    if decimal is None:
        decimal = guess_decimal(islice(sample, 3000), delimiter)
    width = int(records.width[body].max())

    def read(text_columns: Collection[int]) -> Table:
        stream = io.BytesIO(text)
        stream.seek(records.start[top + 1])
        frame = _read_csv(stream, delimiter, decimal, width, text_columns)
        if len(body) - len(frame) not in (0, int(empty[-1])):
            raise InputError(f'{name}: has a quote (") inside a cell; remove it, or quote the cell')
        frame.index = pd.Index(lines[body][: len(frame)])
        table = Table(name, header + [""] * (width - len(header)), frame, decimal)
        if short[: len(frame)].any():
            table = table.rows(~short[: len(frame)])
        for column in range(len(header), width):
            labels = table.labels(column)
            if any(labels.names):
                line = table.line(labels.first_row(labels.names.index(max(labels.names))))
                raise InputError(
                    f"{name}, {line}: has more cells than the header's {len(header)}; name the "
                    f"column, or put quotes around a cell that holds {delimiter!r}"
                )
        return table._replace(header=header)

    return Unread(name, header, read)


def _read_csv(
    stream: io.BytesIO, delimiter: str, decimal: str | None, width: int, text: Collection[int]
) -> pd.DataFrame:
    """Columns that are plainly numbers come out parsed. All others stay exactly as typed."""
    read = partial(
        pd.read_csv,
        stream,
        sep=delimiter,
        header=None,
        names=range(width),
        index_col=False,
        dtype=dict.fromkeys(text, object),
        keep_default_na=False,
        na_values={column: _SPELLINGS for column in range(width) if column not in text},
        decimal="\x01" if decimal == delimiter else decimal or ".",  # then no cell is plain
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    # A long table parses three times as fast in pieces, unless they disagree on a column's type.
    start = stream.tell()
    with suppress(DtypeWarning), warnings.catch_warnings(action="error", category=DtypeWarning):
        return read(low_memory=width < 5000)
    stream.seek(start)
    return read(low_memory=False)
