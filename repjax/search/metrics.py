"""Metrics over pooled visits, on the host and in float64.

`score` is `[..., patient, visit]`, and `y` is `[patient, visit]` with 0 for a visit to leave out.
Only `brier` and `calibration` take a `y` between -1 and 1, as that fraction of a good response.
`weight[..., patient]` counts each patient that often, which is how the bootstrap resamples.
An undefined metric is NaN, as is any metric of a NaN score.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from repjax.core import checks
from repjax.runtime import compiling
from repjax.solvers.logistic import solve_logistic

_regress: Callable[..., Any] = compiling.optimising(False)(compiling.jit()(solve_logistic))

Weight = np.ndarray | None


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """NaN where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)


def resamples(unit: np.ndarray, count: int) -> np.ndarray:
    """Return the weights `[resample, patient]` of a fixed bootstrap of whole `unit`s."""
    units, rng = unit.max() + 1, checks.host_generator(checks.random_key(None))
    return rng.multinomial(units, np.full(units, 1 / units), count)[:, unit].astype(float)


def _mean(values: np.ndarray, counted: np.ndarray, weight: Weight) -> np.ndarray:
    def total(per_visit: np.ndarray) -> np.ndarray:
        per_patient = per_visit.sum(axis=-1, dtype=float)
        return per_patient.sum(axis=-1) if weight is None else per_patient @ weight.T

    return ratio(total(np.where(counted, values, 0)), total(counted))


def _right(score: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(score), np.nan, (score > 0) == (y > 0))


def accuracy(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """The share of known responses that the score's sign gets right."""
    return _mean(_right(score, y), y != 0, weight)


def sensitivity(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """The share of good responses that were predicted."""
    return _mean(_right(score, y), y > 0, weight)


def specificity(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """The share of poor responses that were predicted."""
    return _mean(_right(score, y), y < 0, weight)


def ppv(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """The share of predictions of "good" that came true."""
    return _mean(_right(score, y), (y != 0) & ~(score <= 0), weight)


def npv(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """The share of predictions of "poor" that came true."""
    return _mean(_right(score, y), (y != 0) & ~(score > 0), weight)


def balanced_accuracy(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """The mean of sensitivity and specificity."""
    return (sensitivity(score, y, weight) + specificity(score, y, weight)) / 2


def auc(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """The chance that a good visit outscores a poor one, a tie counting half."""
    if weight is None:
        return _plain_auc(score[..., y > 0], score[..., y < 0])
    weights = np.atleast_2d(weight)
    pairs = (weights @ (y > 0).sum(axis=1)) * (weights @ (y < 0).sum(axis=1))
    areas = []
    for one in score.reshape(-1, *y.shape):
        if len(y) < len(weights):  # it is then cheaper to count each pair of patients' wins once
            against = weights @ _wins(one, y, np.eye(len(y))).T
        else:
            against = _wins(one, y, np.ascontiguousarray(weights.T)).T
        area = ratio(np.vecdot(weights, against), pairs)
        areas.append(area * np.nan if np.isnan(one[y != 0]).any() else area)
    return np.reshape(areas, score.shape[:-2] + weight.shape[:-1])


def _plain_auc(good: np.ndarray, poor: np.ndarray) -> np.ndarray:
    """For many cells at once, by Mann and Whitney's sums of ranks: with ties lost, and then won."""
    goods, pairs = good.shape[-1], np.array(good.shape[-1] * poor.shape[-1])
    losing, winning = (np.concatenate(each, axis=-1) for each in ((good, poor), (poor, good)))
    is_good = (
        np.argsort(losing, kind="stable") < goods,
        np.argsort(winning, kind="stable") >= poor.shape[-1],
    )
    wins = np.mean(is_good, axis=0) @ np.arange(losing.shape[-1]) - goods * (goods - 1) / 2
    return np.where(np.isnan(losing).any(axis=-1), np.nan, ratio(wins, pairs))


def _wins(score: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """`[patient, k]`: the poor visits that their good ones beat, each at `weight[patient, k]`."""
    order = np.argsort(score[y < 0])
    ranked, poor = score[y < 0][order], np.nonzero(y < 0)[0][order]
    below = np.zeros((len(poor) + 1, weight.shape[1]))
    np.cumsum(weight[poor], axis=0, out=below[1:])
    ends = (np.where(y > 0, np.searchsorted(ranked, score, side), 0) for side in ("left", "right"))
    return np.asarray(sum(below[place] for end in ends for place in end.T)) / 2


def roc(score: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The false and true positive rates at each threshold, from the highest down."""
    thresholds = np.append(np.inf, np.unique(score[y != 0])[::-1])

    def rate(of: np.ndarray) -> np.ndarray:
        count = np.array(len(of) * ~np.isnan(thresholds).any())
        return ratio(len(of) - np.searchsorted(np.sort(of), thresholds), count)

    return rate(score[y < 0]), rate(score[y > 0])


def probability(score: np.ndarray) -> np.ndarray:
    """From log odds."""
    return (1 + np.tanh(score.astype(float) / 2)) / 2


def brier(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """The mean squared error of the probabilities whose log odds are `score`; lower is better."""
    return _mean((probability(score) - (1 + y) / 2) ** 2, y != 0, weight)


class Estimate(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float


def calibration(
    score: np.ndarray, y: np.ndarray, unit: np.ndarray | None = None
) -> tuple[Estimate, Estimate]:
    """The slope and the intercept of one `score[patient, visit]` of log odds: ideally 1 and 0.

    The slope is that of a logistic regression on the score. The intercept is the constant that
    the score lacks, at a slope of 1. Their errors are sandwich estimates, in which a patient counts
    once, or else each `unit[patient]` does.
    """
    odds, labels = np.where(y != 0, score, 0).astype(float).ravel(), y.astype(float).ravel()
    owner = np.repeat(np.arange(len(y)) if unit is None else unit, y.shape[1])
    ones = (labels != 0).astype(float)

    def first_weight(columns: list[np.ndarray], offset: np.ndarray) -> Estimate:
        # A blank second column, with a prior, lets both regressions share one compiled program.
        features, prior = np.stack(columns, axis=1), np.diag([0.0, not columns[1].any()])
        with jax.enable_x64():
            weights, converged = jax.device_get(
                _regress(features, labels, prior, np.zeros(0), offset)
            )
        said = probability(features @ weights + offset)
        curvature = (features.T * (said * (1 - said))) @ features + prior
        if not converged or np.linalg.eigvalsh(curvature)[0] < 1e-8:  # as with separable classes
            return Estimate(np.nan, np.nan)
        influence = np.linalg.solve(curvature, features.T)[0] * ((1 + labels) / 2 - said)
        return Estimate(float(weights[0]), float(np.linalg.norm(np.bincount(owner, influence))))

    return first_weight([odds, ones], 0 * odds), first_weight([ones, 0 * ones], odds)


def net_benefit(score: np.ndarray, y: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Of acting where the risk of a poor response reaches each threshold (Vickers and Elkin 2006).

    It is the share of visits rightly flagged, less those wrongly flagged at the threshold's odds.
    """
    risk, poor = 1 - probability(score[y != 0]), y[y != 0] < 0
    flagged = np.where(np.isnan(risk), np.nan, risk >= thresholds[:, None])
    return (flagged @ poor - flagged @ ~poor * thresholds / (1 - thresholds)) / len(risk)


METRICS = {"accuracy": accuracy, "balanced_accuracy": balanced_accuracy, "auc": auc}
RATES = {"sensitivity": sensitivity, "specificity": specificity, "ppv": ppv, "npv": npv}


def best_cell(scores: np.ndarray, y: np.ndarray, order: tuple[str, ...]) -> int:
    """The best of `scores[cell]` by the first metric. Ties go to the next, then to order."""
    cells = np.arange(len(scores))
    for name in order:
        merit = -brier(scores[cells], y) if name == "brier" else METRICS[name](scores[cells], y)
        merit = np.nan_to_num(merit, nan=-np.inf)
        cells = cells[merit == merit.max()]
    return int(cells[0])
