"""Leave out the rows that are no samples, and the samples that the user does not want."""

import re

import numpy as np

from repjax.core.names import Note, counted, listing
from repjax.errors import InputError
from repjax.study.cohort import Cohort
from repjax.study.reading.assembly import visits
from repjax.study.reading.options import Options
from repjax.study.reading.roles import columns
from repjax.study.reading.roles.layouts.profiles import LONG, Profiles
from repjax.study.reading.roles.where import only_where
from repjax.study.reading.tables.numbers import is_missing

_SUMMARY = re.compile(
    r"(.*[ _:-])?((sub|grand)? ?totals?|totale|sum(me|ma)?|gesamt(ergebnis)?|ergebnis|overall"
    r"|means?|averages?|avg|medians?|mittelwert|moyenne|st(an)?d(ard)?[ .]*dev(iation)?|variance)"
    r"([ _:(].*)?\.?",
    re.IGNORECASE,
)
# These could be a patient's initials, unless they stand beside one of the above.
_PERHAPS = re.compile(r"sd|sem?|n|min(imum)?|max(imum)?|count|all|cv", re.IGNORECASE)


def selected(profiles: Profiles, options: Options) -> Profiles:
    """Return the profiles of the samples whose expression is to be read."""
    for step in _not_ignored, _without_totals, only_where, _identified, _at_wanted_visits:
        profiles = step(profiles, options)
    return profiles


def _without(profiles: Profiles, rows: np.ndarray, noun: str, why: str, note: Note) -> Profiles:
    """Return the profiles without the `rows` in a mask, and note how many went, and `why`."""
    if rows.any():
        note(f"{profiles.table.name}: left out {counted(rows.sum(), noun)}{why}")
    return profiles.rows(~rows)


def _not_ignored(profiles: Profiles, options: Options) -> Profiles:
    """Return the profiles without the patients and the sample ids that `--ignore` names.

    Only names that are no column's or gene's count here.
    """
    table = profiles.table
    names = unmatched = profiles.unmatched - {title.casefold() for title in table.header}
    ids = {*columns.candidates(table.header, "sample", options.sample)} & {*table.present_columns()}
    ignored = np.zeros(len(table.frame), bool)
    for labels in map(table.labels, (profiles.keys.patient, *ids)):
        ignored |= labels.where(lambda name: name.casefold() in names)
        unmatched -= {name.casefold() for name in labels.names}
    profiles = profiles._replace(unmatched=unmatched)
    return _without(profiles, ignored, "sample", ", as asked", options.note)


def _without_totals(profiles: Profiles, options: Options) -> Profiles:
    """Return the profiles without the rows whose patient or visit is such as Total or Mean."""
    table = profiles.table
    summary = np.zeros(len(table.frame), bool)
    names = []
    for labels in map(table.labels, (profiles.keys.patient, profiles.keys.visit)):
        found = [name for name in labels.names if _SUMMARY.fullmatch(name)]
        if found and len(found) < len(labels.names):
            once = np.array(labels.names)[np.bincount(labels.codes) == 1].tolist()
            found = [n for n in (*found, *filter(_PERHAPS.fullmatch, once)) if not options.keeps(n)]
            summary |= labels.where(found.__contains__)
            names += found
    why = f" of totals: {listing(names)} (see --keep)"
    return _without(profiles, summary, "row", why, options.note)


def _identified(profiles: Profiles, options: Options) -> Profiles:
    """Return the rows that have a patient and a visit. A patient may be called NA, a visit not.

    This leaves out a row of units, a footnote, and the header where two files were put together.
    """
    table, keys = profiles.table, profiles.keys
    patients = table.labels(keys.patient)
    title = table.header[keys.visit]
    has_patient = patients.where(bool)
    has_visit = table.labels(keys.visit).where(lambda name: name != title and not is_missing(name))
    usable = has_patient & has_visit
    if usable.all():
        return profiles
    unnamed = np.flatnonzero(~has_patient & has_visit)
    if len(unnamed) >= has_patient.sum() == len(patients.names) - 1 > 1 and has_patient[0]:
        problem = "only each patient's first row has their name, as merged cells leave it"
        raise table.error(unnamed[0], keys.patient, f"{problem}; fill it down")
    why = f" with no patient or no visit, the first on {table.line(usable.argmin())}"
    noun = "sample" if profiles.layout == LONG else "row"
    return _without(profiles, ~usable, noun, why, options.note)


def _at_wanted_visits(profiles: Profiles, options: Options) -> Profiles:
    """Return the profiles without the samples at the visits of `--ignore-visit`."""
    table = profiles.table
    labels = table.labels(profiles.keys.visit)
    with table.in_column(profiles.keys.visit):
        unwanted = visits.ignored(labels.names, options.ignore_visit)
    rows = labels.where(unwanted.__contains__)
    return _without(profiles, rows, "sample", f" at {listing(unwanted)}", options.note)


def without_samples(cohort: Cohort, unmatched: frozenset[str], options: Options) -> Cohort:
    """Return the cohort without the samples that `--ignore` names as `patient@visit`.

    Every name that is still `unmatched` must be one, or a slip of the pen would leave something in.
    """
    name = cohort.source["name"]
    if not unmatched:
        return cohort
    if absent := sorted(each for each in unmatched if cohort.place_of(each) is None):
        raise InputError(
            f"{name}: has no column, gene, patient or sample {listing(absent)} to leave out; "
            f"check --ignore, where a sample can be named as in {cohort.name_of(0, 0)!r}, "
            "or use --ignore-visit for a visit"
        )
    options.note(f"{name}: took {counted(len(unmatched), 'sample')} as missing, as asked")
    return cohort.without(*unmatched)
