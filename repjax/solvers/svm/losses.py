"""A training set's loss, and what the classifier's solver must know of it.

A dual variable is signed, `y * alpha` with `alpha` in [0, 1], and is minus the slope of its row's
loss at the optimum. A row's `weight` multiplies both. It is 0 for a row that is left out.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Float

from repjax.solvers.arithmetic import divide, dot, epsilon
from repjax.solvers.loop import repeat


class _Rows(NamedTuple):
    y: Float[Array, " sample"]  # ±1, or 0 where the weight is
    weight: Float[Array, " sample"]


class Loss(_Rows):
    """The weighted sum of a convex function of each row's margin, `y * output`."""

    relaxation: float  # of ADMM's steps
    smoothness: float  # the dual's curvature times `mobility`

    def value(self, output: Array) -> Array:
        """Return the loss of the rows' outputs."""
        raise NotImplementedError

    def dual_value(self, dual: Array) -> Array:
        """Return minus the convex conjugate of the loss, at minus `dual`."""
        raise NotImplementedError

    def proximal_dual(self, point: Array, sigma: Array) -> Array:
        """Return the dual for which `point + dual / sigma` is each row's proximal point."""
        raise NotImplementedError

    def mobility(self, dual: Array) -> Array:
        """Return how readily each dual variable moves with its row's output."""
        raise NotImplementedError

    def best_parameter(self, output: Array, dual: Array, preconditioner: Array) -> Array:
        """Return the penalty parameter with which ADMM is fastest near this solution."""
        raise NotImplementedError

    def stretch(self, output: Array, dual: Array) -> Array:
        """Return a factor for the weights that may lower the objective."""
        return jnp.ones((), output.dtype)

    def intercept(self, output: Array) -> Array:
        """Return the best intercept to add to `output`."""
        raise NotImplementedError

    def clip(self, dual: Array) -> Array:
        """Return the nearest point of the dual's box."""
        return lax.clamp(jnp.minimum(self.y, 0), dual, jnp.maximum(self.y, 0))

    def balanced(self, dual: Array) -> Array:
        """Return a point of the box near `dual`, with the sum of 0 that a free intercept demands.

        It costs least to move the variables that are far from both bounds. If they cannot move far
        enough, the heavier class is shrunk as well.
        """
        alpha, is_good = dual * self.y, self.y > 0
        room = alpha * (1 - alpha)
        by_class = jnp.where(jnp.stack([is_good, ~is_good]), self.weight[None], 0)
        (good, poor), (good_room, poor_room) = dot(jnp.stack([alpha, room]), by_class.T)

        move = divide(good - poor, good_room + poor_room).clip(-1, 1)
        good -= move * good_room
        poor += move * poor_room
        shrinkage = divide(jnp.minimum(good, poor), jnp.where(is_good, good, poor))
        return self.clip((dual - move * room) * shrinkage)  # on a GPU, x / x may pass 1

    @property
    def one_class(self) -> Array:
        """Whether a class is absent."""
        return ~((self.y > 0).any() & (self.y < 0).any())


class Hinge(Loss):
    """The hinge loss, max(0, 1 - margin)."""

    relaxation, smoothness = 1.9, 0.0

    def value(self, output: Array) -> Array:
        return jnp.sum(self.weight * jnp.maximum(1 - self.y * output, 0))

    def dual_value(self, dual: Array) -> Array:
        return jnp.sum(self.weight * dual * self.y)

    def proximal_dual(self, point: Array, sigma: Array) -> Array:
        return self.clip(sigma * (self.y - point))

    def mobility(self, dual: Array) -> Array:
        """Return 1 on the margin, and 0 off it."""
        return ((dual != 0) & (dual != self.y)).astype(dual.dtype)

    def best_parameter(self, output: Array, dual: Array, preconditioner: Array) -> Array:
        """Put the dual and the typical distance from the margin on one scale.

        Where most rows lie on the margin, a part of the outputs' spread stands in for it.
        """
        weight = self.weight * preconditioner
        nearness = lax.rsqrt(jnp.abs(output - self.y) + 3e-3)
        terms = jnp.stack([(dual / preconditioner) ** 2, nearness, output, output**2])
        dual_square, mean_nearness, mean, mean_square = dot(terms, weight / weight.sum())
        spread = jnp.sqrt(jnp.maximum(mean_square - mean**2, 0))
        return 0.6 * jnp.sqrt(dual_square) / (mean_nearness**-2 + 0.3 * spread)

    def stretch(self, output: Array, dual: Array) -> Array:
        """Return the factor that lifts the support vectors onto the margin.

        With separable classes the objective is tiny, and a support vector just inside the margin
        costs far more than slightly longer weights.
        """
        closest = jnp.where(dual != self.y, self.y * output, 1).min()
        return (1 + 16 * epsilon(output)) / closest.clip(0.5, 1)

    def intercept(self, output: Array) -> Array:
        """Return the midpoint of the optimal intercepts.

        The slope starts at minus the good rows' weight, and rises by a row's weight at its kink.
        With one class only, the intercept is the kink at which the loss reaches 0.
        """
        kinks, weight = self.y - output, lax.stop_gradient(self.weight)
        good, labelled = jnp.where(self.y > 0, weight, 0).sum(), weight.sum()
        flat = 2 * epsilon(weight) * labelled
        passed = (good + flat * np.array([-1, 1], weight.dtype)).clip(flat, labelled - flat)

        def slope(bias: Array) -> Array:
            return jnp.where(kinks[None] <= bias[:, None], weight[None], 0).sum(axis=1) - passed

        # Each end of the range is a kink, and has that kink's derivative.
        ends = _bisect(slope, lax.stop_gradient(1 + jnp.abs(output).max()) + 0 * passed)
        distance = jnp.where(weight[None] > 0, jnp.abs(kinks[None] - ends[:, None]), jnp.inf)
        return kinks[distance.argmin(axis=1)].mean()


class CrossEntropy(Loss):
    """The logistic loss, log(1 + exp(-margin))."""

    relaxation, smoothness = 1.7, 1.0

    def value(self, output: Array) -> Array:
        return jnp.sum(self.weight * jax.nn.softplus(-self.y * output))

    def dual_value(self, dual: Array) -> Array:
        alpha = dual * self.y
        return -jnp.sum(self.weight * (xlogy(alpha, alpha) + xlog1py(1 - alpha, -alpha)))

    def proximal_dual(self, point: Array, sigma: Array) -> Array:
        # The new margin solves  margin - start = sigmoid(-margin) / sigma.  By symmetry it can
        # be taken as positive, where Newton's method converges at once from Lambert's asymptote.
        y = self.y
        flipped = y * point < -0.5 / sigma
        start = jnp.where(flipped, -y * point - 1 / sigma, y * point)
        least, level = jnp.maximum(start, 0), -jnp.log(sigma)
        margin = jnp.maximum(level - jnp.log(jnp.maximum(level - start, 1)), least)
        for _ in range(6 if y.dtype == jnp.float64 else 4):
            alpha = 1 / (1 + jnp.exp(margin))
            miss = sigma * (margin - start) - alpha
            margin = jnp.maximum(margin - miss / (sigma + alpha * (1 - alpha)), least)
        return y / (1 + jnp.exp(jnp.where(flipped, -margin, margin)))

    def mobility(self, dual: Array) -> Array:
        return dual * self.y * (1 - dual * self.y)

    def best_parameter(self, output: Array, dual: Array, preconditioner: Array) -> Array:
        """Return the loss's mean curvature, and less where a few rows hold all of it."""
        curvature, weight = self.mobility(dual) / preconditioner, self.weight * preconditioner
        count, first, second = (jnp.sum(weight * curvature**power) for power in range(3))
        return divide(first, count) * divide(first**2, second * count) ** 0.4

    def intercept(self, output: Array) -> Array:
        return _logistic_intercept(self, output)

    def slope(self, output: Array) -> Array:
        """Return the derivative of the loss in the intercept."""
        return -jnp.sum(self.weight * self.y * jax.nn.sigmoid(-self.y * output))


def _bisect(rising: Callable[[Array], Array], reach: Array) -> Array:
    """Find where a rising function passes 0, within twice `reach` of 0. It has no derivative."""

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle, width = bracket
        return jnp.where(rising(middle) < 0, middle + width, middle - width), width / 2

    return repeat(jnp.finfo(reach.dtype).nmant + 4, halve, (0 * reach, reach))[0]


@jax.custom_jvp
def _logistic_intercept(loss: CrossEntropy, output: Array) -> Array:
    """Find the best intercept by bisection, and a Newton step for the last digits."""
    reach = jnp.abs(output).max() + jnp.log1p(loss.weight.sum())
    bias = _bisect(lambda bias: loss.slope(output + bias), reach)
    return bias - divide(loss.slope(output + bias), _curvature(loss, output + bias))


@_logistic_intercept.defjvp
def _keep_slope_at_zero(primals: tuple, changes: tuple) -> tuple[Array, Array]:
    (loss, output), bias = primals, _logistic_intercept(*primals)
    _, drift = jax.jvp(lambda loss, output: loss.slope(output + bias), primals, changes)
    return bias, -drift * divide(1, _curvature(loss, output + bias))


def _curvature(loss: CrossEntropy, output: Array) -> Array:
    return jnp.sum(loss.weight * jax.nn.sigmoid(output) * jax.nn.sigmoid(-output))


LOSSES: dict[str, type[Loss]] = {"hinge": Hinge, "cross-entropy": CrossEntropy}
