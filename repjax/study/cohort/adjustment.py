"""Adjustment for what belongs to each sample, such as its depth, batch or gaps.

These columns become terms of no-genes, the model without genes that a method has to beat.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from repjax.core.containers import columns_of
from repjax.core.labels import Matcher
from repjax.core.names import listing
from repjax.errors import InputError
from repjax.study.cohort import columns, meanings

# Names of a cohort's columns, or a mapping from names to `[patient, visit]`.
Adjust: TypeAlias = Any

DEPTH, LATENESS, EARLIER = AUTOMATIC = (
    "sequencing depth",
    "lateness against the schedule",
    "the response before the endpoint",
)
GAPS = "gaps"  # the name of each sample's share of missing genes, unless a column has it
_TELLING = 0.25  # the share of the response's variance


def automatic(
    depth: np.ndarray | None, lateness: np.ndarray | None, earlier: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Return the columns `[patient, visit]` that are adjusted for unasked, by name.

    Lateness counts only if it differs within some visit.
    """
    found = {} if depth is None else {DEPTH: depth}
    if lateness is not None and columns.changes(lateness.T):
        found[LATENESS] = lateness
    if earlier is not None and not np.isnan(earlier).all():
        found[EARLIER] = earlier
    return found


def without_drift(
    x: np.ndarray, y: np.ndarray, lateness: np.ndarray, train: np.ndarray
) -> np.ndarray:
    """Return `x[patient, visit, gene]` less each gene's linear drift over its sample's lateness.

    This is done only where lateness tells much of the response, in the `train`ing patients. Genes
    that repeat it then make a model surer than no-genes, which would look like skill.
    """
    used = np.isin(np.arange(len(x)), train)[:, None] & ~np.isnan(lateness) & (y != 0)

    def centred(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """Subtract the mean over the `counted` patients."""
        return values - np.sum(values, axis=0, where=counted) / counted.sum(axis=0).clip(1)

    late = np.nan_to_num(centred(lateness, used))
    own = late * used
    response = centred(y, used) * used
    if np.sum(own * response) ** 2 <= _TELLING * np.sum(own**2) * np.sum(response**2):
        return x
    measured = used[..., None] & ~np.isnan(x)
    products = np.sum(own[..., None] * centred(x, measured), axis=(0, 1), where=measured)
    squares = np.sum(own[..., None] ** 2 * measured, axis=(0, 1))
    return (x - late[..., None] * products / np.where(squares > 0, squares, np.inf)).astype(x.dtype)


def chosen(
    adjust: Adjust, known: Mapping[str, np.ndarray], x: np.ndarray, y: np.ndarray, matcher: Matcher
) -> dict[str, np.ndarray]:
    """Return the columns that `adjust` gives, or that it names among the `known` ones.

    A column that cannot be adjusted for is refused.
    """
    if (given := columns_of("adjust", adjust)) is not None:
        found = {}
        for name, values in given.items():
            matched = matcher.match(f"adjust[{name!r}]", values, "patient", "visit")
            found[name] = columns.as_column(name, matched, y.shape)
    else:
        found = dict(_find_column(name, known, x) for name in _names(adjust))
    for name, column in found.items():
        _check_adjustable(name, column, y)
    return found


def _names(adjust: Adjust) -> list[str]:
    """Return the column names in `adjust`, which is a list or comma-separated text."""
    names = adjust.split(",") if isinstance(adjust, str) else adjust
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            "adjust takes the names of a cohort's columns, or a dict such as "
            f"{{'batch': batch[patient, visit]}}, not a {type(adjust).__name__} of values"
        )
    return [name.strip() for name in names if name.strip()]


def _find_column(
    name: str, known: Mapping[str, np.ndarray], x: np.ndarray
) -> tuple[str, np.ndarray]:
    """Return the title and values of the column `name`, in any case, or the share of gaps."""
    for title in name, *known:
        if title in known and title.casefold() == name.casefold():
            return title, known[title]
    if name.casefold() == GAPS:
        return GAPS, columns.share_of_gaps(x)
    raise InputError(
        f"there is no column {name!r} to adjust for; --adjust can be {listing([*known, GAPS], 25)}"
    )


def _check_adjustable(name: str, column: np.ndarray, y: np.ndarray) -> None:
    """Refuse to adjust for a column that is empty, a clinical outcome or an identifier."""
    if not columns.recorded(column).any():
        raise InputError(f"{name!r} has no values, so it cannot be adjusted for")
    if meanings.is_outcome(name, column, y):
        raise InputError(
            f"{name!r} looks like a clinical outcome, so adjusting for it at each visit would "
            "give the response away. Use --covariates for its value at the first visit; or if it "
            "does tell how samples were processed, put 'batch' or 'quality' in its name"
        )
    if columns.is_identifier(column):
        raise InputError(
            f"{name!r} has a category for nearly every sample or patient "
            f"({listing(columns.levels_of(column).tolist(), 3)}), so it cannot be adjusted for; "
            "if it is a number, correct or empty the cells that are not"
        )


def terms(adjusted: Mapping[str, np.ndarray], sampled: np.ndarray) -> np.ndarray:
    """Encode the adjusted columns as the regressors of no-genes, `[patient, visit, term]`."""
    found = []
    for name, column in adjusted.items():
        if name == EARLIER:
            found.append(_course_so_far(column))
            continue
        # Depth is measured anew in each split, and must have the same terms in all of them.
        values = column[..., None] if name in AUTOMATIC else columns.encoded(column)
        latest, mean = _history(values, sampled)
        found += [latest, mean] if name in AUTOMATIC or columns.changes(column) else [latest]
    return np.concatenate(found, axis=2)


def _course_so_far(scores: np.ndarray) -> np.ndarray:
    """Return the first score, the latest and their mean at each visit, and whether there is none.

    A score that nobody took is no gap: the clinic did not know it either.
    """
    known = ~np.isnan(scores)
    first = np.take_along_axis(scores, known.argmax(axis=1)[:, None], axis=1)
    course = np.dstack([np.broadcast_to(first, scores.shape), *_history(scores[..., None], known)])
    is_unknown = ~np.maximum.accumulate(known, axis=1)[..., None]
    return np.dstack([np.where(is_unknown, 0, course), is_unknown])


def _history(values: np.ndarray, sampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the latest sample's `values[patient, visit, term]` at each visit, and their mean.

    The mean is over the samples so far. A method remembers the genes of earlier samples, so
    no-genes must remember their batches.
    """
    values = np.where(sampled[..., None], values, np.nan)
    latest = np.maximum.accumulate(np.where(sampled, np.arange(sampled.shape[1]), 0), axis=1)
    count = (~np.isnan(values)).cumsum(axis=1)
    mean = np.nancumsum(values, axis=1) / np.where(count, count, np.nan)
    return np.take_along_axis(values, latest[..., None], axis=1), mean
