"""Which genes matter: their weights over folds, and a test of each with error control."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from repjax import checks
from repjax.completion import attended
from repjax.engine.run import run
from repjax.evaluation.folds import Folds, Labels, assign_folds, hold_out
from repjax.evaluation.matched import Clusters
from repjax.evaluation.metrics import ratio
from repjax.evaluation.trial import Trial, groups_of
from repjax.grid import Grid
from repjax.methods import ModelName
from repjax.model.fitting import REMEDY, checked_rank, hyperparameters, model_kind
from repjax.model.study import Covariates, Data, Responses, Study, training_study
from repjax.progress import doing
from repjax.solvers.cp import REG
from repjax.solvers.family import make_family

FINDING = 0.05  # the false discovery rate up to which a gene is called a finding
_LIMIT = 3.0  # standard deviations, past which a value says no more


class GeneWeights(NamedTuple):
    """The weights `by_fold[fold, gene]`, with their mean and standard deviation.

    `agreement` is the share of folds in which a weight has its mean's sign. It is high for noise
    too, since folds share most of their patients: `gene_tests` says what is a finding.
    """

    mean: np.ndarray
    deviation: np.ndarray
    agreement: np.ndarray
    by_fold: np.ndarray


class GeneTests(NamedTuple):
    """For each gene: t, positive if it is higher in good responses; its p; and its FDR."""

    t: np.ndarray
    p: np.ndarray
    fdr: np.ndarray


def gene_weights(
    x: Data,
    y: Responses | None = None,
    *,
    lam: float | None = None,
    rho: float | None = None,
    rank: int | None = None,
    method: ModelName = "rep",
    covariates: Covariates | None = None,
    reg: float = REG,
    scale: bool = True,
    folds: Folds = 5,
    key: Array | None = None,
    memory: float | str | None = None,
    **classifier: Any,
) -> GeneWeights:
    """`fit(...).weights` on each fold's training patients.

    The options are those of `fit`, with `folds` and `memory` as in `sweep`. Training sets overlap,
    so the spread is smaller than that between independent cohorts, and far smaller if each fold
    is one patient.

    >>> rj.gene_weights(rj.datasets.synthetic(), rank=3, lam=0.1, rho=1).by_fold.shape
    (5, 50)
    """
    study, family = training_study(x, y, covariates), make_family(**classifier)
    rank = checked_rank(model_kind(method, family), rank)
    grid = Grid(rank, *hyperparameters(method, lam, rho), reg)
    trial = Trial(study, grid, checks.random_key(key), bool(scale), family, memory)
    splits = hold_out(assign_folds(folds, trial.y, trial.key, groups_of(study, None)))
    with doing("weighing the genes"):
        fits = [split.methods[method] for split in run(trial.job([method], splits, ("weights",)))]
    checks.warn_unconverged(np.stack([fit.converged for fit in fits]), "gene_weights", REMEDY)
    return over_folds(np.stack([fit.weights[0, 0] for fit in fits]), study)


def over_folds(weights: np.ndarray, study: Study) -> GeneWeights:
    """From the engine's `[fold, gene]`, which may have genes that the whole cohort drops."""
    in_splits = study.learnt_on(np.arange(len(study.x))).cohort
    if study.cohort is not None and in_splits is not None and in_splits is not study.cohort:
        weights = weights[:, np.isin(in_splits.genes, study.cohort.genes)]
    agreement = np.mean(weights * np.sign(weights.mean(axis=0)) > 0, axis=0)
    return GeneWeights(weights.mean(axis=0), weights.std(axis=0, ddof=1), agreement, weights)


def gene_tests(
    x: Data,
    y: Responses | None = None,
    *,
    covariates: Covariates | None = None,
    groups: Labels | None = None,
) -> GeneTests:
    """Test each gene on its own for a link with the response at the same visit.

    The visit and the covariates are regressed out of both. Their products are summed within each
    patient, who thus counts once however many visits they have, and those sums get a t test. The
    false discovery rate is Benjamini and Hochberg's. The options are those of `evaluate`.

    >>> rj.gene_tests(rj.datasets.synthetic()).fdr.shape
    (50,)
    """
    from scipy.special import stdtr

    study = training_study(x, y, covariates)
    clusters = Clusters.of(groups_of(study, groups), len(study.x))
    y, _, given = map(np.asarray, study.clinical)
    known = (y != 0) & np.asarray(attended(study.x))
    patient, visit = np.nonzero(known)
    others = np.hstack([_standard(given[known]), _indicators(clusters.site[patient])])
    basis = np.hstack([_indicators(visit), others])
    projection = np.linalg.pinv(basis, 1e-6)

    def residual(values: np.ndarray) -> np.ndarray:
        rest = _standard(values)
        rest = np.where(np.isnan(values), 0, rest - basis @ (projection @ rest))
        return np.where(np.abs(rest) > 1e-6, rest, 0)

    products = residual(study.x[known]) * residual(y[known][:, None])
    sums = _indicators(clusters.unit[patient]).T @ products
    freedom = len(sums) - 1 - np.linalg.matrix_rank(others, 1e-4)
    error = np.sqrt(ratio(sums.var(axis=0), np.array(freedom)))
    t = np.nan_to_num(ratio(sums.mean(axis=0), error))
    p = 2 * stdtr(max(freedom, 1), -np.abs(t))
    order = np.argsort(-p)
    fdr = np.empty_like(p)
    fdr[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return GeneTests(t, p, fdr)


def _indicators(labels: np.ndarray) -> np.ndarray:
    return (labels[:, None] == np.unique(labels)).astype(float)


def _standard(columns: np.ndarray) -> np.ndarray:
    """Each column in its own standard deviations, bounded, and with 0 for a gap."""
    seen = ~np.isnan(columns)
    count = np.maximum(seen.sum(axis=0), 1)
    centred = np.where(seen, columns - np.nansum(columns, axis=0, dtype=float) / count, 0)
    deviation = np.sqrt(np.sum(centred**2, axis=0) / count)
    return np.nan_to_num(ratio(centred, deviation)).clip(-_LIMIT, _LIMIT)
