"""Read the matrix layout, which has a row per gene and a column per sample.

Columns that the sheet does not list are annotation.
"""

from collections.abc import Sequence
from functools import partial
from itertools import compress

import numpy as np

from repjax.core.names import listing, simplified
from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.roles import columns, genes
from repjax.study.reading.roles.layouts.profiles import MATRIX, Expression, Profiles
from repjax.study.reading.roles.sheet import SampleSheet, holds_row_numbers
from repjax.study.reading.roles.vocabulary import CLASS_TITLES, GENE_FACTS, is_clinical
from repjax.study.reading.tables.numbers import is_measurement, is_missing
from repjax.study.reading.tables.table import Table, Unread

_EDGE = 20  # rows at the top and the bottom, where people add facts about the samples


def read(source: Unread, sheet: SampleSheet, options: Options) -> Profiles:
    """Return the profiles of a matrix, joined to its sheet by the ids in its header."""
    header = source.header
    given = columns.find(source, "gene", options.gene) if options.gene else None
    wanted = [c for c, title in enumerate(header) if c != given and not options.ignores(title)]
    titles = [header[c] for c in wanted if _matches_value_option(header[c], options)]
    listed = sheet.links(titles)[0].matches.ids
    sample_columns = [column for column in wanted if header[column] in listed]
    annotation = [column for column in wanted if header[column] not in listed]

    table = source.read({*range(len(header))} - {*sample_columns})
    gene = _gene_column(table, annotation) if given is None else given
    annotation = [column for column in annotation if column != gene]
    unlisted = [c for c in annotation if header[c] in titles and _could_be_sample(table, c)]
    ids = table.titles(sample_columns)
    described = sheet.describe(table.name, titles, ids + table.titles(unlisted)).rows_of(ids)
    if others := table.titles([column for column in annotation if column not in unlisted]):
        options.note(
            f"{table.name}: took the genes from {listing(table.titles([gene]))}, "
            f"and left out the columns {listing(others)}"
        )
    unmatched = options.ignore and options.unmatched(header, table.labels(gene).names)
    table, facts = _split_facts(table, gene, sample_columns, options)
    measure = partial(_measure, table, gene, sample_columns, options)
    return Profiles(MATRIX, described, sheet.keys, measure, unmatched, facts)


def _matches_value_option(title: str, options: Options) -> bool:
    """Return whether a title contains the text of `--value`, or no such text is given.

    That chooses where a sample has several columns, such as `S1_tpm` and `S1_counts`.
    """
    return options.value is None or options.value.casefold() in title.casefold()


def _could_be_sample(table: Table, column: int) -> bool:
    """Return whether a column starts with numbers, under a title that is no fact about genes."""
    title = table.header[column]
    top = table.rows(slice(100)).labels(column).names
    cells = [cell for cell in top if not is_missing(cell)]
    is_numeric = bool(cells) and all(map(is_measurement, cells))
    return is_numeric and bool(title) and simplified(title) not in GENE_FACTS


def _gene_column(table: Table, annotation: Sequence[int]) -> int:
    """Return the column that names the genes.

    It is the first that is no sample, and does not number, measure or classify the rows.
    """
    if not annotation:
        raise InputError(
            f"{table.name}: every column is a sample, so the genes have no names; add a column of "
            "them, or name it with --gene"
        )
    for column in annotation[:10]:
        title = table.header[column]
        labels = table.labels(column)
        classifies = simplified(title) in GENE_FACTS | CLASS_TITLES
        may_be_ids = column == annotation[0] or "id" in title.lower()
        measures = not may_be_ids and _could_be_sample(table, column)
        if any(labels.names) and not (
            classifies or measures or holds_row_numbers(title, labels.names)
        ):
            return column
    if simplified(table.header[annotation[0]]) in GENE_FACTS:
        raise InputError(
            f"{table.name}: {table.header[annotation[0]]!r} describes the genes, and no column "
            "names them; add one, or choose it with --gene"
        )
    return annotation[0]


def _split_facts(
    table: Table, gene: int, samples: Sequence[int], options: Options
) -> tuple[Table, Table | None]:
    """Return the rows of genes; and any rows such as `batch`, turned to a row for each sample.

    Those have a clinical title or words alone, and must go before the numbers are read.
    """
    rows = np.arange(len(table.frame))
    rows = rows[(rows < _EDGE) | (rows >= len(rows) - _EDGE)]
    edges = table.rows(rows).transposed(gene, samples)
    are_plain = all(kind.kind in "iuf" for kind in table.frame.dtypes[samples])
    text = [] if are_plain else edges.text_columns(edges.present_columns())
    found = {
        title
        for at, title in enumerate(edges.header)
        if at in text or (title and is_clinical(title))
    }
    if clinical := sorted(title for title in found if not options.keeps(title)):
        options.note(f"{table.name}: left out the rows {listing(clinical)} (see --keep)")
    facts = [
        at for at, title in enumerate(edges.header) if title in clinical or options.adjusts(title)
    ]
    if not facts:
        return table, None
    return table.rows(~np.isin(np.arange(len(table.frame)), rows[facts])), edges.columns(facts)


def _measure(
    table: Table, gene: int, samples: Sequence[int], options: Options, kept: np.ndarray
) -> Expression:
    """Return the genes and `values[sample, gene]`, for the samples in the mask `kept`."""
    samples = list(compress(samples, kept))
    ids = table.titles(samples)
    genes.check_unique(table.name, ids, lambda at: f"column {samples[at] + 1}", options)
    values = genes.values(table, samples, options, gene)
    found = genes.gene_rows(table, gene, values, options)
    rows = np.flatnonzero(found.codes >= 0)
    names = [found.names[code] for code in found.codes[rows].tolist()]
    return names, (values if len(rows) == len(values) else values[rows]).T
