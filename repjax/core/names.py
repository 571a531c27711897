"""Names and words: making them, comparing them, and quoting them in messages."""

import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

Note = Callable[[str], None]

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d.", "missing"}
MISSING |= {"-", "--", "–", "—", ".", "?", r"\n", "undetermined"}


class DefaultMethod(str):
    """The name of the method that is used if nobody chose one, and if the responses allow it."""

    __slots__ = ()


REP: Any = DefaultMethod("rep")


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """Return `count` numbered names of equal width, such as g01, g02 and so on."""
    return tuple(f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1))


def words(*lines: str) -> set[str]:
    """Return the set of the words in `lines`, which spaces separate."""
    return set(" ".join(lines).split())


def simplified(text: str) -> str:
    """Return text without case, spaces or punctuation, for looking up words."""
    if text.isascii() and text.isalnum():
        return text.lower()
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def shared_start(texts: Sequence[str]) -> str:
    """Return the longest prefix that all the texts share."""
    return os.path.commonprefix(texts)  # noqa: RUF071  (characters are meant, not folders)


def shared_ending(texts: Sequence[str]) -> str:
    """Return the longest suffix that all the texts share."""
    return shared_start([text[::-1] for text in texts])[::-1]


def listing(names: Sequence[object], most: int = 6) -> str:
    """Quote the first `most` names for a message, and say how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(str(name)[:60]) for name in names[:most]) + more


def counted(count: int | np.integer, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def cell_text(cell: object) -> str:
    """Return a cell of any type as the text that a person would have written."""
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, timedelta):
        hours = cell.total_seconds() / 3600
        return f"{hours:.10g} hours" if hours % 24 else str(cell)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, float) and len(str(cell)) > 12 and _is_single_precision(cell):
        return str(np.float32(cell))  # 3.2, and not 3.200000047683716
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell)


def _is_single_precision(number: float) -> bool:
    """Return whether a number has only the digits of single precision."""
    return 1e-30 < abs(number) < 1e30 and float(np.float32(number)) == number
