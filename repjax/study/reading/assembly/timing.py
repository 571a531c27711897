"""Keep only the samples that were taken before an endpoint: its event, or `--known-at`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repjax.core.names import Note, counted, listing, simplified
from repjax.errors import InputError
from repjax.study.cohort import Cohort, columns, encode_covariates
from repjax.study.cohort.alignment import taking_visits
from repjax.study.reading.assembly.graded import once_for_each, read_times, unit_of_times
from repjax.study.reading.options import Options
from repjax.study.reading.roles.vocabulary import is_unknown
from repjax.study.reading.tables.table import Labels, Table
from repjax.study.timelines import moments
from repjax.study.timelines.visit_words import HOURS_IN, unit_of_title

_ACTUAL_TIMES = {"ady", "studyday", "sampleday", "visitday", *(w for w in HOURS_IN if len(w) > 2)}
_UNITS = {HOURS_IN[word] / 24: word for word in ("hours", "days", "weeks", "months", "years")}


class Times(NamedTuple):
    """Times that broadcast to `[patient, visit]`, with NaN for unknown.

    Attributes:
        unit: the days in one of them, or None if the file does not say.
        title: their column's.
    """

    values: np.ndarray
    unit: float | None
    title: str


def known_times(table: Table, column: int, patients: Labels, options: Options) -> Times:
    """Return when each patient's endpoint became known, from the column of `--known-at`.

    It may hold numbers, or visits such as `week 12`.
    """
    labels = table.labels(column)
    title = table.header[column]
    named = [name for name in labels.names if not is_unknown(name)]
    if any(table.number(name) is not None for name in named) or not named:
        times = read_times(table, column, options)
        unit = unit_of_times(table, column)
    else:
        try:
            days = dict(zip(named, moments.elapsed(named), strict=True))
        except InputError:
            problem = f"{named[0]!r} is no time; --known-at takes numbers, or such as 'week 12'"
            raise table.error(labels.first_row(named[0]), column, problem) from None
        times = labels.each([days.get(name, np.nan) for name in labels.names])
        unit = 1.0
    by_patient = np.full((len(patients.names), 1), np.nan)
    by_patient[patients.codes, 0] = once_for_each(table, column, times, patients, "such time")
    return Times(by_patient, unit, title)


def before_endpoint(
    cohort: Cohort,
    clock: float | None,
    unit: float | None,
    known: Times | None,
    options: Options,
    note: Note,
) -> Cohort:
    """Return the cohort without the samples that cannot predict its endpoint.

    Args:
        clock, unit: the days in a unit of the visits, and of a response that is a time.
        known: the column of `--known-at`.
    """
    endpoint = cohort.endpoint
    if not (options.known_at or endpoint.kind == "time"):
        return cohort
    taken = _sample_times(cohort, clock)
    sampled = ~np.isnan(cohort.x).all(axis=1)
    late = np.zeros(sampled.shape, bool)
    limits: list[Times] = []
    if options.known_at:
        moment = known or _named_moment(cohort, clock, options)
        visit = None
        if isinstance(moment, Times):
            limits.append(moment)
        else:
            visit = moment
        cohort = _as_one_endpoint(cohort, visit, options, note)
        if visit is not None:
            late[:, visit:] = True
    if endpoint.kind == "time" and cohort.scores is not None:
        if columns.changes(cohort.scores):  # each counts from its own sample
            _refuse_rising(cohort.scores, endpoint.response, cohort.source["name"])
            late |= cohort.scores == 0
        else:
            times = np.fmax.reduce(cohort.scores, axis=1)[:, None]
            limits.append(Times(times, unit, endpoint.response))
    for limit in limits:
        is_after = taken.values * _unit_ratio(taken, limit) >= limit.values * (1 - 1e-9)
        if limit.values.size > 1:
            _check_unit(cohort, taken, limit, is_after, note)
        late |= is_after
    assumes = next(filter(None, (_assumption(taken, each, cohort) for each in limits)), "")
    if assumes and not np.isnan(cohort.y).all():
        note(f"assumed that {assumes}")
    # Only a sample shows that its patient was still at risk.
    compared = ~late & (sampled | (known is None and endpoint.kind != "time"))
    cohort = replace(cohort, endpoint=cohort.endpoint._replace(assumes=assumes))
    return _without_late_samples(cohort, late, compared, options, note)


def _check_unit(cohort: Cohort, taken: Times, limit: Times, lost: np.ndarray, note: Note) -> None:
    """Refuse or doubt the units of the times, if many samples seem to come after `limit`.

    Few samples are taken after an endpoint, and hardly any after follow-up has ended. If many seem
    `lost` so, a unit that was only assumed is refused, and a stated one gets a note.
    """
    later = ~np.isnan(cohort.x).all(axis=1) & ~np.isnan(limit.values) & (taken.values > 0)
    followed = later & (cohort.events == 0) & (limit.title == cohort.endpoint.response)
    are_many = (lost & later).sum() > max(later.sum() / 2, 2)
    if not (are_many or (lost & followed).sum() > max(followed.sum() / 3, 2)):
        return
    found = f"{(lost & later).sum()} of the {later.sum()} later samples come after {limit.title!r}"
    if taken.unit and limit.unit:
        note(f"{found}; check that it counts in {_UNITS.get(limit.unit, 'the unit of its title')}")
    else:
        title = (taken if limit.unit else limit).title
        raise InputError(
            f"{cohort.source['name']}: if {_in_one_unit(taken, limit)}, then {found}. Put the unit "
            f"in the title, as in {title}_days, {title}_weeks or {title}_months"
        )


def _in_one_unit(taken: Times, limit: Times) -> str:
    """Return, as a clause, what is assumed where either of the two has no unit."""
    if unit := _UNITS.get(taken.unit or 0):
        return f"{limit.title!r} counts in {unit}"
    return f"{taken.title!r} and {limit.title!r} count in the same unit"


def _refuse_rising(times: np.ndarray, title: str, name: str) -> None:
    """Refuse `times[patient, visit]` that never fall from one visit to a later one.

    The time that is left until an event falls from visit to visit, unless the event recurs.
    """
    if not (times < np.fmax.accumulate(times, axis=1)).any():
        raise InputError(
            f"{name}: {title!r} only rises from visit to visit, as the end of each interval does; "
            "give each patient's one time of their event or last follow-up"
        )


def _sample_times(cohort: Cohort, clock: float | None) -> Times:
    """Return when each sample was taken: its actual time if known, and else its visit's."""
    title = cohort.source.get("visit", "visit")
    if cohort.schedule is not None and cohort.lateness is not None:
        planned = np.array(cohort.schedule)
        return Times(planned + np.nan_to_num(cohort.lateness), clock, title)
    if cohort.days is not None:
        return Times(cohort.days, 1.0, title)
    planned = moments.elapsed_if_known(cohort.visits)[None]
    for name, column in cohort.columns.items():
        is_time = simplified(name) in _ACTUAL_TIMES and not columns.is_text(column)
        if is_time and columns.changes(column) and not (np.diff(column) < 0).any():
            unit = unit_of_title(name) or 1.0
            instead = planned * (np.nan if clock is None else clock / unit)
            return Times(np.where(np.isnan(column), instead, column), unit, name)
    return Times(planned, clock, title)


def _unit_ratio(taken: Times, limit: Times) -> float:
    """Return the factor from the unit of `taken` to that of `limit`, or 1 if either is unknown."""
    return taken.unit / limit.unit if taken.unit and limit.unit else 1.0


def _assumption(taken: Times, limit: Times, cohort: Cohort) -> str:
    """Return what must hold for every later sample that is kept to have come before `limit`.

    It is a clause for a note, or "" if nothing need be assumed.
    """
    later = ~np.isnan(cohort.x).all(axis=1) & ~np.isnan(cohort.y)
    later[:, 0] = False
    if (later & np.isnan(taken.values)).any():
        return (
            f"each sample came before its patient's {limit.title!r}, which the visits do not "
            "tell; a column named day, with each sample's time, would"
        )
    if (later & np.isnan(limit.values)).any():
        return f"a patient with no {limit.title!r} had no endpoint yet at any of their samples"
    if later.any() and not (taken.unit and limit.unit) and limit.values.size > 1:
        return f"{_in_one_unit(taken, limit)}; if not, put the units in the titles, as in os_days"
    return ""


def _named_moment(cohort: Cohort, clock: float | None, options: Options) -> int | Times | None:
    """Return the index of the visit that `--known-at` names, or else the time that it names.

    A model's new patients may lack it, and then the result is None.
    """
    name = str(options.known_at)
    if (place := cohort.place_of(f"{cohort.patients[0]}@{name}")) is not None:
        return place[1]
    (time,) = moments.elapsed_if_known([name])
    planned = moments.elapsed_if_known(cohort.visits)
    has_unit = moments.unit_of([name], "") is not None
    # A bare number is only clear beside visits that are bare numbers too.
    fits = clock is not None if has_unit else moments.unit_of(cohort.visits, "") is None
    if fits and not np.isnan(time):
        time /= clock if has_unit and clock else 1
        same = np.isclose(planned, time) & (cohort.days is None)
        return int(same.argmax()) if same.any() else Times(np.array([[time]]), clock, name)
    if "known_at" in options.implied:
        return None
    raise InputError(
        f"{cohort.source['name']}: --known-at {name!r} is neither a column, nor a time on the "
        f"scale of the visits {listing(cohort.visits, 12)}"
    )


def _as_one_endpoint(cohort: Cohort, visit: int | None, options: Options, note: Note) -> Cohort:
    """Return the cohort with each patient's one response at all of their visits.

    If the response changes, that of `visit` counts.

    The responses before that visit become the cohort's `earlier`.
    """
    records = {"y": cohort.y, "scores": cohort.scores, "events": cohort.events}
    given = {name: values for name, values in records.items() if values is not None}
    earlier = None
    if any(map(columns.changes, given.values())):
        if visit is None or cohort.endpoint.kind == "time":
            if "known_at" not in options.implied:
                raise InputError(
                    f"{cohort.source['name']}: the response changes between visits, so --known-at "
                    f"must name the visit that has the endpoint: {listing(cohort.visits, 12)}"
                )
            given = {name: np.nan * values for name, values in given.items()}
        else:
            note(f"the response changes, so the endpoint is that of visit {cohort.visits[visit]!r}")
            before = np.arange(len(cohort.visits)) < visit
            earlier = np.where(before, given.get("scores", cohort.y), np.nan)
            given = {name: values[:, [visit]] for name, values in given.items()}
    everywhere = np.zeros(cohort.y.shape)
    once = {k: everywhere + np.fmax.reduce(v, axis=1)[:, None] for k, v in given.items()}
    return _with_baseline_covariate(replace(cohort, earlier=earlier, **once))


def _with_baseline_covariate(cohort: Cohort) -> Cohort:
    """Return the cohort with a covariate that is the response cut down to its earlier values.

    The response may be a covariate only in the patients who have one from before the endpoint. If
    the cohort has no earlier responses, it is refused.
    """
    title = cohort.source.get("response")
    names = [covariate.name for covariate in cohort.coding]
    if title not in names:
        return cohort
    if cohort.earlier is None:
        raise InputError(
            f"{cohort.source['name']}: {title!r} is the response, and has no value from before "
            "the endpoint, so it cannot be a covariate"
        )
    own = np.where(np.isnan(cohort.earlier).all(axis=1), "", cohort.annotations[title])
    annotations = cohort.annotations | {title: own}
    covariates, coding = encode_covariates({name: annotations[name] for name in names})
    return replace(cohort, annotations=annotations, covariates=covariates, coding=coding)


def _without_late_samples(
    cohort: Cohort, late: np.ndarray, compared: np.ndarray, options: Options, note: Note
) -> Cohort:
    """Return the cohort with the `late` samples missing, and responses only where `compared`.

    Visits after the last remaining sample are dropped, unless a schedule or a model fixes them.
    """
    sampled = ~np.isnan(cohort.x).all(axis=1)
    kept = sampled & ~late
    if not kept.any():
        raise InputError(
            f"{cohort.source['name']}: no sample was taken before the endpoint, so none can "
            "predict it; check --known-at, and the units of the times"
        )
    if lost := np.count_nonzero(sampled & late):
        end = "the endpoint was known" if options.known_at else "the event, or the end of follow-up"
        note(f"left out {counted(lost, 'sample')} not taken before {end}")
    records = {"y": cohort.y, "scores": cohort.scores, "events": cohort.events}
    cohort = replace(
        cohort,
        x=np.where(late[:, None], np.nan, cohort.x),
        **{k: np.where(compared, v, np.nan) for k, v in records.items() if v is not None},  # type: ignore[arg-type]
    )
    if cohort.schedule is not None or options.model is not None:  # whose visits are fixed
        return cohort
    visits = np.arange(np.flatnonzero(kept.any(axis=0))[-1] + 1)
    return taking_visits(cohort, np.tile(visits, (len(cohort), 1)), cohort.visits[: len(visits)])
