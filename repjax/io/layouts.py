"""Bring each layout to one form: a table of samples, and their expression."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from repjax.errors import InputError
from repjax.io import columns
from repjax.io.columns import Given
from repjax.io.source import MAX_VALUES, Note
from repjax.io.table import Table, Unread, from_frame, listing


class Keys(NamedTuple):
    """The columns that describe a sample."""

    patient: int
    visit: int
    response: int | None


class Profiles(NamedTuple):
    """`values[sample, gene]`, and a row of `table` for each sample."""

    layout: str
    table: Table
    keys: Keys
    genes: list[str]
    values: np.ndarray


class Choices(NamedTuple):
    """What the user said about the columns."""

    given: Given
    ignore: Sequence[str]
    keep: Sequence[str]


def _keys(table: Unread, given: Given) -> Keys:
    found: Any = [columns.find(table, r, given[r], required=r != "response") for r in Keys._fields]
    return Keys(*found)


def _places(indices: Sequence[int]) -> list[str]:
    return [f"column {index + 1}" for index in indices]


def one_table(source: Unread, choices: Choices, note: Note) -> Profiles:
    """A row per sample, or a row per sample and gene."""
    keys = _keys(source, choices.given)
    others = columns.without(
        source, [c for c in range(len(source.header)) if c not in keys], choices.ignore
    )
    text = {column for column in keys if column is not None}
    gene = columns.find(source, "gene", choices.given["gene"], required=False)
    if gene in others:
        value = columns.find(source, "value", choices.given["value"], required=True)
        assert gene is not None and value is not None  # noqa: PT018
        return _long(source.read(text | {gene}), keys, gene, value, note)
    table = source.read(text)
    genes = columns.gene_columns(table, others, choices.keep, note)
    names = [table.header[column] for column in genes]
    columns.check_unique(table.name, "gene", names, _places(genes))
    return Profiles("a row per sample", table, keys, names, table.numbers(genes))


def _named_rows(table: Table, gene: int, values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each row's index into the genes, or -1 for an empty row; and the genes."""
    labels = table.labels(gene)
    named = np.array([bool(name) for name in labels.names])
    codes = np.where(named, np.cumsum(named) - 1, -1)[labels.codes]
    if (lost := (codes < 0) & ~np.isnan(values).all(axis=1)).any():
        raise table.error(int(lost.argmax()), gene, "the row has no gene; name it or delete it")
    return codes, [name for name in labels.names if name]


def _long(table: Table, keys: Keys, gene: int, value: int, note: Note) -> Profiles:
    numbers = table.numbers([value])
    codes, genes = _named_rows(table, gene, numbers)
    sample = np.zeros(len(codes), np.int64)
    for labels in (table.labels(column) for column in keys if column is not None):
        sample = pd.factorize(sample * len(labels.names) + labels.codes)[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(sample), prepend=-1))
    check_size(table.name, len(first), len(genes))

    values = np.full((len(first), len(genes)), np.nan)
    rows = np.flatnonzero(~np.isnan(numbers[:, 0]))
    cell, given = sample[rows] * len(genes) + codes[rows], numbers[rows, 0]
    values.ravel()[cell] = given
    if (clash := values.ravel()[cell] != given).any():
        one, *_, other = rows[cell == cell[clash.argmax()]]
        problem = f"{table.line(other)} has another value of {genes[codes[one]]!r}; keep one"
        raise table.error(one, value, problem)
    if repeats := len(rows) - np.count_nonzero(~np.isnan(values)):
        note(f"{table.name}: left out {repeats:,} rows that repeat another")
    return Profiles("long", table.rows(first), keys, genes, values)


def matrix_and_sheet(matrix: Unread, sheet: Unread, choices: Choices, note: Note) -> Profiles:
    """Genes × samples. The genes are in the first column that the sheet does not name."""
    keys, described = _keys(sheet, choices.given), sheet.as_text()
    named = {
        cell.casefold()
        for c in range(len(sheet.header))
        for cell in described.labels(c).names
        if cell
    }
    gene = next((c for c, title in enumerate(matrix.header) if title.casefold() not in named), 0)
    if choices.given["gene"] is not None:
        gene = columns.find(matrix, "gene", choices.given["gene"], required=True) or 0
    table = matrix.read({gene})
    wanted = columns.without(
        table, [c for c in range(len(table.header)) if c != gene], choices.ignore
    )
    if text := table.text_columns(wanted):
        note(f"{table.name}: left out the text columns {listing([table.header[c] for c in text])}")
    wanted = [column for column in wanted if column not in text]
    ids = [table.header[column] for column in wanted]
    columns.check_unique(table.name, "sample", ids, _places(wanted))
    described = _rows_for(ids, table.name, described, choices.given["sample"], note)

    values = table.numbers(wanted)
    codes, genes = _named_rows(table, gene, values)
    totals = [code for code, name in enumerate(genes) if name.casefold() in ("total", "sum")]
    if totals:
        note(f"{table.name}: left out the row {genes[totals[0]]!r}, which is not a gene")
    rows = np.flatnonzero((codes >= 0) & ~np.isin(codes, totals))
    genes = [genes[code] for code in codes[rows]]
    lines = [f"{table.unit} {line}" for line in table.frame.index[rows]]
    columns.check_unique(table.name, "gene", genes, lines)
    return Profiles("genes × samples", described, keys, genes, values[rows].T)


def _rows_for(ids: list[str], matrix: str, sheet: Table, given: str | None, note: Note) -> Table:
    """The sheet's row for each sample. Its id column is the one that holds most of the ids."""
    column = columns.find(sheet, "sample", given, required=True) if given else None
    folded = {sample.casefold() for sample in ids}
    if column is None:
        cells = (sheet.labels(c).names for c in range(len(sheet.header)))
        column = int(np.argmax([len(folded & {*map(str.casefold, names)}) for names in cells]))
    labels, wanted = sheet.labels(column), set(ids)
    spelled = {sample.casefold(): sample for sample in wanted - {*labels.names}}
    names = [
        spelled.get(labels.names[code].casefold(), labels.names[code]) for code in labels.codes
    ]
    if absent := sorted(wanted - {*names}):
        raise InputError(
            f"{matrix}: {len(absent)} of its {len(ids)} samples are not in {sheet.name}: "
            f"{listing(absent)}. The sheet's nearest column, {sheet.header[column]!r}, has "
            f"{listing(labels.names, 3)}; make the ids match, or leave samples out with --ignore"
        )
    rows: dict[str, int] = {}
    for row, name in enumerate(names):
        first = rows.setdefault(name, row) if name in wanted else row
        if first != row and not sheet.frame.iloc[first].equals(sheet.frame.iloc[row]):
            raise sheet.error(row, column, f"{name!r} is also on {sheet.line(first)}; keep one")
    if unused := sum(map(bool, names)) - len(rows):
        note(f"{sheet.name}: left out {unused} rows that have no expression of their own")
    return sheet.rows(np.array([rows[sample] for sample in ids], int))


def annotated(data: Any, choices: Choices) -> Profiles:
    """An AnnData: `X` is samples × genes, and `obs` describes the samples."""
    sheet, frame = from_frame(data.obs, "AnnData.obs"), data.to_df()
    matrix = from_frame(frame.reset_index(drop=True), "AnnData.X").read(())
    wanted = columns.without(matrix, range(len(matrix.header)), choices.ignore)
    genes = [matrix.header[column] for column in wanted]
    columns.check_unique("AnnData.var_names", "gene", genes, _places(wanted))
    return Profiles(
        "AnnData", sheet.as_text(), _keys(sheet, choices.given), genes, matrix.numbers(wanted)
    )


def check_size(name: str, *shape: int) -> None:
    """Refuse an array that no real study needs, before it is allocated."""
    if np.prod(shape, dtype=float) > MAX_VALUES:
        raise InputError(
            f"{name}: {' × '.join(f'{size:,}' for size in shape)} values are past the limit of "
            f"{MAX_VALUES:,}; check the patient and visit columns, or keep fewer genes"
        )
