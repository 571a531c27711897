"""Metrics over pooled visits, on the host and in float64.

`score` is `[..., patient, visit]`, and `y` is `[patient, visit]` with 0 for a visit to leave out.
`weight[..., patient]` counts each patient that often, which is how the bootstrap resamples.
An undefined metric is NaN.
"""

import numpy as np


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


def _total(flags: np.ndarray, weight: np.ndarray | None) -> np.ndarray:
    per_patient = flags.sum(axis=-1)
    return (per_patient if weight is None else per_patient * weight).sum(axis=-1)


def accuracy(score: np.ndarray, y: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """The share of known responses that the score's sign gets right."""
    return _ratio(_total(np.where(score > 0, y > 0, y < 0), weight), _total(y != 0, weight))


def auc(score: np.ndarray, y: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """The chance that a good visit outscores a poor one, a tie counting half."""
    weight = np.ones(len(y)) if weight is None else weight
    (good, _), (poor, _) = np.nonzero(y > 0), np.nonzero(y < 0)
    areas = []
    for one in score.reshape(-1, *y.shape):
        order = np.argsort(one[y < 0])
        ranked, wanted = one[y < 0][order], one[y > 0]
        below = np.insert(np.cumsum(weight[..., poor[order]], axis=-1), 0, 0, axis=-1)
        beaten = sum(
            below[..., np.searchsorted(ranked, wanted, side)] for side in ("left", "right")
        )
        mass = weight[..., good]
        areas.append(_ratio(np.sum(mass * beaten, axis=-1), 2 * mass.sum(-1) * below[..., -1]))
    return np.reshape(areas, score.shape[:-2] + weight.shape[:-1])


def balanced_accuracy(
    score: np.ndarray, y: np.ndarray, weight: np.ndarray | None = None
) -> np.ndarray:
    """The mean of the accuracies on good and on poor visits."""
    return (accuracy(score, y * (y > 0), weight) + accuracy(score, y * (y < 0), weight)) / 2


def roc(score: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The false and true positive rates at each threshold, from the highest down."""
    thresholds = np.append(np.inf, np.unique(score[y != 0])[::-1])

    def rate(of: np.ndarray) -> np.ndarray:
        return _ratio(len(of) - np.searchsorted(np.sort(of), thresholds), np.array(len(of)))

    return rate(score[y < 0]), rate(score[y > 0])


def probability(score: np.ndarray) -> np.ndarray:
    """From log odds."""
    return np.exp(-np.logaddexp(0, -score.astype(float)))


def brier(score: np.ndarray, y: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """The mean squared error of the probabilities whose log odds are `score`; lower is better."""
    return _ratio(
        _total((probability(score) - (y > 0)) ** 2 * (y != 0), weight), _total(y != 0, weight)
    )


METRICS = {"accuracy": accuracy, "balanced_accuracy": balanced_accuracy, "auc": auc}


def best_cell(scores: np.ndarray, y: np.ndarray, order: tuple[str, ...]) -> int:
    """The best of `scores[cell]` by the first metric. Ties go to the next, then to order."""
    cells = np.arange(len(scores))
    for name in order:
        merit = -brier(scores[cells], y) if name == "brier" else METRICS[name](scores[cells], y)
        merit = np.nan_to_num(merit, nan=-np.inf)
        cells = cells[merit == merit.max()]
    return int(cells[0])
