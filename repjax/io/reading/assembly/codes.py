"""Numbers such as -999 and 99, which stand for a missing score or covariate."""

import math
import re

from repjax.core.names import cell_text, listing
from repjax.io.reading.options import Options
from repjax.io.reading.tables.table import Table

_CODE = re.compile(r"-1|-?(9+[6-9]?|8{2,}|7{2,}|6{3,})|-[78]|-?9+\.9+")
_SURE = 999  # so large a code needs few other values beside it
_CERTAIN = 9999  # and this one is too unlikely a value, however near they come
_GRADES = {0, 1, 2, 3, 4}
_FEW = 3


def missing_codes(table: Table, column: int, options: Options) -> set[str]:
    """The cells that look like a code, and lie far from the column's other values. With a note."""
    cells = {cell: table.number(cell) for cell in table.labels(column).names}
    numbers = {cell: n for cell, n in cells.items() if n is not None and not math.isnan(n)}
    codes = {
        cell: number
        for cell, number in numbers.items()
        if _CODE.fullmatch(cell_text(number))
        and not (options.keeps(cell) or options.keeps(cell_text(number)))
    }
    others = {number for cell, number in numbers.items() if cell not in codes}
    found = {cell for cell, code in codes.items() if _is_apart(code, others)}
    if found:
        options.note(
            f"{table.name}: took {listing(sorted(found))} in {table.header[column]!r} as a code "
            "for missing, since it is far from the other values (see --keep)"
        )
    return found


def _is_apart(code: float, others: set[float]) -> bool:
    """Below 0 where no other value is, or farther from them than they are from each other."""
    low, high = min(others, default=0), max(others, default=0)
    if code == -1:
        return low > 0 and len(others) >= _FEW
    if code < 0 <= low and (len(others) > 1 or code <= -99):
        return True
    if abs(code) >= _CERTAIN or (abs(code) >= 9 and len(others) > 1 and others <= _GRADES):
        return not low <= code <= high
    if 9 < code < 99 and code < 4 * high:  # 88 may be a score out of 100
        return False
    can_tell = abs(code) >= _SURE or (abs(code) > 9 and len(others) >= _FEW)
    return can_tell and max(low - code, code - high) > high - low
