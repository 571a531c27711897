"""The paper's sweep as people write it without repjax, with the folds spread over all cores.

`usual` is TensorLy, scikit-learn and SciPy. `tuned` replaces TensorLy by a good CP in NumPy.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import nnls
from sklearn.svm import SVC
from tensorly.decomposition import non_negative_parafac

Factoriser = Callable[[np.ndarray, int], list[np.ndarray]]


def tensorly_cp(x: np.ndarray, rank: int) -> list[np.ndarray]:
    """TensorLy's masked non-negative CP. Its faster HALS takes no mask."""
    weights, (patient, gene, visit) = non_negative_parafac(
        np.nan_to_num(x),
        rank,
        mask=(~np.isnan(x)).astype(x.dtype),
        init="random",
        tol=1e-6,
        n_iter_max=2000,
        random_state=0,
    )
    return [patient * weights, gene, visit]


def numpy_cp(x: np.ndarray, rank: int, reg: float = 0.1, sweeps: int = 100) -> list[np.ndarray]:
    """Coordinate descent on masked Gram matrices, balanced and extrapolated."""
    patients, genes, visits = x.shape
    flat = x.transpose(0, 2, 1).reshape(-1, genes)
    data, mask = np.nan_to_num(flat), (~np.isnan(flat)).astype(x.dtype)
    rng = np.random.default_rng(0)
    factors = [rng.random((rank, size)).astype(x.dtype) for size in x.shape]

    def pairs(factor: np.ndarray) -> np.ndarray:
        return (factor[:, None] * factor).reshape(rank * rank, -1)

    def update(factor: np.ndarray, gram: np.ndarray, target: np.ndarray) -> None:
        gram = gram.reshape(rank, rank, -1)
        for i in list(range(rank)) * 3:
            slope = target[i] - np.einsum("jn,jn->n", gram[i], factor) - reg * factor[i]
            factor[i] = np.maximum(factor[i] + slope / (gram[i, i] + reg), 0)

    ahead, age, last = [factor.copy() for factor in factors], 0, np.inf
    for _ in range(sweeps):
        a, b, c = ahead
        linear = (b @ data.T).reshape(-1, patients, visits)
        square = (pairs(b) @ mask.T).reshape(-1, patients, visits)
        update(a, np.einsum("rpv,rv->rp", square, pairs(c)), np.einsum("rpv,rv->rp", linear, c))
        update(c, np.einsum("rpv,rp->rv", square, pairs(a)), np.einsum("rpv,rp->rv", linear, a))
        sample = (a[:, :, None] * c[:, None]).reshape(rank, -1)
        gram, target = pairs(sample) @ mask, sample @ data
        update(b, gram, target)
        loss = np.sum(pairs(b) * gram) - 2 * np.sum(b * target)
        lengths = np.array([np.linalg.norm(f, axis=1, keepdims=True) for f in ahead]) + 1e-12
        new = [f * np.cbrt(lengths.prod(0)) / n for f, n in zip(ahead, lengths, strict=True)]
        loss += reg * sum(np.sum(f * f) for f in new)
        age, last = (0 if loss > last else age + 1), loss
        momentum = min(age / (age + 3), 0.9)
        ahead = [np.maximum(f + momentum * (f - g), 0) for f, g in zip(new, factors, strict=True)]
        factors = new
    return [factor.T for factor in factors]


def scaled(x: np.ndarray, train: np.ndarray) -> np.ndarray:
    """All patients, shifted and scaled by the genes of the `train` patients."""
    shift = np.minimum(np.nanmin(x[train], axis=(0, 2), keepdims=True), 0)
    spread = np.nanstd(x[train], axis=(0, 2), keepdims=True)
    return (x - shift) / np.where(spread > 0, spread, 1)


def _complete(x: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
    patient, gene, visit = factors
    x, loading = x.copy(), patient.mean(axis=0)
    for t, column in enumerate(x.T):
        seen = ~np.isnan(column)
        if seen.sum() >= len(loading):
            loading = nnls((gene * visit[t])[seen], column[seen])[0]
        column[~seen] = (gene * visit[t])[~seen] @ loading
    return x


def _fold(x: np.ndarray, y: np.ndarray, held: int, axes: tuple, cp: Factoriser) -> np.ndarray:
    train = np.arange(len(x)) != held
    x, known = scaled(x, train), np.nan_to_num(y)
    feedback = (np.cumsum(known, axis=1) - known)[train].reshape(-1, 1)
    labels = known[train].ravel()
    first_visit = np.where(np.arange(x.shape[2]) == 0, x[held], np.nan)
    scores = []
    for rank in axes[0]:
        factors = cp(x[train], rank)
        full = np.where(np.isnan(x[train]), np.einsum("pr,gr,vr->pgv", *factors), x[train])
        rows = full.transpose(0, 2, 1).reshape(len(labels), -1)
        new, unseen = _complete(x[held], factors), _complete(first_visit, factors)
        for lam, rho in product(*axes[1:]):
            svc = SVC(kernel="linear", C=1 / (lam * np.count_nonzero(labels)))
            svc.fit(np.hstack([rows, rho * feedback])[labels != 0], labels[labels != 0])
            weights = svc.coef_[0]
            for genes, given in (
                (new, known[held]),
                (new, 0 * known[held]),
                (unseen, 0 * known[held]),
            ):
                total = 0.0
                for drive, response in zip(weights[:-1] @ genes, given, strict=True):
                    scores.append(drive + rho * weights[-1] * total + svc.intercept_[0])
                    total += response or (1 if scores[-1] > 0 else -1)
    return np.reshape(scores, (*map(len, axes), 3, -1))


def sweep(x: np.ndarray, y: np.ndarray, axes: tuple, cp: Factoriser) -> np.ndarray:
    """Leave-one-out scores `[protocol, rank, lam, rho, patient, visit]`."""
    folds = Parallel(n_jobs=-1)(delayed(_fold)(x, y, held, axes, cp) for held in range(len(x)))
    return np.moveaxis(np.stack(folds, axis=-2), 3, 0)


PEERS = {"usual": tensorly_cp, "tuned": numpy_cp}
