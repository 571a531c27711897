"""The samples that the gene tests can use."""

import logging
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from repjax.core.names import listing
from repjax.methods.covariates import are_common
from repjax.search.folds import Labels
from repjax.study.arrays import Arrays
from repjax.study.audit.scales import quantiles
from repjax.study.cohort.covariates import column_names
from repjax.study.groups import Clusters, groups_of
from repjax.study.skew import with_normal_scores

_USUAL = 0.9  # the share of deviations, and of samples, that count as ordinary
_BOUND = 4.0  # times the usual deviation, past which a value says no more: 6.6 SD if it is normal
_FAILED = 4.0  # times the usual distance from the other samples, past which a sample has failed


class ComparedSamples(NamedTuple):
    """The expression, responses and covariates that a gene test compares at each visit.

    Attributes:
        x: `[patient, visit, gene]`, NaN for a gap and for a sample that cannot be used.
        y: `[patient, visit]`, higher for a better response, and NaN for unknown.
        covariates: `[patient, visit, column]`, standardised; known wherever `x` is.
        unit: for each patient, the number of their family, or else one of their own.
    """

    x: np.ndarray
    y: np.ndarray
    covariates: np.ndarray
    unit: np.ndarray

    @property
    def taken(self) -> np.ndarray:
        """The mask `[patient, visit]` of the visits that have a sample."""
        return ~np.isnan(self.x).all(axis=2)

    @property
    def tested(self) -> np.ndarray:
        """The mask `[patient, visit]` of the samples that have a response to compare with."""
        return self.taken & ~np.isnan(self.y)

    @property
    def baseline(self) -> int:
        """The index of the first visit that has at least half as many samples as the fullest."""
        attendance = self.taken.sum(axis=0)
        return int(np.argmax(attendance >= attendance.max() / 2))


def usable_samples(arrays: Arrays, groups: Labels | None) -> ComparedSamples:
    """Return the samples that have not failed and whose covariates are known.

    The values are deviations from their visit's median, with extreme ones clipped. To fill a
    covariate's gaps instead would let through the genes that only mirror it.
    """
    x = np.array(arrays.x, float)
    x[failed_samples(x)] = np.nan
    covariates = _common_covariates(arrays, ~np.isnan(x).all(axis=2))
    x[np.isnan(covariates).any(axis=2)] = np.nan
    clusters = Clusters.of(groups_of(arrays, groups), len(x))
    sites = clusters.site[:, None, None] == np.unique(clusters.site)[1:]
    covariates = np.concatenate([covariates, sites.repeat(x.shape[1], axis=1)], axis=2)
    covariates = _standardised(covariates)

    x -= quantiles(x, 0.5)
    # An extreme covariate widens the bound, or a gene that mirrors it would cease to be linear.
    widening = np.nan_to_num(np.abs(covariates)).max(axis=2, keepdims=True, initial=1)
    bound = _BOUND * _usual_deviation(x) * widening
    return ComparedSamples(x.clip(-bound, bound), _responses(arrays), covariates, clusters.unit)


def _responses(arrays: Arrays) -> np.ndarray:
    """Return the responses `[patient, visit]` as numbers to regress on, with NaN for unknown.

    Good and poor are ±1. Scores and grades become the normal scores of their ranks, and times their
    log-rank scores, which give Cox's test.
    """
    y = np.where(arrays.clinical.y == 0, np.nan, np.asarray(arrays.clinical.y, float))
    graded = arrays.graded
    if graded is None:
        return y
    if graded.endpoint.kind != "time":
        return ndtri((1 + y) / 2)
    steps, reached = map(np.array, graded.ranking())
    hazard = np.diff(reached, prepend=0) / (1 - np.append([0], reached[:-1]))
    cumulative_hazard = np.append([0], hazard.cumsum())[
        np.searchsorted(steps, graded.values, "right")
    ]
    direction = 1 if graded.endpoint.better == "higher" else -1
    log_rank = (cumulative_hazard - graded.observed) * direction
    return 0 * y + log_rank  # NaN wherever y is


def failed_samples(x: np.ndarray) -> np.ndarray:
    """Return the mask `[patient, visit]` of samples far from the others, over all their genes."""
    deviation = np.abs(x - quantiles(x, 0.5))
    usual = _usual_deviation(deviation)
    # The cap keeps one wild gene among many from failing its sample.
    distance = mean_of_known(np.minimum(deviation / usual, 10 * _BOUND), axis=2)
    return distance > _FAILED * np.maximum(quantiles(distance.ravel(), _USUAL), 0.5)


def mean_of_known(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Return `np.nanmean`, without its warning where nothing is known."""
    count = np.sum(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)


def _usual_deviation(deviation: np.ndarray) -> np.ndarray:
    """Return each gene's usual deviation, which is the `_USUAL` quantile of the absolute ones.

    It is infinite for a gene that is nearly always the same, as that has no usual spread.
    """
    (usual,) = quantiles(np.abs(deviation).reshape(-1, deviation.shape[2]), _USUAL)
    return np.where(usual > 0, usual, np.inf)


def _common_covariates(arrays: Arrays, taken: np.ndarray) -> np.ndarray:
    """Return the covariates that enough patients have, and the normal scores of skewed ones.

    The others are named in a logged warning.
    """
    covariates = np.asarray(arrays.clinical.covariates, float)
    common = are_common(covariates, taken)
    names = column_names(arrays.coding)
    rare = [name for name, kept in zip(names, common, strict=False) if not kept]
    if rare:
        logging.getLogger("repjax").warning(
            "the gene tests do not allow for %s, which too few patients have", listing(rare)
        )
    return with_normal_scores(covariates[..., common])


def _standardised(columns: np.ndarray) -> np.ndarray:
    centred = columns - mean_of_known(columns, axis=(0, 1))
    spread = np.sqrt(mean_of_known(centred**2, axis=(0, 1)))
    return centred / np.where(spread > 0, spread, 1)
