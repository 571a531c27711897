"""A linear classifier's training problem, and the duality gap that proves how well it is solved.

For any feasible dual point, the dual objective is a lower bound on the optimum (Boyd and
Vandenberghe 2004, Convex Optimization, section 5.5.1). Objectives here are sums over the rows.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from repjax.solvers.linalg import divide, dot, weighted_rows
from repjax.solvers.reductions import sums, total
from repjax.solvers.svm.losses import Loss
from repjax.solvers.svm.penalty import Penalty

GAP = 1e-3  # by default, the objective is proved to be within this share of the optimum


class Problem(NamedTuple):
    """Minimise loss(X w + b) + penalty(w).

    X is the centred `features`, with the last one multiplied by `last_scale`. Problems that differ
    only in that number or in their penalty share one copy of the features, and one factorisation.
    """

    features: Float[Array, "sample feature"]
    last_scale: Float[Array, ""]
    loss: Loss
    penalty: Penalty

    @property
    def scales(self) -> Array:
        """What multiplies each feature."""
        count = self.features.shape[1]
        return jnp.where(np.arange(count) == count - 1, self.last_scale, 1)

    def output(self, weights: Array) -> Array:
        """X w."""
        return dot(self.features, weights * self.scales)

    def pull(self, dual: Array) -> Array:
        """Xᵀ times the weighted `dual`."""
        return dot(self.loss.weight * dual, self.features) * self.scales

    def upper_bound(self, weights: Array, output: Array, dual: Array) -> tuple[Array, Array]:
        """The objective of the better of `weights` and a stretched copy; and the factor used."""
        loss, penalty = self.loss, self.penalty
        factors = 1, loss.stretch(output, dual)
        least, most = (jnp.minimum(factor, penalty.room(weights)) for factor in factors)
        losses = sums(loss.each(least * output), loss.each(most * output))
        penalties = sums(penalty.each(least * weights), penalty.each(most * weights))
        plain, stretched = losses[0] + penalties[0], losses[1] + penalties[1]
        return jnp.minimum(plain, stretched), jnp.where(stretched < plain, most, least)

    def lower_bound(self, dual: Array) -> Array:
        """The dual objective at a feasible point near `dual`."""
        loss, dual = self.loss, self.loss.balanced(dual)
        return total(loss.dual_each(dual)) - self.penalty.conjugate(self.pull(dual))


def relative_gap(upper: Array, lower: Array) -> Array:
    """A bound on objective / optimum - 1."""
    return jnp.where(upper <= lower, 0, (upper - lower) / jnp.maximum(lower, 0))


def good_enough(gap: Array, steps: Array) -> Array:
    """Near the dtype's precision if that comes quickly, or else just inside `GAP`."""
    aim, patience = (1e-11, 5000) if gap.dtype == jnp.float64 else (1e-5, 60)
    return gap <= jnp.where(steps < patience, aim, 0.9 * GAP)


def less_mean(features: Array, weight: Array) -> tuple[Array, Array]:
    """The features less their weighted mean, with 0 in the rows of weight 0; and that mean."""
    used = (weight > 0)[:, None]
    mean = divide(weighted_rows(weight, jnp.where(used, features, 0)), total(weight))
    return jnp.where(used, features - mean[None], 0), mean


def centre(features: Array, weight: Array) -> tuple[Array, Array]:
    """`less_mean`, and again for what a large offset rounded away."""
    features, mean = less_mean(features, weight)
    features, rest = less_mean(features, weight)
    return features, mean + rest
