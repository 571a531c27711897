"""The columns that are no genes and have no role, which are kept for each sample."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from repjax.core.names import Note, counted, simplified
from repjax.errors import InputError
from repjax.study.cohort import Cohort, columns
from repjax.study.reading.assembly.patients import plain_cells
from repjax.study.reading.assembly.slots import SampleSlots
from repjax.study.reading.options import Options
from repjax.study.reading.roles.layouts.profiles import Profiles
from repjax.study.reading.tables.table import Table

_MOST_COLUMNS = 300  # more are a second kind of measurement
_ROLES = "patient", "visit", "response", "group", "event"


def sample_columns(
    profiles: Profiles, genes: list[str], slots: SampleSlots, options: Options
) -> dict[str, np.ndarray]:
    """Return the columns that are no genes and have no role, each as `[patient, visit]`.

    Covariates are among them, since a batch may be taken for one.
    """
    found: dict[str, np.ndarray] = {}
    for table, column in _candidates(profiles, genes):
        (title,) = table.titles([column])
        if title not in found and (len(found) < _MOST_COLUMNS or options.adjusts(title)):
            cells = slots.spread_text(
                plain_cells(table, column, options if options.adjusts(title) else None)
            )
            found[title] = columns.as_column(title, cells, cells.shape)
    return found


def _candidates(profiles: Profiles, genes: list[str]) -> Iterator[tuple[Table, int]]:
    """Yield the table and the index of each column that could be kept for each sample.

    A lineage's higher ranks are skipped, since they are sums of the genes.
    """
    keys = profiles.keys
    kingdoms = {gene.partition("|")[0] for gene in genes if "|" in gene}
    roles = {keys.patient, keys.visit, keys.response, keys.group, keys.event, keys.known_at}
    for table, taken in (profiles.table, roles), (profiles.beside, set()):
        if table is None:
            continue
        for column in table.present_columns():
            if column not in taken and table.header[column].partition("|")[0] not in kingdoms:
                yield table, column


def _without_adjusted_genes(cohort: Cohort, options: Options) -> Cohort:
    """Return the cohort with the genes that `--adjust` names moved to its columns.

    What the user adjusts for is a column, although it was laid out like a gene.
    """
    moved = np.array([options.adjusts(gene) for gene in cohort.genes])
    if moved.all():
        raise InputError(f"{cohort.source['name']}: --adjust leaves no gene")
    found = {cohort.genes[gene]: cohort.x[:, gene] for gene in np.flatnonzero(moved)}
    genes = tuple(gene for gene in cohort.genes if gene not in found)
    x = cohort.x[:, ~moved] if found else cohort.x
    return replace(cohort, x=x, genes=genes, columns=found | cohort.columns)


def adjusted(cohort: Cohort, options: Options, note: Note) -> Cohort:
    """Return the cohort set to adjust for the columns of `--adjust`, and note how each is read."""
    cohort = _without_adjusted_genes(cohort, options)
    roles = {simplified(cohort.source[role]): role for role in _ROLES if role in cohort.source}
    titles = {simplified(title): title for title in cohort.columns}
    wanted = [
        n for n in options.adjust if not (cohort.schedule and roles.get(simplified(n)) == "visit")
    ]
    if len(wanted) < len(options.adjust):
        note("under --schedule, each sample's lateness is adjusted for in any case")
    if not wanted:
        return cohort
    try:
        for name in wanted:
            if role := roles.get(simplified(name)):
                raise InputError(f"{name!r} is the {role}, so it cannot be adjusted for")
        names = [n if n in cohort.columns else titles.get(simplified(n), n) for n in wanted]
        cohort = cohort.adjusted(names)
    except InputError as error:
        raise InputError(f"{cohort.source['name']}: {error}") from None
    kinds = [f"{name!r} ({_kind(cohort.columns[name])})" for name in cohort.adjust]
    note(f"evaluations adjust each sample for {', '.join(kinds)}")
    return cohort


def _kind(column: np.ndarray) -> str:
    """Describe a column for a note, as "a number" or as its count of levels."""
    if not columns.is_categorical(column):
        return "a number"
    return counted(len(columns.levels_of(column)), "level")
