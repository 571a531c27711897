"""The signs of a failed sample and of a mistyped value. Arrays have the genes on their last axis.

The checks of a study measure a sample against the other samples, and a prediction measures it
against what the model expects. Both apply these rules.
"""

import numpy as np

from repjax.study.audit.scales import quantiles, raw_unit

FEWEST_GENES = 5  # a sound sample never has so many all alike
MANY_GENES = 20  # are enough to judge a sample by their shares and their order
OTHER_SIZE = 30  # times smaller or larger than usual
_WILD = 50  # standard deviations


def are_flat(x: np.ndarray) -> np.ndarray:
    """Return whether each sample has one value for all genes."""
    alike = np.fmin.reduce(x, axis=-1) == np.fmax.reduce(x, axis=-1)
    return alike & (np.sum(~np.isnan(x), axis=-1) >= FEWEST_GENES)


def log_sizes(x: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the log of each sample's mean absolute value, by two measures on a new first axis.

    The first takes the values as they are, and the second each gene in its own unit.
    """
    sizes = np.abs(x)
    count = np.sum(~np.isnan(x), axis=-1)
    sums = [np.nansum(sizes / unit, axis=-1) for unit in (1, np.where(units > 0, units, np.inf))]
    return np.log(np.clip(sums, 1e-30, None) / np.where(count >= FEWEST_GENES, count, np.nan))


def shortfall(sizes: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return the log of how many times smaller each sample is than usual, from `log_sizes`.

    It is 0 unless the sample is small by both measures, so that no single large gene decides it.
    """
    plain, in_units = usual - sizes
    return np.where(in_units > np.log(OTHER_SIZE) / 2, plain, 0)


def wild_values(x: np.ndarray, level: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Return the mask of values far from their gene's level, by its deviation and most genes' too.

    None is among raw counts or intensities, where a gene may truly be a thousand times its level.
    Nor is any in a sample that has many such values, since that has failed as a whole.
    """
    most = quantiles(deviation, 0.8)[0]
    if not most > 0 or raw_unit(x):
        return np.zeros(x.shape, bool)
    reach = _WILD * np.maximum(deviation, most)
    wild = (x > level + reach) | (x < level - reach)
    return wild & (wild.sum(axis=-1, keepdims=True) <= max(x.shape[-1] / 20, 1))
