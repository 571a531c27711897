"""The regulariser of a classifier, with its constraints."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from repjax.solvers.arithmetic import divide, epsilon


class Penalty(NamedTuple):
    """ridge/2 ‖w‖² + l1 ‖w‖₁, on a convex set. A part that is None is absent.

    Objectives are sums over samples here, so the weights are the user's times the sample count.
    """

    ridge: Array
    l1: Array | None = None
    radius: Array | None = None  # ‖w‖₁ is at most this
    support: Array | None = None  # w is 0 where this is false
    nonnegative: Array | None = None  # w is at least 0 where this is true

    @property
    def is_ridge(self) -> bool:
        """Whether the penalty is the same in every orthonormal basis."""
        return all(part is None for part in self[1:])

    def value(self, weights: Array) -> Array:
        """Return the penalty of some feasible weights."""
        ridge = self.ridge / 2 * weights**2
        return jnp.sum(ridge if self.l1 is None else ridge + self.l1 * jnp.abs(weights))

    def best_weights(self, correlation: Array, extra_ridge: Array | float = 0.0) -> Array:
        """Return the feasible w that maximises correlation·w - penalty(w) - extra_ridge/2 ‖w‖².

        Without `extra_ridge` that is the gradient of the conjugate, and with it a proximal point.
        """
        if self.l1 is not None:
            correlation = _soft_threshold(correlation, self.l1)
        weights = correlation / (self.ridge + extra_ridge)
        if self.support is not None:
            weights = jnp.where(self.support, weights, 0)
        if self.nonnegative is not None:
            weights = jnp.where(self.nonnegative & (weights <= 0), 0, weights)
        return weights if self.radius is None else _into_ball(weights, self.radius)

    def conjugate(self, correlation: Array) -> Array:
        """Return the largest correlation·w - penalty(w)."""
        weights = self.best_weights(correlation)
        value = jnp.sum(correlation * weights) - self.value(weights)
        if self.radius is None:
            return value
        # Projecting a long vector rounds, and a bound must not gain from that.
        slack = self.radius - jnp.abs(weights).sum()
        gradient = jnp.abs(correlation - self.ridge * weights) - (0 if self.l1 is None else self.l1)
        multiplier = jnp.max(jnp.where(weights != 0, gradient, 0))
        return value + slack * multiplier

    def largest_stretch(self, weights: Array) -> Array | float:
        """Return the largest factor by which `weights` stay feasible."""
        if self.radius is None:
            return jnp.inf
        length = jnp.maximum(jnp.abs(weights).sum(), epsilon(weights) * self.radius)
        return divide(self.radius, length)


def _soft_threshold(values: Array, amount: Array) -> Array:
    """Move each value towards 0 by `amount`, and no further."""
    return jnp.where(jnp.abs(values) > amount, values - jnp.sign(values) * amount, 0)


def _into_ball(weights: Array, radius: Array) -> Array:
    """Project onto ‖w‖₁ ≤ radius, by the least threshold that fits every k largest in."""
    excess = jnp.cumsum(jnp.sort(jnp.abs(weights), descending=True)) - radius
    counts = jnp.arange(1, len(weights) + 1, dtype=weights.dtype)
    return _soft_threshold(weights, jnp.max(excess / counts, initial=0))
