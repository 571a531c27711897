"""Read a visit's time from its name.

A name can be read on several clocks: `Visit 3 (Week 4)` on that of visits and on that of hours.
Names are always read together, because only the whole column tells which clock they share.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from repjax.core.names import cell_text, listing, simplified
from repjax.errors import InputError
from repjax.study.timelines import visit_words
from repjax.study.timelines.visit_words import (
    CYCLE,
    HOURS_IN,
    VISIT,
    UnknownOrderError,
    Words,
    by_word,
    unclear,
)


class Stage(IntEnum):
    """The parts of a trial. Any name with a number in it is `TIMED`."""

    SCREENING = 0
    TIMED = 1
    DURING = 2
    AFTER = 3
    END_OF_TREATMENT = 4
    FOLLOW_UP = 5
    END_OF_STUDY = 6


class Moment(NamedTuple):
    """A place on a clock. Moments sort in time order.

    Attributes:
        time: such as hours, or a cycle and the hours into it.
        side: -1 just before that time, as in "pre-dose", and 1 just after.
    """

    stage: Stage
    time: tuple[float, ...] = (0.0,)
    side: int = 0


class Timeline(NamedTuple):
    """A moment for each name, on one clock, and what had to be assumed."""

    clock: str
    moments: list[Moment]
    assumed: list[str]


BASELINE, PRE = Moment(Stage.TIMED), Moment(Stage.TIMED, side=-1)
HOURS = "hours"
_PHASES = by_word(
    {
        "screening screen scr": Moment(Stage.SCREENING),
        "pre before prior": PRE,
        "baseline base bl bsl start initial enrolment enrollment randomisation randomization "
        "diagnosis": BASELINE,
        "on mid during interim": Moment(Stage.DURING),
        "post after": Moment(Stage.AFTER),
        "end eot endof final": Moment(Stage.END_OF_TREATMENT),
        "followup fu": Moment(Stage.FOLLOW_UP),
        "endofstudy eos": Moment(Stage.END_OF_STUDY),
    }
)
_TREATMENT = re.compile(
    r"(treatment|treat|therapy|tx|trt|rx|dose|drug|op|surgery|infusion|vaccination|chemo"
    r"|intervention)?(visit|biopsy|sample)?$"
)
_SIDES = by_word({"pre before prior predose": -1, "post after postdose": 1})
_TIME_POINT = {VISIT, "timepoint", "t", "tp"}
_FILLERS = _TIME_POINT | {"time", "point", "at", "of", "dose", "study", "baseline", "screening"}


def timeline(names: Sequence[str]) -> Timeline:
    """Read the names on the first clock that they all fit.

    >>> [moment.time[0] / 24 for moment in timeline(["Week-0", "Week-2", "day-3"]).moments]
    [0.0, 14.0, 3.0]
    """
    with suppress(ValueError):  # plain numbers may be very many, and need none of what follows
        numbers = [float(name.replace("_", "x")) for name in names]  # float would take 1_2 as 12
        if all(map(math.isfinite, numbers)):
            return Timeline("", [Moment(Stage.TIMED, (number,)) for number in numbers], [])
    texts, assumed = visit_words.settled(names)
    phases = [_phase(text) for text in texts]
    numbered = [visit_words.parse(t) for t, phase in zip(texts, phases, strict=True) if not phase]
    stages = {phase.stage for phase in phases if phase}
    if {Stage.AFTER, Stage.END_OF_TREATMENT} <= stages:
        raise unclear(names)
    if any(number for name in numbered for _, number in name.numbers):
        if stages & {Stage.DURING, Stage.AFTER}:  # either could lie between two numbered visits
            raise unclear(names)
        if any(stage > Stage.TIMED for stage in stages):
            assumed.append("the end and the follow-up come after every numbered visit")
    for clock in _clocks(numbered):
        found = _on_clock(numbered, clock)
        if found is not None:
            timed = iter(found)
            return Timeline(clock, [phase or next(timed) for phase in phases], assumed)
    raise unclear(names)


def identities(names: Sequence[str]) -> list[object]:
    """Return a key for each name that its other spellings share, such as `Week 2` and `14 d`."""
    try:
        texts, _ = visit_words.settled(names)
    except UnknownOrderError:
        texts = [visit_words.plain(name) for name in names]
    return [_identity(text) for text in texts]


def _identity(text: str) -> object:
    """Return one name's key: its moment and any clock, or its simplified text if it has no time."""
    try:
        clock, (moment,), _ = timeline([visit_words.with_minus(text)])
    except UnknownOrderError:
        return simplified(text)
    if moment.time == BASELINE.time:
        return BASELINE if moment == PRE else moment
    return clock, moment


def elapsed(names: Sequence[str]) -> list[float]:
    """Return each name as one number: days if the names have units, and else the number as it is.

    Names that tell no such time are refused, since a schedule cannot place them.
    """
    problem = f"a schedule needs days, dates or plain numbers as visits, not {listing(names)}"
    try:
        clock, moments, _ = timeline(names)
    except UnknownOrderError:
        raise InputError(problem) from None
    for name, moment in zip(names, moments, strict=True):
        if moment.stage != Stage.TIMED or len(moment.time) > 1:
            raise InputError(
                f"a schedule has no time for the visit {name!r}; leave it out with --ignore-visit"
            )
    if clock not in (HOURS, ""):
        raise InputError(problem)
    return [moment.time[0] / (24 if clock == HOURS else 1) for moment in moments]


def elapsed_if_known(names: Sequence[str]) -> np.ndarray:
    """Return each name's time as `elapsed` does, with 0 for screening and NaN if it tells none."""
    try:
        clock, moments, _ = timeline(names)
    except UnknownOrderError:
        return np.full(len(names), np.nan)
    unit = {HOURS: 1 / 24, "": 1}.get(clock, np.nan)
    timed = [m.time[0] * unit if len(m.time) == 1 else np.nan for m in moments]
    stages = np.array([moment.stage for moment in moments])
    return np.where(stages == Stage.TIMED, timed, np.where(stages < Stage.TIMED, 0, np.nan))


def unit_of(names: Sequence[str], title: str) -> float | None:
    """Return the days in one unit of `elapsed`, or None if that is not known.

    For plain numbers, only their column's `title` can tell.
    """
    with suppress(UnknownOrderError):
        if timeline(names).clock == HOURS:
            return 1.0
    return visit_words.unit_of_title(title)


def _phase(text: str) -> Moment | None:
    """Return the moment of a name without numbers, such as `Pre-treatment`, or else None."""
    word = simplified(text)
    return _PHASES.get(word) or _PHASES.get(_TREATMENT.sub("", word))


def _clocks(names: list[Words]) -> list[str]:
    """Return the clocks that the names could be counting on, the most telling first.

    Cycles come before hours, since each cycle restarts its days.
    """
    counters = {label for name in names[:20] for label, _ in name.numbers} - {*HOURS_IN}
    return [*counters & {CYCLE}, HOURS, *sorted(counters - {CYCLE})]


def _on_clock(names: list[Words], clock: str) -> list[Moment] | None:
    """Return the names' moments on a clock; None if one lacks it, or they differ beyond time."""
    paired = any(_SIDES.get(word) == -1 for name in names for word in name.others)
    moments = []
    remarks = set()
    for name in names:
        moment = _moment(name, clock)
        if moment is None:
            return None
        moments.append(moment)
        if any(moment.time):
            remarks.add(_remark(name, clock, paired))
    return moments if len(remarks) <= 1 else None


def _moment(name: Words, clock: str) -> Moment | None:
    """Return one name's moment on a clock, or None if it has no number on that clock."""
    spans = sorted(((HOURS_IN[x], n) for x, n in name.numbers if x in HOURS_IN), reverse=True)
    hours = [unit * number for unit, number in spans]
    counts = [number for label, number in name.numbers if label == clock]
    side = sum(_SIDES.get(word, 0) for word in name.others)
    if len(name.numbers) == 1 and name.numbers[0][1] == 0:
        return BASELINE._replace(side=side)
    if clock == HOURS and hours:
        if side < 0 and name.number_first:  # "2 weeks before"
            return Moment(Stage.TIMED, (-abs(hours[0]),))
        return Moment(Stage.TIMED, tuple(hours), side)
    if len(counts) == 1:
        into_cycle = hours if clock == CYCLE else []
        return Moment(Stage.TIMED, (*counts, *into_cycle), side)
    return None


def _remark(name: Words, clock: str, paired: bool) -> tuple[object, ...]:
    """Return the words and numbers that a name has besides its time on this clock.

    They matter because `Week 4 post` may count from another start than `Week 8`. Where "pre" is
    `paired` with "post", both only tell the side of a dose, and are left out.
    """
    if clock == VISIT:  # `Visit 3 Week 4` only adds to its number, unlike `Follow-up visit 1`
        return tuple(word for word in name.leading if word not in _FILLERS)
    timing = {clock, *_TIME_POINT}
    if clock in (HOURS, CYCLE):
        timing |= {*HOURS_IN}
    numbers = [(label, number) for label, number in name.numbers if label not in timing]
    sides = _SIDES if paired else ()
    return *numbers, *(word for word in name.others if word not in _FILLERS and word not in sides)


def visit_named(name: str | int, visits: Sequence[str]) -> str:
    """Return the one of `visits` that the option `--at` names, in any spelling."""
    text = cell_text(name).strip()
    (moment,) = identities([text])
    spelt_alike = [visit for visit in visits if visit.casefold() == text.casefold()]
    at_that_time = [v for v, own in zip(visits, identities(visits), strict=True) if own == moment]
    if found := spelt_alike or at_that_time:
        return found[0]
    raise InputError(
        f"--at {text!r} is none of the visits that have a sample before the endpoint: "
        f"{listing(visits, 12)}"
    )
