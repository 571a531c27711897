"""Read a response that is a score, a grade, or a time with its event."""

import re
import shlex
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from repjax.core.names import counted, listing, simplified, words
from repjax.errors import InputError
from repjax.study.cohort import meanings
from repjax.study.reading.assembly.codes import missing_codes
from repjax.study.reading.options import Options
from repjax.study.reading.roles.columns import Keys
from repjax.study.reading.roles.vocabulary import is_unknown, spellings_in
from repjax.study.reading.tables.numbers import is_missing, parse_number
from repjax.study.reading.tables.table import Labels, Table
from repjax.study.timelines.visit_words import unit_of_title

_HAPPENED = words(
    "true t yes y event dead died death deceased progressed progression relapsed relapse",
    "recurred recurrence recurredprogressed failed failure",
)
_CENSORED = words(
    "false f no n censored censor noevent alive living diseasefree progressionfree eventfree"
)
_CODED = re.compile(r"([01]) *:.*")  # as cBioPortal's statuses are
_YES_OR_NO = re.compile(r"[\d.,]+|yes|no|true|false|[yntf]", re.IGNORECASE)
_LEAST_CODE = -99  # a negative time above this is a mistake, and no code for a gap


class GradedColumn(NamedTuple):
    """Each row's score, grade or time, and whether that time ended in the event. NaN is unknown."""

    scores: np.ndarray
    events: np.ndarray | None = None


def read_graded(table: Table, keys: Keys, patients: Labels, options: Options) -> GradedColumn:
    """Return each row's response as the score, grade or time that the options say it is.

    Those options are `--better`, `--grades` and `--event`.
    """
    if keys.response is None:
        return GradedColumn(np.full(len(table.frame), np.nan))
    table.note_errors({keys.response: table.labels(keys.response)}, options.note)
    if options.grades:
        return GradedColumn(_grades(table, keys.response, options))
    if options.event is None:
        gaps = missing_codes(table, keys.response, options)
        advice = "is not a number, so it is no score; correct it, or list the grades with --grades"
        return GradedColumn(_read_numbers(table, keys.response, gaps, table.number, advice))
    if keys.event is None:  # which only a model's new patients may lack
        options.note(f"{table.name}: has no column {options.event!r}, so its times are not used")
        return GradedColumn(np.full(len(table.frame), np.nan))
    times = read_times(table, keys.response, options)
    events = _events(table, keys.event, options)
    _refuse_marked_events(table, keys.response, events)
    if not _are_from_each_sample(table, keys.response, times, patients, options):
        times = once_for_each(table, keys.response, times, patients, "time")
        events = once_for_each(table, keys.event, events, patients, "event")
    events = _with_blanks_censored(table, keys.event, times, events, options)
    if options.model is None:
        _refuse_times_of_events_only(table, keys, times, events)
    incomplete = np.isnan(times) != np.isnan(events)
    if incomplete.any():
        names = [patients.names[code] for code in np.unique(patients.codes[incomplete])]
        options.note(
            f"{table.name}: a time needs its event, so it is unknown for "
            f"{counted(len(names), 'patient')} with only one of the two: {listing(names)}"
        )
    return GradedColumn(np.where(incomplete, np.nan, times), np.where(incomplete, np.nan, events))


def _refuse_marked_events(table: Table, column: int, events: np.ndarray) -> None:
    """Refuse a row that has an event, although a + after its time marks it as censored."""
    is_marked = table.labels(column).where(lambda cell: cell.endswith("+"))
    clash = is_marked & (events == 1)
    if clash.any():
        problem = "the + marks a censored time, but this row has an event; check --event"
        raise table.error(int(clash.argmax()), column, problem)


def _with_blanks_censored(
    table: Table, column: int, times: np.ndarray, events: np.ndarray, options: Options
) -> np.ndarray:
    """Return the events with empty cells as censored, if the flag is only ever set or empty.

    Such a flag would otherwise censor nobody.
    """
    is_blank = table.labels(column).where(is_missing) & np.isnan(events) & ~np.isnan(times)
    if (events == 0).any() or not (is_blank.any() and (events == 1).any()):
        return events
    title = table.header[column]
    options.note(f"{table.name}: {title!r} marks only events, so an empty cell counts as censored")
    return np.where(is_blank, 0, events)


def _refuse_times_of_events_only(
    table: Table, keys: Keys, times: np.ndarray, events: np.ndarray
) -> None:
    """Refuse a column of times that only the patients with an event have, as in TCGA.

    All the censored patients would be lost.
    """
    lacking = np.isnan(times) & (events != 1)
    timed = ~np.isnan(times)
    if np.sum(timed & (events == 0)) >= lacking.sum() / 4 or not timed.any():
        return

    def has_lacking_times(column: int) -> bool:
        """Return whether a column of times has a number in most rows that lack their time."""
        is_number = table.labels(column).where(lambda cell: (table.number(cell) or 0) > 0)
        return meanings.names_a_time(table.header[column]) and is_number[lacking].mean() > 0.5

    others = table.titles(
        [c for c in table.present_columns() if c != keys.visit and has_lacking_times(c)]
    )
    if others or (events[lacking] == 0).any():
        where = f", which may be in {listing(others)}" if others else ""
        raise InputError(
            f"{table.name}: the response lacks the times of the patients who had no event{where}. "
            "Put each patient's time of the event or of the last follow-up in one column"
        )


def _read_numbers(
    table: Table, column: int, gaps: set[str], read: Callable[[str], float | None], advice: str
) -> np.ndarray:
    """Return the number that `read` makes of each row's cell, or NaN for a gap.

    Any other cell that `read` does not know is refused with `advice`, and so is an infinite one.
    """
    labels = table.labels(column)
    numbers = []
    for name in labels.names:
        number = None if name in gaps else read(name)
        if number is None and not (name in gaps or is_unknown(name)):
            raise table.error(labels.first_row(name), column, f"{listing([name])} {advice}")
        if number is not None and np.isinf(number):
            raise table.error(labels.first_row(name), column, f"{listing([name])} is not finite")
        numbers.append(np.nan if number is None else number)
    return labels.each(numbers).astype(float)


def _index_among(table: Table, cell: str, names: tuple[str, ...]) -> int | None:
    """Return the index of a cell among `names`, or None.

    It may match in full, as a number, or by the short form in its brackets.
    """
    number = table.number(cell)
    spellings = {cell, *re.split(r"\s*\((.*)\)$", cell)}
    for same in (
        lambda name: name.casefold() == cell.casefold(),
        lambda name: number is not None and number == parse_number(name, "."),
        lambda name: name.casefold() in {each.casefold() for each in spellings},
    ):
        if found := [place for place, name in enumerate(names) if same(name)]:
            return found[0]
    return None


def _grades(table: Table, column: int, options: Options) -> np.ndarray:
    """Return each row's place in `--grades`, from 0 for the worst, or NaN for unknown."""
    advice = (
        f"is not among the grades {','.join(options.grades)}; add it to --grades in its place, "
        "from worst to best, or empty the cell"
    )
    return _read_numbers(
        table, column, set(), lambda cell: _index_among(table, cell, options.grades), advice
    )


def read_times(table: Table, column: int, options: Options) -> np.ndarray:
    """Return each row's time, which must not be negative. A + after it is dropped."""
    cells = table.labels(column).names
    mistaken = any(_LEAST_CODE < (table.number(cell) or 0) < 0 for cell in cells)
    gaps = set() if mistaken else missing_codes(table, column, options)
    advice = "is not a number; a time counts from the start, such as the first dose"
    times = _read_numbers(
        table, column, gaps, lambda cell: table.number(cell.removesuffix("+")), advice
    )
    if (times < 0).any():
        row = int(np.argmax(times < 0))
        problem = f"the time {times[row]:g} is negative; correct it, or empty the cell"
        raise table.error(row, column, problem)
    return times


def _events(table: Table, column: int, options: Options) -> np.ndarray:
    """Return for each row 1 for an event, 0 for a censored time, or NaN for unknown."""
    title = table.header[column]
    cells = table.labels(column).names
    known = [cell for cell in cells if not is_unknown(cell)]
    if options.event_is:
        others = [cell for cell in known if _index_among(table, cell, options.event_is) is None]
        if len(others) == len(known) > 1:
            raise InputError(
                f"{table.name}: no {title!r} is {listing(options.event_is)}; "
                f"it has {listing(known)}"
            )
        if others:
            options.note(f"{table.name}: took as censored: {listing(others, 12)}")
        codes = dict.fromkeys(known, 1.0) | dict.fromkeys(others, 0.0)
        return _read_numbers(table, column, set(), codes.get, "")
    if meanings.says_no_event(title) and any(map(_YES_OR_NO.fullmatch, known)):
        one, zero = (shlex.quote(f"{title}={value}") for value in "10")
        raise InputError(
            f"{table.name}: {title!r} may mark the censored times, and not the events. Say which "
            f"value is an event, as in --event {zero} or --event {one}"
        )
    advice = (
        f"is neither an event (1, yes) nor censored (0, no), and the column has {listing(known)}; "
        f"correct it, or name the events as in --event {shlex.quote(f'{title}=2')}"
    )
    return _read_numbers(table, column, set(), lambda cell: _event(table, cell), advice)


def _event(table: Table, cell: str) -> float | None:
    """Return 1 if a cell says that the event happened, 0 if it says censored, and else None."""
    if (number := table.number(cell)) is not None:
        return number if number in (0, 1) else None
    said = {simplified(cell), *spellings_in(cell)}
    happened, censored = bool(said & _HAPPENED), bool(said & _CENSORED)
    if happened != censored:
        return float(happened)
    coded = _CODED.fullmatch(cell)
    return float(coded[1]) if coded else None


def _are_from_each_sample(
    table: Table, column: int, times: np.ndarray, patients: Labels, options: Options
) -> bool:
    """Return whether each time counts from its own sample, and note it if so.

    That is assumed where most patients' rows differ: each has the time that is left at its sample.
    """
    own = pd.Series(times).groupby(patients.codes)
    several = own.count() > 1
    if not several.any() or (own.nunique()[several] > 1).mean() <= 0.5:
        return False
    options.note(
        f"{table.name}: {table.header[column]!r} differs between a patient's rows, so each time "
        "counts from its own sample"
    )
    return True


def once_for_each(
    table: Table, column: int, values: np.ndarray, patients: Labels, what: str
) -> np.ndarray:
    """Return each patient's one value in all of their rows, from whichever of them has it.

    A patient with two values is refused. `what` names the value in the message.
    """
    first = pd.Series(values).groupby(patients.codes).transform("first").to_numpy(float)
    differs = ~np.isnan(values) & (values != first)
    if differs.any():
        row = int(differs.argmax())
        cells = table.labels(column).cells()
        other = np.argmax((patients.codes == patients.codes[row]) & ~np.isnan(values))
        problem = (
            f"patient {patients.names[patients.codes[row]]!r} has {cells[row]!r} here, and "
            f"{cells[other]!r} on {table.line(other)}; a patient has one {what}"
        )
        raise table.error(row, column, problem)
    return first


def unit_of_times(table: Table, column: int) -> float | None:
    """Return the days in the unit that a column's title names, or else a column such as `AVALU`."""
    title = simplified(table.header[column])
    telling = {f"{title}u", f"{title}unit", f"{title}units", "unit", "units", "timeunit"}
    if title == "aval":
        telling.add("param")
    texts = [
        text
        for other in table.present_columns()
        if simplified(table.header[other]) in telling
        for text in table.labels(other).names
    ]
    units = {unit_of_title(table.header[column])} - {None}
    if not units:
        units = {*map(unit_of_title, texts)} - {None}
    if len(units) > 1:
        raise InputError(
            f"{table.name}: {table.header[column]!r} is in several units ({listing(texts)}); "
            "give all times in one"
        )
    return next(iter(units), None)
