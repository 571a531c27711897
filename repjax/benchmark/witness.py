"""The witnesses that a check needs: an SVM's dual, and a sweep's factors and classifiers.

repjax's own solvers find these, untimed. Nothing here is trusted, since `conditions.py` proves each
before it is used. Proving takes two products, where solving in NumPy would take hundreds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from repjax.runtime import compiling
from repjax.solvers.batching import map_leading_axis
from repjax.solvers.cp.api import cp_als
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


def factors(z: np.ndarray, rank: int, max_rank: int) -> Factors:
    """Return the CP factors that a sweep reaches for these training patients."""
    padded = jax.device_get(_factorise(max_rank, jnp.asarray(z), jnp.int32(rank)))
    return Factors(*(factor[:, :rank].astype(float) for factor in padded))


@compiling.jit(0)
def _factorise(max_rank: int, z: Array, rank: Array) -> Factors:
    return cp_als(z, rank, max_rank=max_rank).factors
