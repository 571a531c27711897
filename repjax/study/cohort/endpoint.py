"""Endpoints: what a response measures, and how a score, a grade or a time becomes a standing.

A response's standing is its chance of beating a training patient's, less its chance of losing. It
runs from -1 to 1, as poor and good do, so one model and one verdict serve every kind of response.
"""

from typing import Any, Literal, NamedTuple, Self

import numpy as np

from repjax.errors import InputError
from repjax.study.cohort.columns import changes

Kind = Literal["binary", "score", "grade", "time"]
Better = Literal["higher", "lower"]

_MIDDLE = 1e-6  # stands for a standing of exactly 0, which would mean unknown


class Endpoint(NamedTuple):
    """A description of a study's response: its kind, its direction and when it became known.

    Attributes:
        kind: "binary" for good and poor, or "score", "grade" or "time".
        better: which way a score or a time is better.
        grades: from worst to best. A cohort's `scores` are places in this list, from 0.
        response, event, known_at: the columns, or the visit, that it was read with.
        pending: whether no visit knows it yet, so that it is never fed back.
        assumes: what the reader could not check about its timing, as a clause.
    """

    kind: Kind = "binary"
    better: Better = "higher"
    grades: tuple[str, ...] = ()
    response: str = ""
    event: str = ""
    known_at: str = ""
    pending: bool = False
    assumes: str = ""

    @property
    def is_graded(self) -> bool:
        """Whether the response has more than the two values good and poor."""
        return self.kind != "binary"

    @property
    def meaning(self) -> str:
        """A phrase that says what a graded response is, and which way is better."""
        name = f"the {self.kind} {self.response!r}" if self.response else f"a {self.kind}"
        if self.kind == "grade":
            return f"{name}, which runs from worst to best as {', '.join(self.grades)}"
        if self.kind == "score":
            return f"{name}, of which {self.better} is better"
        way = "longer" if self.better == "higher" else "shorter"
        return f"{name} until {self.event!r}, of which {way} is better"


class Ranking(NamedTuple):
    """The distribution of some patients' responses, by Kaplan and Meier's estimate.

    Attributes:
        values: those that were observed, in rising order.
        reached: the share of responses at or below each.
    """

    values: tuple[float, ...]
    reached: tuple[float, ...]

    @classmethod
    def of(cls, values: np.ndarray, observed: np.ndarray) -> Self:
        """Estimate the distribution of `values`, which are censored where not `observed`."""
        steps, events = np.unique(values[observed], return_counts=True)
        at_risk = len(values) - np.searchsorted(np.sort(values), steps)
        survival = np.cumprod(1 - events / at_risk)
        return cls(tuple(steps.tolist()), tuple((1 - survival).tolist()))

    def below(self, values: Any, side: Literal["left", "right"]) -> Any:
        """Return the share of responses below each value; from the "right", at or below it."""
        xp = values.__array_namespace__()
        steps, shares = (xp.asarray(a, values.dtype) for a in (self.values, (0, *self.reached)))
        return shares[xp.searchsorted(steps, values, side=side)]

    def value_at(self, share: np.ndarray) -> np.ndarray:
        """Return the quantile at `share`, which is infinite past a censored time's last event."""
        return np.append(self.values, [np.inf])[np.searchsorted(self.reached, share - 1e-6)]


class Graded(NamedTuple):
    """Scores, grades or times `[patient, visit]`, which are NaN where unknown.

    Attributes:
        observed: false where a time is censored.
    """

    endpoint: Endpoint
    values: Any
    observed: np.ndarray

    def ranking(self, patients: np.ndarray | slice = slice(None)) -> Ranking:
        """Return the distribution of some patients' responses.

        A response that holds for all of a patient's visits counts once.
        """
        values, observed = self.values[patients], self.observed[patients]
        counted = ~np.isnan(values)
        if self.endpoint.pending and not changes(values):
            counted &= counted.cumsum(axis=1) == 1
        return Ranking.of(values[counted], observed[counted])

    def standings(self, ranking: Ranking) -> Any:
        """Return each response's standing within `ranking`, from -1 (worst) to 1.

        It is never 0, except where unknown. A censored time gets what is to be expected of it: for
        times these are Peto and Peto's (1972) scores. The values may be traced.
        """
        values = self.values
        xp = values.__array_namespace__()
        beaten = xp.where(self.observed, ranking.below(values, "left"), 1)
        standing = beaten + ranking.below(values, "right") - 1
        standing = standing if self.endpoint.better == "higher" else -standing
        return xp.where(xp.isnan(values), 0, xp.where(abs(standing) < _MIDDLE, _MIDDLE, standing))

    def check(self, name: str) -> None:
        """Refuse to train on responses of which none is known to be better than another."""
        least, most = self.bounds()
        known = ~np.isnan(least)
        if not known.any():
            raise InputError(f"{name}: has no {self.endpoint.kind} to learn from; check --response")
        if not self.observed[known].any():
            raise InputError(
                f"{name}: every time is censored, but training needs events; check --event"
            )
        if least[known].max() <= most[known].min():
            raise InputError(
                f"{name}: no {self.endpoint.kind} is better than another; check --response"
            )

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the worst and best that each response can be, signed so that more is better."""
        values = np.asarray(self.values, float)
        least = np.where(self.observed, values, np.nextafter(values, np.inf))
        most = np.where(self.observed, values, values + np.inf)
        return (least, most) if self.endpoint.better == "higher" else (-most, -least)


def typical_response(endpoint: Endpoint, ranking: Ranking, chance: np.ndarray) -> np.ndarray:
    """Return the score, grade or time that has this `chance` of beating a training patient's."""
    chance = np.asarray(chance, float)
    values = ranking.value_at(chance if endpoint.better == "higher" else 1 - chance)
    return np.where(np.isnan(chance), np.nan, values)
