"""The witnesses that a check needs: an SVM's dual, and a sweep's factors and classifiers.

repjax's own solvers find these, untimed. Nothing here is trusted, since `conditions.py` proves each
before it is used. Proving takes two products, where solving in NumPy would take hundreds.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from repjax.core.checks import random_key
from repjax.methods.base import Clinical
from repjax.methods.grid import Grid
from repjax.runtime import compiling
from repjax.search.engine.fold import Completed, FoldResults
from repjax.search.engine.schedule import run
from repjax.search.engine.search import Dataset, Search
from repjax.search.folds import hold_out
from repjax.solvers.batching import map_leading_axis
from repjax.solvers.cp.factors import Factors
from repjax.solvers.status import Stop
from repjax.solvers.svm import solver
from repjax.solvers.svm.losses import Hinge
from repjax.solvers.svm.penalty import Penalty
from repjax.solvers.svm.problem import Problem, less_mean

# Longer by this factor, weights keep the support vectors out of the margin in float64 too.
_LIFT = 1 + 1e-4


class Classifiers(NamedTuple):
    """SVMs `[problem, cell]`, each with a dual variable for every row."""

    weights: np.ndarray
    bias: np.ndarray
    dual: np.ndarray


def classifiers(
    features: np.ndarray, y: np.ndarray, lam: np.ndarray, rho: np.ndarray
) -> Classifiers:
    """Train on `features[problem, row, feature]` at each cell's `lam` and `rho`.

    The weights apply to the features as they are given. All must have one dtype.
    """
    width = 1 if jax.default_backend() == "cpu" else len(features)
    problems = jax.device_put((features, y, lam, rho))
    weights, bias, dual, mean = jax.device_get(_train(width, *problems))
    weights, bias = (_LIFT * each.astype(float) for each in (weights, bias))
    return Classifiers(weights, bias - np.vecdot(weights, mean), dual)


@compiling.jit(0)
def _train(width: int, features: Array, y: Array, lam: Array, rho: Array) -> tuple[Array, ...]:
    """Return the weights, bias, dual and feature means of each problem's SVM in each cell.

    `width` problems are solved at once. The bias is that of the centred features.
    """

    def in_cell(features: Array, y: Array, lam: Array, rho: Array) -> tuple[Array, ...]:
        centred, mean = less_mean(features, jnp.abs(y))
        problem = Problem(centred, rho, Hinge(y, jnp.abs(y)), Penalty(jnp.abs(y).sum() * lam))
        found = solver.solve(problem, Stop())
        return found.weights * problem.scales, found.bias, problem.loss.balanced(found.dual), mean

    in_cells = jax.vmap(in_cell, (None, None, 0, 0))
    return map_leading_axis(in_cells, features, y, lam[None], rho[None], width=width)


def factors(x: np.ndarray, fold: np.ndarray, grid: Grid) -> list[list[Factors]]:
    """Return the CP factors of each fold's training patients, at each rank of the `grid`.

    They come from the sweep's own engine, since on hard data other rounding finds other factors.
    """
    blank = np.zeros_like(x[:, 0])
    no_records = Clinical(*jax.device_put((blank, blank, x[:, :0].mT)))
    data = Dataset.of(x.mT, no_records)
    splits = hold_out(fold).sides
    search = Search(data, grid, random_key(None), splits=splits, wanted=("completion",))

    def by_rank(split: FoldResults) -> list[Factors]:
        padded = cast(Completed, split.completed).factors
        return [
            Factors(*(factor[index, :, :rank].astype(float) for factor in padded))
            for index, rank in enumerate(grid.rank)
        ]

    return [by_rank(split) for split in run(search)]
