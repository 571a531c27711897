"""Find the table in delimited text: its delimiter, its header and its rows."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd
from pandas.errors import DtypeWarning, ParserError

from repjax.core.names import MISSING, Note, counted
from repjax.errors import InputError
from repjax.study.reading.raw import limits
from repjax.study.reading.tables.numbers import guess_decimal, is_measurement, readings
from repjax.study.reading.tables.records import Records, protect_literal_quotes, scan
from repjax.study.reading.tables.table import (
    PREVIEW_COLUMNS,
    PREVIEW_ROWS,
    Marks,
    Table,
    Unread,
    clean,
)

_HEAD_CELLS = 50_000  # of a wide table, fewer rows are looked at to find the header
_MOST_HEADER_ROWS = 8
_LONGEST_LINE = 2**26
_MANY_ROWS_PER_COLUMN = 1000  # from here on, types are faster than converters
_MANY_ROWS = 200_000  # past this, text repeats so much that categories are faster
_MISSING_SPELLINGS = sorted({form for word in MISSING for form in (word, word.upper())} | {"NaN"})


@dataclass(frozen=True)
class _Text:
    """Delimited text, with its records found."""

    name: str
    text: bytes
    delimiter: str
    records: Records

    def cells(self, row: int) -> list[str]:
        """Return the cleaned cells of one record."""
        record = self.text[self.records.start(row) : self.records.end[row]].decode()
        try:
            found = next(csv.reader([record], delimiter=self.delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise self.error(row, f"{error}; save the file as CSV") from None
        return clean(found)

    def error(self, row: int, problem: str) -> InputError:
        """Return an error that names the file and the line of this record."""
        return InputError(f"{self.name}, line {self.records.line[row]}: {problem}")


def parse(
    text: bytes,
    name: str,
    is_header: Callable[[list[str]], bool],
    decimal: str | None,
    note: Note,
    lines_before: int = 0,
    delimiter: str | None = None,
) -> Unread:
    """Find the header and the data rows of delimited text, and return the table, still unread.

    The header is the first row that `is_header`, or else the first that is mostly filled.

    A `decimal` of None is guessed, and one of "" lets each cell have its own, as in a workbook. A
    `delimiter` of None is guessed too. `lines_before` counts the file's lines above `text`, so that
    messages give the file's own line numbers.
    """
    file = _split(text, name, lines_before, delimiter)
    head = _head(file)
    top, header = _find_header(file, head, is_header, note)
    first = top + 1
    while first < len(head) and _is_directive(head[first]):
        note(f"{name}: left out line {file.records.line[first]}, {head[first][0]!r}, as no data")
        first += 1
    below = [row for row in head[first:] if len(row) > 1 and any(row)]
    header = _complete_header(header, below)
    is_data = _data_rows(file, first, len(header), note)

    if decimal is None:
        decimal = guess_decimal(islice((cell for row in below for cell in row[1:200]), 3000))
    usual = "," if file.delimiter == ";" else "."
    marks = Marks(decimal, decimal or usual, may_group=file.delimiter != ",")
    columns = zip(
        *(row[:PREVIEW_COLUMNS] for row in below if len(row) >= len(header)), strict=False
    )
    preview = [list(column) for column in columns][: len(header)]
    return Unread(name, header, preview, partial(_read, file, header, first, is_data, marks))


def _split(text: bytes, name: str, lines_before: int, delimiter: str | None) -> _Text:
    """Split the text into records, guessing the delimiter if need be, and refuse too many cells."""
    if len(text) > _LONGEST_LINE and text.find(b"\n", 0, _LONGEST_LINE) < 0:
        raise InputError(f"{name}: holds no table, since its first line has no end")
    delimiter = delimiter or _delimiter(b"".join(islice(io.BytesIO(text[: 2**21]), PREVIEW_ROWS)))
    if 64 * len(text) > limits.free_memory():  # then even to find its cells could take too much
        limits.check_values(name, text.count(delimiter.encode()) + 2 * text.count(b"\n"))
    text = protect_literal_quotes(text, name, delimiter, lines_before)
    records = scan(text, delimiter)
    np.add(records.line, lines_before, out=records.line)
    limits.check_values(name, len(records.line), records.width.max())
    return _Text(name, text, delimiter, records)


def _delimiter(top: bytes) -> str:
    """Return the delimiter under which most of the `top` lines have one width."""
    top = re.sub(rb'"[^"\t\n]*"', b"", top)
    lines = top.split(b"\n")

    def agreement(delimiter: str) -> int:
        """Return the most lines that have this delimiter equally often, and at least once."""
        counts = [line.count(delimiter.encode()) for line in lines]
        return np.bincount(counts)[1:].max(initial=0)

    best = max("\t;|,", key=agreement)
    # Spaces, as R's write.table leaves them, are in prose too: nearly every line must agree.
    spaced = not agreement(best) and agreement(" ") >= max(len(lines) - 2, 3)
    return " " if spaced else best


def _head(file: _Text) -> list[list[str]]:
    """Return the cells of the first rows, among which the header is looked for."""
    widths = file.records.width[:PREVIEW_ROWS]
    count = min(int(np.searchsorted(widths.cumsum(), _HEAD_CELLS)) + 4, len(widths))
    return [file.cells(row) for row in range(count)]


def _find_header(
    file: _Text, head: list[list[str]], is_header: Callable[[list[str]], bool], note: Note
) -> tuple[int, list[str]]:
    """Return the index of the header's last row, and its titles. Rows above it are noted."""
    filled = [sum(map(bool, row)) for row in head]
    if not any(filled):
        raise InputError(f"{file.name}: holds no table, since it is empty")
    if max(filled) < 2:
        raise InputError(
            f"{file.name}: holds no table; separate columns by commas, semicolons or tabs"
        )
    top = next((row for row, cells in enumerate(head) if is_header(cells)), None)
    if any(map(_has_cbioportals_types, head[:_MOST_HEADER_ROWS])):
        top = next((row for row, cells in enumerate(head) if "".join(cells)[:1] != "#"), top)
    if top is None:
        top = next(row for row, count in enumerate(filled) if count > max(0.6 * max(filled), 1))
        is_one_sample = max(filled) == 2 and readings(head[top][-1])
        if is_one_sample and top and any(head[top - 1][-1:]):  # its header has no corner
            top -= 1
    header = head[top]
    if not is_header([cells[0] for cells in head if cells]):  # as in a table with patients in a row
        top, header = _finest_header(head, top, is_header)
    if titles := sum(map(bool, filled[:top])):
        line = file.records.line[top]
        note(f"{file.name}: left out {counted(titles, 'row')} above the header on line {line}")
    return top, header


def _has_cbioportals_types(row: list[str]) -> bool:
    """Return whether a row is that of the columns' types, among the remarks above its header."""
    types = {cell.removeprefix("#") for cell in row}
    return "".join(row).startswith("#") and types <= {"STRING", "NUMBER", "BOOLEAN"}


def _finest_header(
    head: list[list[str]], top: int, is_header: Callable[[list[str]], bool]
) -> tuple[int, list[str]]:
    """Return the index and the titles of the row that best tells the columns apart.

    That is a lower row of words, if the row `top` only titles groups of columns. The row `top` then
    fills its gaps.
    """
    upper = head[top]
    has_keys = is_header(upper)
    groups = len({*upper} - {""})
    height = 2 if has_keys else _MOST_HEADER_ROWS
    for row, lower in enumerate(head[top + 1 : top + height], top + 1):
        merged = [own or above for above, own in zip_longest(upper, lower, fillvalue="")]
        titles = len({*merged} - {""})
        is_finer = (titles > groups and is_header(merged)) if has_keys else titles >= 2 * groups
        if is_finer and not any(map(is_measurement, lower)):
            return row, merged
    return top, upper


def _is_directive(row: list[str]) -> bool:
    """Return whether a row under the header speaks of the columns, as QIIME's `#q2:types` does."""
    return bool(row and re.match(r"# ?[^\W\d]", row[0])) and not any(map(readings, row))


def _complete_header(header: list[str], below: list[list[str]]) -> list[str]:
    """Return the header with an empty title for R's row names, and no empty titles at its end."""
    one_short = {len(row) for row in below} == {len(header) + 1} and any(row[-1] for row in below)
    header = ["", *header] if one_short else list(header)  # R gives its row names no header
    while not header[-1]:
        header.pop()
    return header


def _data_rows(file: _Text, first: int, width: int, note: Note) -> np.ndarray:
    """Return a mask of the records from `first` on that are data, and refuse an incomplete row.

    A record that is shorter than the header must be empty or a remark. A remark has a mark such as
    `#` before it, or stands apart below the table, as a footnote does.
    """
    widths = file.records.width[first:]
    lengths = np.diff(file.records.end[first - 1 :])
    is_filled = lengths > widths  # with more than its delimiters
    is_data = is_filled & (widths >= width)
    comments = 0
    end = len(is_data) - np.argmax(is_data[::-1])
    for row in np.flatnonzero(is_filled & ~is_data).tolist():
        cells = file.cells(first + row)
        is_footnote = not is_filled[end:row].all()
        if any(cells) and not (is_footnote or cells[0].startswith(("#", "*", "```"))):
            raise file.error(
                first + row,
                f"has {counted(len(cells), 'cell')}, but the header has {width}; "
                "complete or delete the line (is the file cut short?)",
            )
        comments += any(cells)
    if comments:
        note(f"{file.name}: left out {counted(comments, 'comment line')}")
    if not is_data.any():
        raise InputError(f"{file.name}: has a header but no expression values; add its rows")
    return is_data


def _read(
    file: _Text,
    header: list[str],
    first: int,
    is_data: np.ndarray,
    marks: Marks,
    text_columns: Collection[int],
) -> Table:
    """Parse the data rows into a `Table`, and refuse a filled cell beyond the header's end."""
    count = len(is_data) - int(np.argmax(is_data[::-1]))
    width = int(file.records.width[first : first + count].max())
    try:
        frame = _read_csv(file, first, count, width, marks.usual, text_columns)
    except ParserError as error:
        raise InputError(f"{file.name}: cannot be parsed ({error}); save it as CSV") from None
    if len(frame) != count:
        raise InputError(
            f'{file.name}: has a quote (") inside a cell; remove it, or quote the cell'
        )
    frame.index = pd.Index(file.records.line[first : first + count])
    table = Table(file.name, header, frame, marks).rows(is_data[:count])
    for column in range(len(header), width):
        filled = table.labels(column).where(bool)
        if filled.any():
            raise InputError(
                f"{file.name}, {table.line(filled.argmax())}: has more cells "
                f"than the header's {len(header)}; name the column, or put quotes around a cell "
                f"that holds {file.delimiter!r}"
            )
    return table


def _read_csv(
    file: _Text, first: int, count: int, width: int, decimal: str, text: Collection[int]
) -> pd.DataFrame:
    """Parse `count` records from `first` on with pandas.

    Columns that are plainly numbers come out parsed, unless they are among `text`. All others stay
    as typed.
    """

    def read(in_pieces: bool) -> pd.DataFrame:
        stream = io.BytesIO(file.text)
        stream.seek(file.records.start(first))
        return pd.read_csv(
            stream,
            sep=file.delimiter,
            header=None,
            names=range(width),
            nrows=count,
            index_col=False,
            keep_default_na=False,
            decimal="\x01" if decimal == file.delimiter else decimal,  # then no cell is plain
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=in_pieces,
            **_text_column_arguments(text, count, width),
        )

    # A long table parses three times as fast in pieces, unless they disagree on a column's type.
    with suppress(DtypeWarning), warnings.catch_warnings(action="error", category=DtypeWarning):
        return read(in_pieces=count > width)
    return read(in_pieces=False)


def _text_column_arguments(text: Collection[int], count: int, width: int) -> dict[str, Any]:
    """Return the arguments of `pandas.read_csv` that keep the `text` columns as typed.

    There are two ways to say so, and the table's shape decides: types cost pandas time for each
    column, and converters for each row.
    """
    if count < _MANY_ROWS_PER_COLUMN * width:
        # The space, which `clean` takes off again, keeps pandas 3 from dropping a patient "NA".
        return {"converters": dict.fromkeys(text, " {}".format), "na_values": _MISSING_SPELLINGS}
    gaps = {column: _MISSING_SPELLINGS for column in range(width) if column not in text}
    kind = "category" if count > _MANY_ROWS else object
    return {"dtype": dict.fromkeys(text, kind), "na_values": gaps}
