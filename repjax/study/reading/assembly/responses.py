"""Turn words and scores into good (+1), poor (-1) and unknown (NaN)."""

import operator
import re
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repjax.core.names import listing, simplified
from repjax.errors import InputError
from repjax.study.cohort import meanings
from repjax.study.reading.assembly.codes import missing_codes
from repjax.study.reading.assembly.graded import read_graded
from repjax.study.reading.options import Options
from repjax.study.reading.roles.columns import Keys
from repjax.study.reading.roles.vocabulary import is_unknown, spellings_in
from repjax.study.reading.tables.numbers import parse_number
from repjax.study.reading.tables.table import Labels, Table

_GOOD = """good responder responders response responded responding responsive respond r yes y true t
    sensitive remission remitter cr pr pcr vgpr completeresponse partialresponse completeremission
    partialremission pathologiccompleteresponse pathologicalcompleteresponse goodresponder
    goodresponse goodoutcome benefit clinicalbenefit durableclinicalbenefit dcb success improved
    cured svr favourable favorable"""
_POOR = """poor bad nr no n false f resistant refractory pd progression progressive progressor
    progressivedisease diseaseprogression poorresponder poorresponse pooroutcome badresponder
    residualdisease rd ndb ncb nodurablebenefit failure failed treatmentfailure relapse"""
_WORDS = dict.fromkeys(_GOOD.split(), 1.0) | dict.fromkeys(_POOR.split(), -1.0)
_YES_OR_NO = re.compile(r"([\W\d]|yes|no|true|false|[yntf]\b)+", re.IGNORECASE)
_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


class Responses(NamedTuple):
    """The response of each row of a table.

    `labels` are +1 for good, -1 for poor and NaN for unknown. If a threshold gave them, `scores`
    has the numbers that it was applied to. `good` says what counts as good, for `Cohort.good`. A
    score, a grade or a time is in `scores`, with a time's `events` beside it, and its label only
    says that it is known.
    """

    labels: np.ndarray
    scores: np.ndarray | None = None
    good: str = ""
    events: np.ndarray | None = None


def read_responses(table: Table, keys: Keys, patients: Labels, options: Options) -> Responses:
    """Return each row's response, which is unknown if the table has no such column.

    A column that was only guessed to be the response is dropped if it cannot be read.
    """
    unknown = Responses(np.full(len(table.frame), np.nan))
    if keys.response is None:
        if options.is_graded and options.model is None:
            raise InputError(f"{table.name}: has no response column; name it with --response")
        return unknown
    if options.is_graded:
        scores, events = read_graded(table, keys, patients, options)
        if len(options.grades) == 2:
            return Responses(
                2 * scores - 1, None, f"{table.header[keys.response]} = {options.grades[1]}"
            )
        return Responses(0 * scores, scores, events=events)
    if not keys.response_is_guess:
        return _read_binary(table, keys.response, options)
    title = table.header[keys.response]
    try:
        responses = _read_binary(table, keys.response, options)
    except InputError:
        if options.good:
            raise
        options.note(
            f"{table.name}: if {title!r} is the response, name its good values with --good; "
            "or use it whole, with --better, --grades or --event"
        )
        return unknown
    options.note(f"{table.name}: took {title!r} as the response; see --response")
    return responses


def _read_binary(table: Table, column: int, options: Options) -> Responses:
    """Return a column's responses as good or poor, and refuse a cell that is neither.

    A threshold or the values in `--good` decide, or else the meaning of the words.
    """
    labels = table.labels(column)
    table.note_errors({column: labels}, options.note)
    gaps = missing_codes(table, column, options)
    known = [name for name in labels.names if not is_unknown(name) and name not in gaps]
    if known and "none" in map(str.casefold, labels.names):
        options.note(f"{table.name}: took the response 'None' as unknown; if it is poor, say so")
    numbers = {name: number for name in known if (number := table.number(name)) is not None}

    title = table.header[column]
    threshold = re.fullmatch(r"([<>]=?) *(.*)", ",".join(options.good))
    if threshold:
        codes = _by_threshold(numbers, threshold)
        remedy = "correct or empty the cell" if numbers else "name the scores with --response"
        remedy = f"is not a number, so the threshold cannot apply; {remedy}"
    else:
        codes = _as_named(table, known, options) if options.good else _by_meaning(known, numbers)
        remedy = (
            f"is not a known response (the column has {listing(known)}); name the good value with "
            "--good, or list the grades from worst to best with --grades"
        )
        if len(numbers) == len(known):
            remedy = (
                f"is not a known response (the column has {listing(known)}). For a score, say "
                "--better lower or --better higher; for grades, list them from worst to best with "
                "--grades; for a time, name its column of events with --event. Or name the good "
                "value with --good, or give a threshold such as --good '<=250'"
            )
    if strange := [name for name in known if name not in codes]:
        raise table.error(labels.first_row(strange[0]), column, f"{listing(strange[:1])} {remedy}")
    if not options.good and meanings.names_a_harm(title):
        _refuse_yes_and_no(table.name, title, codes)
    good_values = " or ".join(name for name in known if codes[name] > 0)
    if threshold:
        good = f"{threshold[1]} {threshold[2]}"
    elif good_values:
        good = f"= {good_values}"
    else:
        good = "= a value that nobody has"
    scores = labels.each([numbers.get(name, np.nan) for name in labels.names])
    responses = labels.each([codes.get(name, np.nan) for name in labels.names])
    return Responses(responses, scores if threshold else None, f"{title} {good}")


def _refuse_yes_and_no(name: str, title: str, codes: dict[str, float]) -> None:
    """Refuse yes/no or 1/0 responses, for a column whose title names a harm.

    Under a title such as `death`, a yes or a 1 is not good, though a word such as `good` is.
    """
    if any(_YES_OR_NO.fullmatch(cell) for cell in codes):
        no = next((cell for cell, code in codes.items() if code < 0), "0")
        raise InputError(
            f"{name}: {title!r} sounds like a harm, so it is unclear which of "
            f"{listing(list(codes))} is the good response; say it, as in --good {shlex.quote(no)}"
        )


def _by_threshold(numbers: dict[str, float], threshold: re.Match[str]) -> dict[str, float]:
    """Map each numeric cell to +1 if it passes a threshold such as `<=250`, and else to -1."""
    limit = parse_number(threshold[2], None)
    if limit is None or np.isnan(limit):
        raise InputError(f"--good takes a threshold such as '<=250', not {threshold[0]!r}")
    passes = _COMPARISONS[threshold[1]]
    return {name: 1.0 if passes(number, limit) else -1.0 for name, number in numbers.items()}


def _as_named(table: Table, known: Sequence[str], options: Options) -> dict[str, float]:
    """Map each known cell to +1 if `--good` names it, and else to -1.

    A cell may be named in full, or by the abbreviation in its brackets.
    """
    words = {word.casefold() for word in options.good}
    numbers = {parse_number(word, ".") for word in options.good} - {None}

    def is_good(name: str) -> bool:
        spellings = {name, *re.split(r"\s*\((.*)\)$", name)}
        return table.number(name) in numbers or any(each.casefold() in words for each in spellings)

    poor = [name for name in known if not is_good(name)]
    if len(poor) == len(known) > 1:
        raise InputError(
            f"{table.name}: no response is {listing(options.good)}; --good can be {listing(known)}"
        )
    options.note(f"{table.name}: counted as poor: {listing(poor, 12) or 'nothing'}")
    return dict.fromkeys(known, 1.0) | dict.fromkeys(poor, -1.0)


def _by_meaning(known: Sequence[str], numbers: dict[str, float]) -> dict[str, float]:
    """Map the cells that need no option, such as 1/0 or `Responder (R)`, to +1 or -1."""
    poor_number = 0.0 if 0 in numbers.values() else -1.0
    digits = {1.0: 1.0, poor_number: -1.0}
    codes = {name: digits[number] for name, number in numbers.items() if number in digits}
    for name in known:
        senses = {_meaning(part) for part in spellings_in(name) if not part.isdigit()}
        meaning = _meaning(simplified(name))
        if not meaning and len(senses) == 1:
            meaning = senses.pop()
        if meaning:
            codes[name] = meaning
    return codes


def _meaning(word: str) -> float:
    """Return +1 for a good word, -1 for a poor one, and 0 for one that is not known.

    To deny a good word makes it poor.
    """
    if word in _WORDS:
        return _WORDS[word]
    denied = (word.removeprefix(no) for no in ("non", "not", "no", "un") if word.startswith(no))
    return -1.0 if any(_WORDS.get(rest) == 1 for rest in denied) else 0.0
