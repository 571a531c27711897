"""Sequencing depth in counts that are not normalised. `x` is `[patient, gene, visit]`."""

import numpy as np

_MIN_GENES = 20  # the mean of fewer is their biology as much as their depth
_MIN_SPREAD = 1.1  # of the totals, from the lowest tenth of the samples to the highest
_MIN_VARIANCE_RATIO = 4  # of the samples' means, over what independent genes would give
_SURVEYED = 2000  # genes are enough to tell what kind the values are


def survey(x: np.ndarray) -> np.ndarray:
    """`[sample, gene]`, for the measured samples and genes from all over the cohort."""
    some = x[:, :: x.shape[1] // _SURVEYED + 1].swapaxes(1, 2)
    return some[~np.isnan(some).all(axis=2)]


def are_counts(x: np.ndarray) -> bool:
    """Whether the values are whole reads, or a quantifier's estimates of them."""
    values = survey(x)
    values = values[~np.isnan(values)]
    if x.shape[1] < _MIN_GENES or not values.size or values.min() < -1e-6:
        return False
    estimated = values.min() < 1e-6 and values.max() >= 1000
    return bool(estimated or np.abs(values - np.rint(values)).max() < 1e-6)


def is_uneven(x: np.ndarray) -> bool:
    """Whether the samples' totals differ, and do so through all genes together."""
    counts = survey(x)
    low, high = np.quantile(np.nanmean(counts, axis=1), [0.1, 0.9])
    logs = np.log1p(counts[:, ~np.isnan(counts).all(axis=0)])
    logs -= np.nanmean(logs, axis=0)
    by_chance = np.nanvar(logs) / logs.shape[1]
    together = np.nanmean(logs, axis=1).var() > _MIN_VARIANCE_RATIO * by_chance
    return bool(high > _MIN_SPREAD * low and together)


def mean_log(x: np.ndarray) -> np.ndarray:
    """`[patient, visit]`: a measure of depth that needs no other sample."""
    measured = (~np.isnan(x)).sum(axis=1)
    return np.nansum(np.log1p(x), axis=1) / np.where(measured, measured, np.nan)
