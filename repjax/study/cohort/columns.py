"""Columns: what is recorded of each sample besides its genes, such as a batch or RNA quality.

A column is `[patient, visit]`: floats with NaN for a gap, or text with "" for one.
"""

from typing import Any

import numpy as np

from repjax.core.containers import as_cells
from repjax.errors import InputError
from repjax.study.cohort.covariates import as_numbers, as_texts

_FEW_LEVELS = 12
_BARCODE = 10_000  # whole numbers as large as this, which patients share, name a chip or a day


def as_column(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Make a column of numbers or categories `[patient, visit]`, or `[patient]` for all visits."""
    array = as_cells(repr(name), values)
    if array.shape not in (shape, shape[:1]):
        raise InputError(
            f"{name!r} must be [patient, visit], of shape {shape}, or have one value for each "
            f"patient; it has shape {array.shape}"
        )
    if array.dtype.kind in "biuf":
        column = array.astype(float)
    else:
        texts = as_texts(array.ravel())
        numbers = as_numbers(texts)
        column = (_in_one_spelling(texts) if numbers is None else numbers).reshape(array.shape)
    return np.broadcast_to(column.reshape(len(column), -1), shape).copy()


def _in_one_spelling(texts: list[str]) -> np.ndarray:
    """Give texts that differ only in case the spelling of the first among them."""
    spellings = {text.casefold(): text for text in reversed(texts)}
    return np.array([spellings[text.casefold()] for text in texts])


def is_text(column: np.ndarray) -> bool:
    """Return whether a column's values are words, and not numbers."""
    return column.dtype.kind == "U"


def recorded(column: np.ndarray) -> np.ndarray:
    """Return the mask of where a column has a value."""
    return column != "" if is_text(column) else np.isfinite(column)


def only_at(column: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return the column with a gap wherever `kept` is false."""
    return np.where(kept, column, "" if is_text(column) else np.nan)


def levels_of(column: np.ndarray) -> np.ndarray:
    """Return a column's distinct values, sorted and without gaps."""
    return np.unique(column[recorded(column)])


def changes(column: np.ndarray) -> bool:
    """Return whether some patient has two different values in the column."""
    known = recorded(column)
    first = np.take_along_axis(column, known.argmax(axis=1)[:, None], axis=1)
    return bool((known & (column != first)).any())


def is_categorical(column: np.ndarray) -> bool:
    """Return whether a column holds categories, and not amounts.

    Text does, and so do whole numbers that patients share as they share a batch's number.

    >>> is_categorical(np.array([[1.0, 2], [1, 2]])), is_categorical(np.array([[7.5, 8], [9, 8]]))
    (True, False)
    """
    if is_text(column):
        return True
    known = recorded(column)
    levels, codes = np.unique(column[known], return_inverse=True)
    if not levels.size or (levels != np.rint(levels)).any():
        return False
    holders = len(np.unique(np.nonzero(known)[0] * len(levels) + codes))
    counts_up = levels[0] in (0, 1) and levels[-1] <= 1.25 * len(levels)
    are_labels = len(levels) <= _FEW_LEVELS or counts_up or levels[0] >= _BARCODE
    return bool(are_labels and holders >= 2 * len(levels))


def is_identifier(column: np.ndarray) -> bool:
    """Return whether a column is text that tells nearly all patients, or samples, apart."""
    if not is_text(column):
        return False
    known = recorded(column)
    holders = known.sum() if changes(column) else known.any(axis=1).sum()
    return bool(len(levels_of(column)) > 0.75 * holders)


def encoded(column: np.ndarray) -> np.ndarray:
    """Encode a column as `[patient, visit, term]`: a number as it is, or one-hot categories.

    A sample with no category is in one of its own, since such samples often belong together.
    """
    if not is_categorical(column):
        return only_at(column, recorded(column))[..., None]
    return (column[..., None] == levels_of(column)).astype(float)


def share_of_gaps(x: np.ndarray) -> np.ndarray:
    """Return the column of the share of genes that each sample of `x[patient, gene, visit]` lacks.

    It is NaN at a visit with no sample.
    """
    share = np.isnan(x).mean(axis=1)
    return np.where(share < 1, share, np.nan)
