"""Merge technical replicates, and find the column that tells repeated rows apart."""

import shlex

import numpy as np
import pandas as pd

from repjax.core.names import listing
from repjax.study.reading.options import Replicates
from repjax.study.reading.tables.table import Table

REMEDY = "merge technical replicates with --replicates sum (for counts) or --replicates mean"
_MOST_CHECKED = 1_000_000
_MOST_COLUMNS = 100
_MOST_KINDS = 6


def merged(values: np.ndarray, starts: np.ndarray, how: Replicates) -> np.ndarray:
    """Return the sum or the mean of the rows from each of the `starts` to the next.

    Missing values are skipped. The result is NaN where all are missing.
    """
    count = np.add.reduceat(~np.isnan(values), starts, dtype=int)
    total = np.add.reduceat(np.nan_to_num(values), starts)
    divisor = count if how == "mean" else 1
    return total / np.where(count, divisor, np.nan)


def advice_on_repeats(table: Table, rows: np.ndarray, place: np.ndarray) -> str:
    """Return advice to choose among repeated rows with `--where`, or "" if no column would do.

    Such a column has few distinct cells, which differ between most `rows` that share a `place`.
    """
    shared = pd.Series(place).duplicated(keep=False).to_numpy()
    rows, place = rows[shared][:_MOST_CHECKED], place[shared][:_MOST_CHECKED]
    places = len(np.unique(place))
    for column in table.present_columns()[:_MOST_COLUMNS]:
        labels = table.rows(rows).labels(column)
        kinds = pd.Series(labels.codes).groupby(place).nunique()
        has_few_kinds = len(labels.names) <= min(_MOST_KINDS, len(rows) - 1)
        if has_few_kinds and np.sum(kinds > 1) >= 0.9 * places:
            title = table.titles([column])[0]
            where = shlex.quote(f"{title}={labels.names[0]}")
            return (
                f"the column {title!r} tells them apart ({listing(labels.names)}), so keep one "
                f"with --where {where}; or "
            )
    return ""
