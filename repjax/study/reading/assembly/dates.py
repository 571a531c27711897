"""Read visits that are calendar dates."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from repjax.core.names import listing
from repjax.study.timelines.visit_words import UnknownOrderError

_DATE_FORMATS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y"),
    *("%B %d, %Y", "%d%b%Y", "%d%b%y"),
)
_TIME_FORMATS = "", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"
_SAS_COLON = re.compile(r"(?<=[a-z]{3}\d\d):|(?<=[a-z]{3}\d{4}):", re.IGNORECASE)
_DATE_TITLE = re.compile(r"date|datum|dt[mc]?$|timestamp", re.IGNORECASE)
_SPREADSHEET_DAYS = 30_000, 60_000  # from 1982 to 2064
# Under such a title, the range of numbers tells how many there are to a day. SAS, Stata and R
# count days; SAS, Unix and SPSS count seconds; and Stata counts milliseconds too.
_PER_DAY = {(5_000, 60_000): 1, (4e8, 2e10): 86_400, (4e11, 4e12): 86_400_000}


class Dates(NamedTuple):
    """Dates as numbers of days. If they are not `exact`, only their order is certain."""

    days: np.ndarray
    exact: bool


def read_dates(names: Sequence[str], title: str) -> Dates | None:
    """Return the names as dates if all are dates of one form, and otherwise None.

    It may be unclear which is the day and which the month, as long as the order of the dates is
    clear. The column's `title` tells whether large numbers are dates.
    """
    if all(re.fullmatch(r"\d+(\.\d+)?", name) for name in names):
        numbers = np.array(names, float)
        ranges = _PER_DAY if _DATE_TITLE.search(title) else {_SPREADSHEET_DAYS: 1}
        for (low, high), per_day in ranges.items():
            if low <= numbers.min() and numbers.max() < high:
                return Dates(numbers / per_day, exact=True)
    names = [_SAS_COLON.sub(" ", name) for name in names]
    attempts = (_days_in_format(names, form) for form in (None, *_DATE_FORMATS))
    readings = [days for days in attempts if days is not None]
    if len({tuple(np.argsort(days, kind="stable")) for days in readings}) > 1:
        raise UnknownOrderError(
            f"the dates {listing(names)} could be day first or month first; write them as "
            "2024-01-31, or give their order with --visit-order"
        )
    if not readings:
        return None
    all_agree = len(set(map(tuple, readings))) == 1
    return Dates(readings[0], exact=all_agree)


def _days_in_format(names: Sequence[str], form: str | None) -> np.ndarray | None:
    """Return each date in days since 2000, or None unless all have this form.

    `form` is a format of `strptime`, or None for ISO 8601.
    """
    try:
        dates = [_parse(name, form) if form else datetime.fromisoformat(name) for name in names]
    except ValueError:
        return None
    since = [date.replace(tzinfo=None) - datetime(2000, 1, 1) for date in dates]
    return np.array([span.total_seconds() / 86400 for span in since])


def _parse(name: str, form: str) -> datetime:
    """Parse a date of this form, with any time of day or none. Raise ValueError if it is not."""
    for clock in _TIME_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(name, form + clock)
    raise ValueError(name)
