"""Skewed covariates on a second scale, for the tests that allow for covariates by regression."""

import numpy as np
from scipy.special import ndtri

from repjax.methods.covariates import are_skewed


def with_normal_scores(covariates: np.ndarray) -> np.ndarray:
    """Return `covariates[patient, visit, column]`, followed by the normal scores of skewed ones.

    Genes may mirror such a covariate on either scale.
    """
    scores = np.full(covariates.shape, np.nan)
    for column in range(covariates.shape[2]):
        known = ~np.isnan(covariates[..., column])
        values = covariates[known, column]
        below, up_to = (
            np.searchsorted(np.sort(values), values, side) for side in ("left", "right")
        )
        scores[known, column] = ndtri((below + up_to) / 2 / max(len(values), 1))
    return np.dstack([covariates, scores[..., are_skewed(covariates, scores)]])
