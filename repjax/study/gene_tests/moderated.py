"""Moderated t and F tests (Smyth 2004), checked against shuffles of the patients."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from repjax.study.gene_tests.shuffles import floored_by_permutations, shuffles
from repjax.study.gene_tests.summaries import Summary

_SHUFFLES_AT_ONCE = 25


class Prior(NamedTuple):
    """The empirical Bayes prior of a gene's variance, estimated from all genes.

    It counts as this `variance`, seen in `freedom` more patients.
    """

    variance: float
    freedom: float

    @classmethod
    def of(cls, variance: np.ndarray, freedom: np.ndarray) -> "Prior":
        """Fit the scaled F distribution that has the mean and the spread of the log variances."""
        if len(variance) < 3 or not np.median(variance) > 0:
            return cls(0.0, 0.0)
        half = freedom / 2
        floored = np.maximum(variance, 1e-5 * np.median(variance))
        logs = np.log(floored) - special.digamma(half) + np.log(half)
        excess = logs.var(ddof=1) - special.polygamma(1, half).mean()
        # All the genes together know no more than the sum of their degrees of freedom.
        prior_half = min(_inverse_trigamma(excess), half.sum())
        shift = special.digamma(prior_half) - np.log(prior_half)
        return cls(float(np.exp(logs.mean() + shift)), 2 * prior_half)


def _inverse_trigamma(value: float) -> float:
    """Invert the trigamma function, by Newton's method on its nearly linear reciprocal."""
    if value <= 1e-6:
        return np.inf
    root = 0.5 + 1 / value
    for _ in range(30):
        trigamma = special.polygamma(1, root)
        root += trigamma * (1 - trigamma / value) / special.polygamma(2, root)
    return float(root)


class Regression:
    """The regression of every gene of a summary on its response, or on shuffles of that."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.freedom = summary.freedom
        self.squares = np.sum(summary.x**2, axis=0) * (self.freedom > 0)
        self._present = summary.present
        complete = summary.seen[self._present].all()
        self._seen = (self._present[:, None] if complete else summary.seen).astype(float)
        self.effect = self._effect(summary.y)

    def shuffled(self, orders: np.ndarray, stand_in: np.ndarray) -> np.ndarray:
        """Return the effects `[shuffle, gene]` with the responses in each of the `orders`.

        A unit that is absent from this summary lends its response in `stand_in`.
        """
        y = np.where(self._present, self.summary.y, stand_in)[orders] * self._present
        nuisance = self.summary.nuisance
        return self._effect(y - y @ nuisance @ nuisance.T)

    def _effect(self, y: np.ndarray) -> np.ndarray:
        """Return each gene's length along `y`, whose square is the sum of squares explained."""
        length = np.sqrt(np.maximum(y**2 @ self._seen, 1e-12))
        return y @ self.summary.x / length * (self.freedom > 0)


class Moderated:
    """Regressions in which a gene has one variance, which is drawn toward that of all genes."""

    def __init__(self, summaries: Sequence[Summary]) -> None:
        self.fits = [Regression(summary) for summary in summaries]
        self.effects = np.sum([fit.freedom > 0 for fit in self.fits], axis=0)
        self.explained = np.sum([fit.effect**2 for fit in self.fits], axis=0)
        self._squares = np.sum([fit.squares for fit in self.fits], axis=0)
        own = np.sum([fit.freedom for fit in self.fits], axis=0)
        unexplained = np.maximum(self._squares - self.explained, 0)
        self.prior = Prior.of(unexplained[own > 0] / own[own > 0], own[own > 0])
        self.freedom = np.maximum(own + self.prior.freedom, 1)

    def shuffled(self, orders: np.ndarray, stand_in: np.ndarray) -> np.ndarray:
        """Return the sum of squares `[shuffle, gene]` that each shuffled response explains."""
        return reduce(np.add, (fit.shuffled(orders, stand_in) ** 2 for fit in self.fits))

    def t_squared(self, explained: np.ndarray) -> np.ndarray:
        """Return each gene's squared moderated t, summed over the regressions."""
        unexplained = np.maximum(self._squares - explained, 1e-12 * self._squares + 1e-300)
        return explained * self.freedom / (unexplained + self.prior.freedom * self.prior.variance)

    def evidence(self, explained: np.ndarray) -> np.ndarray:
        """Return the likelihood ratio statistic, with Bartlett's correction.

        Under the null it is a χ² with `effects` degrees of freedom.
        """
        scale = self.freedom + self.effects / 2 - 1
        return scale * np.log1p(self.t_squared(explained) / self.freedom)


def moderated_test(pools: Sequence[Sequence[Summary]]) -> tuple[np.ndarray, np.ndarray]:
    """Return each gene's t and p, for a link with the response in any summary.

    A gene has one variance in all the summaries of a pool.
    """
    tests = [Moderated(pool) for pool in pools]
    first = tests[0]
    effects = np.sum([test.effects for test in tests], axis=0)
    squares = np.sum([test.t_squared(test.explained) for test in tests], axis=0)
    evidence = np.sum([test.evidence(test.explained) for test in tests], axis=0)
    t = np.sqrt(squares / np.maximum(effects, 1)) * np.where(first.fits[0].effect < 0, -1, 1)
    if sum(map(len, pools)) == 1:
        p = 2 * special.stdtr(first.freedom, -np.abs(t))
    else:
        p = special.chdtrc(np.maximum(effects, 1), evidence)
    tested = effects > 0
    null = _evidence_in_shuffles(tests, effects)[:, tested]
    p[tested] = floored_by_permutations(p[tested], _normal_deviate(evidence, effects)[tested], null)
    return t, p


def _evidence_in_shuffles(tests: Sequence[Moderated], effects: np.ndarray) -> np.ndarray:
    """Return the evidence `[shuffle, gene]` under shuffled responses, as normal deviates.

    All summaries get the same shuffles, which keeps their correlation.
    """
    first = tests[0].fits[0].summary
    orders = shuffles(first)
    null = np.empty((len(orders), len(effects)), np.float32)
    for start in range(0, len(orders), _SHUFFLES_AT_ONCE):
        some = slice(start, start + _SHUFFLES_AT_ONCE)
        parts = (test.evidence(test.shuffled(orders[some], first.y)) for test in tests)
        null[some] = _normal_deviate(reduce(np.add, parts), effects)
    return null


def _normal_deviate(evidence: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Turn a χ² with `effects` degrees of freedom into a normal deviate (Wilson and Hilferty).

    That puts all genes on one scale, although gaps leave some with fewer effects.
    """
    count = np.maximum(effects, 1)
    return (np.cbrt(evidence / count) - 1 + 2 / (9 * count)) * np.sqrt(4.5 * count)
