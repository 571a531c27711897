"""Compare methods by nested cross-validation."""

from collections.abc import Sequence

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from repjax import checks
from repjax.baselines import RIVALS, SIMPLE
from repjax.evaluation.comparison import Evaluation, compare
from repjax.evaluation.engine import Job, make_job, tracked
from repjax.evaluation.folds import assign_folds, hold_out, host_generator
from repjax.evaluation.grid import Grid
from repjax.evaluation.nested import Nested, nested_scores
from repjax.model.fitting import REMEDY
from repjax.model.protocols import RECURSIVE, Method
from repjax.solvers.family import make_family

METHODS: dict[str, type[Method]] = {**RECURSIVE, **RIVALS, **SIMPLE}


def evaluate(
    x: ArrayLike,
    y: ArrayLike,
    grid: Grid = Grid(),
    *,
    methods: str | Sequence[str] | None = None,
    scale: bool = True,
    folds: int | ArrayLike | None = None,
    inner_folds: int = 5,
    permutations: int = 0,
    key: Array | None = None,
    memory: float | str | None = None,
    progress: bool = True,
    loss: str = "hinge",
    l1: float | None = None,
    l1_radius: float | None = None,
    nonnegative: bool = False,
    max_genes: int | None = None,
) -> Evaluation:
    """Measure methods on patients who had no part in their training or tuning.

    Each outer fold chooses hyperparameters on its own training patients, for each protocol: by
    inner accuracy, then by inner AUC, then the first in grid order. rep-plus goes by Brier score.

    Args:
        x, y, grid, scale, folds, key, memory, progress: as in `sweep`.
        methods: any of rep, rep-plus, direct, svm, en-lr, knn and dl-hmm; by default all. The
            simple baselines, carry-forward and majority, are always added.
        loss, l1, l1_radius, nonnegative, max_genes: rep's classifier, as in `fit`.
        inner_folds: the number of tuning folds. 1 is the paper's single validation patient.
        permutations: how often to repeat everything with the responses shuffled between
            patients, for a p-value.

    >>> cohort = rj.datasets.synthetic()
    >>> result = rj.evaluate(cohort.x, cohort.y, methods=["knn"], folds=5)
    >>> result["knn", "forecast"].auc > result["majority", "forecast"].auc
    True
    """
    job = make_job(x, y, grid, key, memory, progress)
    wanted = METHODS if methods is None else [methods] if isinstance(methods, str) else methods
    names = dict.fromkeys(checks.choice("methods", name, METHODS) for name in (*wanted, *SIMPLE))
    checks.count("inner_folds", inner_folds)
    family = make_family(loss, l1, l1_radius, nonnegative, max_genes)
    rng = host_generator(job.key)
    orders = [
        rng.permutation(len(job.y)) for _ in range(checks.count("permutations", permutations, 0))
    ]

    def run(job: Job) -> tuple[np.ndarray, dict[str, Nested]]:
        fold = assign_folds(folds, job.y, job.key)
        outer = hold_out(fold)
        return fold, {
            name: nested_scores(job, METHODS[name](bool(scale), family), outer, inner_folds, name)
            for name in names
        }

    fold, results = run(job)
    for name, nested in results.items():
        checks.warn_unconverged(nested.converged, name, REMEDY)
    quiet = job._replace(progress=False)
    shuffles = tracked(orders, len(orders), "permutations") if orders and progress else orders
    nulls = [(job.y[order], run(quiet._replace(y=job.y[order]))[1]) for order in shuffles]
    return compare(results, job.y, fold, nulls, rng)
