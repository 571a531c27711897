"""Numbers and missing values, as people write them."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d.", "missing"}
MISSING |= {"-", "--", "–", "—", ".", "?", r"\n"}


def _pattern(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), "[" + (",", ".")[decimal == ","] + "' \xa0\u202f’]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+−]?\d+)?", re.ASCII)


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that fits it."""
    digits = text.replace("−", "-")
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", digits).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def parse_number(text: str, decimal: str | None) -> float | None:
    """NaN for a missing value, and None for what is no number or could be two.

    With no `decimal` known, 1.234 has a decimal point, and 1,234 could be either.
    """
    if text.casefold() in MISSING:
        return np.nan
    found = readings(text)
    if not decimal:
        return None if "," in text and len(found) > 1 else found.get(".", found.get(","))
    return found.get(decimal)


def guess_decimal(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that most unambiguous cells use. Failing those, semicolons suggest a comma."""
    votes = Counter(next(iter(found)) for cell in cells if len(found := readings(cell)) == 1)
    return votes.most_common(1)[0][0] if votes else "," if delimiter == ";" else None
