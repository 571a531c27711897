"""A linear classifier's training problem, and the duality gap that proves how well it is solved.

For any feasible dual point, the dual objective is a lower bound on the optimum (Boyd and
Vandenberghe 2004, Convex Optimization, section 5.5.1). Objectives here are sums over the rows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from repjax.solvers.arithmetic import divide, dot, dot_rows
from repjax.solvers.svm.losses import Loss
from repjax.solvers.svm.penalty import Penalty

GAP = 1e-3  # by default, the objective is proved to be within this share of the optimum


class Problem(NamedTuple):
    """Minimise loss(X w + b) + penalty(w).

    X is the centred `features`, with the last one multiplied by `last_scale`, which is REP's ρ on
    the earlier responses. Problems that differ only in that number or in their penalty share one
    copy of the features, and one factorisation.
    """

    features: Float[Array, "sample feature"]
    last_scale: Float[Array, ""]
    loss: Loss
    penalty: Penalty

    @property
    def scales(self) -> Array:
        """The factor that multiplies each feature."""
        count = self.features.shape[1]
        return jnp.where(np.arange(count) == count - 1, self.last_scale, 1)

    def output(self, weights: Array) -> Array:
        """Return X w."""
        return dot_rows(weights * self.scales, self.features)

    def correlation(self, dual: Array) -> Array:
        """Return Xᵀ times the weighted `dual`."""
        return dot(self.loss.weight * dual, self.features) * self.scales

    def upper_bound(self, weights: Array, output: Array, dual: Array) -> tuple[Array, Array]:
        """Return the lower objective of `weights` and of a stretched copy, and the factor used."""
        factors = jnp.stack([jnp.ones((), output.dtype), self.loss.stretch(output, dual)])
        factors = jnp.minimum(factors, self.penalty.largest_stretch(weights))

        def objective(factor: Array) -> Array:
            return self.loss.value(factor * output) + self.penalty.value(factor * weights)

        plain, stretched = jax.vmap(objective)(factors)
        return jnp.minimum(plain, stretched), jnp.where(stretched < plain, factors[1], factors[0])

    def lower_bound(self, dual: Array) -> Array:
        """Return the dual objective at a feasible point near `dual`."""
        dual = self.loss.balanced(dual)
        return self.loss.dual_value(dual) - self.penalty.conjugate(self.correlation(dual))


def relative_gap(upper: Array, lower: Array) -> Array:
    """Return a bound on objective / optimum - 1."""
    return jnp.where(upper <= lower, 0, (upper - lower) / jnp.maximum(lower, 0))


def is_good_enough(gap: Array, steps: Array) -> Array:
    """Return whether a gap is near rounding, if that comes quickly, or else just inside `GAP`."""
    aim, patience = (1e-11, 5000) if gap.dtype == jnp.float64 else (1e-5, 60)
    return gap <= jnp.where(steps < patience, aim, 0.9 * GAP)


def less_mean(features: Array, weight: Array) -> tuple[Array, Array]:
    """Return the features less their weighted mean, with 0 in unused rows; and that mean."""
    used = (weight > 0)[:, None]
    mean = divide(dot(weight, jnp.where(used, features, 0)), weight.sum())
    return jnp.where(used, features - mean[None], 0), mean


def centre(features: Array, weight: Array) -> tuple[Array, Array]:
    """Apply `less_mean` twice, the second time for what a large offset rounded away."""
    features, mean = less_mean(features, weight)
    features, rest = less_mean(features, weight)
    return features, mean + rest
