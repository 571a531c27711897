"""Estimate what choosing the best cell achieves on other patients, with no further training.

This is the bootstrap bias correction of Tsamardinos, Greasidou and Borboudakis (2018, Machine
Learning 107, algorithm 5). It resamples the patients' out-of-fold scores, chooses the best cell on
those who were drawn, and measures that cell on the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from repjax.search.metrics import resamples

Metric = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of one cell's scores, at each weighting

_RESAMPLES = 1000


class Corrected(NamedTuple):
    """The best cell's metric without its optimism, and a 95% interval.

    Attributes:
        estimate: the mean over the bootstrap's resamples, or NaN if none has the metric.
        low: the interval's lower end.
        high: the interval's upper end.
    """

    estimate: float
    low: float
    high: float


def correct(metric: Metric, scores: np.ndarray, unit: np.ndarray) -> Corrected:
    """Return the bias-corrected metric of the best of `scores[cell, patient, visit]`, or NaN.

    Args:
        unit: each patient's group. Groups are drawn whole.
    """
    drawn = resamples(unit, _RESAMPLES)
    on_drawn = np.array([metric(cell, drawn) for cell in scores])
    chosen = np.nan_to_num(on_drawn, nan=-np.inf).argmax(axis=0)

    on_others = np.full(_RESAMPLES, np.nan)
    for cell in np.unique(chosen):
        others = drawn[chosen == cell] == 0
        on_others[chosen == cell] = metric(scores[cell], others.astype(float))

    # A resample says nothing if either side lacks the responses that the metric needs.
    figures = on_others[~np.isnan(on_others) & ~np.isnan(on_drawn).all(axis=0)]
    if not figures.size:
        return Corrected(np.nan, np.nan, np.nan)
    low, high = np.quantile(figures, [0.025, 0.975])
    return Corrected(float(figures.mean()), float(low), float(high))
