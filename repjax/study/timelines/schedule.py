"""Put samples that were taken at their own times onto planned visits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repjax.errors import InputError

Schedule = tuple[float, ...]


class Placement(NamedTuple):
    """Each sample's planned visit, or -1 if it is left out; and what to tell the user."""

    visit: np.ndarray
    summary: str


def as_schedule(times: Sequence[str | float]) -> Schedule:
    """Return the planned times as floats, and refuse all but two or more rising numbers."""
    try:
        schedule = tuple(map(float, times))
    except (TypeError, ValueError):
        schedule = ()
    if len(schedule) < 2 or not np.isfinite(schedule).all() or (np.diff(schedule) <= 0).any():
        raise InputError(
            "--schedule takes two or more rising numbers, such as 0,28,84, "
            f"not {','.join(map(str, times))!r}"
        )
    return schedule


def visit_names(schedule: Schedule) -> tuple[str, ...]:
    """Return the planned visits' names, which are their times as text."""
    return tuple(f"{time:.10g}" for time in schedule)


def from_first_sample(days: np.ndarray, schedule: Schedule) -> np.ndarray:
    """Return the days since each patient's first sample as times on the schedule.

    Dates have no day 0 of their own, so a patient's first sample is the first planned visit. Days
    that are NaN, as ambiguous dates give, are refused.
    """
    if np.isnan(days).any():
        raise InputError("the dates could be day first or month first; write them as 2024-01-31")
    return days + schedule[0]


def place(
    patient: np.ndarray, time: np.ndarray, measured: np.ndarray, schedule: Schedule
) -> Placement:
    """Move each sample to the nearest planned visit, and keep the nearest sample of each.

    The first and last visits reach as far outwards as inwards. Ties go to the earlier visit and
    the earlier sample, and a `measured` sample beats one that has only a response.
    """
    planned = np.array(schedule)
    middles = (planned[:-1] + planned[1:]) / 2
    start, end = 2 * planned[0] - middles[0], 2 * planned[-1] - middles[-1]
    inside = np.flatnonzero((start <= time) & (time <= end))
    if not len(inside):
        raise InputError(
            f"no sample is near the schedule {','.join(visit_names(schedule))}: their times run "
            f"from {time.min():g} to {time.max():g}; are both in the same unit?"
        )
    nearest = np.searchsorted(middles, time)
    distance = np.abs(time - planned[nearest])
    ranked = inside[np.lexsort((time[inside], distance[inside], ~measured[inside]))]
    _, best = np.unique(patient[ranked] * len(planned) + nearest[ranked], return_index=True)
    kept = ranked[best]
    visit = np.full(len(time), -1)
    visit[kept] = nearest[kept]

    moved = np.count_nonzero(distance[kept])
    summary = (
        f"of {len(time):,} samples, {len(kept) - moved:,} were on the schedule; {moved:,} moved to "
        f"the nearest planned visit, by at most {distance[kept].max():g}; "
        f"{len(inside) - len(kept):,} shared a visit with a nearer sample and were left out; "
        f"{len(time) - len(inside):,} fell outside {start:g} to {end:g} and were left out"
    )
    if unattended := [name for at, name in enumerate(visit_names(schedule)) if at not in visit]:
        summary += f"; no sample is at {', '.join(unattended)}"
    return Placement(visit, summary)


def propose(patient: np.ndarray, time: np.ndarray) -> Schedule:
    """Return a schedule that fits the samples' times, which is empty if none is found.

    Its times are those at which many patients have a sample, no closer than their samples usually
    are. Each is the median of the window that holds the most samples, among those that the earlier
    windows left. The search ends at a window with too few patients.
    """
    order = np.lexsort((time, patient))
    gaps = np.diff(time[order])[np.diff(patient[order]) == 0]
    if not (gaps > 0).any():
        return ()
    reach = np.quantile(gaps[gaps > 0], 0.25) / 2
    enough = max(2, len(np.unique(patient)) // 5)
    planned: list[float] = []
    while len(time) and len(planned) < 40:
        ordered = np.sort(time)
        crowd = np.searchsorted(ordered, ordered + reach, "right") - np.arange(len(ordered))
        start = ordered[crowd.argmax()]
        window = (start <= time) & (time <= start + reach)
        if len(np.unique(patient[window])) < enough:
            break
        planned.append(float(np.quantile(time[window], 0.5, method="nearest")))
        far = np.abs(time - planned[-1]) > 1.5 * reach
        patient, time = patient[far], time[far]
    return tuple(sorted(planned))
