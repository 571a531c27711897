"""The genes' weights in a model, and how they vary over folds."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from repjax.core import checks
from repjax.core.display import Sheet
from repjax.core.names import REP, counted
from repjax.core.tables import Tabled, first_rows
from repjax.errors import InputError
from repjax.methods import ModelName
from repjax.methods.base import Explainable
from repjax.methods.grid import Grid
from repjax.model.fitting import REMEDY, checked_rank, hyperparameters, model_kind
from repjax.runtime.progress import doing
from repjax.search.engine.schedule import run
from repjax.search.engine.search import Search
from repjax.search.folds import Folds, assign_folds, hold_out
from repjax.solvers.cp.api import REG
from repjax.solvers.svm.family import make_family
from repjax.study.arrays import Arrays, Covariates, Data, Responses, training_arrays
from repjax.study.responses import check_methods, method_for
from repjax.study.sorting import sort_patients

FINDING = 0.05  # the false discovery rate up to which a gene is called a finding


class _Weights(NamedTuple):
    """The fields of `GeneWeights`, whose docstring describes each."""

    mean: np.ndarray
    deviation: np.ndarray
    agreement: np.ndarray
    by_fold: np.ndarray


class GeneWeights(Tabled, _Weights):
    """Each gene's weight over the folds: a named tuple. Its `table` has a row for each gene.

    Attributes:
        mean, deviation: over the folds.
        agreement: the share of folds in which a weight has its mean's sign. It is high for noise
            too, since folds share most of their patients: `gene_tests` says what is a finding.
        by_fold: `[fold, gene]`.
    """

    def _columns(self) -> dict[str, Any]:
        return self._labels(gene=len(self.mean)) | dict(zip(self._fields[:3], self, strict=False))

    def _summary_sheet(self) -> Sheet:
        """Return the table that is displayed: the genes with the largest mean weights."""
        title = f"The genes that weigh most, over {counted(len(self.by_fold), 'fold')}"
        return first_rows(title, self._columns(), np.argsort(-np.abs(self.mean), kind="stable"))


def gene_weights(
    x: Data,
    y: Responses | None = None,
    *,
    lam: float | None = None,
    rho: float | None = None,
    rank: int | None = None,
    method: ModelName = REP,
    covariates: Covariates | None = None,
    reg: float = REG,
    scale: bool = True,
    folds: Folds = 5,
    key: Array | None = None,
    memory: float | str | None = None,
    **classifier: Any,
) -> GeneWeights:
    """Fit a model to each fold's training patients, and summarise its `weights` over the folds.

    Training sets overlap, so the spread is smaller than that between independent cohorts, and far
    smaller if each fold is one patient.

    Args:
        x, y, lam, rho, rank, method, covariates, reg, scale: as in `fit`.
        folds, key, memory: as in `sweep`.
        **classifier: `loss`, `l1`, `l1_radius`, `nonnegative` and `max_genes`, as in `fit`.

    Returns:
        Each gene's weight in each fold, with their mean, deviation and agreement in sign.

    >>> rj.gene_weights(rj.datasets.synthetic(), rank=3, lam=0.1, rho=1).by_fold.shape
    (5, 50)
    """
    arrays, group, folds, _ = sort_patients(training_arrays(x, y, covariates), None, folds)
    method = method_for(arrays.endpoint, method)
    family = make_family(**classifier)
    kind = model_kind(method, family)
    _, rank = checked_rank(kind, rank)
    if not issubclass(kind, Explainable):
        raise InputError(f"{kind.__name__} has no weights; rep and rep-plus do")
    check_methods(arrays.endpoint, {method: kind})
    grid = Grid(rank, *hyperparameters(kind, lam, rho), reg)
    search = Search(
        arrays.dataset(),
        grid,
        checks.random_key(key),
        {method: kind},
        wanted=("weights",),
        scale=bool(scale),
        family=family,
        memory=memory,
    )
    splits = hold_out(assign_folds(folds, search.y, search.key, group)).sides
    with doing("weighing the genes"):
        fits = [split.methods[method] for split in run(replace(search, splits=splits))]
    checks.warn_unconverged(np.stack([fit.converged for fit in fits]), "gene_weights", REMEDY)
    return over_folds(np.stack([fit.weights[0] for fit in fits]), arrays)


def over_folds(weights: np.ndarray, arrays: Arrays) -> GeneWeights:
    """Summarise the search engine's `weights[fold, gene]` as `GeneWeights`.

    The folds may have genes that the whole cohort drops, which are left out.
    """
    in_splits = arrays.learnt_on(np.arange(len(arrays.x))).cohort
    if arrays.cohort is not None and in_splits is not None and in_splits is not arrays.cohort:
        weights = weights[:, np.isin(in_splits.genes, arrays.cohort.genes)]
    agreement = np.mean(weights * np.sign(weights.mean(axis=0)) > 0, axis=0)
    found = GeneWeights(weights.mean(axis=0), weights.std(axis=0, ddof=1), agreement, weights)
    return found._named(gene=arrays.matcher.names("gene"))
