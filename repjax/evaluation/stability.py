"""How much the genes' weights depend on which patients were in the training set."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from repjax import checks
from repjax.errors import InputError
from repjax.evaluation.engine import make_job, score_splits
from repjax.evaluation.folds import assign_folds, hold_out
from repjax.evaluation.grid import Grid
from repjax.model.fitted import METHODS
from repjax.model.fitting import REMEDY, model_family
from repjax.model.protocols import RECURSIVE, Fold, Recursive, Scores
from repjax.solvers.cp import REG


class GeneWeights(NamedTuple):
    """The weights `by_fold[fold, gene]`, with their mean and standard deviation.

    `agreement` is the share of folds in which a weight has its mean's sign.
    """

    mean: np.ndarray
    deviation: np.ndarray
    agreement: np.ndarray
    by_fold: np.ndarray


@dataclass(frozen=True)
class _Weights(Recursive):
    """In place of scores, the weights of the method that it is `of`."""

    of: str = "rep"
    copies, cell_copies = RECURSIVE["rep-plus"].copies, RECURSIVE["rep-plus"].cell_copies

    def __call__(self, fold: Fold, *cells: Array) -> Scores:
        models, converged = METHODS[self.of].train(fold.train, *cells)
        return models.weights, converged


def gene_weights(
    x: ArrayLike,
    y: ArrayLike,
    *,
    lam: float,
    rho: float,
    rank: int | None = None,
    method: str = "rep",
    reg: float = REG,
    scale: bool = True,
    folds: int | ArrayLike | None = 5,
    key: Array | None = None,
    memory: float | str | None = None,
    **classifier: Any,
) -> GeneWeights:
    """`fit(...).weights` on each fold's training patients.

    The options are those of `fit`, with `folds` and `memory` as in `sweep`. Training sets overlap,
    so the spread is smaller than that between independent cohorts, and far smaller if each fold
    is one patient.

    >>> cohort = rj.datasets.synthetic()
    >>> rj.gene_weights(cohort.x, cohort.y, rank=3, lam=0.1, rho=1).by_fold.shape
    (5, 50)
    """
    family = model_family(method, **classifier)
    if rank is None and method == "rep":
        raise InputError("rank is needed for method='rep'")
    job = make_job(x, y, Grid(1 if rank is None else rank, lam, rho, reg), key, memory, True)
    splits = hold_out(assign_folds(folds, job.y, job.key))
    scored = score_splits(job, _Weights(bool(scale), family, method), splits, "weights")
    checks.warn_unconverged(scored.converged, "gene_weights", REMEDY)
    weights = scored.scores[:, 0]
    agreement = np.mean(weights * np.sign(weights.mean(axis=0)) > 0, axis=0)
    return GeneWeights(weights.mean(axis=0), weights.std(axis=0, ddof=1), agreement, weights)
