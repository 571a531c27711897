"""A table whose cells know where they came from."""

import re
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from repjax.core.names import Note, cell_text, counted, listing
from repjax.errors import InputError
from repjax.study.reading.tables.numbers import (
    SAS_ZERO,
    SPREADSHEET_ERROR,
    guess_decimal,
    is_measurement,
    is_missing,
    parse_number,
    readings,
    split_unit,
    with_true_zeros,
)

LITERAL_QUOTE = "\x02"  # stands for a quote that is part of a cell, while the text is parsed
PREVIEW_ROWS, PREVIEW_COLUMNS = 60, 30
_GUARD = re.compile(r"(?:^|(?<=[;,\t\n]))'(?=[\s\"]*[=+@-])")
_UNCLEAR_MARK = "has an unclear decimal mark; say which the file uses with --decimal"


def clean(cells: Sequence[str]) -> list[str]:
    """Return the cells without stray spaces or a spreadsheet's guarding apostrophe.

    Accents are put in one form (NFC), and each `LITERAL_QUOTE` becomes a quote again.
    """
    together = "".join(cells)
    if not together.isascii():
        cells = [unicodedata.normalize("NFC", cell) for cell in cells]
    if not any(mark in together for mark in ("\u200b", LITERAL_QUOTE, "'")):
        return [*map(str.strip, cells)]
    texts = (cell.replace("\u200b", "").replace(LITERAL_QUOTE, '"').strip() for cell in cells)
    return [_GUARD.sub("", text) if "'" in text else text for text in texts]


def _texts(cells: Sequence[object] | np.ndarray | pd.Index) -> list[str]:
    """Return cells of any type as cleaned text, with "" for a missing one."""
    array = np.asarray(cells, object)
    return with_true_zeros(clean([*map(_text, np.where(pd.isna(array), "", array))]))


def _text(cell: object) -> str:
    """Return one cell as text. Bytes are decoded, since `pandas.read_sas` gives text as bytes."""
    return cell.decode(errors="replace") if isinstance(cell, bytes) else cell_text(cell)


class Labels(NamedTuple):
    """A text column: its distinct cells in order of appearance, and each row's index into them."""

    codes: np.ndarray
    names: list[str]

    def first_row(self, name: str) -> int:
        """Return the first row whose cell is `name`."""
        return int(np.argmax(self.codes == self.names.index(name)))

    def each(self, values: Sequence[object] | np.ndarray) -> np.ndarray:
        """Spread `values`, of which there is one for each name, over the rows."""
        return np.array(values)[self.codes]

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        """Return a mask of the rows whose name passes the test."""
        return np.array([bool(test(name)) for name in self.names], bool)[self.codes]

    def cells(self) -> list[str]:
        """Return each row's text."""
        return [self.names[code] for code in self.codes]


class Marks(NamedTuple):
    """The decimal mark of a table, as far as it is known.

    Attributes:
        decimal: "." or ","; None if it is open; or "" if each cell has its own, as in a workbook.
        usual: the mark that plain numbers were parsed with.
        may_group: whether that mark could separate thousands instead.
    """

    decimal: str | None
    usual: str = "."
    may_group: bool = False


class Table(NamedTuple):
    """A table whose cells have been read, and can say where in the file they are.

    Attributes:
        name: what messages call the table.
        header: the columns' titles.
        frame: the cells, by column position. Its index is each row's line in the file.
        marks: what is known of the decimal mark.
        unit: the word that messages put before that index: "line", "row" or "column".
    """

    name: str
    header: list[str]
    frame: pd.DataFrame
    marks: Marks
    unit: str = "line"

    def line(self, row: int | np.integer) -> str:
        """Return a row's place in the file for a message, such as "line 12"."""
        return f"{self.unit} {self.frame.index[row]}"

    def error(self, row: int, column: int, problem: str) -> InputError:
        """Return an error that names the file, the line and the column of a cell."""
        return InputError(
            f"{self.name}, {self.line(row)}, column {self.header[column]!r}: {problem}"
        )

    @contextmanager
    def in_column(self, column: int) -> Iterator[None]:
        """Add the place to the errors of functions that know only a column's cells."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}, column {self.header[column]!r}: {error}") from None

    def rows(self, chosen: np.ndarray | slice) -> "Table":
        """Return the table with only the rows chosen by a mask, by indices or by a slice.

        A large table is not copied if a mask chooses all.
        """
        are_all = isinstance(chosen, np.ndarray) and chosen.dtype == bool and chosen.all()
        return self if are_all else self._replace(frame=self.frame.iloc[chosen])

    def columns(self, chosen: Sequence[int]) -> "Table":
        """Return the table with the cells of only these columns, under the same whole header."""
        return self._replace(frame=self.frame[list(chosen)])

    def compact(self) -> "Table":
        """Return the table without the titles whose cells are not here, its columns renumbered."""
        filled = self.present_columns()
        frame = self.frame[filled].set_axis(range(len(filled)), axis=1)
        return self._replace(header=[self.header[column] for column in filled], frame=frame)

    def unread(self) -> "Unread":
        """Wrap the table as an `Unread`, for functions that choose the text columns themselves."""
        top = self.frame.iloc[:PREVIEW_ROWS, :PREVIEW_COLUMNS]
        return Unread(self.name, self.header, [_texts(c) for _, c in top.items()], lambda _: self)

    def transposed(self, titles: int, columns: Sequence[int]) -> "Table":
        """Return these columns transposed to rows, with the column `titles` as their header."""
        frame = pd.DataFrame(self.frame[list(columns)].to_numpy(object).T, np.add(columns, 1))
        return Table(self.name, self.labels(titles).cells(), frame, self.marks, "column")

    def present_columns(self) -> list[int]:
        """Return the columns that have a place in the header, and whose cells are here."""
        return [column for column in self.frame.columns if column < len(self.header)]

    def titles(self, columns: Sequence[int]) -> list[str]:
        """Return these columns' titles, with one such as "column 3" where the header is empty."""
        return [self.header[column] or f"column {column + 1}" for column in columns]

    def labels(self, column: int) -> Labels:
        """Return a column as cleaned text, coded by its distinct cells."""
        codes, cells = pd.factorize(self.frame[column], use_na_sentinel=False)
        merged, names = pd.factorize(np.array(_texts(cells), dtype=object))
        return Labels(codes if len(names) == len(cells) else merged[codes], list(names))

    def first_rows(
        self, keys: Sequence[Hashable], wanted: Collection[Hashable], column: int, same: list[int]
    ) -> dict[Hashable, int]:
        """Return each `wanted` key's first row, and refuse repeats whose `same` columns differ.

        `keys` has one for each row, and `column` is where a message points to.
        """
        facts = [self.labels(each).codes for each in same]
        rows: dict[Hashable, int] = {}
        for row, key in enumerate(keys):
            first = rows.setdefault(key, row) if key in wanted else row
            if first != row and any(codes[first] != codes[row] for codes in facts):
                name = self.labels(column).cells()[row]
                pairs = zip(same, facts, strict=True)
                titles = self.titles([each for each, codes in pairs if codes[first] != codes[row]])
                problem = (
                    f"{name!r} is also on {self.line(first)}, with another {listing(titles, 3)}; "
                    "name the visit with --visit, choose rows with --where, or keep one"
                )
                raise self.error(row, column, problem)
        return rows

    def number(self, text: str) -> float | None:
        """Return one cell's value under the table's decimal mark; see `parse_number`."""
        return parse_number(text, self.marks.decimal, self.marks.usual)

    def meaning(self, text: str) -> str | float:
        """Return a form of a cell that its other spellings share: its number, or lower case."""
        number = self.number(text)
        return text.casefold() if number is None or np.isnan(number) else number

    def text_columns(self, columns: Sequence[int]) -> list[int]:
        """Return those of `columns` that hold words and no number."""
        cells = {column: self.labels(column).names for column in self._unparsed(columns)}
        return [
            column
            for column, texts in cells.items()
            if not any(map(is_measurement, texts)) and not all(map(is_missing, texts))
        ]

    def numbers(self, columns: Sequence[int], note: Note, gene: int | None = None) -> np.ndarray:
        """Return these columns as numbers `[row, column]`, with NaN where missing.

        Words, mixed units, huge values and unclear decimal marks are refused. Units are compared
        within a gene: each column is one, unless the column `gene` names each row's.
        """
        typed = {column: self.labels(column) for column in self._unparsed(columns)}
        plain = [column for column in columns if column not in typed]
        values = self.frame[plain].to_numpy(float, na_value=np.nan)
        if typed:
            settled = self._replace(marks=self._settled_marks(typed.values(), values))
            parsed = dict(zip(plain, values.T, strict=True))
            parsed |= {column: settled._parse(column, labels) for column, labels in typed.items()}
            values = np.array([parsed[column] for column in columns]).T
            self.note_errors(typed, note)
            self._check_units(typed, gene)
        zeros = (values > SAS_ZERO[0]) & (values < SAS_ZERO[1])
        if zeros.any():
            values = np.where(zeros, 0, values)
        self._check_sizes(columns, values)
        if self.marks.decimal is None and self.marks.may_group:
            self._check_thousands(columns, values)
        return values

    def note_errors(self, columns: dict[int, Labels], note: Note) -> None:
        """Say how many of these columns' cells are a spreadsheet's errors."""
        found = [
            (labels, name)
            for labels in columns.values()
            for name in filter(SPREADSHEET_ERROR.fullmatch, labels.names)
        ]
        if found:
            count = sum(np.sum(labels.codes == labels.names.index(name)) for labels, name in found)
            labels, name = found[0]
            note(
                f"{self.name}: took {counted(count, 'cell')} with errors as missing, "
                f"such as {name} on {self.line(labels.first_row(name))}"
            )

    def _unparsed(self, columns: Sequence[int]) -> list[int]:
        """Return those of `columns` that pandas does not hold as numbers."""
        kinds = dict(zip(self.frame.columns, self.frame.dtypes, strict=True))
        return [column for column in columns if kinds[column].kind not in "iuf"]

    def _settled_marks(self, typed: Collection[Labels], plain: np.ndarray) -> Marks:
        """Return the marks, letting all cells decide a decimal mark that the first rows did not."""
        if self.marks.decimal is not None:
            return self.marks
        decimal = guess_decimal(chain.from_iterable(labels.names for labels in typed))
        if decimal is None and _shows_decimals(plain):
            decimal = self.marks.usual
        return self.marks._replace(decimal=decimal)

    def _parse(self, column: int, labels: Labels) -> np.ndarray:
        """Return a text column as numbers without their units, and refuse a cell that is none."""
        values = [self.number(split_unit(text)[0]) for text in labels.names]
        if None in values:
            text = labels.names[values.index(None)]
            problem = "is not a number; correct or empty the cell, or --ignore the column"
            problem = f"{listing([text])} {_UNCLEAR_MARK if readings(text) else problem}"
            raise self.error(labels.first_row(text), column, problem)
        return labels.each(values)

    def _check_units(self, typed: dict[int, Labels], gene: int | None) -> None:
        """Refuse a gene whose cells have different units.

        Beside 45%, a bare 0.45 could be a fraction, so it counts as another unit.
        """
        first: dict[object, tuple[str, str]] = {}
        if not any(split_unit(name)[1] for labels in typed.values() for name in labels.names):
            return
        for column, labels in typed.items():
            genes = [column] * len(self.frame) if gene is None else self.labels(gene).cells()
            for row, (own, cell) in enumerate(zip(genes, labels.cells(), strict=True)):
                if is_missing(cell) or self.number(cell) == 0:
                    continue
                unit = split_unit(cell)[1].casefold().replace("μ", "u")
                usual, other = first.setdefault(own, (unit, f"{cell!r} on {self.line(row)}"))
                if unit != usual:
                    problem = f"{cell!r} has another unit than {other}; give a gene one unit"
                    raise self.error(row, column, problem)

    def _check_sizes(self, columns: Sequence[int], values: np.ndarray) -> None:
        """Refuse a value that is infinite, or too large for float32."""
        largest = np.finfo(np.float32).max
        huge = (values > largest) | (values < -largest)
        if huge.any():
            row, place = np.argwhere(huge)[0]
            cause = "the logarithm of zero" if values[row, place] == -np.inf else "too large"
            problem = f"{values[row, place]} is {cause}; leave the cell empty if it is missing"
            raise self.error(row, columns[place], problem)

    def _check_thousands(self, columns: Sequence[int], values: np.ndarray) -> None:
        """Refuse values whose decimal mark may really separate thousands.

        567 beside 1.234, and never 0.5 or 1234, is how counts look with thousands marks.
        """
        if (np.abs(values) >= 1000).any() or _shows_decimals(values):
            return
        fraction = values % 1 > 0
        if fraction.any() and np.mean((values >= 100) & ~fraction) > 0.05:
            row, place = np.argwhere(fraction)[0]
            text = f"{values[row, place]:.3f}".replace(".", self.marks.usual)
            raise self.error(row, columns[place], f"{text!r} {_UNCLEAR_MARK}")


def _shows_decimals(values: np.ndarray) -> bool:
    """Return whether some value's mark could not separate thousands, as in 0.125 or 1.2345."""
    sizes = np.abs(values[values != np.rint(values)])
    finer = np.abs(1000 * sizes - np.rint(1000 * sizes)) > 1e-6
    return bool((finer | (sizes < 1) | (sizes > 1000)).any())


class Unread(NamedTuple):
    """A table of which only the top is known: `read` must be told which columns are text.

    Attributes:
        preview: the first cells of each of the first columns.
        ids: in a sheet that came with the expression, the title of its samples' ids.
    """

    name: str
    header: list[str]
    preview: list[list[str]]
    read: Callable[[Collection[int]], Table]
    ids: str | None = None

    def as_text(self) -> Table:
        """Read the table with every column as text."""
        return self.read(range(len(self.header)))


def could_be_row_numbers(largest: float, rows: int) -> bool:
    """Return whether whole numbers up to `largest` could number the rows, if some were dropped."""
    return largest <= 3 * rows


def _index_is_row_numbers(frame: pd.DataFrame, is_sheet: bool) -> bool:
    """Return whether a DataFrame's index only numbers the rows, and so names nothing.

    Whole numbers may be ids: a sheet's if they are large, and Entrez's if no text column could be
    the genes' names.
    """
    if not pd.api.types.is_integer_dtype(frame.index):
        return False
    if is_sheet:
        return could_be_row_numbers(frame.index.max(), len(frame))
    counts_rows = isinstance(frame.index, pd.RangeIndex) or frame.index.max() <= len(frame)
    return counts_rows or any(kind.kind not in "iuf" for kind in frame.dtypes)


def from_frame(
    frame: pd.DataFrame, name: str, decimal: str | None = None, is_sheet: bool = False
) -> Unread:
    """Return a DataFrame as a table. Its index counts as a column, unless it only numbers rows."""
    if any(frame.index.names) or not _index_is_row_numbers(frame, is_sheet):
        repeated = all(level in frame.columns for level in frame.index.names)
        frame = frame.reset_index(drop=repeated, allow_duplicates=True)
    if frame.empty:
        raise InputError(f"{name}: is an empty table, with no expression values")
    header = clean([*map(cell_text, frame.columns)])
    cells = frame.copy(deep=False)
    cells.columns = pd.RangeIndex(len(header))
    cells.index = pd.RangeIndex(1, len(frame) + 1)
    return Table(name, header, cells, Marks(decimal), "row").unread()


def from_matrix(
    values: np.ndarray,
    genes: Iterable[object],
    samples: Iterable[object],
    name: str,
    corner: str | None = "gene",
) -> Unread:
    """Return `values[gene, sample]` as a table whose first column, `corner`, has the genes."""
    index = pd.Index([cell_text(gene) for gene in genes], name=corner)
    return from_frame(pd.DataFrame(values, index, list(samples)), name)
