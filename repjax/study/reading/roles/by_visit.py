"""Merge response columns of single visits, such as `response_week0` and `response_week4`."""

import re
from collections.abc import Sequence

import numpy as np

from repjax.core.names import listing
from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.roles.columns import has, response_columns
from repjax.study.reading.roles.layouts.profiles import Profiles
from repjax.study.timelines import moments

_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def with_one_response(profiles: Profiles, options: Options) -> Profiles:
    """Return the profiles with the response columns of single visits merged into one.

    In the new column, each sample has the cell of its own visit's column. Profiles that have a
    response column already are returned unchanged.
    """
    table, keys = profiles.table, profiles.keys
    candidates = response_columns(table.header, options)
    if keys.response is not None or len(candidates) < 2:
        return profiles
    visits = table.labels(keys.visit)
    names = listing(table.titles(list(candidates)))
    own = {column: _visits_at(when, visits.names) for column, when in candidates.items()}
    own = {column: codes for column, codes in own.items() if codes}
    claimed = [code for codes in own.values() for code in codes]
    if len(own) < 2 or len(claimed) > len(set(claimed)):
        if options.response or has(table.header, "response", None):
            raise InputError(
                f"{table.name}: {names} are not each of one of the visits "
                f"{listing(visits.names)}; name them alike, or choose one with --response"
            )
        options.note(f"{table.name}: {names} could each be the response; choose with --response")
        return profiles
    cells = np.full(len(table.frame), "", object)
    for column, codes in own.items():
        rows = np.isin(visits.codes, codes)
        cells[rows] = np.array(table.labels(column).cells(), object)[rows]
    unused = table.titles([column for column in candidates if column not in own])
    rest = f", and left out {listing(unused)}" if unused else ""
    used = listing(table.titles(list(own)))
    options.note(f"{table.name}: took each visit's response from {used}{rest}")
    others = [column for column in table.present_columns() if column not in own]
    frame = table.frame[others].copy()
    frame[len(table.header)] = cells
    table = table._replace(header=[*table.header, options.response or "response"], frame=frame)
    return profiles._replace(table=table, keys=keys._replace(response=len(table.header) - 1))


def _visits_at(when: str, visits: Sequence[str]) -> list[int]:
    """Return the indices of the visits that `when`, a part of a column's title, names.

    They are the visits of the same time; or, if either has no unit, of the same number.
    """
    (time,) = moments.identities([when])
    times = moments.identities(visits)
    if same := [code for code, its in enumerate(times) if its == time]:
        return same
    return [
        code
        for code, visit in enumerate(visits)
        if (_NUMBER.fullmatch(visit) or _NUMBER.fullmatch(when))
        and [*map(float, _NUMBER.findall(visit))] == [*map(float, _NUMBER.findall(when))]
    ]
