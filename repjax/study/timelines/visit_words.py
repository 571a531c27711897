"""The words and numbers in visits' names. `moments` tells the times from them.

Names are settled together, because only the whole column tells whether the hyphen in `Day-7` is a
minus, and whether `30m` is minutes.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from repjax.core.names import listing
from repjax.errors import InputError

Meaning = TypeVar("Meaning")


def by_word(meanings: dict[str, Meaning]) -> dict[str, Meaning]:
    """Return a meaning for each word, from a dict whose keys are words separated by spaces."""
    return {word: meaning for words, meaning in meanings.items() for word in words.split()}


CYCLE, VISIT = "cycle", "visit"
HOURS_IN = by_word(
    {
        "min mins minute minutes": 1 / 60,
        "h hr hrs hour hours hpi": 1,
        "d day days dpi": 24,
        "w wk wks week weeks wpi": 24 * 7,
        "m mo mos mon mth mths month months": 730.5,
        "y yr yrs year years": 8766,
    }
)
_COUNTERS = by_word({"c cyc cycle course": CYCLE, "v vis visit": VISIT})
_TOKEN = re.compile(r"[^\W\d_]+|[-+]?\d+(?:[.,]\d+)?(?:e[-+]\d+)?")
_TITLE_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_REDCAP_ARM = re.compile(r"[ _]arm[ _]\d+[a-z]?$| \(arm \d+:.*\)$")
_AFTER_NUMBER = re.compile(r"(?<=\d)(-|(st|nd|rd|th)(?![^\W_]))")  # as in 2-week and 2nd
_GLUED_HYPHEN = re.compile(r"(?<=[^\W\d_])-(?=-?\d)")
_HYPHEN_THAT_SEPARATES = re.compile(r"[^\W\d_]-(-|0+(?![\d.,]))")  # as in Day--7 and Day-0
_EXPONENT = re.compile(r"[-+]?[\d.,]+e[-+]\d+")
_SUFFIX_M = re.compile(r"(\d+)[ _]?m(?![^\W_])")


class UnknownOrderError(InputError):
    """The visits' names do not tell their order."""


def unclear(names: Sequence[str], why: str = "") -> UnknownOrderError:
    """Return the error which says that these names' order is unclear, and perhaps `why`."""
    return UnknownOrderError(
        f"the time order of {listing(names, 12)} is unclear{why}; give it with --visit-order, "
        "or leave a visit out with --ignore-visit"
    )


class Words(NamedTuple):
    """One visit's name, taken apart into numbers and words.

    Attributes:
        numbers: each with the word that it counts, such as ("week", 2).
        others: the words that are left.
        leading: those of them that come before any number.
        number_first: whether the name starts with a number.
    """

    numbers: list[tuple[str, float]]
    others: list[str]
    leading: list[str]
    number_first: bool


def parse(text: str) -> Words:
    """Split a `plain` name into its numbers and its other words.

    A number counts the unit after it, or else the word before it.

    >>> parse("visit 3 at 4 weeks").numbers
    [('visit', 3.0), ('weeks', 4.0)]
    """
    tokens = _TOKEN.findall(re.sub(r"\([^\d()]*\)", " ", text))  # a remark in brackets is no time
    words = {at: token for at, token in enumerate(tokens) if token.isalpha()}
    places = [at for at in range(len(tokens)) if at not in words]
    numbers = []
    for at in places:
        before, after = words.get(at - 1, ""), words.get(at + 1, "")
        # In `c1d15`, the unit after the 1 belongs to the next number.
        belongs_to_next = (before in HOURS_IN or before in _COUNTERS) and at + 2 in places
        counts_after = not before or (after in HOURS_IN and not belongs_to_next)
        label = words.pop(at + 1 if counts_after else at - 1, "")
        numbers.append((_COUNTERS.get(label, label), float(tokens[at].replace(",", "."))))
    leading = [word for at, word in words.items() if at < min(places, default=0)]
    return Words(numbers, list(words.values()), leading, number_first=0 in places)


def plain(name: str) -> str:
    """Return a name in lower case, without REDCap's arm or a hyphen that follows a number.

    The word "minus" and the minus sign become a hyphen, so one is left where it could be a minus.
    """
    text = _REDCAP_ARM.sub("", name.casefold().strip())
    text = _AFTER_NUMBER.sub(" ", text.replace("–", "-"))
    return re.sub(r"−|minus[ _]?", " -", text).strip()


def with_minus(text: str) -> str:
    """Make sure that a hyphen which is left is read as a minus, even in a name on its own."""
    return _GLUED_HYPHEN.sub(" -", text)


def settled(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the `plain` names with hyphens and `m` made unambiguous, and what was assumed."""
    assumed: list[str] = []
    texts = [plain(name) for name in names]
    texts = _settle_hyphens(texts, assumed)
    texts = _settle_minutes_or_months(texts, assumed)
    return texts, assumed


def shared_unit(names: Sequence[str]) -> float:
    """Return the days in the one unit that all names use, or 1 if they have several or none."""
    units = _units([*map(plain, names)])
    return units.pop() / 24 if len(units) == 1 else 1


def unit_of_title(title: str) -> float | None:
    """Return the days in the unit that a column's title names, or None.

    >>> [unit_of_title(title) for title in ("os_days", "PFS (weeks)", "timeWk", "time")]
    [1.0, 7.0, 7.0, None]
    """
    found = {HOURS_IN.get(word.lower()) for word in _TITLE_WORD.findall(title)} - {None}
    return found.pop() / 24 if len(found) == 1 else None  # type: ignore[operator]


def _numbers(texts: Sequence[str]) -> list[tuple[str, float]]:
    """Return the numbers in all these names, each as (the word that it counts, its value)."""
    return [pair for text in texts for pair in parse(text).numbers]


def _units(texts: Sequence[str]) -> set[float]:
    """Return the units of time that these names use, each as its length in hours."""
    return {HOURS_IN[label] for label, _ in _numbers(texts) if label in HOURS_IN}


def _settle_hyphens(texts: list[str], assumed: list[str]) -> list[str]:
    """Return the names with a space for each hyphen that is no minus, and add to `assumed`.

    `Day-7` is before day 0 beside `Day7`, and after it beside `Day-0` or only its like. Names that
    leave it open are refused.
    """
    glued = [text for text in texts if _GLUED_HYPHEN.search(text) and not _EXPONENT.fullmatch(text)]
    if not glued:
        return texts
    others = _numbers([*{*texts} - {*glued}])
    separates = any(map(_HYPHEN_THAT_SEPARATES.search, glued))
    if separates or not others:
        if not separates:
            assumed.append(f"the hyphen in {glued[0]!r} is no minus")
        spaced = {text: _GLUED_HYPHEN.sub(" ", text) for text in glued}
        return [spaced.get(text, text) for text in texts]
    counted = {HOURS_IN.get(label, label) for label, _ in _numbers(glued)}
    alike = any(HOURS_IN.get(label, label) in counted for label, _ in others)
    if not alike or (len(glued) > 1 and not any(number > 0 for _, number in others)):
        raise unclear(texts, f", since the hyphen in {glued[0]!r} may or may not be a minus")
    assumed.append(f"the hyphen in {glued[0]!r} is a minus")
    return texts


def _settle_minutes_or_months(texts: list[str], assumed: list[str]) -> list[str]:
    """Return the names with `min` for an `m` that means minutes, and add to `assumed`.

    `30m` is minutes beside hours, and `3m` is months beside weeks. Names that leave it open are
    refused.
    """
    amounts = [int(amount) for text in texts for amount in _SUFFIX_M.findall(text) if int(amount)]
    if not amounts:
        return texts
    units = _units(texts)
    like_minutes = max(amounts) >= 15 and all(amount % 5 == 0 for amount in amounts)
    if HOURS_IN["h"] in units and like_minutes:
        assumed.append("m is minutes")
        return [_SUFFIX_M.sub(r"\1 min", text) for text in texts]
    if HOURS_IN["h"] in units or (HOURS_IN["d"] in units and like_minutes):
        raise unclear(texts, ", since m could be minutes or months")
    return texts
