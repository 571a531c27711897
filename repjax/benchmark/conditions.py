"""Proofs that answers are optimal, in NumPy and float64.

Each function takes many problems along its arguments' leading axes, and returns whether each is
right. An answer with a NaN never is.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from repjax.solvers.cp.api import REG

_EXCESS = 2e-3  # the share by which an objective may be above its optimum
_SLOPE = 1e-4  # of the target's length: the most that NNLS's optimality conditions may be missed by


def solves_nnls(x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Check that x ≥ 0, and that the gradient is at least 0, and is 0 wherever x is not."""
    x, a, b = (np.asarray(each, float) for each in (x, a, b))
    lengths = np.linalg.norm(a, axis=-2)
    residual = np.vecdot(a, x[..., None, :]) - b
    gradient = np.vecdot(a.mT, residual[..., None, :])
    miss = abs(np.minimum(x * lengths, gradient / lengths)).max(axis=-1)
    return (x >= 0).all(axis=-1) & (miss <= _SLOPE * np.linalg.norm(b, axis=-1))


def solves_svm(
    weights: np.ndarray,
    bias: np.ndarray,
    dual: np.ndarray,
    features: np.ndarray,
    y: np.ndarray,
    ridge: np.ndarray | float,
) -> np.ndarray:
    """Check the duality gap of classifiers `[..., cell]` on `features[..., row, feature]`.

    Any `dual[..., cell, row]` is made feasible here, and then bounds the optimum from below. So it
    need not be trusted: a poor one can only fail a right answer.

    Args:
        y: `[..., row]`, as ±1, or 0 for a row to leave out.
        ridge: the penalty is the sum of `ridge / 2 * weights**2`.
    """
    weights, features, y = np.asarray(weights, float), np.asarray(features, float), y[..., None, :]
    rows = abs(y).sum(axis=-1)
    margins = y * (weights @ features.mT + bias[..., None])
    losses = np.vecdot(np.maximum(1 - margins, 0), abs(y))
    upper = losses / rows + np.vecdot(ridge * weights, weights) / 2

    alpha = np.clip(np.asarray(dual, float) * y, 0, 1)
    good, poor = (np.sum(alpha, axis=-1, where=side, keepdims=True) for side in (y > 0, y < 0))
    alpha *= np.minimum(good, poor) / np.where(y > 0, good, poor).clip(1e-300)
    correlation = (alpha * y / rows[..., None]) @ features
    lower = alpha.sum(axis=-1) / rows - np.vecdot(correlation / ridge, correlation) / 2
    return upper <= (1 + _EXCESS) * lower


def reconstruct(factors: Sequence[ArrayLike]) -> np.ndarray:
    """Return the tensors `[..., patient, gene, visit]` that some CP factors stand for."""
    patient, gene, visit = (np.asarray(factor, float) for factor in factors)
    return ((patient[..., None, :] * visit[..., None, :, :]) @ gene.mT[..., None, :, :]).mT


def cp_loss(factors: Sequence[ArrayLike], x: np.ndarray) -> np.ndarray:
    """Return the squared error on the measured values, plus the ridge."""
    ridge = sum(np.sum(np.square(factor, dtype=float), axis=(-2, -1)) for factor in factors)
    return np.sum((x - reconstruct(factors)) ** 2, (-3, -2, -1), where=~np.isnan(x)) + REG * ridge


def solves_cp(factors: Sequence[ArrayLike], x: np.ndarray) -> np.ndarray:
    """Check that every component is in use, and that moving any one entry gains next to nothing.

    CP has many local optima, and this holds for all that are of full rank.
    """
    matrices = [np.asarray(factor, float) for factor in factors]
    seen = ~np.isnan(x)
    residual = np.where(seen, reconstruct(factors) - x, 0)
    gain, is_valid = np.zeros(x.shape[:-3]), np.ones(x.shape[:-3], bool)
    for axis, factor in enumerate(matrices):
        one, other = matrices[:axis] + matrices[axis + 1 :]
        products = one[..., None, :] * other[..., None, :, :]
        design = products.reshape(*gain.shape, -1, one.shape[-1])
        slope = _unfolded(residual, axis) @ design + REG * factor
        curvature = _unfolded(seen, axis) @ design**2 + REG
        step = np.maximum(-slope / curvature, -factor)
        gain -= np.sum(step * (2 * slope + curvature * step), axis=(-2, -1))
        is_valid &= (factor >= 0).all(axis=(-2, -1)) & factor.any(axis=-2).all(axis=-1)
    return is_valid & (gain <= _EXCESS * np.sum(residual**2, axis=(-3, -2, -1)))


def fits_as_well(
    loss: ArrayLike, factors: Sequence[ArrayLike], planted: Sequence[np.ndarray], x: np.ndarray
) -> np.ndarray:
    """Check that a reported `loss` is that of its factors, and no more than the `planted` ones'."""
    true = cp_loss(factors, x)
    return np.isclose(loss, true, rtol=_EXCESS) & (true <= cp_loss(planted, x))


def _unfolded(tensor: np.ndarray, axis: int) -> np.ndarray:
    """Return a matrix with a row for each index along one of the last three axes."""
    return np.moveaxis(tensor, axis - 3, -3).reshape(*tensor.shape[:-3], tensor.shape[axis - 3], -1)
