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
    """Return `top / bottom`, or NaN where `bottom` is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def resamples(unit: np.ndarray, count: int) -> np.ndarray:
    """Return the weights `[resample, patient]` of a fixed bootstrap of whole `unit`s."""
    units = unit.max() + 1
    rng = checks.host_generator(checks.random_key(None))
    return rng.multinomial(units, np.full(units, 1 / units), count)[:, unit].astype(float)


def _mean(values: np.ndarray, counted: np.ndarray, weight: Weight) -> np.ndarray:
    """Return the mean of `values` over the `counted` visits, with each patient's `weight`."""

    def total(per_visit: np.ndarray) -> np.ndarray:
        per_patient = per_visit.sum(axis=-1, dtype=float)
        return per_patient.sum(axis=-1) if weight is None else per_patient @ weight.T

    return ratio(total(np.where(counted, values, 0)), total(counted))


def _is_correct(score: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return 1 where the score's sign matches the response, 0 where not, and NaN for NaN."""
    return np.where(np.isnan(score), np.nan, (score > 0) == (y > 0))


def accuracy(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """Return the share of known responses that the score's sign gets right."""
    return _mean(_is_correct(score, y), y != 0, weight)


def sensitivity(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """Return the share of good responses that were predicted."""
    return _mean(_is_correct(score, y), y > 0, weight)


def specificity(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """Return the share of poor responses that were predicted."""
    return _mean(_is_correct(score, y), y < 0, weight)


def ppv(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """Return the positive predictive value: the share of predictions of "good" that came true."""
    return _mean(_is_correct(score, y), (y != 0) & ~(score <= 0), weight)


def npv(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """Return the negative predictive value: the share of predictions of "poor" that came true."""
    return _mean(_is_correct(score, y), (y != 0) & ~(score > 0), weight)


def balanced_accuracy(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """Return the mean of sensitivity and specificity."""
    return (sensitivity(score, y, weight) + specificity(score, y, weight)) / 2


def auc(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """Return the AUC: the chance that a good visit outscores a poor one, a tie counting half."""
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
    """Return the unweighted AUC of many cells at once, by Mann and Whitney's sums of ranks.

    It averages the ranks with all ties lost and with all ties won.
    """
    goods = good.shape[-1]
    pairs = np.array(goods * poor.shape[-1])
    # A stable sort ranks the earlier of two tied scores lower.
    losing = np.concatenate((good, poor), axis=-1)
    winning = np.concatenate((poor, good), axis=-1)
    is_good = (
        np.argsort(losing, kind="stable") < goods,
        np.argsort(winning, kind="stable") >= poor.shape[-1],
    )
    wins = np.mean(is_good, axis=0) @ np.arange(losing.shape[-1]) - goods * (goods - 1) / 2
    return np.where(np.isnan(losing).any(axis=-1), np.nan, ratio(wins, pairs))


def _wins(score: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return `[patient, k]`: how many poor visits each patient's good visits outscore.

    A poor visit counts by its own patient's `weight[patient, k]`, and a tie counts half.
    """
    order = np.argsort(score[y < 0])
    ranked = score[y < 0][order]
    poor = np.nonzero(y < 0)[0][order]  # the patient of each ranked visit
    below = np.zeros((len(poor) + 1, weight.shape[1]))
    np.cumsum(weight[poor], axis=0, out=below[1:])
    ends = (np.where(y > 0, np.searchsorted(ranked, score, side), 0) for side in ("left", "right"))
    return np.asarray(sum(below[place] for end in ends for place in end.T)) / 2


def roc(score: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the false and true positive rates at each threshold, from the highest down."""
    thresholds = np.concatenate([[np.inf], np.unique(score[y != 0])[::-1]])

    def rate(of: np.ndarray) -> np.ndarray:
        count = np.array(0 if np.isnan(thresholds).any() else len(of))  # 0 makes every rate NaN
        return ratio(len(of) - np.searchsorted(np.sort(of), thresholds), count)

    return rate(score[y < 0]), rate(score[y > 0])


def probability(score: np.ndarray) -> np.ndarray:
    """Return the probabilities whose log odds are `score`, in float64."""
    return (1 + np.tanh(score.astype(float) / 2)) / 2


def brier(score: np.ndarray, y: np.ndarray, weight: Weight = None) -> np.ndarray:
    """Return the Brier score: the mean squared error of the probabilities. Lower is better.

    `score` holds their log odds.
    """
    return _mean((probability(score) - (1 + y) / 2) ** 2, y != 0, weight)


class Estimate(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float


def calibration(
    score: np.ndarray, y: np.ndarray, unit: np.ndarray | None = None
) -> tuple[Estimate, Estimate]:
    """Return the calibration slope and intercept of log odds `[patient, visit]`: ideally 1 and 0.

    The slope is that of a logistic regression on the score. The intercept is the constant that
    the score lacks, at a slope of 1. Their errors are sandwich estimates, in which a patient counts
    once, or else each `unit[patient]` does.
    """
    odds = np.where(y != 0, score, 0).astype(float).ravel()
    labels = y.astype(float).ravel()
    owner = np.repeat(np.arange(len(y)) if unit is None else unit, y.shape[1])
    ones = (labels != 0).astype(float)

    def first_weight(columns: list[np.ndarray], offset: np.ndarray) -> Estimate:
        """Return the first column's weight in a logistic regression, with its sandwich error."""
        # A blank second column, with a prior, lets both regressions share one compiled program.
        features = np.stack(columns, axis=1)
        prior = np.diag([0.0, 0.0 if columns[1].any() else 1.0])
        with jax.enable_x64():
            weights, converged = jax.device_get(
                _regress(features, labels, prior, np.zeros(0), offset)
            )
        fitted = probability(features @ weights + offset)
        curvature = (features.T * (fitted * (1 - fitted))) @ features + prior
        if not converged or np.linalg.eigvalsh(curvature)[0] < 1e-8:  # as with separable classes
            return Estimate(np.nan, np.nan)
        influence = np.linalg.solve(curvature, features.T)[0] * ((1 + labels) / 2 - fitted)
        return Estimate(float(weights[0]), float(np.linalg.norm(np.bincount(owner, influence))))

    slope = first_weight([odds, ones], 0 * odds)
    intercept = first_weight([ones, 0 * ones], odds)
    return slope, intercept


def net_benefit(score: np.ndarray, y: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Return the net benefit of acting where the risk of a poor response reaches each threshold.

    It is the share of visits rightly flagged, less those wrongly flagged at the threshold's odds
    (Vickers and Elkin 2006).
    """
    risk = 1 - probability(score[y != 0])
    poor = y[y != 0] < 0
    flagged = np.where(np.isnan(risk), np.nan, risk >= thresholds[:, None])
    return (flagged @ poor - flagged @ ~poor * thresholds / (1 - thresholds)) / len(risk)


METRICS = {"accuracy": accuracy, "balanced_accuracy": balanced_accuracy, "auc": auc}
RATES = {"sensitivity": sensitivity, "specificity": specificity, "ppv": ppv, "npv": npv}


def best_cell(scores: np.ndarray, y: np.ndarray, order: tuple[str, ...]) -> int:
    """Return the index of the best of `scores[cell]`, by the first metric in `order`.

    Ties go to the next metric, and at last to the earliest cell.
    """
    cells = np.arange(len(scores))
    for name in order:
        merit = -brier(scores[cells], y) if name == "brier" else METRICS[name](scores[cells], y)
        merit = np.nan_to_num(merit, nan=-np.inf)
        cells = cells[merit == merit.max()]
    return int(cells[0])
