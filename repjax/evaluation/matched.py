"""The AUC among like visits, which a method can raise only through its genes."""

from typing import NamedTuple

import numpy as np

from repjax.evaluation.metrics import ratio

MANY_GROUPS = 10
Z = 1.959964  # a normal variable's 97.5th percentile


class Clusters(NamedTuple):
    """For each patient, numbers that say who is independent of whom, and who can be compared.

    Many groups, such as families, are each one `unit`. A few, such as hospitals, are too few to
    show their own variation, so patients are then compared only within their `site`.
    """

    unit: np.ndarray
    site: np.ndarray

    @classmethod
    def of(cls, group: np.ndarray | None, patients: int) -> "Clusters":
        each, together = np.arange(patients), np.zeros(patients, int)
        if group is None:
            return cls(each, together)
        return cls(group, together) if group.max() + 1 >= MANY_GROUPS else cls(each, group)


class Matched(NamedTuple):
    """The AUC, and its standard deviation if the genes said nothing."""

    auc: float
    chance: float

    @property
    def z(self) -> float:
        """The standard deviations by which it exceeds ½."""
        return (self.auc - 0.5) / self.chance if self.chance else 0.0

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval, which lies above ½ exactly when `z` exceeds `Z`."""
        width = (2 * Z * self.chance) ** 2
        reach = np.sqrt(width * self.auc * (1 - self.auc) + width**2 / 4)
        low, high = (self.auc + width / 2 + np.array([-reach, reach])) / (1 + width)
        return float(low), float(high)


def matched_auc(
    score: np.ndarray, y: np.ndarray, alike: list[np.ndarray], clusters: Clusters, inflation: float
) -> Matched:
    """The mean AUC of `score[draw, patient, visit]`, over pairs of visits that are `alike`.

    A pair is of the same visit and site, and agrees in each array of `alike`. With r a visit's
    rank in its stratum and e its response, both centred there, AUC = ½ + Σ r e / pairs.
    """
    known = y != 0
    patient, visit = np.nonzero(known)
    traits = np.stack([visit, clusters.site[patient], *(trait[known] for trait in alike)], axis=1)
    stratum = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    size, good = np.bincount(stratum), np.bincount(stratum, y[known] > 0)
    if not (pairs := np.sum(good * (size - good))) or np.isnan(score[:, known]).any():
        return Matched(np.nan, np.nan)

    rank, excess, stake = np.zeros((3, *y.shape))
    rank[known] = np.mean([_centred_ranks(draw[known], stratum) for draw in score], axis=0)
    rank[known] /= size[stratum]
    excess[known] = ((y[known] > 0) * size[stratum] - good[stratum]) / pairs
    stake[known] = (good * (size - good) > 0)[stratum]
    terms = np.bincount(clusters.unit, np.sum(rank * excess, axis=1))

    # The variance of Σ r e if patients swapped their courses of ranks at random.
    together, rank = stake.T @ stake, rank * stake
    variance = np.nansum(ratio((rank.T @ rank) * (excess.T @ excess), together - 1))
    if len(terms) < len(y):  # relatives are alike, which only their groups' own sums show
        variance = max(variance, len(terms) * terms.var(ddof=1))
    return Matched(float(np.clip(0.5 + terms.sum(), 0, 1)), float(np.sqrt(inflation * variance)))


def _centred_ranks(values: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """Half of the values below, less those above, in each value's stratum."""
    key = stratum * len(values) + np.unique(values, return_inverse=True)[1]
    ordered, size = np.sort(key), np.bincount(stratum)
    middle = (np.searchsorted(ordered, key) + np.searchsorted(ordered, key, "right")) / 2
    return middle - (size.cumsum() - size / 2)[stratum]
