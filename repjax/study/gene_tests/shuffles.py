"""Permutation p-values, which hold for genes of any distribution.

The t and χ² distributions suppose normal values, and sparse or skewed genes reach their tails far
too often. Shuffling the patients shows how often. The shuffles of all genes are pooled: ten
patients have too few orders for one gene's own to give a small p.
"""

import numpy as np
from scipy.stats import false_discovery_control

from repjax.study.diagnosis.weights import FINDING
from repjax.study.gene_tests.summaries import Summary

_SHUFFLES = 500
_SAME = 0.75  # a shuffle that is correlated with the response by this much has kept the signal
_ROUNDS = 3


def shuffles(summary: Summary) -> np.ndarray:
    """Return random orders `[shuffle, unit]`, less those that nearly keep the response.

    They are the same in every run, however the file is sorted.
    """
    present = np.flatnonzero(summary.present)
    present = present[np.argsort(np.sum(summary.x[present] ** 2, axis=1), kind="stable")]
    orders = np.tile(np.arange(len(summary.y)), (_SHUFFLES, 1))
    orders[:, present] = np.random.default_rng(0).permuted(orders[:, present], axis=1)
    y = summary.y
    return orders[np.abs(y[orders] @ y) < _SAME * (y @ y)]


def floored_by_permutations(p: np.ndarray, evidence: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Return each gene's `p`, or its permutation p-value if that is larger.

    The latter is the share of `null[shuffle, gene]` that reaches the gene's `evidence`.

    A true gene keeps some of its signal in a shuffle, and would hide weaker ones. So the findings
    leave the pool, and the rest are judged again. Without a finding, nothing is judged twice.
    """
    found = np.zeros(len(p), bool)
    for _ in range(_ROUNDS):
        pool = np.sort(null[:, ~found], axis=None)
        reached = len(pool) - np.searchsorted(pool, (evidence - 1e-4).astype(pool.dtype))
        checked = np.maximum(p, reached / max(len(pool), 1))
        before = found
        found = false_discovery_control(checked) <= FINDING
        if found.sum() <= before.sum():
            break
    return checked
