"""Numbers and missing values, as people write them."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice

import numpy as np

from repjax.core.names import MISSING

_ENOUGH_VOTES = 100
_PLAIN_SIGNS = str.maketrans("−－．０１２３４５６７８９", "--.0123456789")
# Such as #DIV/0!, in any language; and LibreOffice's Err:502.
SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#N[VB]|#N/[DB]|Err:\d{3}")
_TAGGED_GAP = re.compile(r"\.[a-zA-Z_]|NA\([a-z]\)")  # SAS's, Stata's and haven's
# A share or a concentration. A dose, a length or a time is more often a fact about the patient.
_AMOUNT = r"[fpnuµμmk]?(?:g|mol|eq|I?U)|cells|copies|AU|[x×*] ?10[\^e*]?\d+"
_WITH_UNIT = re.compile(
    rf"(.*?\d)\s*(%|(?-i:[fpnuµμm]M)|(?:{_AMOUNT})?/[nuµμmd]?L|mm/h)", re.IGNORECASE
)
SAS_ZERO = 5.39e-79, 5.41e-79  # pandas reads a 0 in a transport file as 16⁻⁶⁵
_SAS_ZERO_TEXT = re.compile(r"5\.(4|39\d*)[eE]-0?79")


def _number_pattern(decimal: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, and perhaps with thousands marks."""
    point = re.escape(decimal)
    other_mark = "." if decimal == "," else ","
    group = "[" + other_mark + "' \xa0\u202f’]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {decimal: _number_pattern(decimal) for decimal in ".,"}


def readings(text: str) -> dict[str, float]:
    """Return the value of `text` under each decimal mark that fits it; empty if it is no number."""
    text = text if text.isascii() else text.translate(_PLAIN_SIGNS)
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def is_missing(text: str) -> bool:
    """Return whether a cell says that it has no value, or a spreadsheet failed to compute one."""
    is_coded = SPREADSHEET_ERROR.fullmatch(text) or _TAGGED_GAP.fullmatch(text)
    return text.casefold() in MISSING or bool(is_coded)


def split_unit(text: str) -> tuple[str, str]:
    """Return a cell without its unit, and the unit: a share's or a concentration's, or else "".

    >>> split_unit("44.5 %"), split_unit("12pg/mL"), split_unit("10 mg")
    (('44.5', '%'), ('12', 'pg/mL'), ('10 mg', ''))
    """
    found = _WITH_UNIT.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def is_measurement(text: str) -> bool:
    """Return whether a cell is a number, with or without a unit."""
    return bool(readings(text) or readings(split_unit(text)[0]))


def with_true_zeros(cells: list[str]) -> list[str]:
    """Return the cells with "0" in place of `SAS_ZERO`, which is how pandas misreads SAS's 0."""
    return [
        "0" if cell.endswith("79") and _SAS_ZERO_TEXT.fullmatch(cell) else cell for cell in cells
    ]


def parse_number(text: str, decimal: str | None, usual: str = ".") -> float | None:
    """Return a cell's number: NaN if it is missing, and None if it is no number or could be two.

    With no `decimal` known, the `usual` mark is trusted: 1.234 is a fraction, and 1,234 is unclear.
    """
    if is_missing(text):
        return np.nan
    found = readings(text)
    if decimal:
        return found.get(decimal)
    if len(set(found.values())) == 1:
        return found.popitem()[1]
    return found.get(usual) if usual in text else None


def guess_decimal(cells: Iterable[str]) -> str | None:
    """Return the commonest decimal mark among cells that can be read only one way, or None."""
    marked = (split_unit(cell)[0] for cell in cells if "." in cell or "," in cell)
    decisive = (next(iter(found)) for cell in marked if len(found := readings(cell)) == 1)
    votes = Counter(islice(decisive, _ENOUGH_VOTES))
    return votes.most_common(1)[0][0] if votes else None
