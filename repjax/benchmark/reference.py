"""Every score of a sweep of the default grid, worked out again in NumPy and SciPy.

Each fold's factors and classifiers come from `witness.py`, and are proved optimal here. Scaling,
filling, placing and scoring are written anew.
"""

from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from repjax.benchmark import conditions, witness
from repjax.core.protocols import OBSERVED, PROTOCOLS
from repjax.methods.grid import Grid
from repjax.solvers.cp.factors import Factors

GRID = Grid()
_LAM, _RHO = np.transpose(list(product(GRID.lam, GRID.rho)))
_MISS = 0.05  # of a problem's largest score, or of 1: what two solutions within the gap differ by


class _Completed(NamedTuple):
    """One fold's filled expression at each rank, as `[rank, patient, visit, gene]`."""

    filled: np.ndarray  # all patients, of whom only those who train mean anything
    so_far: np.ndarray  # the new patients
    from_first: np.ndarray
    is_optimal: np.ndarray  # [rank]


class _Expected(NamedTuple):
    """A sweep's scores without their feedback, and the weight of that in each patient's fold."""

    from_genes: np.ndarray  # [protocol, rank, cell, patient, visit]
    feedback_weight: np.ndarray  # [rank, cell, patient, 1]
    is_optimal: np.ndarray  # [rank, cell, patient]


class ExpectedScores:
    """The check of the sweeps of one `x[patient, gene, visit]` in given folds, for any `y`."""

    def __init__(self, x: np.ndarray, fold: np.ndarray) -> None:
        self._x, self._fold = x, fold
        self._tests = fold == np.unique(fold)[:, None]  # [fold, patient]
        self._known: dict[bytes, _Expected] = {}

    def is_right(self, scores: dict[str, np.ndarray], y: np.ndarray) -> np.ndarray:
        """Return whether each patient's scores are right, as `[rank, cell, patient]`.

        Each protocol's feedback is from the labels under test, so that one score near 0 decides
        nothing.
        """
        y = np.nan_to_num(y)
        key = y.tobytes()
        if key not in self._known:
            self._known[key] = self._expected(y)
        from_genes, feedback_weight, is_optimal = self._known[key]
        found = np.reshape([scores[protocol] for protocol in PROTOCOLS], from_genes.shape)
        fed = np.where(found > 0, 1.0, -1.0)
        fed[OBSERVED] = np.where(y != 0, y, fed[OBSERVED])
        expected = from_genes + feedback_weight * _earlier_sum(fed)
        allowed = _MISS * abs(expected).max(axis=-1, keepdims=True).clip(1)
        return is_optimal & (abs(found - expected) <= allowed).all(axis=(0, -1))

    def _expected(self, y: np.ndarray) -> _Expected:
        """Train and check every fold's classifiers on `y`, and score its new patients' genes."""
        # If no response belongs to a sample with a gap, then all ranks train alike.
        ranks = len(GRID.rank) if np.isnan(self._x).any(axis=1)[y != 0].any() else 1
        features, labels = self._training_sets(y, ranks)
        dtype, cells = self._x.dtype, (_LAM, _RHO)
        trained = witness.classifiers(*(a.astype(dtype) for a in (features, labels, *cells)))
        ridge = np.repeat(_LAM[:, None], features.shape[-1], axis=1)
        ridge[:, -1] /= _RHO**2
        is_solved = conditions.solves_svm(*trained, features, labels, ridge)

        shape = len(GRID.rank), len(_LAM), len(y)
        expected = _Expected(
            np.empty((len(PROTOCOLS), *shape, y.shape[1])),
            np.empty((*shape, 1)),
            np.empty(shape, bool),
        )
        for fold, (test, completed) in enumerate(zip(self._tests, self._folds, strict=True)):
            own = slice(fold * ranks, (fold + 1) * ranks)
            weights, bias = trained.weights[own], trained.bias[own]
            so_far, from_first = (
                np.moveaxis(genes @ weights[:, None, :, :-1].mT, -1, 1) + bias[..., None, None]
                for genes in (completed.so_far, completed.from_first)
            )
            expected.from_genes[..., test, :] = so_far, so_far, from_first
            expected.feedback_weight[..., test, :] = weights[..., -1, None, None]
            is_optimal = is_solved[own] & completed.is_optimal[:, None]
            expected.is_optimal[..., test] = is_optimal[..., None]
        return expected

    def _training_sets(self, y: np.ndarray, ranks: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the features and the labels `[fold × rank, sample]`, with 0 for a new patient."""
        genes = np.concatenate([completed.filled[:ranks] for completed in self._folds])
        feedback = np.broadcast_to(_earlier_sum(y)[..., None], (*genes.shape[:-1], 1))
        features = np.concatenate([genes, feedback], axis=-1).reshape(len(genes), y.size, -1)
        labels = np.where(self._tests[..., None], 0, y).reshape(-1, y.size)
        return features, labels.repeat(ranks, axis=0)

    @cached_property
    def _folds(self) -> list[_Completed]:
        """Each fold's scaled and filled expression, which does not depend on the responses."""
        by_fold = witness.factors(self._x, self._fold, GRID)
        return list(map(partial(_complete, self._x), self._tests, by_fold))


def _complete(x: np.ndarray, test: np.ndarray, by_rank: list[Factors]) -> _Completed:
    """Scale by the training patients, and fill everybody's gaps from their factors at each rank."""
    known = x[~test].astype(float)
    shift = np.minimum(np.nanmin(known, axis=(0, 2), keepdims=True), 0)
    z = (x - shift) / np.nanstd(known, axis=(0, 2), keepdims=True)
    training = np.where(test[:, None, None], np.nan, z)

    def at(trained: Factors) -> _Completed:
        """Fill the gaps at one rank. The new patients get loadings of 0 in the training tensor."""
        row = np.cumsum(~test) - 1  # of each training patient in their factors
        factors = trained._replace(patient=trained.patient[row] * ~test[:, None])
        filled = np.where(np.isnan(z), conditions.reconstruct(factors), z).mT
        mean = factors.patient[~np.isnan(training).all(axis=(1, 2))].mean(axis=0)
        placed = [_place(course.T, factors._replace(patient=mean)) for course in z[test]]
        so_far, from_first = np.swapaxes(placed, 0, 1)
        return _Completed(filled, so_far, from_first, conditions.solves_cp(factors, training))

    return _Completed(*map(np.stack, zip(*map(at, by_rank), strict=True)))


def _place(course: np.ndarray, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
    """Return a new patient's `[visit, gene]`: filled from each visit, and from the first alone.

    `factors.patient` is the training patients' mean loading.
    """
    mean, gene, visit = factors
    design, seen = visit[:, None] * gene, ~np.isnan(course)

    def loadings(now: int) -> np.ndarray:
        if seen[now].sum() >= len(mean):
            return nnls(design[now, seen[now]], course[now, seen[now]])[0]
        so_far = seen & (np.arange(len(course)) <= now)[:, None]
        rows = np.vstack([design[so_far], design[now]])
        return nnls(rows, np.append(course[so_far], design[now] @ mean))[0]

    filled = course.copy()
    for now in np.flatnonzero(~seen.all(axis=1)).tolist():
        filled[now] = np.where(seen[now], course[now], design[now] @ loadings(now))
    return filled, np.vstack([filled[:1], design[1:] @ loadings(0)])


def _earlier_sum(y: np.ndarray) -> np.ndarray:
    """Return the feedback at each visit, which is the sum of the earlier visits' responses."""
    return y.cumsum(axis=-1) - y
