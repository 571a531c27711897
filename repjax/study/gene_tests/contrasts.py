"""The contrasts compared between good and poor responses: levels, changes, or a course's steps."""

from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np

from repjax.study.gene_tests.samples import ComparedSamples, mean_of_known

Contrast = Literal["level", "change", "course"]
Pool = Iterable[ComparedSamples]  # comparisons in which a gene has one and the same variance


def level(samples: ComparedSamples) -> list[Pool]:
    """Return the contrast of the levels, which are the values themselves."""
    return [[samples]]


def change(samples: ComparedSamples) -> list[Pool]:
    """Return the contrast of each later value less the patient's baseline.

    Patients without a baseline have none.
    """
    baseline = samples.baseline
    later = slice(baseline + 1, None)
    return [[_difference(samples, later, earlier=slice(baseline, baseline + 1))]]


def course(samples: ComparedSamples) -> list[Pool]:
    """Return the level, and each visit's step from the mean of the patient's earlier visits.

    These are Helmert's contrasts, and they span every course. If a value is the patient's own
    level plus noise, they are uncorrelated, and the steps all have the variance of that noise.
    """

    def step(visit: int) -> ComparedSamples:
        """Return the step at a visit, scaled to the variance of one value's noise."""
        difference = _difference(samples, slice(visit, visit + 1), slice(0, visit))
        return difference._replace(x=difference.x / np.sqrt(1 + 1 / visit))

    # Where a response changes the steps show that, and the level must not count it again.
    usual = np.where(np.isnan(samples.y), np.nan, mean_of_known(samples.y, axis=1)[:, None])
    return [[samples._replace(y=usual)], map(step, range(1, samples.y.shape[1]))]


CONTRASTS: dict[Contrast, Callable[[ComparedSamples], list[Pool]]] = {
    "level": level,
    "change": change,
    "course": course,
}


def _difference(samples: ComparedSamples, later: slice, earlier: slice) -> ComparedSamples:
    """Return the `later` visits less the mean of the `earlier`, with the covariates of both."""
    x, y, covariates, unit = samples
    taken = ~np.isnan(x[:, earlier]).all(axis=2, keepdims=True)
    then = mean_of_known(np.where(taken, covariates[:, earlier], np.nan), axis=1)[:, None]
    now = covariates[:, later]
    difference = x[:, later] - mean_of_known(x[:, earlier], axis=1)[:, None]
    return ComparedSamples(difference, y[:, later], np.concatenate([now, now - then], axis=2), unit)
