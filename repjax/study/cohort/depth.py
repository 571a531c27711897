"""Sequencing depth in counts that are not normalised. `x` is `[patient, gene, visit]`."""

import re
from collections.abc import Sequence

import numpy as np

_MIN_GENES = 20  # the mean of fewer is their biology as much as their depth
_PANEL = 100  # fewer features may be an immunoassay's, and are no quantifier's
_FEW_READS = 10
_INTENSITY = 1000  # some gene of any sequenced sample has fewer reads
_ANALYTE = re.compile(
    r"(?i)(\b|_)(il[\W_]?\d|tnf|ifn|tgf|vegf|pdgf|[ef]gf|mcp|mip|ip[\W_]?10|rantes|eotaxin"
    r"|(g|gm|m)[\W_]?csf|(cc|cxc)l\d|[pnuµμm]g[\W_]?[md]?l\b|mfi)|kine|interleukin|analyte"
)
_MIN_SPREAD = 1.1  # of the totals, from the lowest tenth of the samples to the highest
_MIN_VARIANCE_RATIO = 4  # of the samples' means, over what independent genes would give
_MIN_SLOPE = 0.6
_MOST_CHECKED = 2000  # genes are enough to tell what kind the values are


def subsample(x: np.ndarray) -> np.ndarray:
    """Return a subset `[sample, gene]` to check: the measured samples, and evenly spaced genes."""
    some = x[:, :: x.shape[1] // _MOST_CHECKED + 1].swapaxes(1, 2)
    return some[~np.isnan(some).all(axis=2)]


def are_counts(x: np.ndarray, genes: Sequence[str]) -> bool:
    """Return whether the values are whole reads, or a quantifier's estimates of them.

    Concentrations and intensities may be whole or zero too. The first are known by a small
    panel's names, and the second by having no small value.
    """
    values = subsample(x)
    values = values[~np.isnan(values)]
    if len(genes) < _MIN_GENES or not values.size or values.min() < -1e-6:
        return False
    least = values[values > 1e-6].min(initial=np.inf)
    are_whole = np.abs(values - np.rint(values)).max() < 1e-6 and least < _INTENSITY
    if len(genes) < _PANEL:
        return bool(are_whole and sum(bool(_ANALYTE.search(g)) for g in genes) < len(genes) / 3)
    return bool(are_whole or (values.min() < 1e-6 and least < _FEW_READS and values.max() >= 1000))


def is_uneven(x: np.ndarray) -> bool:
    """Return whether the samples' totals differ, and do so through most genes together."""
    counts = subsample(x)
    low, high = np.quantile(np.nanmean(counts, axis=1), [0.1, 0.9])
    logs = np.log1p(counts[:, (counts > 0).any(axis=0)])
    if high <= _MIN_SPREAD * low or not logs.size:
        return False
    means = np.nanmean(logs, axis=0)
    logs = np.nan_to_num(logs - means)[:, means >= np.median(means)]  # low genes show no depth
    common = logs.mean(axis=1)
    beyond_chance = common.var() > _MIN_VARIANCE_RATIO * logs.var() / logs.shape[1]
    # The genes' slopes on their mean average 1. Under a signature, most would be near 0.
    return bool(beyond_chance and np.median(common @ logs) > _MIN_SLOPE * (common @ common))


def mean_log(x: np.ndarray) -> np.ndarray:
    """Return each sample's mean of log(1 + count), as `[patient, visit]`.

    This is a measure of depth that needs no other sample.
    """
    measured = (~np.isnan(x)).sum(axis=1)
    return np.nansum(np.log1p(x), axis=1) / np.where(measured, measured, np.nan)
