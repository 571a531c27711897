"""Turn words and scores into good (+1), poor (-1) and unknown (NaN)."""

import operator
import re
from collections.abc import Sequence

import numpy as np

from repjax.errors import InputError
from repjax.io.numbers import MISSING, parse_number
from repjax.io.source import Note
from repjax.io.table import Table, listing, simplified

_GOOD = "good goodresponder goodresponse responder responders response responded responsive r yes y"
_GOOD += " true sensitive remission cr pr completeresponse partialresponse"
_POOR = "poor poorresponder poorresponse bad badresponder nonresponder nonresponders nonresponse"
_POOR += " noresponse nonresponsive nr no n false resistant pd progression progressivedisease"
_WORDS = dict.fromkeys(_GOOD.split(), 1.0) | dict.fromkeys(_POOR.split(), -1.0)
_UNKNOWN = MISSING | {"unknown", "not evaluable", "ne"}
_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


def read_responses(table: Table, column: int | None, good: Sequence[str], note: Note) -> np.ndarray:
    """A response for each row. `good` names the good values, or is a threshold such as <=250."""
    if column is None:
        return np.full(len(table.frame), np.nan)
    labels = table.labels(column)
    known = [name for name in labels.names if name.casefold() not in _UNKNOWN]
    numbers = {name: parse_number(name, table.decimal) for name in known}

    if threshold := re.fullmatch(r"([<>]=?) *(.*)", ",".join(good)):
        limit = parse_number(threshold[2], None)
        if limit is None or np.isnan(limit):
            raise InputError(f"--good takes a threshold such as '<=250', not {threshold[0]!r}")
        passes = _COMPARISONS[threshold[1]]
        codes = {n: 1.0 if passes(x, limit) else -1.0 for n, x in numbers.items() if x is not None}
        remedy = "is not a number, so the threshold cannot apply; correct or empty the cell"
    elif good:
        wanted = {word.casefold() for word in good} | {parse_number(word, ".") for word in good}
        codes = {
            n: 1.0 if {n.casefold(), numbers[n] or n} & wanted - {None} else -1.0 for n in known
        }
        codes |= {name: 1.0 for name in known if numbers[name] == 0 and 0 in wanted}
        poor = [name for name in known if codes[name] < 0]
        if len(poor) == len(known) > 1:
            raise InputError(
                f"{table.name}: no response is {listing(good)}; --good can be {listing(known)}"
            )
        note(f"{table.name}: counted as poor: {listing(poor, 12) or 'nothing'}")
    else:
        digits: dict[float | None, float] = {1: 1.0, (0 if 0 in numbers.values() else -1): -1.0}
        meanings = {n: _WORDS.get(simplified(n)) or digits.get(numbers[n]) for n in known}
        codes = {name: code for name, code in meanings.items() if code}
        remedy = (
            f"is not a known response (the column has {listing(known)}); name the good value with "
            "--good, or give a threshold such as --good '<=250'"
        )
    if strange := [name for name in known if name not in codes]:
        row = labels.first_row(labels.names.index(strange[0]))
        raise table.error(row, column, f"{listing(strange[:1])} {remedy}")
    return np.array([codes.get(name, np.nan) for name in labels.names])[labels.codes]
