"""Read the wide layout, which has a row per sample and a column per gene."""

import shlex
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from repjax.core.names import listing
from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.roles import genes
from repjax.study.reading.roles.columns import Keys
from repjax.study.reading.roles.layouts.profiles import (
    BY_SAMPLE,
    BY_SAMPLE_WITH_SHEET,
    Expression,
    Profiles,
)
from repjax.study.reading.roles.sheet import SampleSheet
from repjax.study.reading.tables.numbers import is_missing
from repjax.study.reading.tables.table import Table, Unread, from_frame


def read(source: Unread, keys: Keys, options: Options) -> Profiles:
    """Return the profiles of a wide table that has the patient and the visit in each row."""
    table = source.read(keys.columns)
    everything = set(range(len(table.header)))
    others = sorted(everything - {*keys.columns})
    _check_not_long(table, [keys.patient, keys.visit], others, options)
    found = genes.gene_columns(table, others, options)
    if not found:
        raise _no_expression_error(table, others)
    described = table.columns(sorted(everything - {*found}))
    measure = partial(_measure, table, found, None, options)
    return Profiles(BY_SAMPLE, described, keys, measure, options.unmatched(source.header))


def read_with_sheet(source: Unread, ids: int, sheet: SampleSheet, options: Options) -> Profiles:
    """Return the profiles of a wide table that has a sample's id in each row, in column `ids`."""
    table = source.read({ids})
    others = [column for column in range(len(table.header)) if column != ids]
    labels = table.labels(ids)
    names = [name for name in labels.names if name and not options.ignores(name)]
    listed = sheet.describe(table.name, names, names)
    table = table.rows(labels.where(listed.row.__contains__))
    _check_not_long(table, [ids], others, options)
    described = listed.rows_of(table.labels(ids).cells())

    # A column that the sheet has too describes the sample.
    described_by = set(sheet.table.header) - {""}
    others = [column for column in others if table.header[column] not in described_by]
    found = genes.gene_columns(table, others, options)
    measure = partial(_measure, table, found, ids, options)
    unmatched = options.unmatched(source.header, labels.names)
    beside = table.columns(sorted({*others} - {*found}))
    return Profiles(BY_SAMPLE_WITH_SHEET, described, sheet.keys, measure, unmatched, beside)


def _measure(
    whole: Table, found: list[int], ids: int | None, options: Options, kept: np.ndarray
) -> Expression:
    """Return the genes and `values[sample, gene]`, for the samples in the mask `kept`.

    A column with values in only the rows that were left out belongs to those, and is no gene.
    """
    table = whole.rows(kept)
    if ids is not None:
        genes.check_unique(table.name, table.labels(ids).cells(), table.line, options)
    values = genes.values(table, found, options)
    names = table.titles(found)
    emptied = [
        at
        for at in np.flatnonzero(np.isnan(values).all(axis=0))
        if not options.keeps(names[at]) and not all(map(is_missing, whole.labels(found[at]).names))
    ]
    if not emptied:
        return names, values
    lost = listing([names[at] for at in emptied])
    options.note(f"{table.name}: left out {lost}, with no value in the rows that are kept")
    return np.delete(names, emptied).tolist(), np.delete(values, emptied, axis=1)


def transposed(source: Unread) -> Unread:
    """Transpose a table that has its patients and visits in rows, above the genes."""
    table = source.as_text()
    cells = np.vstack([table.header, table.frame.to_numpy(object)[:, : len(table.header)]])
    frame = pd.DataFrame(cells[:, 1:].T, columns=pd.Index(cells[:, 0]).fillna(""))
    return from_frame(frame, f"{source.name} (transposed)", table.marks.decimal)


def _no_expression_error(table: Table, others: Sequence[int]) -> InputError:
    """Return the error for a table in which no column holds expression."""
    example = ""
    if text := table.text_columns(others):
        (title,) = table.titles(text[-1:])
        cell = max(table.labels(text[-1]).names)
        example = f" ({title!r} has text, such as {listing([cell])})"
    return InputError(
        f"{table.name}: has no expression values{example}; check its columns, or if it is a "
        "sample sheet, give it as --samples beside the expression"
    )


def _check_not_long(
    table: Table, sample: Sequence[int], others: Sequence[int], options: Options
) -> None:
    """Refuse a table that seems to be long, although no column is known to hold the genes.

    Where each sample has many rows, and a column tells them apart, that one holds the genes.
    """
    rows = len(table.frame)
    if 2 * len(table.frame[list(sample)].drop_duplicates()) > rows or len(others) > 60:
        return
    telling = [
        column
        for column in table.text_columns(others)
        if not options.ignores(table.header[column])
        and 2 * table.frame[column].nunique() <= rows
        and table.frame.duplicated([*sample, column]).mean() < 0.1
    ]
    if telling:
        titles = table.titles(telling)
        where = shlex.quote(f"{titles[0]}={table.labels(telling[0]).names[0]}")
        raise InputError(
            f"{table.name}: has several rows for each sample, one for each "
            f"{' or '.join(map(repr, titles))}. If it is a long table, name its columns with "
            "--gene and --value; otherwise keep one row for each sample, as with "
            f"--where {where}"
        )
