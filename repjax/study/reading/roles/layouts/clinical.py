"""Join samples that name their own patients and visits to a trial's clinical table.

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
    """Return the options for reading the expression alone, before the clinical table is joined.

    A column that has a role is ignored there, so that it is not taken for a gene.
    """
    names = *options.outcome_columns, options.group, *options.covariates
    named = {simplified(name) for name in names if name}
    present = {title.casefold() for title in source.header if simplified(title) in named}
    ignore = options.ignore | present
    return replace(
        options, response=None, event=None, known_at=None, group=None, covariates=(), ignore=ignore
    )


def joined(profiles: Profiles, described: Unread, options: Options) -> Profiles:
    """Return the samples of the patients that `described` lists, with its columns added."""
    sheet = described.as_text()
    patient = columns.require(sheet, "patient", options.patient)
    profiles = _of_listed_patients(profiles, sheet, patient, options)
    table = profiles.table.compact()
    filled = profiles.table.present_columns()
    our_patient = filled.index(profiles.keys.patient)
    our_visit = filled.index(profiles.keys.visit)
    keys: joining.Pairs = {"patient": (our_patient, patient)}
    visit = joining.visit_column(sheet, patient, table.header[our_visit], options)
    if visit is not None:
        keys["visit"] = our_visit, visit
    rows = joining.matching_rows(table, sheet, keys)
    if (rows < 0).all():
        raise InputError(
            f"{sheet.name}: has none of the visits {listing(table.labels(our_visit).names)} "
            f"of {table.name}; name them alike in both"
        )
    if unlisted := np.count_nonzero(rows < 0):
        options.note(f"{sheet.name}: has no row for the visit of {counted(unlisted, 'sample')}")

    named = replace(options, patient=table.header[our_patient], visit=table.header[our_visit])
    table = joining.side_by_side(table, sheet, keys, rows, named, overrule=True)
    return profiles._replace(table=table, keys=columns.find_keys(table, named, is_sheet=True))


def _of_listed_patients(
    profiles: Profiles, sheet: Table, column: int, options: Options
) -> Profiles:
    """Return the samples whose patient is in the sheet, and refuse a sheet that has too few."""
    name = profiles.table.name
    ours = profiles.table.labels(profiles.keys.patient)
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
