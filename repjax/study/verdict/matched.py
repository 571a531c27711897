"""The AUC among like visits, which a method can raise only through its genes."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from repjax.search.concordance import Order
from repjax.search.metrics import ratio
from repjax.study.groups import Clusters

Z = 1.959964  # a normal variable's 97.5th percentile
# The share of the spread of a visit's responses that covariates must leave. If they leave less, the
# rest is their own error of measurement, which genes that only mirror them can predict.
_LEAST_UNEXPLAINED = 0.3


class Matched(NamedTuple):
    """A matched `auc`, and as `chance` its standard deviation if the genes said nothing."""

    auc: float
    chance: float

    @property
    def z(self) -> float:
        """The number of standard deviations by which the AUC exceeds ½."""
        return (self.auc - 0.5) / self.chance if self.chance else 0.0

    def margin(self, bar: float) -> float:
        """Return the standard errors by which `z` exceeds the threshold `bar`.

        A positive margin is measured in log odds, since an AUC cannot pass 1.
        """
        if self.z <= bar:
            return self.z - bar
        auc = min(self.auc, 1 - 1e-6)
        needed = min(0.5 + bar * self.chance, 1 - 1e-3)
        odds_ratio = auc / (1 - auc) * (1 - needed) / needed
        return float(np.log(odds_ratio) * needed * (1 - needed) / self.chance)

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval, which lies above ½ exactly when `z` exceeds `Z`."""
        width = (2 * Z * self.chance) ** 2
        reach = np.sqrt(width * self.auc * (1 - self.auc) + width**2 / 4)
        low, high = (self.auc + width / 2 + np.array([-reach, reach])) / (1 + width)
        return float(low), float(high)


class _Stratum(NamedTuple):
    """Like patients at one visit. `signs[one, other]` is 1 where one did better, and -1 worse."""

    members: np.ndarray
    visit: int
    signs: np.ndarray


class Matching:
    """The pairs of visits that can be compared: of one visit and site, and alike in some traits.

    With r a visit's rank in its stratum, centred there, and e the responses that it beats there
    less those that beat it, the AUC over those pairs is ½ + Σ r e / pairs. `inflation` multiplies
    its variance.

    Scores, grades and times bring their `order`. Their AUC is Harrell's concordance, which is the
    same sum and a small rest that only the pairs themselves show.

    `covariates[patient, visit, column]` are too many to match on. Instead e becomes what they leave
    unexplained, at its former size, so the patients who defy their covariates count most.
    """

    def __init__(
        self,
        y: np.ndarray,
        alike: list[np.ndarray],
        clusters: Clusters,
        inflation: float,
        covariates: np.ndarray | None = None,
        order: Order | None = None,
    ) -> None:
        self._known = y != 0
        self._unit = clusters.unit
        self._inflation = inflation
        patient, visit = np.nonzero(y)
        traits = np.stack([visit, clusters.site[patient], *(t[self._known] for t in alike)], axis=1)
        self._stratum = stratum = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        self._size = np.bincount(stratum)[stratum]
        self._excess = np.zeros(y.shape)  # e
        self._pairs = np.zeros(y.shape)
        bounds = (y, y) if order is None else (order.least, order.most)
        least, most = (bound[self._known] for bound in bounds)
        wins = _count_below(least, most, stratum)
        losses = _count_below(-most, -least, stratum)
        self._excess[self._known] = wins - losses
        self._pairs[self._known] = np.bincount(stratum, wins)[stratum] / self._size  # its share
        adjusted = covariates is not None and covariates.size > 0
        if covariates is not None and adjusted:
            self._allow_for(covariates[self._known], visit)
        self._strata = [] if order is None else list(self._ordered_strata(order, adjusted))

    def _ordered_strata(self, order: Order, adjusted: bool) -> Iterator[_Stratum]:
        """Yield each stratum that has a pair to compare, with who did better than whom.

        Under covariates, the better of a pair is the one who did better than they foretold.
        """
        patients, visits = np.nonzero(self._known)
        for stratum in np.unique(self._stratum[self._pairs[self._known] > 0]):
            own = self._stratum == stratum
            members = patients[own]
            visit = int(visits[own][0])
            beats = order.of(members).beats(visit, visit)
            signs = beats.astype(np.int8) - beats.T
            if adjusted:
                signs = np.abs(signs) * _signs(self._excess[members, visit].round(9))
            yield _Stratum(members, visit, signs)

    def _allow_for(self, covariates: np.ndarray, visit: np.ndarray) -> None:
        """Regress the covariates out of e at each visit, in place, and restore its size.

        A visit is dropped if they leave no more than `_LEAST_UNEXPLAINED` of its spread.
        """
        sums = np.zeros((self._stratum.max(initial=0) + 1, covariates.shape[1]))
        np.add.at(sums, self._stratum, covariates)
        covariates = covariates - sums[self._stratum] / self._size[:, None]
        excess = self._excess[self._known] / self._size
        pairs = self._pairs[self._known]
        for own in np.unique(visit)[:, None] == visit:
            slopes = np.linalg.lstsq(covariates[own], excess[own], rcond=1e-5)[0]
            rest = excess[own] - covariates[own] @ slopes
            share = np.sqrt(ratio(rest @ rest, excess[own] @ excess[own]))
            excess[own] = rest / share if share > _LEAST_UNEXPLAINED else 0
            pairs[own] *= share > _LEAST_UNEXPLAINED
        self._excess[self._known] = excess * self._size
        self._pairs[self._known] = pairs

    def auc(self, score: np.ndarray) -> Matched:
        """Return the matched AUC of `score[draw, patient, visit]`, averaged over the draws."""
        return self._auc_over(self._ranks(score), self._rests(score), slice(None))

    def by_visit(self, score: np.ndarray) -> list[Matched]:
        """Return the matched AUC of `score[draw, patient, visit]` at each visit on its own."""
        rank, rest = self._ranks(score), self._rests(score)
        return [self._auc_over(rank, rest, slice(visit, visit + 1)) for visit in range(len(rest))]

    @cached_property
    def null_sd(self) -> float:
        """The AUC's standard deviation for a score that keeps the patients in one random order."""
        patients = np.indices(self._known.shape)[:1]
        return self.auc(np.random.default_rng(0).permutation(patients, axis=1)).chance

    def _ranks(self, score: np.ndarray) -> np.ndarray:
        """Return r `[patient, visit]`: each score's centred rank over the size of its stratum.

        It is the mean over the draws, and all NaN if any score that counts is NaN.
        """
        known, stratum = self._known, self._stratum
        rank = np.zeros(known.shape)
        if np.isnan(score[:, known]).any():
            return rank * np.nan
        leads = [
            _count_below(s, s, stratum) - _count_below(-s, -s, stratum) for s in score[:, known]
        ]
        rank[known] = np.mean(leads, axis=0) / 2 / self._size
        return rank

    def _rests(self, score: np.ndarray) -> np.ndarray:
        """Return what the concordant pairs add to Σ r e at each visit. With two grades it is 0."""
        rest = np.zeros(self._known.shape[1])
        for (members, visit, signs), draw in product(self._strata, score):
            leads = _signs(draw[members, visit])
            by_ranks = leads.sum(axis=1) @ signs.sum(axis=1) / len(members)
            rest[visit] += (np.sum(leads * signs) / 2 - by_ranks) / 2 / len(score)
        return rest

    def _auc_over(self, rank: np.ndarray, rest: np.ndarray, visits: slice) -> Matched:
        """Return the matched AUC over some `visits`, from the results of `_ranks` and `_rests`."""
        pairs = self._pairs[:, visits].sum()
        if not pairs or np.isnan(rank).any():
            return Matched(np.nan, np.nan)
        counted = 1.0 * (self._pairs[:, visits] > 0)
        rank = rank[:, visits] * counted
        excess = self._excess[:, visits] / pairs
        terms = np.bincount(self._unit, np.sum(rank * excess, axis=1))

        # The variance of Σ r e if patients swapped their courses of ranks at random.
        variance = np.nansum(ratio((rank.T @ rank) * (excess.T @ excess), counted.T @ counted - 1))
        if len(terms) < len(rank):  # relatives are alike, which only their groups' own sums show
            variance = max(variance, len(terms) * terms.var(ddof=1))
        if self._strata:  # the rest adds as much as it does to Kendall's τ
            variance *= 1 + 1.5 / (self._size.mean() + 1)
        auc = np.clip(0.5 + terms.sum() + rest[visits].sum() / pairs, 0, 1)
        return Matched(float(auc), float(np.sqrt(self._inflation * variance)))


def _count_below(values: np.ndarray, others: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """Return, for each value, how many of the `others` in its stratum are below it."""
    start = stratum * 2 * len(values)
    places = np.unique(np.stack([values, others]), return_inverse=True)[1].reshape(2, -1) + start
    ordered = np.sort(places[1])
    return np.searchsorted(ordered, places[0]) - np.searchsorted(ordered, start)


def _signs(values: np.ndarray) -> np.ndarray:
    """Return `[one, other]`: 1 where one's value is the higher, and -1 where it is the lower."""
    higher = values[:, None] > values
    return higher.astype(np.int8) - higher.T
