"""Decide which columns and rows are genes, and read their values."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from repjax.core.names import counted, listing, simplified
from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.roles import replicates
from repjax.study.reading.roles.vocabulary import (
    CLASS_TITLES,
    CONTROL_CLASS,
    COUNTER,
    STRATUM,
    is_clinical,
)
from repjax.study.reading.tables.table import Labels, Table

_BLANK_NAMES = {"", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "-", "--", "---", "."}
_MANY_ROWS = 10
_PANEL = 200  # names, past which they are no laboratory values


def gene_columns(table: Table, columns: Sequence[int], options: Options) -> list[int]:
    """Return `columns`, less those that hold text, row numbers, clinical data or a counter."""
    columns = [column for column in columns if not _is_set_aside(table.header[column], options)]
    text = set(table.text_columns(columns))
    text |= _row_numbers(table, columns)
    others = [
        column
        for column in columns
        if (column in text or is_clinical(table.header[column]))
        and not options.keeps(table.header[column])
    ]
    if others:
        names = listing(table.titles(others), 20)
        options.note(
            f"{table.name}: left out {counted(len(others), 'other column')}: {names} (--covariates "
            "uses one as clinical data, and --keep as a gene)"
        )
    columns = sorted({*columns} - {*others})
    unwanted = _not_genes(table.name, table.titles(columns), (), options)
    return [column for column in columns if table.header[column] not in unwanted]


def _row_numbers(table: Table, columns: Sequence[int]) -> set[int]:
    """Return the columns that number the rows from 0 or 1.

    The table must have many rows, and the title no digit, which could be a gene's number.
    """
    if len(table.frame) < _MANY_ROWS or len(columns) < 2:
        return set()
    first = table.frame.iloc[0]
    return {
        column
        for column in first.index[first.isin([0, 1])].intersection(columns)
        if not any(map(str.isdigit, table.header[column]))
        and table.frame[column].tolist() == [first[column] + row for row in range(len(table.frame))]
    }


def _is_set_aside(title: str, options: Options) -> bool:
    """Return whether `--ignore` or `--adjust` names a column."""
    return options.ignores(title) or options.adjusts(title)


def gene_rows(table: Table, column: int, values: np.ndarray, options: Options) -> Labels:
    """Return the genes in a column, with the code -1 for each row that is empty or no gene.

    `values[row, column]` tell which rows are empty.
    """
    labels = table.labels(column)
    blank = _blank_names(labels)
    if blank:
        unnamed = np.flatnonzero(labels.where(blank.__contains__))
        lost = unnamed[~np.isnan(values[unnamed]).all(axis=1)]
        if len(lost):
            options.note(
                f"{table.name}: left out {counted(len(lost), 'row')} with no name in "
                f"{table.titles([column])[0]!r}, the first on {table.line(lost[0])}; see --gene"
            )
    controls = _classed_as_controls(table, labels)
    unwanted = blank | _not_genes(table.name, labels.names, controls, options)
    if options.ignore:
        unwanted |= set(filter(options.ignores, labels.names))
    if unwanted.isdisjoint(labels.names):
        return labels
    kept = np.array([name not in unwanted for name in labels.names])
    codes = np.where(kept, np.cumsum(kept) - 1, -1)[labels.codes]
    return Labels(codes, [name for name in labels.names if name not in unwanted])


def _blank_names(genes: Labels) -> set[str]:
    """Return the labels that stand for a missing gene name, such as `-` or `NULL`.

    In a small panel NA may be sodium, unless it has more rows than a gene does.
    """
    found = _BLANK_NAMES.intersection(genes.names)
    if "NA" in found and len(genes.names) < _PANEL:
        rows = np.bincount(genes.codes)
        if rows[genes.names.index("NA")] <= np.median(rows):
            return found - {"NA"}
    return found


def _classed_as_controls(table: Table, genes: Labels) -> set[str]:
    """Return the genes that a column such as NanoString's `Code Class` calls controls."""
    controls: set[str] = set()
    for column in table.frame.columns[: len(table.header)]:
        if simplified(table.header[column]) in CLASS_TITLES:
            marked = table.labels(column).where(lambda n: CONTROL_CLASS.fullmatch(simplified(n)))
            # A class that a gene has in only some of its rows is that of a sample, not its own.
            unmarked = np.bincount(genes.codes, ~marked, len(genes.names))
            if unmarked.any():
                controls |= {genes.names[code] for code in np.flatnonzero(unmarked == 0)}
    return controls


def _not_genes(
    name: str, names: Sequence[str], marked: Collection[str], options: Options
) -> set[str]:
    """Return the names of counters and controls, and of whatever a hierarchy counts twice.

    Of a lineage the lowest ranks are kept, and of a pathway that is split by taxon, the total.
    """
    listed = set(names)
    parent = {title: title.rpartition("|")[0] for title in names if "|" in title}
    strata = {t for t, above in parent.items() if above in listed and STRATUM.fullmatch(t)}
    sums = {above for title, above in parent.items() if title not in strata}
    kinds = {
        "counters or controls": [
            title for title in names if title and (title in marked or COUNTER.fullmatch(title))
        ],
        "sums of their lower ranks": [title for title in names if title in sums],
        "shares of single taxa in a total": [title for title in names if title in strata],
    }
    unwanted: set[str] = set()
    for kind, titles in kinds.items():
        if found := [title for title in titles if not options.keeps(title)]:
            options.note(
                f"{name}: left out as {kind} ({len(found):,}): {listing(found)} (see --keep)"
            )
            unwanted.update(found)
    return unwanted


def with_unique_names(name: str, genes: Sequence[str], options: Options) -> list[str]:
    """Return the gene names made unique, with a repeat numbered as in `MX1 (2)`.

    Repeats are numbered in order, so a file in the same order has the same genes.
    """
    taken = set(genes)
    if len(taken) == len(genes):
        return list(genes)
    turns: Counter[str] = Counter()
    names = []
    for gene in genes:
        turns[gene] += 1
        while turns[gene] > 1 and f"{gene} ({turns[gene]})" in taken:
            turns[gene] += 1
        names.append(gene if turns[gene] == 1 else f"{gene} ({turns[gene]})")
    repeated = [gene for gene, count in turns.items() if count > 1]
    options.note(
        f"{name}: kept every repeat of {counted(len(repeated), 'gene name')}, numbered in order as "
        f"in {repeated[0] + ' (2)'!r}: {listing(repeated)}; --gene may choose names that differ"
    )
    return names


def check_unique(
    name: str, ids: Sequence[str], place: Callable[[int], str], options: Options
) -> None:
    """Refuse a sample id that occurs twice, unless replicates are to be merged.

    `place` turns an index into its position in the file, for the message.
    """
    if options.replicates:
        return
    first: dict[str, int] = {}
    for index, title in enumerate(ids):
        if first.setdefault(title, index) != index:
            raise InputError(
                f"{name}: the sample {title!r} is in both {place(first[title])} and {place(index)}"
                f"; give each its own name, or {replicates.REMEDY}"
            )


def values(
    table: Table, columns: Sequence[int], options: Options, gene: int | None = None
) -> np.ndarray:
    """Return the numbers in `columns` as `[row, column]`, with NaN where missing.

    See `Table.numbers`. A proteomics search writes 0 for what it did not quantify, so under
    `options.zero_is_gap` a zero is missing too.
    """
    numbers = table.numbers(columns, options.note, gene)
    if options.zero_is_gap and (count := np.count_nonzero(numbers == 0)):
        zeros = counted(count, "zero")
        options.note(f"{table.name}: took {zeros} as missing, as the search means them")
        return np.where(numbers == 0, np.nan, numbers)
    return numbers
