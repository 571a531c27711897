"""Keep the samples that `--where` describes, such as those of one tissue or arm."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from repjax.core.names import cell_text, counted, listing
from repjax.errors import InputError
from repjax.study.reading.options import Condition, Options
from repjax.study.reading.roles import columns
from repjax.study.reading.roles.layouts.profiles import Profiles
from repjax.study.reading.tables.table import Table, Unread

Where: TypeAlias = str | Sequence[str] | Mapping[str, Any]

_CONDITION = re.compile(r"(.+?)(!=|==?)(.*)", re.DOTALL)


def parse(where: Where | None) -> tuple[Condition, ...]:
    """Return the conditions that `--where` states.

    Several cells of one column are alternatives, and the conditions of all columns must hold.

    >>> parse("tissue=blood,PBMC,arm!=placebo")[0]
    Condition(column='tissue', cells=('blood', 'PBMC'), negated=False)
    """
    if isinstance(where, Mapping):
        return tuple(
            Condition(str(column), tuple(map(cell_text, np.atleast_1d(cells).tolist())))
            for column, cells in where.items()
        )
    found: dict[tuple[str, bool], list[str]] = {}
    latest = None
    for part in where.split(",") if isinstance(where, str) else where or ():
        if match := _CONDITION.fullmatch(str(part)):
            latest = found.setdefault((match[1].strip(), match[2] == "!="), [])
            part = match[3]
        if latest is None:
            raise InputError(f"--where takes column=value, such as tissue=blood, not {part!r}")
        latest.append(str(part).strip())
    return tuple(Condition(name, tuple(cells), negated) for (name, negated), cells in found.items())


def only_where(profiles: Profiles, options: Options) -> Profiles:
    """Return the samples that meet every condition that their layout has not yet applied."""
    conditions = [each for each in options.where if each not in profiles.met]
    tables = [_table_with(profiles, condition.column) for condition in conditions]
    return profiles.rows(_kept(tables, conditions, "sample", options)) if tables else profiles


def rows_where(
    source: Unread, text: set[int], options: Options
) -> tuple[Table, tuple[Condition, ...]]:
    """Read the rows of a long table that meet `--where`, and return them with the conditions met.

    Only the conditions on the table's own columns apply. They apply to rows, since a column may be
    about a single value. `text` has the columns to read as text.
    """
    own = tuple(c for c in options.where if columns.has(source.header, "where", c.column))
    table = source.read(text | {columns.require(source, "where", c.column) for c in own})
    if own:
        table = table.rows(_kept([table] * len(own), own, "row", options))
    return table, own


def endpoints_where(sheet: Unread, options: Options) -> tuple[Unread, Options]:
    """Choose among the rows that a table has for each patient, such as one for each endpoint.

    That must come before it is joined to the samples. The conditions that it meets are then spent.
    """
    own = [each for each in options.where if columns.has(sheet.header, "where", each.column)]
    patient = columns.candidates(sheet.header, "patient", options.patient)
    if not (own and patient) or columns.has(sheet.header, "sample", options.sample):
        return sheet, options
    table = sheet.as_text()
    visit = columns.candidates(columns.unclaimed(sheet.header, options), "visit", options.visit)
    if not table.frame.duplicated([patient[0], *visit[:1]]).any():
        return sheet, options
    rest = tuple(each for each in options.where if each not in own)
    kept = table.rows(_kept([table] * len(own), own, "row", options))
    return kept.unread(), replace(options, where=rest)


def _kept(
    tables: Sequence[Table], conditions: Sequence[Condition], noun: str, options: Options
) -> np.ndarray:
    """Return a mask of the rows that meet all conditions, and refuse to keep none.

    Each condition has its own one of the `tables`, which have the same rows.
    """
    kept = np.all([*map(_meets, tables, conditions)], axis=0)
    name = tables[0].name
    if not kept.any():
        raise InputError(f"{name}: no {noun} meets all the conditions of --where")
    if not kept.all():
        options.note(f"{name}: --where kept {kept.sum():,} of {counted(len(kept), noun)}")
    return kept


def _table_with(profiles: Profiles, column: str) -> Table:
    """Return whichever of the profiles' tables has `column`, or else the first."""
    tables = [table.compact() for table in (profiles.table, profiles.beside) if table]
    return next((t for t in tables if columns.has(t.header, "where", column)), tables[0])


def _meets(table: Table, condition: Condition) -> np.ndarray:
    """Return a mask of the rows that meet a condition, and refuse a cell that no row has.

    Such a cell is a slip of the pen, which must not keep or lose rows in silence.
    """
    column = columns.require(table, "where", condition.column)
    labels = table.labels(column)
    present = [*map(table.meaning, labels.names)]
    cells = condition.cells
    if whole := [name for name in labels.names if _parts(name) == _parts(",".join(cells))]:
        cells = tuple(whole)  # one cell, which may have a comma
    if absent := [cell for cell in cells if table.meaning(cell) not in present]:
        raise InputError(
            f"{table.name}: the column {table.header[column]!r} has no {listing(absent)}, "
            f"only {listing(labels.names, 12)}; check --where"
        )
    wanted = {*map(table.meaning, cells)}
    return labels.each([(each in wanted) != condition.negated for each in present])


def _parts(cell: str) -> list[str]:
    """Return the parts of a cell between its commas, stripped and in lower case."""
    return [part.strip() for part in cell.casefold().split(",")]
