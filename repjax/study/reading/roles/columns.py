"""Find, by its title, the column that has each role: patient, visit, response and so on."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from repjax.core.names import listing, simplified
from repjax.errors import InputError
from repjax.study.audit.copies import COPIES
from repjax.study.reading.options import Options
from repjax.study.reading.roles.vocabulary import (
    RARER_NAMES,
    USUAL_NAMES,
    besides_response,
    names_a_response,
    undecorated,
)
from repjax.study.reading.tables.table import Table, Unread

Role = Literal[
    "patient",
    "visit",
    "response",
    "gene",
    "value",
    "sample",
    "group",
    "covariates",
    "where",
    "event",
]


class Keys(NamedTuple):
    """The indices of the columns that describe a sample. None stands for no such column."""

    patient: int
    visit: int
    response: int | None
    group: int | None
    covariates: tuple[int, ...]
    response_is_guess: bool
    choosing: tuple[int, ...]  # those of `--where`, and the responses by visit
    event: int | None = None
    known_at: int | None = None

    @property
    def columns(self) -> list[int]:
        """The indices of all columns that have a role, each once."""
        found = self.patient, self.visit, self.response, self.group, *self.covariates
        found += *self.choosing, self.event, self.known_at
        return list(dict.fromkeys(c for c in found if c is not None))


def candidates(header: Sequence[str], role: Role, given: str | None) -> list[int]:
    """Return the indices of the columns that could have `role`.

    They are sought by `given`, the user's name for the role. Without one, they are sought by the
    role's own name, then by a usual one, and then by a rarer one.
    """
    if given is not None and given.strip() in header:
        return [column for column, title in enumerate(header) if title == given.strip()]
    if given is not None:
        tiers = [{simplified(given)}]
    else:
        tiers = [{role}, USUAL_NAMES.get(role, set()), *({n} for n in RARER_NAMES.get(role, ()))]
    for words in _columns_by_title(tuple(header)):
        for tier in tiers:
            if found := [column for word in tier for column in words.get(word, ())]:
                return sorted(found)
    return []


@lru_cache(maxsize=2)  # each role is sought among the same thousands of titles
def _columns_by_title(header: tuple[str, ...]) -> tuple[dict[str, list[int]], ...]:
    """Return two maps from a simplified title to its columns.

    The first has the whole titles. The second has what is left of the decorated ones, such as
    `time` for `time:ch1`.
    """
    whole, bare = defaultdict(list), defaultdict(list)
    for column, title in enumerate(header):
        whole[simplified(title)].append(column)
        if (inner := undecorated(title)) != title:
            bare[simplified(inner)].append(column)
    return whole, bare


def has(header: Sequence[str], role: Role, given: str | None) -> bool:
    """Return whether some column could have `role`."""
    return bool(candidates(header, role, given))


def is_header(row: Sequence[str], options: Options) -> bool:
    """Return whether a row has titles for both the patient and the visit."""
    words = [cell for cell in row if cell.strip("-+.,0123456789")]
    return has(words, "patient", options.patient) and has_visits(words, options)


def has_visits(header: Sequence[str], options: Options) -> bool:
    """Return whether some column could be the visit."""
    return has(unclaimed(header, options), "visit", options.visit)


def unclaimed(header: Sequence[str], options: Options) -> list[str]:
    """Return the titles among which to guess the visit: a response called `days` is none."""
    if options.visit is not None or not options.outcome_columns:
        return list(header)
    taken = {simplified(name) for name in options.outcome_columns}
    return ["" if simplified(title) in taken else title for title in header]


def find(table: Unread | Table, role: Role, given: str | None) -> int | None:
    """Return the index of the column that has `role`, or None if there is none.

    Several candidates are refused. So is a name that the user has `given` and the table lacks.
    """
    found = candidates(table.header, role, given)
    if len(found) > 1:
        names = listing([table.header[column] for column in found])
        raise InputError(
            f"{table.name}: {names} could each be the {role}; rename one or use --{role}"
        )
    if not found and given is not None:
        raise InputError(
            f"{table.name}: has no column {given!r} among {listing(table.header, 25)}; "
            f"check --{role}"
        )
    return found[0] if found else None


def require(table: Unread | Table, role: Role, given: str | None, why: str = "") -> int:
    """Return the index of the column that has `role`, and refuse a table without one.

    `why` is added to the end of the message.
    """
    column = find(table, role, given)
    if column is None:
        titles = listing([*filter(None, table.header)], 25)
        raise InputError(
            f"{table.name}: has no {role} column among {titles}; name it with --{role}{why}"
        )
    return column


def find_keys(table: Unread | Table, options: Options, is_sheet: bool) -> Keys:
    """Return the column of each role, in a table that has a patient and a visit in each row."""
    why = "" if is_sheet else ", or give a sample sheet of patients and visits with --samples"
    patient = require(table, "patient", options.patient, why)
    others = table._replace(header=unclaimed(table.header, options))
    visit = require(others, "visit", options.visit, why)
    by_visit = _responses_by_visit(table.header, options)
    response = None if by_visit else _find_outcome(table, "response", options)
    event = _find_outcome(table, "event", options) if options.event else None
    known_at = None
    if options.known_at:
        known_at = next(iter(candidates(table.header, "where", options.known_at)), None)
    group = _group_column(table, options.group)
    covariates = tuple(
        dict.fromkeys(_covariate_column(table, n, options) for n in options.covariates)
    )
    for role, column in {
        "patient": patient,
        "visit": visit,
        "response": None if options.known_at else response,  # whose first value is then known
        "event": event,
    }.items():
        if column in covariates:
            raise InputError(
                f"{table.name}: {table.header[column]!r} is the {role}, so it cannot be a covariate"
            )
    is_guess = False
    if response is None and not by_visit and "response" not in options.implied:
        response = _guess_response(table, covariates, options)
        is_guess = response is not None
    choosing = (c for each in options.where for c in candidates(table.header, "where", each.column))
    return Keys(
        patient,
        visit,
        response,
        group,
        covariates,
        is_guess,
        (*choosing, *by_visit),
        event,
        known_at,
    )


def _find_outcome(table: Unread | Table, role: Role, options: Options) -> int | None:
    """Return the column of `role`, or None if it is absent and only a model asks for it.

    New patients need not have the outcome that their model was fitted to.
    """
    name = getattr(options, role)
    is_absent = role in options.implied and not has(table.header, role, name)
    return None if is_absent else find(table, role, name)


def _responses_by_visit(header: Sequence[str], options: Options) -> list[int]:
    """Return the columns that may each be one visit's response.

    The list is empty unless there are several, and none is plainly the response.
    """
    found = response_columns(header, options)
    is_plain = len(candidates(header, "response", options.response)) == 1
    return [] if is_plain or len(set(found.values())) < 2 else list(found)


def _group_column(table: Unread | Table, name: str | None) -> int | None:
    """Return the column of `--group`, or None if the groups come from no column.

    Copies are found from the genes, unless a column has that name.
    """
    if not name or (name == COPIES and not has(table.header, "group", name)):
        return None
    return find(table, "group", name)


def _covariate_column(table: Unread | Table, name: str, options: Options) -> int:
    """Return the column of a covariate, and refuse a table that lacks it."""
    if options.model is not None and not has(table.header, "covariates", name):
        raise InputError(
            f"{table.name}: has no column {name!r}, which the model needs as a covariate; "
            "add it, with empty cells where it is unknown"
        )
    return require(table, "covariates", name)


def _guess_response(
    table: Unread | Table, covariates: Sequence[int], options: Options
) -> int | None:
    """Return the column with a title such as `response_wk12`, if there is exactly one."""
    found = [
        column for column in response_columns(table.header, options) if column not in covariates
    ]
    return found[0] if len(found) == 1 else None


def response_columns(header: Sequence[str], options: Options) -> dict[int, str]:
    """Map each column whose title names a response to the rest of that title, such as a visit.

    >>> response_columns(["DAS28 (week 4)", "age"], Options(note=print, response="das28"))
    {0: 'week 4'}
    """
    if options.response:
        given = re.escape(options.response)
        stem = re.compile(rf"^{given}(?!\d)|{given}$", re.IGNORECASE)
        titles = {at: stem.sub("", t) for at, t in enumerate(header) if stem.search(t)}
    else:
        titles = {at: besides_response(t) for at, t in enumerate(header) if names_a_response(t)}
    covariates = {simplified(name) for name in options.covariates}

    def is_taken(title: str) -> bool:
        return options.ignores(title) or options.keeps(title) or simplified(title) in covariates

    return {at: rest.strip(" _.:()[]") for at, rest in titles.items() if not is_taken(header[at])}
