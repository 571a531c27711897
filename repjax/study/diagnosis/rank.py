"""Choose the rank from expression alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from operator import itemgetter

import jax
import numpy as np
from jax import Array

from repjax.completion import LowRank
from repjax.core import checks
from repjax.core.display import Displayed, Sheet
from repjax.methods.grid import Grid
from repjax.model.fitted import ModelFactors
from repjax.runtime.progress import doing
from repjax.search.engine.fold import NOBODY, Completed, Sides
from repjax.search.engine.schedule import plan, stream
from repjax.search.engine.search import Dataset, Search
from repjax.search.metrics import ratio
from repjax.solvers.cp.api import REG
from repjax.solvers.cp.factors import Factors
from repjax.solvers.cp.starts import draw_start
from repjax.study.arrays import Data, make_arrays
from repjax.study.diagnosis.hiding import Hidden


@dataclass(frozen=True, repr=False, eq=False)
class RankDiagnosis(Displayed):
    """The result of `diagnose_rank`: how well each rank fills hidden values, and how stably.

    Errors are root mean squares, in the genes' standard deviations.

    Attributes:
        ranks: those that were tried.
        error, visit_error: on hidden values and on hidden visits, as the mean over the starts.
        baseline, visit_baseline: the same for the visit mean, which a rank should beat.
        stability: from 0 to 1, how well the components of different starts agree.
        best: the least rank whose `error` is within 5% of the lowest, and that has 98% of the
            lowest's lead over the visit mean.
        factors: those of the best rank, from the first start.
        converged: whether all starts of each rank converged.
    """

    ranks: tuple[int, ...]
    error: np.ndarray
    visit_error: np.ndarray
    baseline: float
    visit_baseline: float
    stability: np.ndarray
    best: int
    factors: ModelFactors
    converged: np.ndarray

    def sheet(self) -> Sheet:
        """Return the table that is displayed: each rank's errors and stability."""
        each = zip(self.ranks, self.error, self.visit_error, self.stability, strict=True)
        rows = [[str(rank), *(f"{value:.3f}" for value in values)] for rank, *values in each]
        rows.append(["visit mean", f"{self.baseline:.3f}", f"{self.visit_baseline:.3f}", ""])
        doubt = ", but no better than the mean" if self.error.min() >= self.baseline else ""
        if not doubt and self.visit_error[self.ranks.index(self.best)] > self.visit_baseline:
            doubt = " for single values, but fills whole visits worse than the mean does"
        title = f"Of those tried, rank {self.best} is best{doubt}."
        header = ["rank", "error on hidden values", "on hidden visits", "stability"]
        return Sheet(title, header, rows, "Errors are in the genes' standard deviations.")


def diagnose_rank(
    x: Data,
    ranks: int | Sequence[int] = (1, 2, 3, 4, 5, 6),
    *,
    starts: int = 4,
    reg: float = REG,
    scale: bool = True,
    key: Array | None = None,
    memory: float | str | None = None,
    progress: bool = True,
) -> RankDiagnosis:
    """Choose the CP rank by how well each candidate fills values that are hidden from it.

    A tenth of the values and of the visits are hidden. No response is used.

    Args:
        x: expression `[patient, gene, visit]`, NaN where missing, or a `Cohort`.
        ranks: the ranks to try.
        starts: the number of random starts at each rank, at least 2.
        reg, scale: as in `fit`.
        key: a JAX random key for what is hidden and for the starts; None is a fixed one.
        memory, progress: as in `sweep`.

    Returns:
        Each rank's errors and stability, and the `best` rank with its factors.

    >>> rj.diagnose_rank(rj.datasets.synthetic(rank=3), [1, 2, 3, 4]).best
    3
    """
    arrays = make_arrays(x, None, None)
    starts = checks.count("starts", starts, least=2)
    search = Search(
        Dataset.of(arrays.x, arrays.clinical),
        Grid(ranks, reg=reg),
        checks.random_key(key),
        wanted=("completion",),
        scale=bool(scale),
        memory=memory,
    )
    everybody = np.tile(np.arange(len(search.y)), (starts, 1))
    nobody = np.full((starts, 1), NOBODY)
    hidden = Hidden.at_random(arrays.x, checks.host_generator(search.key))
    ranks = search.grid.rank

    @cache
    def start(split: int) -> Factors:
        """Draw the initial factors of one start, at the largest rank."""
        own = jax.random.fold_in(search.key, split)
        factors = draw_start(own, max(ranks), arrays.x.shape, arrays.x.dtype)
        return jax.tree.map(lambda factor: np.asarray(factor)[None], factors)

    search = replace(
        search,
        data=Dataset.of(hidden.shown, arrays.clinical),
        splits=Sides(everybody, nobody),
        starts=start,
    )
    errors, factors, converged = [], [], []
    with doing("trying ranks", starts, show=progress):
        for finished in stream(search, plan(search)):
            fits = [jax.tree.map(itemgetter(at), finished.completed) for at in range(len(ranks))]
            errors.append([hidden.errors(_filled(fit)) for fit in fits])
            factors.append([_factors(fit.completion) for fit in fits])
            converged.append([fit.new.converged for fit in fits])
    checks.warn_unconverged(np.array(converged), "diagnose_rank", "raise reg or lower the ranks")
    error, visit_error = np.mean(errors, axis=0).T
    baselines = hidden.errors(hidden.visit_mean)
    slack = np.clip(0.02 * (baselines[0] - error.min()), 0, 0.05 * error.min())
    best = min(np.flatnonzero(~(error > error.min() + slack)), key=lambda index: ranks[index])
    return RankDiagnosis(
        ranks=ranks,
        error=error,
        visit_error=visit_error,
        baseline=float(baselines[0]),
        visit_baseline=float(baselines[1]),
        stability=np.array([stability(of_rank) for of_rank in zip(*factors, strict=True)]),
        best=ranks[best],
        factors=factors[0][best],
        converged=np.all(converged, axis=0),
    )


def stability(starts: Sequence[ModelFactors]) -> float:
    """Return the mean congruence of components, best matched between each pair of starts.

    Congruence is the genes' correlation times the visits' cosine. Non-negative genes all share a
    level, so their cosine would be near 1 for any two components.
    """
    from scipy.optimize import linear_sum_assignment

    def unit(columns: np.ndarray) -> np.ndarray:
        return np.nan_to_num(ratio(columns, np.linalg.norm(columns, axis=0)))

    units = [(unit(np.asarray(g - g.mean(axis=0))), unit(np.asarray(v))) for g, v in starts]
    matches = []
    for (gene, visit), (other_gene, other_visit) in combinations(units, 2):
        congruence = (gene.T @ other_gene) * (visit.T @ other_visit)
        matches.append(congruence[linear_sum_assignment(congruence, maximize=True)].mean())
    return float(np.clip(np.mean(matches), 0, 1))


def _filled(fit: Completed) -> np.ndarray:
    """Return the tensor that the factors stand for, in the measured units."""
    shift, scale, _ = fit.completion.scaling
    gene, visit = fit.completion.gene, fit.completion.visit
    return (fit.factors.patient[:, None] * visit) @ gene.T * scale + shift


def _factors(completion: LowRank) -> ModelFactors:
    """Return the gene and visit factors, without the padding past the completion's rank."""
    return ModelFactors(
        completion.gene[:, : completion.rank], completion.visit[:, : completion.rank]
    )
