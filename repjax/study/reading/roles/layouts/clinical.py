"""Samples that name their own patients and visits, beside a trial's clinical table.

The clinical table has a row for each patient, or one for each patient and visit.
"""

from dataclasses import replace

import numpy as np

from repjax.core.names import counted, listing, simplified
from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.roles import columns, ids, joining
from repjax.study.reading.roles.layouts.profiles import Profiles
from repjax.study.reading.tables.table import Table, Unread


def before_joining(source: Unread, options: Options) -> Options:
    """The options for the expression alone, in which a column that has a role is no gene."""
    names = *options.outcome_columns, options.group, *options.covariates
    named = {simplified(name) for name in names if name}
    present = {title.casefold() for title in source.header if simplified(title) in named}
    ignore = options.ignore | present
    return replace(
        options, response=None, event=None, known_at=None, group=None, covariates=(), ignore=ignore
    )


def joined(profiles: Profiles, described: Unread, options: Options) -> Profiles:
    """The samples of the patients that `described` lists, with its columns beside their own."""
    sheet = described.as_text()
    patient = columns.require(sheet, "patient", options.patient)
    profiles = _listed(profiles, sheet, patient, options)
    table, own = profiles.table.compact(), profiles.table.filled_columns()
    ours = own.index(profiles.keys.patient), own.index(profiles.keys.visit)
    keys: joining.Pairs = {"patient": (ours[0], patient)}
    if (visit := joining.visit_column(sheet, patient, table.header[ours[1]], options)) is not None:
        keys["visit"] = ours[1], visit
    rows = joining.matching_rows(table, sheet, keys)
    if (rows < 0).all():
        raise InputError(
            f"{sheet.name}: has none of the visits {listing(table.labels(ours[1]).names)} "
            f"of {table.name}; name them alike in both"
        )
    if unlisted := np.count_nonzero(rows < 0):
        options.note(f"{sheet.name}: has no row for the visit of {counted(unlisted, 'sample')}")

    named = replace(options, patient=table.header[ours[0]], visit=table.header[ours[1]])
    table = joining.side_by_side(table, sheet, keys, rows, named, overrule=True)
    return profiles._replace(table=table, keys=columns.find_keys(table, named, is_sheet=True))


def _listed(profiles: Profiles, sheet: Table, column: int, options: Options) -> Profiles:
    """The samples whose patient is in the sheet."""
    name, ours = profiles.table.name, profiles.table.labels(profiles.keys.patient)
    theirs = sheet.labels(column).names
    found = ids.by_spelling(ours.names, theirs).ids
    absent = [patient for patient in ours.names if patient and patient not in found]
    if 2 * len(found) <= min(len(found) + len(absent), len(theirs)):
        raise InputError(
            f"{name}: its patients {listing(absent)} are not in {sheet.name}, which has "
            f"{listing(theirs, 3)}; make the names match"
        )
    if absent:
        options.note(f"{name}: left out the patients that {sheet.name} lacks: {listing(absent)}")
    return profiles.rows(ours.where(found.__contains__))
