"""Compare methods by nested cross-validation."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np
from jax import Array

from repjax.cohort.adjustment import Adjust
from repjax.core import checks
from repjax.core.protocols import RECURSIVE
from repjax.engine.job import axes_of, cell_at
from repjax.evaluation.diagnosing.weights import over_folds
from repjax.evaluation.judging.baselines import BAR, SIMPLE
from repjax.evaluation.judging.comparison import Comparison, HeldOut
from repjax.evaluation.judging.results import Evaluation
from repjax.evaluation.searching.folds import (
    Clusters,
    Folds,
    Labels,
    assign_folds,
    hold_out,
    host_generator,
    is_dealt,
    shuffle_within,
)
from repjax.evaluation.searching.nested import Nesting, Tuned, nested
from repjax.evaluation.searching.sweep import gather
from repjax.evaluation.searching.trial import Trial, groups_of, pooled, responses_and_grid
from repjax.grid import DefaultGrid, Grid
from repjax.methods import METHODS, ModelName
from repjax.model.arrays import Covariates, Data, Responses, training_arrays
from repjax.model.fitting import REMEDY
from repjax.showing.progress import doing
from repjax.solvers.family import LossName, make_family


def evaluate(
    x: Data,
    y: Responses | Grid | None = None,
    grid: Grid = DefaultGrid(),
    *,
    methods: str | Sequence[str] | None = None,
    covariates: Covariates | None = None,
    adjust: Adjust | None = None,
    scale: bool = True,
    folds: Folds = None,
    groups: Labels | None = None,
    repeats: int = 1,
    inner_folds: int = 5,
    permutations: int = 0,
    key: Array | None = None,
    memory: float | str | None = None,
    progress: bool = True,
    loss: LossName = "hinge",
    l1: float | None = None,
    l1_radius: float | None = None,
    nonnegative: bool = False,
    max_genes: int | None = None,
) -> Evaluation:
    """Say whether the genes help, from patients who had no part in training or tuning.

    Each outer fold chooses hyperparameters on its own training patients, for each protocol: by
    inner accuracy, then by inner AUC, then the first in grid order. rep-plus is tuned only over a
    grid that is given, and then by Brier score. The study is also checked for batches, copies, gaps
    and failed samples: read the result's `warnings`.

    Args:
        x, y, grid, covariates, scale, folds, groups, key, memory, progress: as in `sweep`.
        adjust: what belongs to each sample, such as `{"batch": batch[patient, visit]}`, and which
            the genes must add to; see `Cohort.adjusted`.
        methods: any of rep, rep-plus, direct, svm, en-lr, knn and dl-hmm; by default all.
            no-genes, carry-forward and majority are always added.
        loss, l1, l1_radius, nonnegative: rep's classifier, as in `fit`.
        max_genes: for rep and rep-plus, as in `fit`. Each fold chooses its own genes.
        repeats: how often to deal a number of `folds`. The metrics are the means.
        inner_folds: the number of tuning folds. 1 is the paper's single validation patient.
        permutations: how often to repeat training and tuning with the genes shuffled between
            patients, for a p-value.

    >>> result = rj.evaluate(rj.datasets.synthetic(), methods=["knn"], folds=5)
    >>> result["knn", "recursive"].genes_help
    True
    """
    y, grid = responses_and_grid(y, grid)
    arrays = training_arrays(x, y, covariates, adjust)
    family = make_family(loss, l1, l1_radius, nonnegative, max_genes)
    trial = Trial(arrays, grid, checks.random_key(key), bool(scale), family, memory)
    names, group, rng = _methods(methods), groups_of(arrays, groups), host_generator(trial.key)
    repeats, permutations = _draws(repeats, folds), checks.count("permutations", permutations, 0)
    draws = [assign_folds(folds, trial.y, trial.key, group, draw) for draw in range(repeats)]
    blocks = _exchangeable(draws[0], group)
    shuffles = [shuffle_within(blocks, rng) for _ in range(permutations)]
    how = Nesting(checks.count("inner_folds", inner_folds), group, shuffles)

    runs = []
    with doing("evaluating", len(draws), show=progress) as activity:
        for fold in draws:
            runs.append(nested(trial, names, hold_out(fold), how))
            how, activity.done = how._replace(shuffles=()), len(runs)
        held = {name: held_out(name, grid, [run[name] for run in runs], draws) for name in names}
        comparison = Comparison(arrays, held, group, rng, shuffles)
        evaluation = comparison.evaluation(draws[0], _design(draws, group), arrays.findings(group))
    for name in names:
        checks.warn_unconverged(held[name].converged, name, REMEDY)
    models = {name: runs[0][name] for name in names if name in get_args(ModelName)}
    return _with_models(evaluation, trial, models)


def held_out(method: str, grid: Grid, runs: list[list[Tuned]], draws: list[np.ndarray]) -> HeldOut:
    """One method's folds in each draw, put together."""
    tests, axes = [hold_out(fold).test for fold in draws], axes_of(METHODS[method], grid)
    pairs = list(zip(runs, tests, strict=True))
    scores = [pooled([fold.scores for fold in run], test) for run, test in pairs]
    by_protocol = np.transpose([fold.cells for fold in runs[0]])
    return HeldOut(
        scores=np.stack([draw[0] for draw in scores]),
        gene_parts=np.stack([pooled([f.gene_parts for f in run], test) for run, test in pairs]),
        shuffled=list(scores[0][1:]),
        chosen=[[cell_at(axes, cell) for cell in cells] for cells in by_protocol],
        converged=all(fold.converged for run in runs for fold in run),
        merit=_merit([fold for run in runs for fold in run]),
    )


def _merit(folds: list[Tuned]) -> np.ndarray | None:
    """Of each view, in the cells that the folds chose."""
    if folds[0].every_cell.merit is None:
        return None
    return np.mean([fold.every_cell.merit[0, fold.cells[RECURSIVE]] for fold in folds], axis=0)


def _methods(methods: str | Sequence[str] | None) -> list[str]:
    wanted = METHODS if methods is None else [methods] if isinstance(methods, str) else methods
    names = [checks.choice("methods", name, [*METHODS, *SIMPLE]) for name in wanted]
    return [*dict.fromkeys(name for name in names if name not in (BAR, *SIMPLE)), BAR]


def _draws(repeats: int, folds: Folds) -> int:
    if checks.count("repeats", repeats) > 1 and not is_dealt(folds):
        note = "these folds never vary, so they ran once; repeats needs a number of folds"
        logging.getLogger("repjax").warning(note)
        return 1
    return repeats


def _exchangeable(fold: np.ndarray, group: np.ndarray | None) -> np.ndarray:
    """Who may swap genes. Folds depend on the responses, so swaps stay within a fold or a site."""
    clusters = Clusters.of(group, len(fold))
    if clusters.site.any():
        return clusters.site
    return fold if fold.max() < clusters.unit.max() else np.zeros_like(fold)


def _design(draws: list[np.ndarray], group: np.ndarray | None) -> str:
    text = f"Cross-validation of {len(draws[0])} patients in {draws[0].max() + 1} folds"
    text += "" if group is None else f", which keep each of {group.max() + 1} groups together"
    text += ", with any tuning nested"
    return text + (f", dealt {len(draws)} times" if len(draws) > 1 else "")


def _with_models(evaluation: Evaluation, trial: Trial, runs: dict[str, list[Tuned]]) -> Evaluation:
    """The outer folds hold a whole sweep and the genes' weights, which a report can reuse."""
    sweeps, weights = {}, {}
    for name, folds in runs.items():
        own = METHODS[name].axes(trial.grid)
        grid = Grid(trial.grid.rank, own["lam"], own["rho"], trial.grid.reg)
        sweeps[name] = gather(name, grid, [f.every_cell for f in folds], evaluation.folds, trial.y)
        chosen = [fold.every_cell.weights[0, fold.cells[RECURSIVE]] for fold in folds]
        weights[name] = over_folds(np.stack(chosen), trial.arrays)
    return replace(evaluation, sweeps=sweeps, weights=weights)
