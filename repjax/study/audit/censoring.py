"""The checks of a survival time: that it has its events, and has them the right way round."""

from collections.abc import Iterator

import numpy as np

from repjax.study.audit.finding import Finding, option
from repjax.study.audit.views import CohortViews
from repjax.study.cohort import columns, meanings

_MOST_STATES = 3  # such as alive, dead and transplanted
_LATER = 2.0  # as z, by which the events come after the censored times
_GATHERED = 0.75  # the share of events among the last third of the times
_MANY = 20  # patients, of whom a real study censors at least one


def cut_times(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding if a survival time is used without the column of its events.

    A patient whose follow-up ended early has a short time, although nothing befell them.
    """
    cohort = samples.cohort
    title = cohort.source.get("response", "")
    if cohort.scores is None or cohort.endpoint.kind not in ("binary", "score"):
        return
    if not meanings.names_a_time(title) or columns.changes(cohort.scores):
        return
    for name, column in cohort.columns.items():
        states = columns.levels_of(columns.only_at(column, ~np.isnan(cohort.scores)))
        if meanings.names_an_event(name) and 1 < len(states) <= _MOST_STATES:
            used = "--good" if cohort.endpoint.kind == "binary" else "--better alone"
            text = (
                f"{title!r} looks like a time, and {name!r} like its event. A patient whose time "
                "is censored then counts as if the event had come when follow-up ended. "
                f"Use {option(cohort, 'event', name)} in place of {used}"
            )
            yield Finding("censoring", text, (name,))
            return


def doubtful_events(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding if no time is censored, or if events and censoring seem to be swapped.

    Follow-up ends for those who had no event, so its last times should be censored ones.
    """
    cohort = samples.cohort
    if cohort.endpoint.kind != "time" or (graded := cohort._graded()) is None:
        return
    known = ~np.isnan(graded.values)
    first = np.flatnonzero(known.any(axis=1)), known.argmax(axis=1)[known.any(axis=1)]
    times, is_event = graded.values[first], graded.observed[first]
    title = cohort.endpoint.event
    if is_event.all() and len(times) >= _MANY:
        doubt = f"all {len(times)} patients had the event {title!r}, and nobody is censored"
    elif _gather_at_the_end(times, is_event):
        doubt = f"the events {title!r} gather at the end of follow-up, as censored times do"
    else:
        return
    example = option(cohort, "event", f"{title.partition('=')[0]}=VALUE")
    text = f"{doubt}. Check which value marks an event, and name it as in {example}"
    yield Finding("censoring", text, (title,))


def _gather_at_the_end(times: np.ndarray, is_event: np.ndarray) -> bool:
    """Return whether events come later than censored times, and fill the last third of times."""
    events, censored = times[is_event], np.sort(times[~is_event])
    pairs = len(events) * len(censored)
    if not pairs:
        return False
    later = sum(np.searchsorted(censored, events, side).sum() for side in ("left", "right")) / 2
    z = (later - pairs / 2) / np.sqrt(pairs * (len(times) + 1) / 12)  # Mann and Whitney's
    return bool(z > _LATER and is_event[times >= np.quantile(times, 2 / 3)].mean() > _GATHERED)
