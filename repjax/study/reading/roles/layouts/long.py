"""Read the long layout, which has a row per sample and gene."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from repjax.core.names import counted
from repjax.study.reading.options import Options
from repjax.study.reading.raw import limits
from repjax.study.reading.roles import columns, genes, replicates
from repjax.study.reading.roles.columns import Keys
from repjax.study.reading.roles.layouts.profiles import LONG, Expression, Profiles
from repjax.study.reading.roles.sheet import SampleSheet
from repjax.study.reading.roles.where import rows_where
from repjax.study.reading.tables.table import Table, Unread

_WHY = ", since a column of genes makes it a long table"


def read(source: Unread, keys: Keys, gene: int, options: Options) -> Profiles:
    """Return the profiles of a long table that has the patient and the visit in each row."""
    value = columns.require(source, "value", options.value, _WHY)
    table, met = rows_where(source, {*keys.columns, gene}, options)
    sample = _number_samples(table, keys.columns)
    measure = partial(_pivot, table, sample, gene, value, options)
    others = [column for column in range(len(table.header)) if column not in (gene, value)]
    described = _by_sample(table, sample, others, always=keys.columns)
    return Profiles(LONG, described, keys, measure, _unmatched(table, gene, options), met=met)


def read_with_sheet(source: Unread, ids: int, sheet: SampleSheet, options: Options) -> Profiles:
    """Return the profiles of a long table that has a sample's id in each row, in column `ids`."""
    gene = columns.require(source, "gene", options.gene)
    value = columns.require(source, "value", options.value, _WHY)
    table, met = rows_where(source, {ids, gene}, options)
    labels = table.labels(ids)
    wanted = [name for name in labels.names if name and not options.ignores(name)]
    listed = sheet.describe(table.name, wanted, wanted)
    samples = [name for name in wanted if name in listed.row]
    places = {name: place for place, name in enumerate(samples)}
    sample = labels.each([places.get(name, -1) for name in labels.names])
    table, sample = table.rows(sample >= 0), sample[sample >= 0]
    measure = partial(_pivot, table, sample, gene, value, options)
    others = [column for column in table.present_columns() if column not in (ids, gene, value)]
    beside = _by_sample(table, sample, others) if others else None
    unmatched = _unmatched(table, gene, options, labels.names)
    return Profiles(LONG, listed.rows_of(samples), sheet.keys, measure, unmatched, beside, met)


def _by_sample(
    table: Table, sample: np.ndarray, others: Sequence[int], always: Sequence[int] = ()
) -> Table:
    """Return each sample's first row, without the columns that describe a gene or a value.

    Those are the `others` that differ between the first and the last row of most samples. The
    columns in `always` stay in any case.
    """
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(sample), prepend=-1))
    first = table.rows(first_rows)
    doubtful = {*others} - {*always}
    if not doubtful:
        return first.columns(others)
    last_rows = np.zeros(len(first.frame), int)
    last_rows[sample] = np.arange(len(sample))
    last = table.rows(last_rows)

    def varies(column: int) -> bool:
        ends = zip(first.labels(column).cells(), last.labels(column).cells(), strict=True)
        return 2 * sum(other not in (one, "") for one, other in ends) > len(last_rows)

    return first.columns([c for c in others if not (c in doubtful and varies(c))])


def _unmatched(
    table: Table, gene: int, options: Options, ids: Sequence[str] = ()
) -> frozenset[str]:
    """Return the names of `--ignore` that are no column, gene or sample id of the table."""
    return options.ignore and options.unmatched(table.header, table.labels(gene).names, ids)


def _number_samples(table: Table, keys: Sequence[int]) -> np.ndarray:
    """Return the index of each row's sample, counted in order of appearance."""
    sample = np.zeros(len(table.frame), np.int64)
    span = 1
    for labels in map(table.labels, keys):
        if span * len(labels.names) >= 2**62:
            span = len(sample)
            sample = pd.factorize(sample)[0]  # renumbered, so that the product cannot overflow
        sample *= len(labels.names)
        sample += labels.codes
        span *= len(labels.names)
    return pd.factorize(sample)[0]


def _pivot(
    table: Table, sample: np.ndarray, gene: int, value: int, options: Options, kept: np.ndarray
) -> Expression:
    """Pivot the rows of the `kept` samples into their genes and `values[sample, gene]`.

    `sample` has each row's sample. Repeats that disagree are refused, unless replicates are to be
    merged.
    """
    if not kept.all():
        kept_rows = kept[sample]
        index_among_kept = np.cumsum(kept) - 1
        table = table.rows(kept_rows)
        sample = index_among_kept[sample[kept_rows]]
    numbers = genes.values(table, [value], options, gene)
    codes, names = genes.gene_rows(table, gene, numbers, options)
    shape = int(sample.max()) + 1, len(names)
    limits.check_values(table.name, *shape, remedy="check the visit and gene columns")

    usable = ~np.isnan(numbers[:, 0]) & (codes >= 0)
    cell = sample * len(names) + codes
    given = numbers[:, 0]
    if not usable.all():
        cell, given = cell[usable], given[usable]
    if options.replicates and len(cell):
        order = np.argsort(cell, kind="stable")
        starts = np.flatnonzero(np.diff(cell[order], prepend=-1))
        if len(starts) < len(cell):
            merging = f"{len(cell):,} values into {len(starts):,}"
            options.note(f"{table.name}: merged {merging}, by the replicates' {options.replicates}")
        given = replicates.merged(given[order], starts, options.replicates)
        cell = cell[order][starts]
    values = np.full(shape, np.nan)
    values.ravel()[cell] = given
    if repeats := len(given) - np.count_nonzero(~np.isnan(values)):
        clash = values.ravel()[cell] != given
        if clash.any():
            one, *_, other = np.flatnonzero(usable)[cell == cell[clash.argmax()]]
            others = [c for c in table.present_columns() if c not in (gene, value)]
            telling = replicates.advice_on_repeats(
                table.columns(others), np.flatnonzero(usable), cell
            )
            raise table.error(
                one,
                value,
                f"{table.line(other)} has another value of {names[codes[one]]!r}; {telling}"
                f"name the column of probes with --gene, or {replicates.REMEDY}",
            )
        options.note(f"{table.name}: left out {counted(repeats, 'repeated row')}")
    return names, values
