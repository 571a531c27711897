"""Cross-validate every cell of a grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from repjax import checks
from repjax.evaluation import metrics
from repjax.evaluation.engine import axes_of, make_job, score_splits
from repjax.evaluation.folds import assign_folds, hold_out
from repjax.evaluation.grid import Grid
from repjax.model.fitting import REMEDY, model_family
from repjax.model.protocols import PROTOCOLS, RECURSIVE

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class SweepResult:
    """Out-of-fold scores of every cell, and their metrics over the pooled visits.

    Attributes:
        scores: by protocol, `[rank, lam, rho, patient, visit]`.
        converged: `[rank, lam, rho, fold]`.
        folds: each patient's fold.
        y: the responses, as ±1 and 0 for unknown.
        grid, method: what was searched. rep-plus has the same scores at every rank.
    """

    scores: dict[str, np.ndarray]
    converged: np.ndarray
    folds: np.ndarray
    y: np.ndarray
    grid: Grid
    method: str

    @cached_property
    def accuracy(self) -> dict[str, np.ndarray]:
        """By protocol, `[rank, lam, rho]`."""
        return {name: metrics.accuracy(score, self.y) for name, score in self.scores.items()}

    @cached_property
    def auc(self) -> dict[str, np.ndarray]:
        """By protocol, `[rank, lam, rho]`."""
        return {name: metrics.auc(score, self.y) for name, score in self.scores.items()}

    def best(self, protocol: str = "observed", metric: str | None = None) -> dict[str, Any]:
        """The best cell by "accuracy" or "auc", or by default as `evaluate` tunes the method.

        Its figures are optimistic, since the same patients chose it and measured it.
        """
        checks.choice("protocol", protocol, PROTOCOLS)
        order = RECURSIVE[self.method].tuning
        if metric is not None:
            order = (checks.choice("metric", metric, ("accuracy", "auc")), "auc", "accuracy")
        index = metrics.best_cell(self.scores[protocol].reshape(-1, *self.y.shape), self.y, order)
        return self._row(protocol, np.unravel_index(index, self.grid.shape)) | {"optimistic": True}

    def table(self) -> "pd.DataFrame":
        """A row for each protocol and cell."""
        import pandas as pd

        cells = list(np.ndindex(self.grid.shape))
        return pd.DataFrame([self._row(protocol, cell) for protocol in PROTOCOLS for cell in cells])

    def _row(self, protocol: str, cell: tuple[Any, ...]) -> dict[str, Any]:
        axes = zip(self.grid.axes.items(), cell, strict=True)
        return {
            "protocol": protocol,
            **{name: values[index] for (name, values), index in axes},
            "accuracy": float(self.accuracy[protocol][cell]),
            "auc": float(self.auc[protocol][cell]),
            "converged": bool(self.converged[cell].all()),
        }

    def __repr__(self) -> str:
        return f"SweepResult({self.converged.shape[-1]} folds, {self.grid})"


def sweep(
    x: ArrayLike,
    y: ArrayLike,
    grid: Grid = Grid(),
    *,
    method: str = "rep",
    scale: bool = True,
    folds: int | ArrayLike | None = None,
    key: Array | None = None,
    memory: float | str | None = None,
    progress: bool = True,
    loss: str = "hinge",
    l1: float | None = None,
    l1_radius: float | None = None,
    nonnegative: bool = False,
    max_genes: int | None = None,
) -> SweepResult:
    """Cross-validate every cell of `grid` in all three protocols, on all cores and devices.

    The scores are those of a loop over `fit`, `predict` and `forecast` with the same `key`.

    Args:
        x, y, method, scale, loss, l1, l1_radius, nonnegative, max_genes: as in `fit`.
        grid: the hyperparameters.
        folds: None leaves one patient out, a number makes that many stratified folds of whole
            patients, and an array names each patient's fold.
        key: a JAX random key for the folds and the factors' start; None is a fixed one.
        memory: the budget, in bytes or as text such as "4GiB"; by default half of the machine's.
        progress: whether a long sweep shows a bar on stderr.

    >>> cohort = rj.datasets.synthetic()
    >>> result = rj.sweep(cohort.x, cohort.y, folds=5)
    >>> result.scores["forecast"].shape
    (4, 4, 4, 30, 6)
    """
    job = make_job(x, y, grid, key, memory, progress)
    fold = assign_folds(folds, job.y, job.key)
    family = model_family(
        method, loss=loss, l1=l1, l1_radius=l1_radius, nonnegative=nonnegative, max_genes=max_genes
    )
    scored = score_splits(job, RECURSIVE[method](bool(scale), family), hold_out(fold), "sweep")
    searched = axes_of(RECURSIVE[method](), grid)
    shape = [len(searched[axis]) if axis in searched else 1 for axis in grid.axes]

    def on_grid(cells: np.ndarray) -> np.ndarray:
        rest = cells.shape[1:]
        return np.broadcast_to(cells.reshape(*shape, *rest), (*grid.shape, *rest)).copy()

    pooled = on_grid(scored.pooled(range(fold.max() + 1)))
    scores = dict(zip(PROTOCOLS, np.moveaxis(pooled, -3, 0), strict=True))
    converged = on_grid(scored.converged.T)
    checks.warn_unconverged(converged, "sweep", REMEDY)
    return SweepResult(scores, converged, fold, job.y, grid, method)
