"""What a visit's name says about its time.

A name can be read on several clocks: `Visit 3 (Week 4)` on that of visits and on that of hours.
Names are always read together, because only the whole column tells which clock they share, and
whether the hyphen in `Day-7` is a minus.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

from repjax.cohort.names import listing, simplified
from repjax.errors import InputError


class UnknownOrderError(InputError):
    """The visits' names do not tell their order."""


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
HOURS, _CYCLES, _VISITS = "hours", "cycle", "visit"


def _by_word(meanings: dict[str, object]) -> dict:
    return {word: meaning for words, meaning in meanings.items() for word in words.split()}


_UNITS: dict[str, float] = _by_word(
    {
        "min mins minute minutes": 1 / 60,
        "h hr hrs hour hours hpi": 1,
        "d day days dpi": 24,
        "w wk wks week weeks wpi": 24 * 7,
        "m mo mos mon mth mths month months": 730.5,
        "y yr yrs year years": 8766,
    }
)
_COUNTERS: dict[str, str] = _by_word({"c cyc cycle course": _CYCLES, "v vis visit": _VISITS})
_PHASES: dict[str, Moment] = _by_word(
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
_SIDES = _by_word({"pre before prior predose": -1, "post after postdose": 1})
_FILLERS = {"visit", "time", "point", "timepoint", "t", "tp", "at", "of", "dose", "study"}
_FILLERS |= {"baseline", "screening"}
_TOKEN = re.compile(r"[^\W\d_]+|[-+]?\d+(?:[.,]\d+)?(?:e[-+]\d+)?")
_GLUED_HYPHEN = re.compile(r"(?<=[^\W\d_])-(?=-?\d)")


def timeline(names: Sequence[str]) -> Timeline:
    """Read the names on the first clock that they all fit.

    >>> [moment.time[0] / 24 for moment in timeline(["Week-0", "Week-2", "day-3"]).moments]
    [0.0, 14.0, 3.0]
    """
    with suppress(ValueError):  # plain numbers may be very many, and need none of what follows
        if all(map(math.isfinite, numbers := [float(name.replace("_", "x")) for name in names])):
            return Timeline("", [Moment(Stage.TIMED, (number,)) for number in numbers], [])
    assumed: list[str] = []
    texts = _settle_m(_settle_hyphens([_plain(name) for name in names], assumed), assumed)
    phases = [_phase(text) for text in texts]
    parsed = [_parse(text) for text, phase in zip(texts, phases, strict=True) if phase is None]
    stages = {phase.stage for phase in phases if phase is not None}
    later = any(any(number for _, number in name.numbers) for name in parsed)
    vague = stages & {Stage.DURING, Stage.AFTER}
    if (later and vague) or {Stage.AFTER, Stage.END_OF_TREATMENT} <= stages:
        raise _unclear(names)
    if later and max(stages, default=Stage.TIMED) > Stage.TIMED:
        assumed.append("the end and the follow-up come after every numbered visit")
    counters = sorted({label for name in parsed[:20] for label, _ in name.numbers} - {*_UNITS})
    for clock in _CYCLES, HOURS, *counters:
        if clock == _CYCLES and _CYCLES not in counters:
            continue
        if (found := _on_clock(parsed, clock)) is not None:
            timed = iter(found)
            return Timeline(clock, [phase or next(timed) for phase in phases], assumed)
    raise _unclear(names)


def identities(names: Sequence[str]) -> list[object]:
    """For each name a key that its other spellings share, such as `Week 2` and `14 d`."""
    texts = [_plain(name) for name in names]
    with suppress(UnknownOrderError):
        texts = _settle_m(_settle_hyphens(texts, []), [])
    return [_identity(text) for text in texts]


def _identity(text: str) -> object:
    try:
        clock, (moment,), _ = timeline([_GLUED_HYPHEN.sub(" -", text)])
    except UnknownOrderError:
        return simplified(text)
    if moment.time == BASELINE.time:
        return BASELINE if moment == PRE else moment
    return clock, moment


def elapsed(names: Sequence[str]) -> list[float]:
    """Each name as one number: days if the names have units, and else the number as it is."""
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


def shared_unit(names: Sequence[str]) -> float:
    """The days in the one unit that all names use, or 1 if they have several or none."""
    labels = {label for name in names for label, _ in _parse(_plain(name)).numbers}
    units = {_UNITS[label] for label in labels if label in _UNITS}
    return units.pop() / 24 if len(units) == 1 else 1


def _unclear(names: Sequence[str], why: str = "") -> UnknownOrderError:
    return UnknownOrderError(
        f"the time order of {listing(names, 12)} is unclear{why}; give it with --visit-order, "
        "or leave a visit out with --ignore-visit"
    )


def _plain(name: str) -> str:
    """Lower case, without REDCap's arm, and with a hyphen only where it could be a minus."""
    text = re.sub(r"[ _]arm[ _]\d+[a-z]?$| \(arm \d+:.*\)$", "", name.casefold().strip())
    text = re.sub(r"(?<=\d)(-|(st|nd|rd|th)(?![^\W_]))", " ", text.replace("–", "-"))
    return re.sub(r"−|minus[ _]?", " -", text).strip()


def _settle_hyphens(texts: list[str], assumed: list[str]) -> list[str]:
    """`Day-7` is before day 0 beside `Day7`, and after it beside `Day-0` or only its like."""
    glued = [text for text in texts if _GLUED_HYPHEN.search(text) and not _is_number(text)]
    if not glued:
        return texts
    others = [pair for text in set(texts) - set(glued) for pair in _parse(text).numbers]
    labels = {label for text in glued for label, _ in _parse(text).numbers}
    separates = any(re.search(r"[^\W\d_]-(-|0+(?![\d.,]))", text) for text in glued)
    if separates or not others:
        if not separates:
            assumed.append(f"the hyphen in {glued[0]!r} is no minus")
        return [text if _is_number(text) else _GLUED_HYPHEN.sub(" ", text) for text in texts]
    alike = {_UNITS.get(label, label) for label, _ in others} & {_UNITS.get(x, x) for x in labels}
    if not alike or (len(glued) > 1 and not any(number > 0 for _, number in others)):
        raise _unclear(texts, f", since the hyphen in {glued[0]!r} may or may not be a minus")
    assumed.append(f"the hyphen in {glued[0]!r} is a minus")
    return texts


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+e[-+]\d+", text))


def _settle_m(texts: list[str], assumed: list[str]) -> list[str]:
    """`30m` is minutes beside hours, and `3m` is months beside weeks."""
    suffix = re.compile(r"(\d+)[ _]?m(?![^\W_])")
    amounts = [int(amount) for text in texts for amount in suffix.findall(text) if int(amount)]
    if not amounts:
        return texts
    units = {_UNITS.get(label) for text in texts for label, _ in _parse(text).numbers}
    like_minutes = max(amounts) >= 15 and all(amount % 5 == 0 for amount in amounts)
    if _UNITS["h"] in units and like_minutes:
        assumed.append("m is minutes")
        return [suffix.sub(r"\1 min", text) for text in texts]
    if _UNITS["h"] in units or (_UNITS["d"] in units and like_minutes):
        raise _unclear(texts, ", since m could be minutes or months")
    return texts


def _phase(text: str) -> Moment | None:
    """The moment of a name without numbers, such as `Pre-treatment`."""
    word = simplified(text)
    return _PHASES.get(word) or _PHASES.get(_TREATMENT.sub("", word))


class _Name(NamedTuple):
    """A name's numbers, each with the word that it counts, and the words that are left.

    Attributes:
        lead: those of the words that come before any number.
    """

    numbers: list[tuple[str, float]]
    words: list[str]
    lead: list[str]
    number_first: bool


def _parse(text: str) -> _Name:
    tokens = _TOKEN.findall(re.sub(r"\([^\d()]*\)", " ", text))  # a remark in brackets is no time
    words = {at: token for at, token in enumerate(tokens) if token.isalpha()}
    places = [at for at in range(len(tokens)) if at not in words]
    numbers = []
    for at in places:
        before, after = words.get(at - 1, ""), words.get(at + 1, "")
        counts_before = before in _UNITS or before in _COUNTERS
        unit_follows = after in _UNITS and not (counts_before and at + 2 in places)
        label = words.pop(at + 1 if unit_follows or not before else at - 1, "")
        numbers.append((_COUNTERS.get(label, label), float(tokens[at].replace(",", "."))))
    lead = [word for at, word in words.items() if at < min(places, default=0)]
    return _Name(numbers, list(words.values()), lead, number_first=0 in places)


def _on_clock(names: list[_Name], clock: str) -> list[Moment] | None:
    """The moments, unless a name lacks this clock or the names differ in more than their times."""
    paired = any(_SIDES.get(word) == -1 for name in names for word in name.words)
    moments, remarks = [], set()
    for name in names:
        if (moment := _moment(name, clock)) is None:
            return None
        moments.append(moment)
        if any(moment.time):
            remarks.add(_remark(name, clock, paired))
    return moments if len(remarks) <= 1 else None


def _moment(name: _Name, clock: str) -> Moment | None:
    spans = sorted(((_UNITS[x], n) for x, n in name.numbers if x in _UNITS), reverse=True)
    hours = [unit * number for unit, number in spans]
    counts = [number for label, number in name.numbers if label == clock]
    side = sum(_SIDES.get(word, 0) for word in name.words)
    if len(name.numbers) == 1 and name.numbers[0][1] == 0:
        return BASELINE._replace(side=side)
    if clock == HOURS and hours:
        if side < 0 and name.number_first:  # "2 weeks before"
            return Moment(Stage.TIMED, (-abs(hours[0]),))
        return Moment(Stage.TIMED, tuple(hours), side)
    if len(counts) == 1:
        return Moment(Stage.TIMED, (*counts, *(hours if clock == _CYCLES else ())), side)
    return None


def _remark(name: _Name, clock: str, paired: bool) -> tuple[object, ...]:
    """What a name says besides its time. `Week 4 post` may count from another start than `Week 8`.

    Where "pre" is `paired` with "post", both tell the side of a dose.
    """
    if clock == _VISITS:  # `Visit 3 Week 4` only adds to its number, unlike `Follow-up visit 1`
        return tuple(word for word in name.lead if word not in _FILLERS)
    timing = {clock, _VISITS, "t", "tp", "timepoint"}
    if clock in (HOURS, _CYCLES):
        timing |= {*_UNITS}
    numbers = [(label, number) for label, number in name.numbers if label not in timing]
    sides = _SIDES if paired else ()
    return *numbers, *(word for word in name.words if word not in _FILLERS and word not in sides)
