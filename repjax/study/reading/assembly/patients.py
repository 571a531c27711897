"""Read what a table says of each patient: the name, the group and the covariates."""

import re

import numpy as np

from repjax.core.names import counted, listing
from repjax.study.reading.assembly.codes import missing_codes
from repjax.study.reading.options import Options
from repjax.study.reading.raw.decoding import UNREADABLE
from repjax.study.reading.tables.numbers import is_missing
from repjax.study.reading.tables.table import Labels, Table


def read_patients(table: Table, column: int) -> Labels:
    """Return each row's patient, and refuse a slip that would split a patient in two.

    Such slips are a difference in case, and a stray or unreadable byte.
    """
    labels = table.labels(column)
    rows = np.bincount(labels.codes)
    spellings: dict[str, str] = {}
    for name, count in zip(labels.names, rows, strict=True):
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            problem = f"{name!r} and {other!r} differ only in case; spell a patient one way"
        elif UNREADABLE in name:
            problem = f"{name!r} has a byte that is not text; retype it, or check --encoding"
        elif count == 1 and (intact := _intact(name, labels.names)):
            problem = f"{name!r} looks like {intact!r} with a stray byte; spell a patient one way"
        else:
            continue
        raise table.error(labels.first_row(name), column, problem)
    return labels


def _intact(name: str, names: list[str]) -> str | None:
    """Return a plain name that differs from this one only by its one non-ASCII character.

    The result is None if `names` has no such name.
    """
    parts = re.split(r"[^\0-~]", name)
    if len(parts) != 2 or len(name) < 2:
        return None
    pattern = re.compile(".?".join(map(re.escape, parts)))
    return next((other for other in names if other.isascii() and pattern.fullmatch(other)), None)


def read_groups(table: Table, column: int, patients: Labels) -> tuple[str, ...]:
    """Return each patient's one group, from whichever of their rows has it.

    A patient with two groups, or with none, is refused.
    """
    groups: dict[int, str] = {}
    spellings: dict[str, str] = {}
    for row, (patient, cell) in enumerate(
        zip(patients.codes, table.labels(column).cells(), strict=True)
    ):
        group = spellings.setdefault(cell.casefold(), cell)
        if not is_missing(group) and groups.setdefault(patient, group) != group:
            problem = (
                f"patient {patients.names[patient]!r} is in both {groups[patient]!r} and "
                f"{group!r}; a patient has one group"
            )
            raise table.error(row, column, problem)
    for patient, name in enumerate(patients.names):
        if patient not in groups:
            problem = f"patient {name!r} has no group; give them one, if need be of their own"
            raise table.error(patients.first_row(name), column, problem)
    return tuple(groups[patient] for patient in range(len(patients.names)))


def first_values(
    table: Table, column: int, patients: Labels, visit: np.ndarray, options: Options | None = None
) -> np.ndarray:
    """Return each patient's cell at their first visit, as text.

    A later one could tell of the response.

    With `options`, it is a covariate: codes for missing are gaps, and a note says for how many
    patients a later visit has something else.
    """
    cells = plain_cells(table, column, options)
    first = np.full(len(patients.names), np.iinfo(int).max)
    np.minimum.at(first, patients.codes[visit >= 0], visit[visit >= 0])
    rows = np.flatnonzero((visit == first[patients.codes]) & (cells != ""))[::-1]
    values = np.full(len(patients.names), "", cells.dtype)
    values[patients.codes[rows]] = cells[rows]
    if options is not None:
        differs = (cells != "") & (np.char.lower(cells) != np.char.lower(values[patients.codes]))
        if changed := [patients.names[code] for code in np.unique(patients.codes[differs])]:
            options.note(
                f"{table.name}: {table.header[column]!r} changes within "
                f"{counted(len(changed), 'patient')} ({listing(changed, 3)}); each keeps the "
                "value, or the gap, of their first visit"
            )
    return values


def plain_cells(table: Table, column: int, options: Options | None = None) -> np.ndarray:
    """Return each row's cell as text, with "" for a gap, and a decimal point in a number.

    With `options`, a code such as -999 is a gap too.
    """
    labels = table.labels(column)
    codes = missing_codes(table, column, options) if options else ()
    return labels.each(["" if name in codes else _plain(table, name) for name in labels.names])


def _plain(table: Table, cell: str) -> str:
    """Return "" for a gap, a number with a decimal point, or other text cut to 200 characters."""
    if is_missing(cell) and cell.casefold() != "none":
        return ""
    number = table.number(cell) if re.search("[,.]|[^ -~]", cell) else None
    return cell[:200] if number is None else f"{number:.15g}"
