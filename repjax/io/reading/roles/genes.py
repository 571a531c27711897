"""Which columns and rows are genes."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from repjax.core.names import counted, listing, simplified
from repjax.errors import InputError
from repjax.io.reading.options import Options
from repjax.io.reading.roles.vocabulary import (
    CLASS_TITLES,
    CONTROL_CLASS,
    COUNTER,
    EXCEL_DATE,
    STRATUM,
    is_clinical,
)
from repjax.io.reading.tables.table import Labels, Table


def gene_columns(table: Table, columns: Sequence[int], options: Options) -> list[int]:
    """`columns`, less those that hold text, a clinical variable or a counter."""
    columns = [column for column in columns if not _is_set_aside(table.header[column], options)]
    text = set(table.text_columns(columns))
    others = [
        column
        for column in columns
        if (column in text or is_clinical(table.header[column]))
        and not options.keeps(table.header[column])
    ]
    if others:
        names = listing(table.titles(others), 20)
        options.note(
            f"{table.name}: left out {counted(len(others), 'other column')}: {names} (see --keep)"
        )
    columns = sorted({*columns} - {*others})
    unwanted = _not_genes(table.name, table.titles(columns), (), options)
    genes = [column for column in columns if table.header[column] not in unwanted]
    check_unique(table.name, "gene", table.titles(genes), lambda at: f"column {genes[at] + 1}")
    return genes


def _is_set_aside(title: str, options: Options) -> bool:
    return options.ignores(title) or options.adjusts(title)


def gene_rows(table: Table, column: int, values: np.ndarray, options: Options) -> Labels:
    """The genes in a column, with the code -1 for each row that is empty or no gene.

    `values[row, column]` tell which rows are empty.
    """
    labels = table.labels(column)
    if "" in labels.names:
        unnamed = np.flatnonzero(labels.codes == labels.names.index(""))
        if len(lost := unnamed[~np.isnan(values[unnamed]).all(axis=1)]):
            raise table.error(lost[0], column, "the row has no gene; name it or delete it")
    controls = _classed_as_controls(table, labels)
    unwanted = {""} | _not_genes(table.name, labels.names, controls, options)
    if options.ignore:
        unwanted |= set(filter(options.ignores, labels.names))
    if unwanted.isdisjoint(labels.names):
        return labels
    kept = np.array([name not in unwanted for name in labels.names])
    codes = np.where(kept, np.cumsum(kept) - 1, -1)[labels.codes]
    return Labels(codes, [name for name in labels.names if name not in unwanted])


def _classed_as_controls(table: Table, genes: Labels) -> set[str]:
    """Those that a column such as NanoString's `Code Class` calls controls."""
    controls: set[str] = set()
    for column in table.frame.columns[: len(table.header)]:
        if simplified(table.header[column]) in CLASS_TITLES:
            classes = table.labels(column)
            marked = [bool(CONTROL_CLASS.fullmatch(simplified(name))) for name in classes.names]
            # A class that a gene has in only some of its rows is that of a sample, not its own.
            unmarked = np.bincount(genes.codes, ~classes.each(marked), len(genes.names))
            if unmarked.any():
                controls |= {genes.names[code] for code in np.flatnonzero(unmarked == 0)}
    return controls


def _not_genes(
    name: str, names: Sequence[str], marked: Collection[str], options: Options
) -> set[str]:
    """Counters and controls, and whatever a hierarchy of names counts twice.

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


def check_unique(name: str, what: str, names: Sequence[str], place: Callable[[int], str]) -> None:
    """Never merge or rename a repeat. `place` says where the name at an index is."""
    first: dict[str, int] = {}
    for index, title in enumerate(names):
        if first.setdefault(title, index) != index:
            excel = ", and looks like a gene that Excel made a date"
            raise InputError(
                f"{name}: the {what} {title!r} is in both {place(first[title])} and {place(index)}"
                f"{excel if EXCEL_DATE.fullmatch(title) else ''}; "
                "give each its own name, or delete one"
            )
