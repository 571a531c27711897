"""The regulariser of a classifier, with its constraints."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from repjax.solvers.linalg import divide, epsilon
from repjax.solvers.reductions import total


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

    def each(self, weights: Array) -> Array:
        """The penalty of each of some feasible weights."""
        ridge = self.ridge / 2 * weights**2
        return ridge if self.l1 is None else ridge + self.l1 * jnp.abs(weights)

    def respond(self, pull: Array, stiffness: Array | float = 0.0) -> Array:
        """The feasible w that maximises pull·w - penalty(w) - stiffness/2 ‖w‖²."""
        if self.l1 is not None:
            pull = _shrink(pull, self.l1)
        weights = pull / (self.ridge + stiffness)
        if self.support is not None:
            weights = jnp.where(self.support, weights, 0)
        if self.nonnegative is not None:
            weights = jnp.where(self.nonnegative & (weights <= 0), 0, weights)
        return weights if self.radius is None else _into_ball(weights, self.radius)

    def conjugate(self, pull: Array) -> Array:
        """The largest pull·w - penalty(w)."""
        weights = self.respond(pull)
        value = total(pull * weights - self.each(weights))
        if self.radius is None:
            return value
        # Projecting a long vector rounds, and a bound must not gain from that.
        slack = self.radius - jnp.abs(weights).sum()
        gradient = jnp.abs(pull - self.ridge * weights) - (0 if self.l1 is None else self.l1)
        pressure = jnp.max(jnp.where(weights != 0, gradient, 0))
        return value + slack * pressure

    def room(self, weights: Array) -> Array | float:
        """The largest factor by which `weights` stay feasible."""
        if self.radius is None:
            return jnp.inf
        length = jnp.maximum(jnp.abs(weights).sum(), epsilon(weights) * self.radius)
        return divide(self.radius, length)


def _shrink(values: Array, amount: Array) -> Array:
    """Move each value towards 0 by `amount`, and no further."""
    return jnp.where(jnp.abs(values) > amount, values - jnp.sign(values) * amount, 0)


def _into_ball(weights: Array, radius: Array) -> Array:
    """The nearest point with ‖w‖₁ ≤ radius: the least shrinkage that fits every k largest in."""
    excess = jnp.cumsum(jnp.sort(jnp.abs(weights), descending=True)) - radius
    counts = jnp.arange(1, len(weights) + 1, dtype=weights.dtype)
    return _shrink(weights, jnp.max(excess / counts, initial=0))
