"""Metrics of held-out scores, on resamples and like visits that all methods share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from repjax.completion import attended
from repjax.core.protocols import FORECAST, OBSERVED, RECURSIVE
from repjax.methods.base import Method, last_response
from repjax.methods.covariates import has_covariates
from repjax.search import metrics
from repjax.search.concordance import Order
from repjax.study.arrays import Arrays
from repjax.study.audit.failures import genes_differ
from repjax.study.groups import Clusters
from repjax.study.skew import with_normal_scores
from repjax.study.verdict.matched import Matching
from repjax.study.verdict.verdict import OVERLAP, Gain, enough_patients

_RESAMPLES = 2000
MEASURES = metrics.METRICS | {"brier": metrics.brier} | metrics.RATES


class HeldOut(NamedTuple):
    """One method's scores of patients who had no part in its training.

    Attributes:
        method: its class, or None for a simple baseline.
        scores, gene_parts: the scores, and the part of them that is due to the genes, both
            `[draw of the folds, protocol, patient, visit]`.
        shuffled: the first draw's scores under each permutation.
        chosen: for each protocol, the hyperparameters that each fold chose.
        converged: whether every solver passed its stopping test.
        merit: for a method that has views, how well each did in training.
    """

    method: type[Method] | None
    scores: np.ndarray
    gene_parts: np.ndarray
    shuffled: Sequence[np.ndarray] = ()
    chosen: Sequence[list[dict[str, float]]] = ([], [], [])
    converged: bool = True
    merit: np.ndarray | None = None

    @property
    def has_probabilities(self) -> bool:
        """Whether the scores are log odds."""
        return self.method is not None and self.method.log_odds

    def in_draw(self, draw: int) -> "HeldOut":
        """Return the scores of one draw of the folds alone."""
        return self._replace(scores=self.scores[[draw]], gene_parts=self.gene_parts[[draw]])


@dataclass(frozen=True)
class PairedMetrics:
    """The metrics of any method on the same resamples of patients, so that differences are paired.

    The resamples are the same in every run, since a seed must not decide a verdict.

    Attributes:
        arrays: the study.
        group: each patient's group, or None.
        overlap: the factor by which shared training patients widen a variance.
        visit: the index of the only visit whose responses count, or None for all.
    """

    arrays: Arrays
    group: np.ndarray | None
    overlap: float = OVERLAP
    visit: int | None = None

    @cached_property
    def y(self) -> np.ndarray:
        """The responses that count, and 0 for the others."""
        y = np.asarray(self.arrays.clinical.y)
        return y if self.visit is None else y * (np.arange(y.shape[1]) == self.visit)

    @cached_property
    def order(self) -> Order | None:
        """The order of the responses that count, if they are scores, grades or times; else None."""
        order = self.arrays.order
        if order is None:
            return None
        least, most = (np.where(self.y != 0, bound, np.nan) for bound in order[:2])
        return order._replace(least=least, most=most)

    @cached_property
    def last_full_visit(self) -> int | None:
        """The last visit after the first that enough patients reached for a test of its own.

        That takes half as many as the fullest of those visits has.
        """
        reached = self._comparable[RECURSIVE] * self._sampled
        counts = np.count_nonzero(reached, axis=0)
        later = np.flatnonzero(counts)[1:]
        full = later[2 * counts[later] >= counts[later].max(initial=0)].tolist()
        return next((visit for visit in full[::-1] if enough_patients(reached[:, [visit]])), None)

    @cached_property
    def clusters(self) -> Clusters:
        """Each patient's unit of resampling, and the site within which they are compared."""
        return Clusters.of(self.group, len(self.y))

    def measure(self, metric: str, held: HeldOut, protocol: int) -> np.ndarray:
        """Return a metric in the cohort itself, and then in each of the resamples.

        Each is the mean over the draws of the folds, and NaN where the metric does not apply.
        """
        scores = held.scores[:, protocol]
        order = self.order
        if order is not None and metric == "auc":
            return order.concordance(scores, self._resamples).mean(axis=0)
        applies = held.has_probabilities if metric == "brier" else order is None
        if not applies:
            return np.full(len(self._resamples), np.nan)
        return MEASURES[metric](scores, self.y, self._resamples).mean(axis=0)

    def gain(self, held: HeldOut, bar: HeldOut, protocol: int) -> Gain:
        """Return what a method's genes add to `bar`, the held-out scores of no-genes."""
        matching = self.matching[protocol]
        skill = None
        if held.has_probabilities:
            briers = (self.measure("brier", each, protocol) for each in (held, bar))
            skill = 1 - metrics.ratio(*briers)
        return Gain(
            matching.auc(held.gene_parts[:, protocol]),
            skill,
            enough_patients(self._comparable[protocol]),
            null_sd=matching.null_sd,
            varied=self._varied[protocol],
            kind=self.arrays.endpoint.kind,
        )

    @cached_property
    def matching(self) -> list[Matching]:
        """Each protocol's `Matching`, which says which visits are alike.

        Earlier scores or grades are seldom just the same, so they are allowed for as covariates.
        """
        sampled = self._sampled
        first = [0] * self.y.shape[1]  # an index that puts the first visit in place of each
        recorded = np.asarray(self.arrays.clinical.recorded)
        last = last_response(recorded)
        total = recorded.cumsum(axis=1) - recorded  # of the earlier responses
        known = _standardised(
            with_normal_scores(np.asarray(self.arrays.clinical.covariates, float))
        )
        alike = {
            OBSERVED: [sampled, last, total],
            RECURSIVE: [sampled],
            FORECAST: [sampled[:, first]],
        }
        covariates = {OBSERVED: known, RECURSIVE: known, FORECAST: known[:, first]}
        if self.arrays.graded is not None and recorded.any():
            count = (recorded != 0).cumsum(axis=1) - (recorded != 0)
            alike[OBSERVED] = [sampled, last != 0]
            covariates[OBSERVED] = np.dstack([known, last, total / count.clip(1)])
        return [
            Matching(
                self._comparable[p], traits, self.clusters, self.overlap, covariates[p], self.order
            )
            for p, traits in alike.items()
        ]

    @cached_property
    def _sampled(self) -> np.ndarray:
        """The mask `[patient, visit]` of the visits that have a sample."""
        return np.asarray(attended(self.arrays.x))

    @cached_property
    def _comparable(self) -> dict[int, np.ndarray]:
        """The responses that each protocol can compare, and 0 for the others.

        That takes all covariates and a sample that the protocol may use. Genes could stand in for a
        missing covariate, and without a sample they say nothing.
        """
        y = self.y * has_covariates(self.arrays.clinical.covariates, self._sampled)
        so_far = y * np.maximum.accumulate(self._sampled, axis=1)
        return {OBSERVED: so_far, RECURSIVE: so_far, FORECAST: y * self._sampled[:, :1]}

    @cached_property
    def _varied(self) -> dict[int, bool]:
        """Whether any gene differs between patients, in the samples that each protocol uses."""
        x = np.asarray(self.arrays.x)
        anywhere = genes_differ(x)
        return {OBSERVED: anywhere, RECURSIVE: anywhere, FORECAST: genes_differ(x[:, :1])}

    @cached_property
    def _resamples(self) -> np.ndarray:
        """Each patient's count `[resample, patient]`, in the cohort and then in each resample."""
        unit = self.clusters.unit
        return np.vstack([np.ones(len(unit)), metrics.resamples(unit, _RESAMPLES)])


def _standardised(covariates: np.ndarray) -> np.ndarray:
    """Return each covariate with mean 0 and variance 1, and with the mean in its gaps."""
    known = np.ma.masked_invalid(covariates)
    return ((known - known.mean(axis=(0, 1))) / known.std(axis=(0, 1))).filled(0)
