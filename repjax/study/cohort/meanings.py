"""Guess what a column means: above all, how a sample was processed or how the patient fared.

The two call for opposite treatment, and the numbers alone cannot always tell them apart.
"""

import re

import numpy as np

from repjax.core.names import words
from repjax.study.cohort import columns

_TECHNICAL = words(
    "batch plate flowcell flow lane run chip slide array sentrix cartridge kit lot pool",
    "site center centre hospital lab laboratory operator technician machine instrument scanner",
    "sequencer platform protocol extraction prep library lib rin rqn din dv quality qc integrity",
    "degradation pmi storage freezer shipment depth reads mapped mapping duplication gaps",
    "injection",
)
_OUTCOMES = words(
    "response responder responders nonresponder resp outcome remission relapse recist bor",
    "survival pfs os dfs efs died death dead alive progression event status benefit improvement",
    "improved recovered cured score severity activity symptom symptoms",
)
# Measures of disease: a covariate at the first visit, and an outcome at any later one.
_MEASURES = words(
    "crp esr das cdai sdai pcdai pucai mayo edss pasi hamd madrs sledai nugent fcp",
    "calprotectin psa viral tumor tumour pain fever bmi weight dose",
)
_SCALES = _MEASURES | words("score severity activity symptom symptoms")
_AT_BASELINE = words("baseline base bl pre initial entry screening start")
_AT_ZERO = re.compile(r"(?<![\d.])0$")
_UNIT = "d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?"
_LATER = re.compile(
    rf"\b([1-9]\d* ({_UNIT})|({_UNIT}|v|visit|cycle) 0*[1-9]\d*)\b"
    r"|\b(post(?! ?(meno|code))|after|final|eot|eos|follow ?up|change|chg|delta|best|worst|nadir)\b"
)
_FAMILIES = words(
    "family fam fid pedigree sibship sibling siblings twin twins household litter cage"
)
_DURATIONS = words(
    "time day days week weeks month months year years survival os pfs dfs efs rfs ttp tte futime",
    "followup duration aval",
)
_ARMS = words("arm arms treatment trt tx drug therapy regimen intervention group cohort condition")
# A 1 in such a column is a harm, or else it is a survival analysis's mark of an event.
_HARM_STEMS = (
    "death|dead|died|deceas|mortal|fatal|expired|relaps|recur|progress|reject|fail|toxic|advers"
    "|flare|resist|refract|metasta|exacerb|complicat|infect|hospitali[sz]|readmi|worse|deteriorat"
    "|bleed|stroke|sepsis|event|censor|dropout|discontinu|non? ?resp|not resp|re[zc]idiv|verstorben"
)
_HARM_WORDS = (
    "loss|lost|poor|bad|severe|nr|pd|s?ae|irae|dlt|mace|[ac]?gvhd|dth(fl)?|cnsr|vital|tod"
    "|tox|icu|os|[pder]fs"
)
_HARM = re.compile(rf"{_HARM_STEMS}|\b({_HARM_WORDS})\b")
_NO_HARM = re.compile(
    rf"({_HARM.pattern})\w* ?free|\b(no|non|not|without|free of) ({_HARM.pattern})|prevent"
)
_NO_EVENT = re.compile(
    r"cnsr|cens|alive|living|surviv(e|or|ing)|ongoing|free$|\bfree of"
    rf"|\b(no|non|not|without) ({_HARM.pattern})"
)
_LEGEND_OF_ZERO = re.compile(r"\b0 *[=:][^,;/)\d]*")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_WORD_OR_NUMBER = re.compile(rf"{_WORD.pattern}|\d+")
_CODE = re.compile(r"[A-Ea-e]|.*\d.*")  # Y and N, R and P, or F and M would mean something


def _has_word(title: str, vocabulary: set[str]) -> bool:
    return not vocabulary.isdisjoint(map(str.lower, _WORD.findall(title)))


def names_a_technicality(title: str) -> bool:
    """Return whether a title names a sample's processing, as `Flow cell` or `RIN score` does."""
    return _has_word(title, _TECHNICAL)


def names_a_harm(title: str) -> bool:
    """Return whether a yes under this title is likely to be bad news.

    >>> [names_a_harm(title) for title in ("graft_death", "OS status", "relapse-free", "response")]
    [True, True, False, False]
    """
    text = " ".join(_WORD.findall(_LEGEND_OF_ZERO.sub("", title))).lower()
    return bool(_HARM.search(_NO_HARM.sub("", text)))


def names_a_later_value(title: str) -> bool:
    """Return whether a title says that its values are from after the start, as an outcome's are.

    >>> [names_a_later_value(title) for title in ("HAQ.6M", "pain_wk12", "HAQ.0M", "run_day2")]
    [True, True, False, False]
    """
    text = " ".join(_WORD_OR_NUMBER.findall(title)).lower()
    return bool(_LATER.search(text)) and not names_a_technicality(title)


def says_no_event(title: str) -> bool:
    """Return whether a yes under this title may mean that the event has not happened.

    >>> [says_no_event(title) for title in ("CNSR", "survived", "relapse_free", "survival_status")]
    [True, True, True, False]
    """
    return bool(_NO_EVENT.search(" ".join(_WORD.findall(title)).lower()))


def numbers_the_rows(title: str, column: np.ndarray) -> bool:
    """Return whether a column is a serial number of samples or patients, but not a run's order."""
    if columns.is_text(column) or names_a_technicality(title):
        return False
    if not columns.changes(column):
        column = np.fmax.reduce(column, axis=1)[:, None]
    levels = columns.levels_of(column)
    if len(levels) < max(columns.recorded(column).sum(), 3) or (levels != np.rint(levels)).any():
        return False
    rises = all((np.diff(visit[~np.isnan(visit)]) > 0).all() for visit in column.T)
    return rises or levels[-1] - levels[0] < 1.25 * len(levels)


def names_an_arm(title: str) -> bool:
    """Return whether a title names a trial's arm, as `Treatment arm` does."""
    return _has_word(title, _ARMS) and not _has_word(title, _OUTCOMES | {"age", "blood"})


def is_technical(title: str, column: np.ndarray) -> bool:
    """Return whether a column tells how samples were processed.

    Its title may say so, or else its categories are mere codes such as A and B, or 1 and 2.
    """
    if names_a_technicality(title):
        return True
    levels = columns.levels_of(column)
    if columns.is_text(column):
        return all(map(_CODE.fullmatch, levels))
    return len(levels) == 2 and levels.max() > 1


def is_outcome(title: str, column: np.ndarray, y: np.ndarray) -> bool:
    """Return whether a column is a clinical outcome.

    Its title may say so, or else it is the response in other words, or the score behind it.
    """
    if names_a_technicality(title):
        return False
    if _has_word(title, _OUTCOMES) or (_has_word(title, _MEASURES) and columns.changes(column)):
        return True
    return not is_technical(title, column) and _gives_away(column, y)


def has_a_baseline(title: str, column: np.ndarray, y: np.ndarray) -> bool:
    """Return whether a column measures the disease, at each visit or at the start.

    The response itself does not count.
    """
    if columns.is_text(column) or not _has_word(title, _SCALES) or _gives_away(column, y):
        return False
    if names_a_baseline(title):
        return not names_a_technicality(title)
    return is_outcome(title, column, y) and columns.changes(column)


def names_a_baseline(title: str) -> bool:
    """Return whether a title is such as `das_baseline` or `pain score 0`."""
    is_first = _has_word(title, _AT_BASELINE) or bool(_AT_ZERO.search(title))
    return is_first and _has_word(title, _SCALES)


def names_a_family(title: str) -> bool:
    """Return whether a title names a group of relatives, as `Family ID` or `twin pair` does."""
    return _has_word(title, _FAMILIES) and not _has_word(title, {"history", "size", "income"})


def names_a_time(title: str) -> bool:
    """Return whether a title names a duration, as `os_days` or `Time to relapse` does."""
    return _has_word(title, _DURATIONS)


def names_an_event(title: str) -> bool:
    """Return whether a title names a survival event, as `died`, `PFS status` or `CNSR` does."""
    return names_a_harm(title) or _has_word(title, {"status", "alive", "cens"})


def _gives_away(column: np.ndarray, y: np.ndarray) -> bool:
    """Return whether a column's values part the good responses from the poor ones exactly."""
    known = columns.recorded(column)
    good, poor = np.unique(column[known & (y > 0)]), np.unique(column[known & (y < 0)])
    if not (good.size and poor.size):
        return False
    if columns.is_categorical(column):
        return good.size == poor.size == 1 and good[0] != poor[0]
    return bool(good[-1] < poor[0] or poor[-1] < good[0])
