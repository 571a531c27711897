"""One number for each patient and gene, so that a patient counts once however often they came."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from repjax.search.metrics import ratio
from repjax.study.gene_tests.samples import ComparedSamples, mean_of_known

_ROUNDING = 1e-5  # relative to the values, less than this is what rounding has left
_REFITS = 20
_MOST_UNEVEN = 4.0  # a visit that few came to can suggest any variance
_MOST_ALIKE = 0.95  # the correlation between a patient's samples is taken to be no higher


class Summary(NamedTuple):
    """The data of a regression with a row for each independent unit, of about equal variance.

    Attributes:
        x: `[unit, gene]`, freed of the visits' means and covariates; 0 where it is not `seen`.
        seen: `[unit, gene]`, whether the unit has a usable value of the gene.
        y: `[unit]`, the response, likewise freed.
        nuisance: `[unit, column]`, an orthonormal basis of the mean and the covariates.
        spent: the degrees of freedom that it cost to take those out.
    """

    x: np.ndarray
    seen: np.ndarray
    y: np.ndarray
    nuisance: np.ndarray
    spent: float

    @property
    def present(self) -> np.ndarray:
        """The mask `[unit]` of the units in which any gene is seen."""
        return np.asarray(self.seen.any(axis=1))

    @property
    def freedom(self) -> np.ndarray:
        """Each gene's residual degrees of freedom; 0 for one that cannot be tested."""
        spare = self.seen.sum(axis=0) - self.spent - 1
        return np.where(self.x.any(axis=0) & (spare > 0.5), spare, 0)


def summarise(samples: ComparedSamples) -> Summary:
    """Return each unit's mean sample, once each visit is freed of its own mean and covariates."""
    tested = samples.tested
    patient, visit = np.nonzero(tested)
    unit = samples.unit[patient]
    units = samples.unit.max() + 1
    x, y = samples.x[tested], samples.y[tested][:, None]
    design = np.column_stack([np.ones(len(y)), samples.covariates[tested]])
    bases = []
    for rows in (visit == each for each in np.unique(visit)):
        basis = _orthonormal(design[rows])
        x[rows], y[rows] = _residual(x[rows], basis), _residual(y[rows], basis)
        bases.append(_sums(unit[rows], basis, units))
    spent = _freedom_spent(np.hstack(bases), np.bincount(unit, minlength=units))

    weight = _weights(y, unit, units)
    known = ~np.isnan(x)
    x = np.nan_to_num(x, copy=False)
    variance = _variance_of_sums(x, known, weight, [patient, unit], units)
    variance *= _unevenness(x, known, weight, tested, samples.unit)
    seen = variance > 0
    variance = np.where(seen, variance, np.nan)
    variance /= mean_of_known(variance, axis=0)
    typical = mean_of_known(variance, axis=1)[:, None]

    def mean(values: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return each unit's weighted mean of `values`, divided by its standard deviation."""
        return np.nan_to_num(_sums(unit, weight * values, units) / np.sqrt(variance))

    # A gene that was assayed at few visits has a smaller sum, but must share the others' variance.
    x /= np.nan_to_num(ratio(np.abs(weight).T @ known, np.abs(weight).sum())).clip(1e-3)
    nuisance = _orthonormal(mean(design, typical))
    return Summary(mean(x, variance), seen, mean(y, typical)[:, 0], nuisance, spent)


def _weights(y: np.ndarray, unit: np.ndarray, units: int) -> np.ndarray:
    """Return each sample's weight in its unit's mean, in proportion to its residual response `y`.

    A response that never changes gives the patient's plain mean. If it does change, the visits
    with the rarer response count negatively, so the patient is compared with themself.
    """
    sign = np.where(_sums(unit, y, units) < 0, -1, 1)
    total = _sums(unit, np.abs(y), units)
    return y * (sign / np.where(total > 0, total, 1))[unit]


def _freedom_spent(bases: np.ndarray, counts: np.ndarray) -> float:
    """Return the degrees of freedom that units' means lose to the visits' fits: tr(2H − H'H).

    H is the mean of the visits' hat matrices, whose `bases` lie side by side. A patient's covariate
    costs one degree and a sample's own up to two, however many visits there are.
    """
    averaged = bases / np.maximum(counts, 1)[:, None]
    return float(2 * np.sum(averaged * bases) - np.sum((averaged.T @ averaged) * (bases.T @ bases)))


def _variance_of_sums(
    x: np.ndarray, known: np.ndarray, weight: np.ndarray, nested: list[np.ndarray], units: int
) -> np.ndarray:
    """Return the variance `[unit, gene]` of each unit's weighted sum, if a sample's is 1.

    Two samples of a patient are correlated, as are two of a family, each by that gene's own amount.
    `nested` gives each sample's patient, and then its unit.
    """

    def within(block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return sums over the pairs of samples that share a block: count, products, weights."""
        blocks = block.max() + 1
        owner = np.zeros(blocks, int)
        owner[block] = nested[-1]
        pairs = np.sum(_sums(block, known, blocks) ** 2, axis=0)
        products = np.sum(_sums(block, x, blocks) ** 2, axis=0)
        return pairs, products, _sums(owner, _sums(block, weight * known, blocks) ** 2, units)

    pairs, products, weights = within(np.arange(len(x)))
    spread = ratio(products, pairs)
    variance = weights
    alike = np.array(_MOST_ALIKE)
    for block in nested:
        more_pairs, more_products, more_weights = within(block)
        correlation = ratio(ratio(more_products - products, more_pairs - pairs), spread)
        alike = np.fmin(np.maximum(correlation, 0), alike)
        variance = variance + alike * (more_weights - weights)
        pairs, products, weights = more_pairs, more_products, more_weights
    return variance


def _unevenness(
    x: np.ndarray, known: np.ndarray, weight: np.ndarray, tested: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    """Return the factor `[unit, 1]` that corrects a unit's variance for which visits it has.

    Patients drift, so late visits vary more and distant ones are less alike. This compares the
    visits' covariance over all genes with one in which every visit, and every pair, is the same.
    """
    weights = np.zeros(tested.shape)
    weights[tested] = weight[:, 0]
    values, present = np.zeros((2, *tested.shape, x.shape[1]), np.float32)
    values[tested] = np.nan_to_num(ratio(x, np.sqrt(np.mean(x**2, axis=0))))
    present[tested] = known
    products, pairs = (np.sum(a @ a.swapaxes(1, 2), axis=0, dtype=float) for a in (values, present))
    same = np.eye(len(pairs), dtype=bool)
    mean_variance = ratio(products[same].sum(), pairs[same].sum())
    mean_covariance = ratio(products[~same].sum(), pairs[~same].sum())
    even = np.nan_to_num(np.where(same, mean_variance, mean_covariance))
    actual = np.where(pairs > 0, ratio(products, pairs), even)
    variances = (np.sum(weights @ c * weights, axis=1, keepdims=True) for c in (actual, even))
    factor = ratio(*(_sums(unit, variance, unit.max() + 1) for variance in variances))
    return np.nan_to_num(factor, nan=1).clip(1 / _MOST_UNEVEN, _MOST_UNEVEN)


def _sums(label: np.ndarray, values: np.ndarray, labels: int) -> np.ndarray:
    """Return the sum of the rows of `values` with each label, from 0 to `labels` - 1."""
    rows = np.arange(len(label))
    return csr_array((np.ones(len(label)), (label, rows)), (labels, len(label))) @ values


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the columns' span, less directions that are only rounding."""
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > _ROUNDING * np.sqrt(len(columns))]


def _residual(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return each column's residual from an orthonormal basis, fitted to its known values alone."""
    gaps = np.isnan(values)
    known = np.nan_to_num(values)
    rest = known - basis @ (basis.T @ known)
    has_gaps = gaps[basis.any(axis=1)].any(axis=0)
    if has_gaps.any():
        # Each refit fills the gaps with the last fit, which converges on least squares.
        part = rest[:, has_gaps]
        present = ~gaps[:, has_gaps]
        for _ in range(_REFITS):
            part *= present
            part -= basis @ (basis.T @ part)
        rest[:, has_gaps] = part
    rest[np.abs(rest) <= _ROUNDING * np.abs(known).max(axis=0, initial=0)] = 0
    rest[gaps] = np.nan
    return rest
