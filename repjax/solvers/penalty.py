"""The regulariser of a classifier, with its constraints."""

from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from repjax.solvers.linalg import divide, epsilon, square_norm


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
        """The penalty of feasible weights."""
        ridge = self.ridge / 2 * square_norm(weights)
        return ridge if self.l1 is None else ridge + self.l1 * jnp.abs(weights).sum()

    def respond(self, pull: Array, stiffness: Array | float = 0.0) -> Array:
        """The feasible w that maximises pull·w - value(w) - stiffness/2 ‖w‖², with exact zeros."""
        if self.l1 is not None:
            pull = jnp.where(jnp.abs(pull) > self.l1, pull - jnp.sign(pull) * self.l1, 0)
        weights = pull / (self.ridge + stiffness)
        if self.support is not None:
            weights = jnp.where(self.support, weights, 0)
        if self.nonnegative is not None:
            clipped = optax.projections.projection_non_negative(weights)
            weights = jnp.where(self.nonnegative, clipped, weights)
        if self.radius is not None:
            # optax's ℓ1 ball does the same under a `cond`, which has no batched reverse mode.
            sizes = optax.projections.projection_simplex(jnp.abs(weights), self.radius)
            inside = jnp.abs(weights).sum() <= self.radius
            weights = jnp.where(inside, weights, jnp.sign(weights) * sizes)
        return weights

    def conjugate(self, pull: Array) -> Array:
        """The largest pull·w - value(w)."""
        weights = self.respond(pull)
        # Projecting a long vector rounds, and a bound must not gain from that.
        slack = 0 if self.radius is None else self.radius - jnp.abs(weights).sum()
        gradient = jnp.abs(pull - self.ridge * weights) - (0 if self.l1 is None else self.l1)
        pressure = jnp.max(jnp.where(weights != 0, gradient, 0))
        return jnp.sum(pull * weights) - self.value(weights) + slack * pressure

    def room(self, weights: Array) -> Array | float:
        """The largest factor by which `weights` stay feasible."""
        if self.radius is None:
            return jnp.inf
        length = jnp.maximum(jnp.abs(weights).sum(), epsilon(weights) * self.radius)
        return divide(self.radius, length)
