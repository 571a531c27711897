"""A test of association between things known of the samples, in which each patient counts once."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, ndtri

_ROUNDING = 1e-6


class Regressors:
    """The background of a test of association: the terms to regress out, besides the visit.

    Only the samples in the mask `used[patient, visit]` count. Each of the `terms` is `[patient,
    visit, term]`, with NaN for a gap.
    """

    def __init__(self, used: np.ndarray, terms: Sequence[np.ndarray]) -> None:
        self.used, self._terms = used, terms
        visits = np.eye(used.shape[1])[np.nonzero(used)[1]]
        design = np.hstack([visits, *(_unit_columns(term[used]) for term in terms)])
        vectors, sizes, _ = np.linalg.svd(design, full_matrices=False)
        self.basis = vectors[:, sizes > _ROUNDING]
        spent = self.basis.shape[1] - used.any(axis=0).sum()
        together = used.T.astype(float) @ used
        # Each term may cost a patient's worth of freedom, but the many of a batch that changes
        # from visit to visit cost only a sample's each.
        freedom = np.maximum(together - 1 - spent, (together - 1) / 2)
        self._per_freedom = np.where(together > 1, 1 / np.maximum(freedom, 0.5), 0)

    def given(self, *terms: np.ndarray) -> "Regressors":
        """Return these regressors with more `terms` added."""
        return Regressors(self.used, [*self._terms, *terms])

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Regress the background out of `values[patient, visit, term]`; unused samples get 0.

        Each term is first centred and scaled to length 1.
        """
        rows = _unit_columns(values[self.used])
        rows -= self.basis @ (self.basis.T @ rows)
        rest = np.zeros(values.shape)
        rest[self.used] = rows * (np.linalg.norm(rows, axis=0) > _ROUNDING)
        return rest

    def link(self, values: np.ndarray, terms: np.ndarray) -> float:
        """Return how well `terms[patient, visit, term]` explain `values[patient, visit]`, as |z|.

        The variance of their products' sum is that if patients swapped their courses at random.
        If `values` has a third axis, the result is the strongest along it.
        """
        b = self.residual(terms)
        strongest = 0.0
        for a in np.moveaxis(self.residual(np.atleast_3d(values)), 2, 0):
            sums = a.ravel() @ b.reshape(a.size, -1)
            weighted = (a.T @ a * self._per_freedom) @ b
            variances, axes = np.linalg.eigh(np.tensordot(b, weighted, ([0, 1], [0, 1])))
            kept = variances > max(_ROUNDING * variances.max(initial=0), 1e-12)
            if kept.any():
                chi_square = np.sum((sums @ axes[:, kept]) ** 2 / variances[kept])
                strongest = max(strongest, _as_z(chi_square, kept.sum()))
        return strongest


def _unit_columns(rows: np.ndarray) -> np.ndarray:
    """Centre each column and scale it to length 1, with 0 for a gap and for a constant."""
    seen = ~np.isnan(rows)
    above = np.where(seen, rows - np.fmin.reduce(rows, initial=np.inf), 0)
    centred = (above - above.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen
    length = np.linalg.norm(centred, axis=0)
    return centred / np.where(length > 0, length, 1)


def _as_z(chi_square: float, freedom: int) -> float:
    """Return the |z| that is as rare as this χ². It is infinite past about 38."""
    return float(-ndtri(chdtrc(freedom, chi_square) / 2))


def ranked(values: np.ndarray) -> np.ndarray:
    """Replace the values by twice their mean ranks, so that no few samples make a link.

    NaN stays.
    """
    ordered = np.sort(values[~np.isnan(values)])
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")
    return np.where(np.isnan(values), np.nan, ranks)
