"""Put visits in time order."""

import re
from collections.abc import Sequence
from datetime import datetime

from repjax.io.table import listing, simplified

_HOURS = {
    "min minute minutes": 1 / 60,
    "h hr hrs hour hours": 1,
    "d day days": 24,
    "w wk wks week weeks": 24 * 7,
    "m mo mos mth month months": 730.5,
    "y yr yrs year years": 8766,
}
_UNITS = {word: hours for words, hours in _HOURS.items() for word in words.split()}
_WORDS = dict.fromkeys(["baseline", "base", "bl", "pre", "pretreatment", "predose", "before"], 0.0)
_WORDS["screening"] = -float("inf")
_AFTER = {"post", "posttreatment", "after"}
_COUNTED = re.compile(
    r"([^\W\d_]*)(?:[ _.]*|(?<=\w)-)([-+]?\d+(?:[.,]\d+)?(?:e[-+]\d+)?)[ _-]*([^\W\d_]*)"
)
_DATES = [
    *(day + clock for day in ("%d/%m/%Y", "%m/%d/%Y") for clock in ("", " %H:%M", " %H:%M:%S")),
    *["%d/%m/%y", "%m/%d/%y", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d-%m-%Y", "%m-%d-%Y"],
    *["%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%d%b%Y"],
]


class UnknownOrderError(ValueError):
    """The visits' names do not tell their order."""


def identity(name: str) -> tuple[str, float | str]:
    """What a name means: a kind of clock and a time on it. `Week 2` and `14 d` are one visit."""
    word = simplified(name)
    if word in _WORDS:
        return "", _WORDS[word]
    match = _COUNTED.fullmatch(" ".join(name.casefold().replace("−", "-").split()))
    if not match or (match[1] and match[3]):
        return "name", " ".join(name.casefold().split())
    unit, number = match[1] or match[3], float(match[2].replace(",", "."))
    if number == 0:
        return "", 0.0
    return ("hours", number * _UNITS[unit]) if unit in _UNITS else (f"count of {unit}", number)


def positions(names: Sequence[str], given: Sequence[str] | None) -> tuple[list[float], bool]:
    """A time for each name, and whether they are calendar dates."""
    if given is not None:
        return _as_given(names, given), False
    if dates := _dates(names):
        return dates, True
    meanings = [identity(name) for name in names]
    clocks = {clock for clock, _ in meanings} - {""}
    units = {
        match[1] or match[3] for name in names if (match := _COUNTED.fullmatch(name.casefold()))
    }
    if "name" not in clocks and len(clocks) <= 1 and not {"m", "h"} <= units:  # m may be minutes
        return [float(time) for _, time in meanings], False
    unknown = {simplified(str(time)) for clock, time in meanings if clock}
    if len(unknown) == 1 and (unknown <= _AFTER or len(set(meanings)) == 1):
        return [1.0 if clock else float(time) for clock, time in meanings], False
    raise UnknownOrderError(
        f"the time order of {listing(names, 12)} is unclear; give it with --visit-order"
    )


def _as_given(names: Sequence[str], given: Sequence[str]) -> list[float]:
    order = {identity(name): place for place, name in enumerate(given)} | {
        name: place for place, name in enumerate(given)
    }
    places = [order.get(name, order.get(identity(name))) for name in names]
    if absent := [name for name, place in zip(names, places, strict=True) if place is None]:
        raise UnknownOrderError(f"{listing(absent)} must be in --visit-order too")
    return [float(place or 0) for place in places]


def _dates(names: Sequence[str]) -> list[float] | None:
    """Seconds, if all names are dates of one format. Day and month may swap if the order stays."""
    readings = []
    for form in None, *_DATES:
        try:
            dates = [
                datetime.strptime(n, form) if form else datetime.fromisoformat(n) for n in names
            ]
        except ValueError:
            continue
        readings.append(
            [(date.replace(tzinfo=None) - datetime.min).total_seconds() for date in dates]
        )
    if len({tuple(sorted(range(len(names)), key=times.__getitem__)) for times in readings}) > 1:
        raise UnknownOrderError(
            f"the dates {listing(names)} could be day first or month first; write them as "
            "2024-01-31, or give their order with --visit-order"
        )
    return readings[0] if readings else None
