"""The paper's sweep as people write it without repjax, with the folds spread over all cores.

`usual` is TensorLy, scikit-learn and SciPy. `expert` is a good CP in NumPy, in float32, and libsvm
on one Gram matrix, which serves all cells, and all ranks if no labelled sample has a gap.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import nnls
from sklearn.svm import SVC

Linear = tuple[np.ndarray, float, float]  # the weights of the genes and the feedback, and the bias


def tensorly_cp(x: np.ndarray, rank: int) -> list[np.ndarray]:
    """Return the factors of TensorLy's masked non-negative CP. Its faster HALS takes no mask."""
    from tensorly.decomposition import non_negative_parafac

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
    """Return non-negative CP factors, by coordinate descent on masked Gram matrices.

    The factors are balanced and extrapolated after each sweep.
    """
    patients, genes, visits = x.shape
    flat = x.transpose(0, 2, 1).reshape(-1, genes)
    data, mask = np.nan_to_num(flat), (~np.isnan(flat)).astype(x.dtype)
    if whole := (mask == mask[:, :1]).all():  # one column of the mask then serves all genes
        mask = mask[:, :1]
    rng = np.random.default_rng(0)
    factors = [rng.random((rank, size)).astype(x.dtype) for size in x.shape]

    def pairs(factor: np.ndarray) -> np.ndarray:
        return (factor[:, None] * factor).reshape(rank * rank, -1)

    def update(factor: np.ndarray, gram: np.ndarray, target: np.ndarray) -> None:
        gram = gram.reshape(rank, rank, -1)
        shared = gram.shape[2] == 1
        for i in list(range(rank)) * 3:
            fitted = gram[i, :, 0] @ factor if shared else np.einsum("jn,jn->n", gram[i], factor)
            slope = target[i] - fitted - reg * factor[i]
            factor[i] = np.maximum(factor[i] + slope / (gram[i, i] + reg), 0)

    ahead, age, last = [factor.copy() for factor in factors], 0, np.inf
    for _ in range(sweeps):
        a, b, c = ahead
        linear = (b @ data.T).reshape(-1, patients, visits)
        squares = (b @ b.T).reshape(-1, 1) if whole else pairs(b)
        square = (squares @ mask.T).reshape(-1, patients, visits)
        update(a, np.einsum("rpv,rv->rp", square, pairs(c)), np.einsum("rpv,rv->rp", linear, c))
        update(c, np.einsum("rpv,rp->rv", square, pairs(a)), np.einsum("rpv,rp->rv", linear, a))
        sample = (a[:, :, None] * c[:, None]).reshape(rank, -1)
        gram, target = pairs(sample) @ mask, sample @ data
        update(b, gram, target)
        loss = np.sum(((b @ b.T).reshape(-1, 1) if whole else pairs(b)) * gram) - 2 * np.sum(
            b * target
        )
        lengths = np.array([np.linalg.norm(f, axis=1, keepdims=True) for f in ahead]) + 1e-12
        new = [f * np.cbrt(lengths.prod(0)) / n for f, n in zip(ahead, lengths, strict=True)]
        loss += reg * sum(np.sum(f * f) for f in new)
        age, last = (0 if loss > last else age + 1), loss
        momentum = min(age / (age + 3), 0.9)
        ahead = [np.maximum(f + momentum * (f - g), 0) for f, g in zip(new, factors, strict=True)]
        factors = new
    return [factor.T for factor in factors]


def scaled(x: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Return all patients' genes, shifted and scaled by those of the `train` patients."""
    shift = np.minimum(np.nanmin(x[train], axis=(0, 2), keepdims=True), 0)
    spread = np.nanstd(x[train], axis=(0, 2), keepdims=True)
    return (x - shift) / np.where(spread > 0, spread, 1)


def _complete(x: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
    """Fill one new patient's `x[gene, visit]` from the factors, visit by visit, with NNLS."""
    patient, gene, visit = factors
    x, loading = x.copy(), patient.mean(axis=0)
    for t, column in enumerate(x.T):
        seen = ~np.isnan(column)
        if seen.sum() >= len(loading) and np.isnan(x[:, t:]).any():
            loading = nnls((gene * visit[t])[seen], column[seen])[0]
        column[~seen] = (gene * visit[t])[~seen] @ loading
    return x


def libsvm(rows: np.ndarray, feedback: np.ndarray, labels: np.ndarray, cells: list) -> list[Linear]:
    """Train a linear SVM for each cell's `(lam, rho)`, calling libsvm as the usual script does."""
    found = []
    for lam, rho in cells:
        svc = SVC(kernel="linear", C=1 / (lam * len(labels)))
        weights = svc.fit(np.hstack([rows, rho * feedback[:, None]]), labels).coef_[0]
        found.append((weights[:-1], rho * weights[-1], svc.intercept_[0]))
    return found


def libsvm_on_gram(
    rows: np.ndarray, feedback: np.ndarray, labels: np.ndarray, cells: list
) -> list[Linear]:
    """Train the same classifiers as `libsvm` does, from one precomputed kernel."""
    centred = rows - (mean := rows.mean(axis=0))
    gram, found = (centred @ centred.T).astype(float), []
    for lam, rho in cells:
        svc = SVC(kernel="precomputed", C=1 / (lam * len(labels)))
        svc.fit(gram + rho**2 * np.outer(feedback, feedback), labels)
        dual = np.zeros(len(labels), rows.dtype)
        dual[svc.support_] = svc.dual_coef_[0]
        weights = dual @ centred
        found.append((weights, rho**2 * dual @ feedback, svc.intercept_[0] - weights @ mean))
    return found


class Peer(NamedTuple):
    """A peer's solvers, and whether it is `economical`: in float32, and training once if it can."""

    cp: Callable[[np.ndarray, int], list[np.ndarray]]
    svm: Callable[..., list[Linear]]
    economical: bool


PEERS = {"usual": Peer(tensorly_cp, libsvm, False), "expert": Peer(numpy_cp, libsvm_on_gram, True)}


def _walk(classifier: Linear, genes: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Return scores `[patient, visit]`, fed the `given` responses or else the predicted ones."""
    weights, of_feedback, bias = classifier
    scores, total = weights @ genes + bias, np.zeros(len(genes))
    for visit, response in enumerate(given.T):
        scores[:, visit] += of_feedback * total
        total += np.where(response != 0, response, np.where(scores[:, visit] > 0, 1, -1))
    return scores


def _fold(x: np.ndarray, y: np.ndarray, test: np.ndarray, axes: tuple, peer: Peer) -> np.ndarray:
    """Return one fold's held-out scores `[rank, lam, rho, protocol, patient, visit]`."""
    x, known = scaled(x.astype("f4") if peer.economical else x, ~test), np.nan_to_num(y)
    train, labelled = x[~test], known[~test] != 0
    feedback, labels = (np.cumsum(known, axis=1) - known)[~test][labelled], known[~test][labelled]
    first_visit = np.where(np.arange(x.shape[2]) == 0, x[test], np.nan)
    once = peer.economical and not np.isnan(train.swapaxes(1, 2)[labelled]).any()
    scores, classifiers = [], []
    for rank in axes[0]:
        factors = peer.cp(train, rank)
        if not (once and classifiers):
            full = np.where(
                np.isnan(train), np.einsum("pr,gr,vr->pgv", *factors, optimize=True), train
            )
            classifiers = peer.svm(
                full.swapaxes(1, 2)[labelled], feedback, labels, [*product(*axes[1:])]
            )
        new, unseen = (
            np.stack([_complete(one, factors) for one in xs]) for xs in (x[test], first_visit)
        )
        protocols = (new, known[test]), (new, 0 * known[test]), (unseen, 0 * known[test])
        scores += [[_walk(each, *protocol) for protocol in protocols] for each in classifiers]
    return np.reshape(scores, (*map(len, axes), 3, *known[test].shape))


def sweep(x: np.ndarray, y: np.ndarray, axes: tuple, folds: np.ndarray, peer: Peer) -> np.ndarray:
    """Return a peer's out-of-fold scores `[protocol, rank, lam, rho, patient, visit]`."""
    tests = folds == np.unique(folds)[:, None]
    parts = Parallel(n_jobs=-1)(delayed(_fold)(x, y, test, axes, peer) for test in tests)
    scores = np.concatenate(parts, axis=-2)[..., np.argsort(np.nonzero(tests)[1]), :]
    return np.moveaxis(scores, 3, 0)
