"""The same answers by other means: NumPy and SciPy, on the CPU and in float64."""

import jax
import numpy as np
from scipy import optimize

from repjax.core.protocols import OBSERVED, PROTOCOLS
from repjax.search.sweep import SweepResult
from repjax.solvers.cp.api import REG, cp_als
from repjax.solvers.cp.factors import Factors
from repjax.solvers.cp.solver import CPResult
from repjax.solvers.nnls.solver import NNLSResult
from repjax.solvers.svm.solver import SVMResult

_EXCESS = 2e-3  # by which an objective may be above the reference's, relatively
_CORNER = 0.002  # the width over which the reference rounds off the hinge
_CHECKED, _MISS = (
    6,
    0.05,
)  # folds of a sweep, each in another cell; and their scores' relative error


def nnls_is_right(found: NNLSResult, a: np.ndarray, b: np.ndarray) -> bool:
    """Its residual is as short as SciPy's."""
    residual = np.linalg.norm(a.astype(float) @ found.x - b)
    return bool(found.x.min() >= 0 and residual <= (1 + _EXCESS) * optimize.nnls(a, b)[1])


def cp_is_right(found: CPResult, x: np.ndarray) -> bool:
    """Its loss is that of its factors, and exact least squares in any one of them gains nothing."""
    factors = [np.asarray(factor, float) for factor in found.factors]
    losses = [_cp_loss(factors, x)]
    for mode in range(3):
        one, other = factors[:mode] + factors[mode + 1 :]
        design = (one[:, None] * other).reshape(-1, one.shape[1])
        slices = np.moveaxis(x, mode, 0).reshape(x.shape[mode], -1)
        refitted = np.array([_ridge_nnls(design, values) for values in slices])
        losses.append(_cp_loss([*factors[:mode], refitted, *factors[mode + 1 :]], x))
    return bool(np.allclose(losses, found.loss, rtol=_EXCESS))


def _cp_loss(factors: list[np.ndarray], x: np.ndarray) -> float:
    ridge = sum(np.sum(factor**2) for factor in factors)
    return float(np.nansum((x - np.einsum("pr,gr,vr->pgv", *factors)) ** 2) + REG * ridge)


def _ridge_nnls(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    seen, rank = ~np.isnan(values), design.shape[1]
    rows = np.vstack([design[seen], np.sqrt(REG) * np.eye(rank)])
    return optimize.nnls(rows, np.append(values[seen], np.zeros(rank)))[0]


def svm_is_right(found: SVMResult, features: np.ndarray, y: np.ndarray, lam: float) -> bool:
    """Its objective is as low as that of SciPy's solution."""

    def objective(weights: np.ndarray, bias: float) -> float:
        losses = np.maximum(1 - y * (features @ weights + bias), 0)
        return losses.mean() + lam / 2 * weights @ weights

    ours = objective(np.asarray(found.weights, float), float(found.bias))
    return bool(ours <= (1 + _EXCESS) * objective(*_svm(features, y, lam)))


def _svm(features: np.ndarray, y: np.ndarray, lam: float) -> tuple[np.ndarray, float]:
    """By Newton's method, in the features' principal axes and on the scale of each.

    Thousands of features leave the ridge next to no curvature, and L-BFGS would then stop short.
    """
    mean = features.mean(axis=0, dtype=float)
    left, sizes, axes = np.linalg.svd(features - mean, full_matrices=False)
    unit = 1 / np.sqrt(lam + sizes**2 / len(y))
    rows = np.column_stack([left * sizes * unit, np.ones(len(y))]) * y[:, None]
    ridge = np.append(lam * unit**2, 0)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        shortfall = 1 - rows @ point
        slope = np.clip(shortfall / _CORNER + 0.5, 0, 1)
        losses = slope * (shortfall + _CORNER * (1 - slope) / 2)
        return losses.mean() + ridge @ point**2 / 2, ridge * point - slope @ rows / len(y)

    def curvature(point: np.ndarray) -> np.ndarray:
        in_corner = rows[np.abs(1 - rows @ point) < _CORNER / 2]
        return np.diag(ridge) + in_corner.T @ in_corner / (_CORNER * len(y))

    end = optimize.minimize(
        objective, 0 * ridge, method="trust-exact", jac=True, hess=curvature, tol=1e-12
    ).x
    weights = (end[:-1] * unit) @ axes
    return weights, end[-1] - weights @ mean


def sweep_is_right(found: SweepResult, x: np.ndarray) -> bool:
    """Every score is finite and consistent, and those of a spread of folds and cells are right."""
    scores = np.stack([found.scores[protocol] for protocol in PROTOCOLS])
    first = scores[..., 0]  # at which all protocols know the same
    consistent = np.isfinite(scores).all() and np.allclose(first, first[:1], atol=1e-3)
    if not (consistent and found.converged.all()):
        return False
    ranks, lams, rhos = found.grid.shape
    folds = np.linspace(0, found.folds.max(), _CHECKED).round()
    cells = [(turn % ranks, turn % lams, (turn // lams - turn) % rhos) for turn in range(_CHECKED)]
    return all(
        _fold_is_right(scores[:, *cell], x, found, found.folds == fold, cell)
        for fold, cell in zip(folds, cells, strict=True)
    )


def _fold_is_right(
    scores: np.ndarray, x: np.ndarray, found: SweepResult, test: np.ndarray, cell: tuple[int, ...]
) -> bool:
    """One cell's `scores[protocol, patient, visit]`, for the `test` patients.

    CP has many local optima, so the factors are repjax's own, checked by `cp_is_right`. Each
    protocol's feedback is from the labels under test, so that one score near 0 decides nothing.
    """
    rank, lam, rho = (
        axis[place] for axis, place in zip(found.grid.axes.values(), cell, strict=True)
    )
    known, y = x[~test].astype(float), found.y
    shift = np.minimum(np.nanmin(known, axis=(0, 2), keepdims=True), 0)
    z = (x - shift) / np.nanstd(known, axis=(0, 2), keepdims=True)
    training = np.where(test[:, None, None], np.nan, z)
    fit = jax.device_get(cp_als(training.astype(x.dtype), rank, max_rank=max(found.grid.rank)))
    filled = np.where(np.isnan(z), np.einsum("pr,gr,vr->pgv", *fit.factors), z).mT
    features = np.concatenate([filled, rho * (y.cumsum(axis=1) - y)[..., None]], axis=2)
    trains = (y != 0) & ~test[:, None]
    weights, bias = _svm(features[trains], y[trains], lam)

    so_far, from_first = np.swapaxes([_placed(one, fit.factors, ~test) for one in z[test]], 0, 1)
    fed = np.where(scores[:, test] > 0, 1, -1)
    fed[OBSERVED] = np.where(y[test] != 0, y[test], fed[OBSERVED])
    expected = np.stack([so_far, so_far, from_first]) @ weights[:-1] + bias
    expected += rho * weights[-1] * (fed.cumsum(axis=2) - fed)
    miss, size = (
        np.sqrt(np.mean(each**2, axis=(1, 2))) for each in (scores[:, test] - expected, expected)
    )
    return bool((miss <= _MISS * size.clip(0.5)).all()) and cp_is_right(fit, training)


def _placed(z: np.ndarray, factors: Factors, trained: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One patient's `[visit, gene]`: filled from each visit, and from the first alone."""
    patient, gene, visit = (np.asarray(factor, float) for factor in factors)
    loadings = [patient[trained].mean(axis=0)]
    for sample, scale in zip(z.T, visit, strict=True):
        seen = ~np.isnan(sample)
        loadings.append(
            optimize.nnls((gene * scale)[seen], sample[seen])[0] if seen.any() else loadings[-1]
        )
    so_far = np.where(np.isnan(z.T), (loadings[1:] * visit) @ gene.T, z.T)
    return so_far, np.vstack([so_far[:1], (loadings[1] * visit[1:]) @ gene.T])
