"""Skewed covariates on a second scale, for the tests that allow for covariates by regression."""

import numpy as np
from scipy.special import ndtri

from repjax.methods.covariates import are_skewed
from repjax.study.audit.links import ranked


def with_normal_scores(covariates: np.ndarray) -> np.ndarray:
    """Return `covariates[patient, visit, column]`, followed by the normal scores of skewed ones.

    Genes may mirror such a covariate on either scale.
    """
    scores = np.empty(covariates.shape)
    for column in range(covariates.shape[2]):
        values = covariates[..., column]
        scores[..., column] = ndtri(ranked(values) / 2 / max(np.sum(~np.isnan(values)), 1))
    return np.dstack([covariates, scores[..., are_skewed(covariates, scores)]])
