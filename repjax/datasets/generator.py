"""Synthetic cohorts with a planted signal."""

from dataclasses import replace

import numpy as np

from repjax.core import checks
from repjax.study.cohort import Cohort, numbered


def synthetic(
    patients: int = 30,
    genes: int = 50,
    visits: int = 6,
    *,
    rank: int = 3,
    noise: float = 0.3,
    missing: float = 0.05,
    seed: int = 0,
) -> Cohort:
    """Simulate a cohort: a non-negative CP tensor plus noise, with responses from its components.

    The components rise and fall over time, and each patient's response drifts, so some responses
    change between visits.

    Args:
        patients, genes, visits: the size.
        rank: the number of planted components.
        noise: the noise's standard deviation, as a share of each gene's signal.
        missing: the chance that a value is missing, and that a visit after the first is missed.
        seed: the same seed gives the same cohort.

    Returns:
        A `Cohort` with made-up names, and responses of ±1 that are NaN at a missed visit.

    >>> rj.datasets.synthetic(20, 100, 4, seed=1)
    Cohort(20 patients, 100 genes, 4 visits)
    """
    sizes = {"patients": patients, "genes": genes, "visits": visits, "rank": rank}
    for name, value in sizes.items():
        checks.count(name, value)
    checks.scalar("noise", noise, np.float32, zero_ok=True)
    checks.refuse("missing", np.array(not 0 <= missing < 1), f"must be in [0, 1), not {missing}")
    rng = np.random.default_rng(checks.count("seed", seed, least=0))

    time = np.linspace(0, 1, visits)[:, None]
    course = 0.6 + 0.5 * np.exp(-4 * (time - rng.random(rank)) ** 2)
    activity = rng.gamma(2, size=(patients, 1, rank)) * course
    x = activity @ rng.gamma(1, size=(rank, genes))
    x += noise * x.std(axis=(0, 1)) * rng.standard_normal(x.shape)

    benefit = activity @ (-1.0) ** np.arange(rank)
    benefit += 0.2 * benefit.std() * np.cumsum(rng.standard_normal(benefit.shape), axis=1)
    y = np.where(benefit > np.quantile(benefit, 0.45), 1.0, -1.0)

    missed = (rng.random(y.shape) < missing) & (np.arange(visits) > 0)
    x[missed[..., None] | (rng.random(x.shape) < missing)] = np.nan
    y[missed] = np.nan
    names = (numbered("P", patients), numbered("g", genes), tuple(map(str, range(visits))))
    return Cohort(np.ascontiguousarray(x.swapaxes(1, 2)), y, *names)


def microarray(
    patients: int, genes: int, visits: int, missed: float = 0.02, assessed: bool = False
) -> Cohort:
    """Simulate a cohort that is as hard for CP as log intensities are.

    Its genes' means are 15 to 25 standard deviations, most of their variance is noise, and only
    whole visits are `missed`. Those have a response only if they were still `assessed`.
    """
    cohort = synthetic(patients, genes, visits, rank=8, noise=1.5, missing=0)
    rng = np.random.default_rng(0)
    x = cohort.x
    x -= x.mean(axis=(0, 2), keepdims=True)
    x /= x.std(axis=(0, 2), keepdims=True)
    x = (x + rng.uniform(15, 25, (genes, 1))) * rng.uniform(0.2, 0.6, (genes, 1))
    lost = rng.random((patients, visits)) < missed
    x[np.broadcast_to(lost[:, None], x.shape)] = np.nan
    return replace(cohort, x=x, y=cohort.y if assessed else np.where(lost, np.nan, cohort.y))
