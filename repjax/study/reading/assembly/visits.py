"""Give each sample its visit, with the visits in time order."""

from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
import pandas as pd

from repjax.core.names import Note, listing, simplified
from repjax.errors import InputError
from repjax.study.reading.assembly.dates import Dates, read_dates
from repjax.study.reading.options import Options
from repjax.study.reading.roles.vocabulary import VISIT_NUMBERS
from repjax.study.reading.tables.table import Labels, Table
from repjax.study.timelines import moments, schedule
from repjax.study.timelines.moments import BASELINE, PRE
from repjax.study.timelines.schedule import Schedule
from repjax.study.timelines.visit_words import UnknownOrderError, shared_unit

_MOST_VISITS = 10_000
_SCATTER = 1.5  # visits for each one that the best attended patient has


class Visits(NamedTuple):
    """The visits' `names` in time order, and each sample's index into them, or -1 if left out.

    Attributes:
        days: each sample's days since its patient's first, if the visits were dates.
        lateness: under a schedule, how long after its planned visit each sample was taken.
    """

    codes: np.ndarray
    names: Sequence[str]
    days: np.ndarray | None = None
    schedule: Schedule | None = None
    lateness: np.ndarray | None = None


def ignored(names: Sequence[str], patterns: Sequence[str]) -> list[str]:
    """Return the visits that `--ignore-visit` names, in any of their spellings or by a wildcard."""
    keys = moments.identities(names) if patterns else []
    found: list[str] = []
    for pattern in patterns:
        (key,) = moments.identities([pattern])
        spelled = [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
        matches = spelled or [name for name, its in zip(names, keys, strict=True) if its == key]
        if not matches:
            raise InputError(f"has no visit {pattern!r} to leave out, among {listing(names, 12)}")
        found += matches
    return found


def _declared_order(table: Table, column: int) -> list[str]:
    """Return the visits in the order that the file declares, or [] if it declares none.

    That is the order of an ordered factor, or of a column that numbers the visits as `VISITNUM`
    does.
    """
    kind = table.frame[column].dtype
    if getattr(kind, "ordered", False):
        return [str(name) for name in kind.categories]
    for other in table.frame.columns[: len(table.header)]:
        if simplified(table.header[other]) in VISIT_NUMBERS and other != column:
            cells = table.labels(other).cells(), table.labels(column).cells()
            pairs = pd.DataFrame(zip(*cells, strict=True)).drop_duplicates()
            numbers, names = pd.to_numeric(pairs[0], errors="coerce"), pairs[1]
            if numbers.notna().all() and numbers.is_unique and names.is_unique:
                return names.iloc[numbers.argsort()].tolist()
    return []


def read_visits(
    table: Table, column: int, patient: np.ndarray, measured: np.ndarray, options: Options
) -> Visits:
    """Return each sample's visit, with the visits in time order.

    A schedule decides first, then `--visit-order`, and then the dates or the names. Where those
    tell no order, the model's serves, or one that the file declares.
    """
    model = options.model
    labels = table.labels(column)
    title = table.header[column]
    if options.schedule or (model and model.schedule):
        return _from_schedule(labels, title, patient, measured, options)
    if options.visit_order:
        places = _places_in_order(labels.names, options.visit_order)
        return _in_time_order(labels, places, options.note)
    try:
        if dates := read_dates(labels.names, title):
            return _from_dates(labels, patient, dates, options.note)
        return _from_names(labels, patient, options.note)
    except UnknownOrderError:
        declared = _declared_order(table, column)
        order = (model and model.visits) or declared
        if not order:
            raise
    visits = _in_time_order(labels, _places_in_order(labels.names, order), options.note)
    if order is declared:
        options.note(f"took the visits' order from the file: {listing(visits.names, 12)}")
    return visits


def _places_in_order(names: Sequence[str], order: Sequence[str]) -> list[int]:
    """Return each name's place in `order`, in any spelling, and refuse a name that it lacks."""
    exact = {name.casefold(): place for place, name in enumerate(order)}
    loose = {key: place for place, key in enumerate(moments.identities(order))}
    places = [
        exact.get(name.casefold(), loose.get(key, -1))
        for name, key in zip(names, moments.identities(names), strict=True)
    ]
    if absent := [name for name, place in zip(names, places, strict=True) if place < 0]:
        raise InputError(
            f"{listing(absent)} must be in --visit-order too; or leave it out with --ignore-visit"
        )
    return places


def _in_time_order(labels: Labels, times: Sequence[object], note: Note) -> Visits:
    """Return the visits sorted by `times`, which has one sort key for each of the labels' names.

    Names of one time become one visit, under the first of them.
    """
    spelling = dict(zip(reversed(times), reversed(labels.names), strict=True))
    places = {time: place for place, time in enumerate(sorted(spelling))}  # type: ignore[type-var]
    pairs = zip(labels.names, times, strict=True)
    if merged := [f"{name} = {spelling[time]}" for name, time in pairs if name != spelling[time]]:
        note(f"took as the same visit: {listing(merged)}")
    return Visits(labels.each([places[time] for time in times]), [spelling[t] for t in places])


def _from_names(labels: Labels, patient: np.ndarray, note: Note) -> Visits:
    """Return the visits in the order of the times that their names tell, such as `week 4`.

    If there are far more visits than any patient has, a note suggests a schedule.
    """
    if len(labels.names) > _MOST_VISITS:
        raise InputError(
            f"{len(labels.names):,} visits are past the limit of {_MOST_VISITS:,}; check --visit, "
            "or put actual times onto planned ones with --schedule"
        )
    if len({name.casefold() for name in labels.names}) == 1:
        return _in_time_order(labels, [0] * len(labels.names), note)
    clock, times, assumed = moments.timeline(labels.names)
    # "Pre" is another name for the baseline, unless some patient has both.
    has_pre, has_baseline = (patient[labels.each([t == m for t in times])] for m in (PRE, BASELINE))
    if not np.intersect1d(has_pre, has_baseline).size:
        times = [BASELINE if time == PRE else time for time in times]
    visits = _in_time_order(labels, times, note)
    for assumption in assumed:
        note(f"assumed that {assumption}, so the visits run {listing(visits.names, 12)}")

    most = _nth_of_patient(visits.codes, patient).max() + 1
    if len(visits.names) > _SCATTER * most + 1:
        remedy = "planned times work better than actual ones"
        if clock in ("", moments.HOURS) and all(len(time.time) == 1 for time in times):
            unit = 24 * shared_unit(labels.names) if clock else 1
            sample_times = labels.each([time.time[0] / unit for time in times])
            remedy += _schedule_advice(patient, sample_times)
        note(f"has {len(visits.names):,} visits, but no patient more than {most}; {remedy}")
    return visits


def _from_dates(labels: Labels, patient: np.ndarray, dates: Dates, note: Note) -> Visits:
    """Return the dates as visits, or visits 1, 2 and so on if patients have their own dates."""
    visits = _in_time_order(labels, dates.days.tolist(), note)
    days = _since_first(labels, patient, dates)
    nth = _nth_of_patient(visits.codes, patient)
    if len(visits.names) == nth.max() + 1:
        return visits._replace(days=days)
    note(
        "patients have their own dates, so visits are numbered within each patient; a missed "
        "visit shifts the later ones, which visit names or planned days avoid"
        + _schedule_advice(patient, np.rint(days))
    )
    return Visits(nth, [str(number) for number in range(1, nth.max() + 2)], days)


def _from_schedule(
    labels: Labels, title: str, patient: np.ndarray, measured: np.ndarray, options: Options
) -> Visits:
    """Return the planned visits of a schedule, with each sample moved to the nearest."""
    planned = options.schedule or (options.model and options.model.schedule) or ()
    if dates := read_dates(labels.names, title):
        time = schedule.from_first_sample(_since_first(labels, patient, dates), planned)
        options.note(f"counted each patient's days from their first sample, as day {planned[0]:g}")
    else:
        time = labels.each(moments.elapsed(labels.names))
        # The user counts in the file's unit, and a model in days.
        if options.schedule and (unit := shared_unit(labels.names)) != 1:
            planned = tuple(unit * each for each in planned)
            options.note(f"in days, the schedule is {','.join(schedule.visit_names(planned))}")
    placed = schedule.place(patient, time, measured, planned)
    options.note(placed.summary)
    if options.replicates:  # those of a sample that is kept go with it
        kept = pd.Series(placed.visit).groupby([patient, time]).transform("max")
        placed = placed._replace(visit=kept.to_numpy())
    lateness = np.where(measured, time - np.take(planned, placed.visit), np.nan)
    return Visits(placed.visit, schedule.visit_names(planned), None, planned, lateness)


def clock(table: Table, column: int) -> float | None:
    """Return the days in one unit of the visits' times, or None if the file does not say."""
    names = table.labels(column).names
    title = table.header[column]
    with suppress(InputError):
        if read_dates(names, title):
            return 1.0
    return moments.unit_of(names, title)


def _since_first(labels: Labels, patient: np.ndarray, dates: Dates) -> np.ndarray:
    """Return each sample's days since its patient's first, or NaN if the dates are not exact."""
    days = pd.Series(dates.days[labels.codes] if dates.exact else np.nan, range(len(patient)))
    return (days - days.groupby(patient).transform("min")).to_numpy()


def _nth_of_patient(visit: np.ndarray, patient: np.ndarray) -> np.ndarray:
    """Return each sample's place among its own patient's visits, from 0."""
    return pd.Series(visit).groupby(patient).rank(method="dense").to_numpy(int) - 1


def _schedule_advice(patient: np.ndarray, time: np.ndarray) -> str:
    """Return the end of a note, which suggests a `--schedule` that fits the samples' times."""
    planned = schedule.propose(patient, time)
    if len(planned) < 2:
        return "; see --schedule"
    return f"; try --schedule {','.join(schedule.visit_names(planned))}"
