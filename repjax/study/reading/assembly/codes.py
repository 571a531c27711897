"""Recognise numbers such as -999 and 99, which stand for a missing value."""

import math
import re

import numpy as np

from repjax.core.names import cell_text, counted, listing
from repjax.study.reading.options import Options
from repjax.study.reading.tables.table import Table

_CODE = re.compile(r"-1|-?(9+[6-9]?|8{2,}|7{2,}|6{3,})|-[78]|-?9+\.9+")
_AFTER_MINUS_ONE = range(-6, -1)  # questionnaires count down their reasons for a gap
_IN_GENES = -99, -999, -9999, -99999
_SURE = 999  # so large a code needs few other values beside it
_CERTAIN = 9999  # and this one is too unlikely a value, however near they come
_GRADES = {0, 1, 2, 3, 4}
_FEW = 3


def missing_codes(table: Table, column: int, options: Options) -> set[str]:
    """Return, and note, the cells that look like a code and lie far from the column's others."""
    cells = {cell: table.number(cell) for cell in table.labels(column).names}
    numbers = {cell: n for cell, n in cells.items() if n is not None and not math.isnan(n)}
    codes = {
        cell: number
        for cell, number in numbers.items()
        if _CODE.fullmatch(cell_text(number))
        and not (options.keeps(cell) or options.keeps(cell_text(number)))
    }
    rest = {cell: number for cell, number in numbers.items() if cell not in codes}
    if -1 in codes.values() and all(n in _AFTER_MINUS_ONE or n > 6 for n in rest.values()):
        codes |= {cell: number for cell, number in rest.items() if number < 0}
    others = {number for cell, number in rest.items() if cell not in codes}
    found = {cell for cell, code in codes.items() if _is_apart(code, others)}
    if found:
        options.note(
            f"{table.name}: took {listing(sorted(found))} in {table.header[column]!r} as a code "
            "for missing, since it is far from the other values (see --keep)"
        )
    return found


def without_codes(values: np.ndarray, genes: list[str], options: Options) -> np.ndarray:
    """Return `values[sample, gene]` with codes such as -999 replaced by NaN, and note them.

    A sample that has nothing else stays as it is, for the checks to name it.
    """
    if not np.fmin.reduce(values, axis=None, initial=0) <= max(_IN_GENES):
        return values
    others = values[~np.isnan(values) & ~np.isin(values, _IN_GENES)]
    spread = {*np.quantile(others, [0, 0.5, 1])} if others.size else set()
    codes = [c for c in _IN_GENES if _is_apart(c, spread) and not options.keeps(str(c))]
    coded = np.isin(values, codes)
    coded &= ~(coded | np.isnan(values)).all(axis=1, keepdims=True)
    if not coded.any():
        return values
    found = [cell_text(code) for code in np.unique(values[coded])]
    genes = [genes[gene] for gene in np.flatnonzero(coded.any(axis=0))]
    options.note(
        f"took {listing(found)} as a code for missing, in {counted(int(coded.sum()), 'value')} "
        f"of {listing(genes)} (see --keep)"
    )
    return np.where(coded, np.nan, values)


def _is_apart(code: float, others: set[float]) -> bool:
    """Return whether a code lies too far from the `others` to be one of those values.

    Roughly, it is below 0 where no other value is, or farther from them than they are from each
    other.
    """
    low, high = min(others, default=0), max(others, default=0)
    if code == -1 or code in _AFTER_MINUS_ONE:
        return low > 0 and len(others) >= _FEW
    if code < 0 <= low and (len(others) > 1 or code <= -99):
        return True
    if abs(code) >= _CERTAIN or (abs(code) >= 9 and len(others) > 1 and others <= _GRADES):
        return not low <= code <= high
    if 9 < code < 99 and code < 4 * high:  # 88 may be a score out of 100
        return False
    can_tell = abs(code) >= _SURE or (abs(code) > 9 and len(others) >= _FEW)
    return can_tell and max(low - code, code - high) > high - low
