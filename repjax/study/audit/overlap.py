"""The check for some of a model's training patients among those of a validation.

A model holds no sample, so it cannot say which. But it holds the training means, and two sets of
different patients cannot have means that are nearer than chance allows. Any true difference
between the cohorts only moves them apart.
"""

import numpy as np

from repjax.study.audit.scales import principal_axes, with_axes_shrunk

_FEWEST = 6  # patients, to tell how far their mean can stray
_NEAR = 0.85  # of the squared distance that chance gives, however many genes make that sure
_SURE = -2.8  # as z


def is_too_near(z: np.ndarray, trained: float) -> bool:
    """Return whether new patients' mean is nearer to the training mean than chance allows.

    Args:
        z: the new values `[patient, visit, gene]`, in a model's standard deviations from its means.
        trained: the number of training patients. If it is unknown, infinity is cautious: then most
            of `z` must be training patients.
    """
    seen = ~np.isnan(z)
    count = np.maximum(seen.sum(axis=(0, 1)), 1)
    mean = np.nansum(z, axis=(0, 1)) / count
    rest = np.where(seen, z - mean, 0)[seen.any(axis=(1, 2))]
    variance = np.sum(rest**2, axis=(0, 1)) / count
    varies = variance > 1e-12
    if len(rest) < _FEWEST or not varies.any():
        return False
    # Each patient's part in the mean, with every gene and strong pattern counting alike.
    unit = np.sqrt(variance[varies])
    parts = rest.sum(axis=1)[:, varies] / count[varies] / unit
    mean = mean[varies] / unit
    axes, sizes = principal_axes(parts, min(12, len(parts) // 3, (len(mean) + 1) // 2))
    parts, mean = with_axes_shrunk(parts, axes, sizes), with_axes_shrunk(mean, axes, sizes)

    own = np.sum(parts**2) * len(parts) / (len(parts) - 1)
    whole_patients = np.median(count[varies]) / z.shape[1]
    ratio = mean @ mean / (own * (1 + whole_patients / trained / max(np.median(variance), 1)))
    freedom = _effective_dimension(parts[:500])
    # Wilson and Hilferty's cube root turns a χ² over its degrees of freedom into a z.
    normal = (np.cbrt(ratio) - 1 + 2 / (9 * freedom)) / np.sqrt(2 / (9 * freedom))
    return bool(ratio < _NEAR and normal < _SURE)


def _effective_dimension(parts: np.ndarray) -> float:
    """Estimate the effective number of independent genes in `parts[patient, gene]`.

    As many independent genes would leave patients as unlike each other.
    """
    products = parts @ parts.T
    between = products[np.triu_indices(len(parts), 1)]
    return float(min(np.diag(products).mean() ** 2 / (between.var() + 1e-300), parts.shape[1]))
