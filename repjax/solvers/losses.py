"""What the classifier's solver must know of a loss.

A dual variable is signed, `y * alpha` with `alpha` in [0, 1], and is minus the loss's slope at
the optimum. It is 0 where `y` is, which is how unlabelled rows drop out.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlog1py, xlogy

from repjax.solvers.linalg import divide, epsilon, square_norm


def clip_dual(dual: Array, y: Array) -> Array:
    """The nearest point of the dual's box."""
    return jnp.clip(dual, jnp.minimum(y, 0), jnp.maximum(y, 0))


class Hinge:
    """max(0, 1 - y * output)."""

    relaxation = 1.9  # of ADMM's steps
    smoothness = 0.0  # the dual's curvature times `freedom`

    def total(self, output: Array, y: Array) -> Array:
        """The loss, summed over the labelled rows."""
        return jnp.sum(jnp.abs(y) * jnp.maximum(1 - y * output, 0), axis=-1)

    def dual_total(self, dual: Array, y: Array) -> Array:
        """Minus the convex conjugate of `total`, at minus `dual`."""
        return jnp.sum(dual * y)

    def prox(self, point: Array, y: Array, stiffness: Array) -> Array:
        """The dual for which `point + dual / stiffness` is the loss's proximal point."""
        return clip_dual(stiffness * (y - point), y)

    def freedom(self, dual: Array, y: Array) -> Array:
        """How readily each dual variable moves: here, 1 on the margin and 0 off it."""
        return ((dual != 0) & (dual != y)).astype(dual.dtype)

    def best_stiffness(self, output: Array, dual: Array, y: Array) -> Array:
        """The ADMM stiffness that puts the dual and the distances from the margin on one scale."""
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


class CrossEntropy:
    """log(1 + exp(-y * output)). Its methods mean what `Hinge`'s do."""

    relaxation = 1.7
    smoothness = 1.0

    def total(self, output: Array, y: Array) -> Array:
        return jnp.sum(jnp.abs(y) * jax.nn.softplus(-y * output))

    def dual_total(self, dual: Array, y: Array) -> Array:
        alpha = dual * y
        return -jnp.sum(xlogy(alpha, alpha) + xlog1py(1 - alpha, -alpha))

    def prox(self, point: Array, y: Array, stiffness: Array) -> Array:
        # The new margin solves  margin - start = sigmoid(-margin) / stiffness.  By symmetry it can
        # be taken as positive, where Newton's method converges at once from Lambert's asymptote.
        flipped = y * point < -0.5 / stiffness
        start = jnp.where(flipped, -y * point - 1 / stiffness, y * point)
        least, level = jnp.maximum(start, 0), -jnp.log(stiffness)

        def newton(_: int, margin: Array) -> Array:
            alpha = 1 / (1 + jnp.exp(margin))
            miss = stiffness * (margin - start) - alpha
            return jnp.maximum(margin - miss / (stiffness + alpha * (1 - alpha)), least)

        guess = jnp.maximum(level - jnp.log(jnp.maximum(level - start, 1)), least)
        margin = lax.fori_loop(0, 6 if y.dtype == jnp.float64 else 4, newton, guess, unroll=True)
        return y / (1 + jnp.exp(jnp.where(flipped, -margin, margin)))

    def freedom(self, dual: Array, y: Array) -> Array:
        return dual * y * (1 - dual * y)

    def best_stiffness(self, output: Array, dual: Array, y: Array) -> Array:
        # The loss's mean curvature, and less where a few samples hold all of it.
        curvature = self.freedom(dual, y)
        evenness = divide(curvature.sum() ** 2, square_norm(curvature) * square_norm(y))
        return divide(curvature.sum(), square_norm(y)) * evenness**0.4

    def stretch(self, output: Array, dual: Array, y: Array) -> Array:
        return jnp.ones((), y.dtype)

    def intercept(self, output: Array, y: Array) -> Array:
        def slope(bias: Array) -> Array:
            return -jnp.sum(y * jax.nn.sigmoid(-y * (output + bias)))

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle, width = bracket
            return middle - width * jnp.sign(slope(middle)), width / 2

        reach = lax.stop_gradient(jnp.abs(output).max() + jnp.log1p(square_norm(y)))
        bias = lax.stop_gradient(lax.fori_loop(0, 30, halve, (0 * reach, reach))[0])
        # A last Newton step gives the remaining digits, and the derivative.
        value, curvature = jax.jvp(slope, (bias,), (jnp.ones_like(bias),))
        return bias - divide(value, lax.stop_gradient(curvature))


Loss = Hinge | CrossEntropy
LOSSES: dict[str, Loss] = {"hinge": Hinge(), "cross-entropy": CrossEntropy()}
