"""What the classifier's solver must know of a loss.

A dual variable is signed, `y * alpha` with `alpha` in [0, 1], and is minus the loss's slope at
the optimum. It is 0 where `y` is, which is how unlabelled rows drop out.
"""

import jax.numpy as jnp
import optax
from jax import Array

from repjax.solvers.linalg import divide, epsilon, square_norm


def clip_dual(dual: Array, y: Array) -> Array:
    """The nearest point of the dual's box."""
    return jnp.clip(dual, jnp.minimum(y, 0), jnp.maximum(y, 0))


class Hinge:
    """max(0, 1 - y * output)."""

    def total(self, output: Array, y: Array) -> Array:
        """The loss, summed over the labelled rows."""
        return jnp.sum(jnp.abs(y) * optax.losses.hinge_loss(output, y), axis=-1)

    def dual_total(self, dual: Array, y: Array) -> Array:
        """Minus the convex conjugate of `total`, at minus `dual`."""
        return jnp.sum(dual * y)

    def prox(self, point: Array, y: Array, penalty: Array) -> Array:
        """The dual for which `point + dual / penalty` is the loss's proximal point."""
        return clip_dual(penalty * (y - point), y)

    def freedom(self, dual: Array, y: Array) -> Array:
        """How readily each dual variable moves: here, 1 on the margin and 0 off it."""
        return ((dual != 0) & (dual != y)).astype(dual.dtype)

    def best_penalty(self, output: Array, dual: Array, y: Array) -> Array:
        """The ADMM penalty that puts the dual and the distances from the margin on one scale."""
        distance = square_norm(output - y) + 1e-3 * square_norm(y)
        return 0.7 * jnp.sqrt(divide(square_norm(dual), distance))

    def stretch(self, output: Array, dual: Array, y: Array) -> Array:
        """The factor that lifts the support vectors onto the margin.

        With separable classes the objective is tiny, and a support vector just inside the margin
        costs far more than slightly longer weights.
        """
        closest = jnp.min(jnp.where(dual != y, y * output, 1), initial=1)
        return (1 + 16 * epsilon(output)) / closest.clip(0.5)

    def intercept(self, output: Array, y: Array) -> Array:
        """The midpoint of the optimal intercepts.

        The slope starts at minus the number of good rows, and rises by one at each row's kink.
        With one class only, the intercept is the kink at which the loss reaches 0.
        """
        kinks = jnp.where(y != 0, y - output, jnp.inf)
        good, labelled = jnp.sum(y > 0), jnp.sum(y != 0)
        around = jnp.stack([good - 1, good]).clip(0, labelled - 1)
        return jnp.where(labelled > 0, jnp.sort(kinks)[around].mean(), 0)


Loss = Hinge
LOSSES: dict[str, Loss] = {"hinge": Hinge()}
