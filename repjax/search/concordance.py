"""The AUC of responses that have many values, or that are censored: Harrell's concordance."""

from typing import NamedTuple, Self

import numpy as np

from repjax.search.metrics import Weight, ratio


class Order(NamedTuple):
    """A partial order of the responses: which are known to be better than which.

    Attributes:
        least, most: `[patient, visit]`, the worst and the best that a response can be. They differ
            for a censored time, and are NaN where it is unknown.
        within_visits: whether only the responses of one visit may be compared. That holds for
            times, whose patients must both be at risk.
    """

    least: np.ndarray
    most: np.ndarray
    within_visits: bool = False

    def of(self, index: object) -> Self:
        """Return the order among the patients or visits that `index` selects."""
        return self._replace(least=self.least[index], most=self.most[index])  # type: ignore[call-overload]

    def beats(self, visit: int, other: int) -> np.ndarray:
        """Return `[i, j]`: whether patient i's response at `visit` beats j's at `other`."""
        return self.least[:, visit, None] > self.most[:, other]

    def concordance(self, score: np.ndarray, weight: Weight = None) -> np.ndarray:
        """Return the chance that the better of two responses has the higher score.

        A tie counts half. `score` and `weight` are as in `repjax.search.metrics`.
        """
        patients, visits = self.least.shape
        scores = score.reshape(-1, patients, visits)
        weights = np.ones((1, patients)) if weight is None else np.atleast_2d(weight)
        pairs = np.zeros((patients, patients))  # how many of their responses can be compared
        leads = np.zeros((len(scores), patients, patients))  # concordant less discordant ones
        for visit, other in np.ndindex(visits, visits):
            if visit == other or not self.within_visits:
                beats = self.beats(visit, other)
                pairs += beats
                lead = scores[:, :, visit, None] - scores[:, None, :, other]
                np.add(leads, np.sign(lead), out=leads, where=beats)
        share = ratio(np.vecdot(weights @ leads, weights), np.vecdot(weights @ pairs, weights))
        shape = score.shape[:-2] + (() if weight is None else weight.shape[:-1])
        return np.reshape((1 + share) / 2, shape)
