"""Put the columns of one table beside those of another, by sample, or by patient and visit."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from repjax.core.names import cell_text, counted, listing, simplified
from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.roles import columns, ids
from repjax.study.reading.roles.columns import Role
from repjax.study.reading.roles.sheet import holds_row_numbers
from repjax.study.reading.tables.numbers import is_missing
from repjax.study.reading.tables.table import Table
from repjax.study.timelines import moments

# For a role, the column of the first table and that of the second.
Pairs = dict[Role, tuple[int, int]]
_ROLES: tuple[Role, ...] = "sample", "patient", "visit"


def one_sheet(tables: Sequence[Table], options: Options) -> Table:
    """Join all tables of `--samples` into one sample sheet.

    They may come in any order: the table that tells samples apart takes in the others.
    """

    def detail(table: Table) -> list[bool]:
        """Return a sort key: whether a table has repeated visits, and whether it has sample ids."""
        has_visits = _column(table, "visit", options) is not None
        patient = _column(table, "patient", options)
        repeats = patient is not None and table.frame[patient].duplicated().any()
        return [has_visits and repeats, _column(table, "sample", options) is not None]

    ordered = sorted(tables, key=detail, reverse=True)
    return reduce(lambda table, other: joined(table, other, options), ordered)


def joined(table: Table, other: Table, options: Options, overrule: bool = False) -> Table:
    """Return `table` with the columns of `other`, joined by the ids that they share.

    Tables with one kind of row add to each other's rows too. For `overrule`, see `side_by_side`.
    """
    table, other = table.compact(), other.compact()
    keys = _join_keys(table, other, options)
    rows = matching_rows(table, other, keys) if keys else np.array([-1])
    if {*other.header} != {*table.header} or not keys:
        _report_unmatched(table, other, keys, rows, options)
    is_alike = "sample" in keys or _column(table, "sample", options) is None
    if is_alike and not table.frame[[ours for ours, _ in keys.values()]].duplicated().any():
        further = np.setdiff1d(np.arange(len(other.frame)), rows)
        frame = pd.concat([table.frame.astype(object), pd.DataFrame(index=[""] * len(further))])
        table = table._replace(frame=frame)
        rows = np.concatenate([rows, further])
    pairs = _same_roles(table, other, options) | keys if "sample" in keys else keys
    return side_by_side(table, other, pairs, rows, options, overrule)


def _report_unmatched(
    table: Table, other: Table, keys: Pairs, rows: np.ndarray, options: Options
) -> None:
    """Note the rows of `table` that `other` lacks, and refuse tables that share no row."""
    if (rows < 0).all():
        raise InputError(
            f"{other.name}: shares no {' and '.join(keys) or 'sample or patient'} with "
            f"{table.name}, so they cannot be joined; title and spell them alike in both"
        )
    if (rows < 0).any():
        names = table.rows(rows < 0).labels(next(iter(keys.values()))[0]).names
        count = counted(np.count_nonzero(rows < 0), "row")
        options.note(f"{other.name}: has nothing for {count} of {table.name}: {listing(names)}")


def _column(table: Table, role: Role, options: Options) -> int | None:
    """Return the first column that could have `role`, or None.

    It is sought by the user's name for the role, or else by a usual one. A bare `id` does not count
    as usual, since it could be anyone's.
    """
    titles = columns.unclaimed(table.header, options) if role == "visit" else table.header
    header = ["" if title.lower() == "id" else title for title in titles]
    named = columns.candidates(titles, role, getattr(options, role) or role)
    return next(iter(named or columns.candidates(header, role, None)), None)


def _same_roles(table: Table, other: Table, options: Options) -> Pairs:
    """Return the columns of the sample, the patient and the visit, where both tables have them."""
    found = {
        role: (_column(table, role, options), _column(other, role, options)) for role in _ROLES
    }
    return {role: (a, b) for role, (a, b) in found.items() if a is not None and b is not None}


def _join_keys(table: Table, other: Table, options: Options) -> Pairs:
    """Return the pairs of columns by which to join two tables.

    They are the samples' ids; or else the patients', with their visits if `other` has those.
    """
    pairs = _same_roles(table, other, options)
    if "sample" in pairs:
        tells_apart = 2 * len(other.labels(pairs["sample"][1]).names) > len(other.frame)
        if tells_apart or "patient" not in pairs:  # a `run` may be a batch
            return {"sample": pairs["sample"]}
    if "patient" not in pairs:
        return _by_first_column(table, other, options)
    keys: Pairs = {"patient": pairs["patient"]}
    if "visit" in pairs:
        ours = pairs["visit"][0]
        theirs = visit_column(other, pairs["patient"][1], table.header[ours], options)
        if theirs is not None:
            keys["visit"] = ours, theirs
    return keys


def _by_first_column(table: Table, other: Table, options: Options) -> Pairs:
    """Return the pair of columns to join by, if `other` starts with ids under an unusual title.

    The ids must be the patients' or the samples' of `table`. Otherwise the result is empty.
    """
    theirs = other.labels(0).names
    if holds_row_numbers(other.header[0], theirs):
        return {}
    titled = table.header.index(other.header[0]) if other.header[0] in table.header else None
    choices: list[tuple[Role, int | None]] = [
        ("sample", titled),
        ("patient", _column(table, "patient", options)),
        ("sample", _column(table, "sample", options)),
    ]
    for role, ours in choices:
        if ours is not None and ids.by_spelling(table.labels(ours).names, theirs).ids:
            return {role: (ours, 0)}
    return {}


def visit_column(sheet: Table, patient: int, title: str, options: Options) -> int | None:
    """Return the sheet's column of visits, given the samples' `title` of theirs.

    A table of patients has none: its `time`, or the date of its event, is a fact about the patient.
    """
    is_of_patients = len(sheet.labels(patient).names) == len(sheet.frame)
    if is_of_patients and (options.event or title not in sheet.header):
        return None
    titles = columns.unclaimed(sheet.header, replace(options, visit=None))
    if title in titles:
        return titles.index(title)
    return columns.find(sheet._replace(header=titles), "visit", None)


def matching_rows(table: Table, other: Table, keys: Pairs) -> np.ndarray:
    """Return, for each row of `table`, the row of `other` that has the same keys, or -1.

    A key may be in `other` twice only if both rows say the same.
    """
    sides = [_comparable_cells(table, other, pair, role) for role, pair in keys.items()]
    ours, theirs = ([*zip(*side, strict=True)] for side in zip(*sides, strict=True))
    own = [column for _, column in keys.values()]
    facts = [column for column in other.present_columns() if column not in own]
    wanted = {key for key in ours if key[0] != ""}
    row_of = other.first_rows(theirs, wanted, own[0], facts)
    return np.array([row_of.get(key, -1) for key in ours], int)


def _comparable_cells(
    table: Table, other: Table, pair: tuple[int, int], role: Role | None
) -> list[list[Hashable]]:
    """Return each table's cells in a `pair` of columns, in a form that is equal if they agree."""
    ours, theirs = table.labels(pair[0]), other.labels(pair[1])
    meant: list[Sequence[Hashable]]
    if role == "visit":
        meant = [moments.identities(ours.names), moments.identities(theirs.names)]
    elif role:
        spelt = ids.by_spelling(ours.names, theirs.names).ids
        meant = [[spelt.get(name, name) for name in ours.names], theirs.names]
    else:
        meant = [[*map(table.meaning, ours.names)], [*map(other.meaning, theirs.names)]]
    return [
        [each[code] for code in labels.codes]
        for each, labels in zip(meant, (ours, theirs), strict=True)
    ]


def side_by_side(
    table: Table, other: Table, pairs: Pairs, rows: np.ndarray, options: Options, overrule: bool
) -> Table:
    """Return `table`, which must be compact, with the cells of these `rows` of `other` added.

    Two columns of one title or role become one. They must agree, unless `other` may `overrule`.
    """
    roles = {theirs: (ours, role) for role, (ours, theirs) in pairs.items()}
    visit = _column(table, "visit", options)
    titles = {simplified(title): at for at, title in enumerate(table.header) if at != visit}
    header = list(table.header)
    found = {at: cells.array for at, cells in table.frame.items()}
    for theirs, title in enumerate(other.header):
        ours, role = roles.get(theirs, (titles.get(simplified(title)), None))
        cells = np.array([*_cells_in_number_format(table, other, theirs, role), ""], object)[rows]
        if ours is None:
            found[len(header)] = cells
            header.append(title)
            is_named = simplified(title) in map(simplified, options.outcome_columns)
            if (
                visit is not None
                and not is_named
                and len(header) - 1 in columns.candidates(header, "visit", options.visit)
            ):
                header[-1] += f" of {other.name}"  # a survival `time` must not pass for the visit
        elif not (options.ignores(title) or _is_about_its_table(other, theirs)):
            clash = _clash(table, other, (ours, theirs), role, rows)
            if clash and not overrule:
                raise InputError(f"{clash}; correct one, or --ignore a column of no use")
            if clash:
                options.note(f"{clash}; the second counts")
            taken = table.labels(ours).where(is_missing) | (overrule and not role)
            if taken.any():
                found[ours] = np.where(taken, cells, np.asarray(found[ours], object))
    lines = [
        _joined_line(line, other, row) for line, row in zip(table.frame.index, rows, strict=True)
    ]
    return table._replace(header=header, frame=pd.DataFrame(found, lines))


def _is_about_its_table(table: Table, column: int) -> bool:
    """Return whether a column holds row numbers or CDISC's `DOMAIN`.

    Those differ even between tables that agree.
    """
    title = table.header[column]
    return simplified(title) == "domain" or holds_row_numbers(title, table.labels(column).names)


def _joined_line(line: object, other: Table, row: int) -> object:
    """Return a joined row's lines in both files, for messages."""
    if row < 0:
        return line
    own = f"{line} with {other.unit} " if line != "" else ""
    return f"{own}{other.frame.index[row]} of {other.name}"


def _clash(
    table: Table, other: Table, pair: tuple[int, int], role: Role | None, rows: np.ndarray
) -> str:
    """Describe the first two cells that disagree, with their places, or return "" if none do.

    A missing cell disagrees with nothing.
    """
    ours, theirs = table.labels(pair[0]).cells(), other.labels(pair[1]).cells()
    we_mean, they_mean = _comparable_cells(table, other, pair, role)
    for at, row in enumerate(rows):
        is_gap = row < 0 or is_missing(ours[at]) or is_missing(theirs[row])
        if not is_gap and we_mean[at] != they_mean[row]:
            return (
                f"{table.name}, {table.line(at)}, has {ours[at]!r} as {table.header[pair[0]]!r}, "
                f"but {other.name}, {other.line(row)}, has {theirs[row]!r}"
            )
    return ""


def _cells_in_number_format(
    table: Table, other: Table, column: int, role: Role | None
) -> list[str]:
    """Return the cells of a column of `other`, with numbers written as `table` writes them."""

    def rewritten(cell: str) -> str:
        number = other.number(cell) if {*cell} & {*".,"} else None
        if role or number is None or np.isnan(number) or other.marks[:2] == table.marks[:2]:
            return cell
        return cell_text(number).replace(".", table.marks.usual)

    return [*map(rewritten, other.labels(column).cells())]
