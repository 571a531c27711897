"""The duality gap: a proof of how far a classifier's objective can be above the optimum.

Objectives are sums here, Σ loss + ridge/2 ‖weights‖², so `ridge` is `lam` times the sample count.
"""

import jax.numpy as jnp
from jax import Array

from repjax.solvers.design import Samples
from repjax.solvers.linalg import divide, square_norm
from repjax.solvers.losses import Loss, clip_dual

GAP = 1e-3  # `converged` means that the objective is provably within this share of the optimum


def upper_bound(
    loss: Loss, weights: Array, output: Array, dual: Array, y: Array, ridge: Array
) -> tuple[Array, Array]:
    """The objective of the better of `weights` and its stretched copy, and the factor used."""

    def objective(factor: Array | float) -> Array:
        return loss.total(factor * output, y) + ridge / 2 * factor**2 * square_norm(weights)

    factor = loss.stretch(output, dual, y)
    plain, stretched = objective(1.0), objective(factor)
    return jnp.minimum(plain, stretched), jnp.where(stretched < plain, factor, 1)


def lower_bound(loss: Loss, samples: Samples, dual: Array, ridge: Array, rho: Array) -> Array:
    """The dual objective at a feasible point near `dual`."""
    y = samples.y
    # The free intercept demands a zero sum. Moving the free variables costs least, and shrinking
    # the heavier class removes what is left.
    freedom = loss.freedom(dual, y)
    dual = clip_dual(dual - freedom * divide(dual.sum(), freedom.sum()), y)
    good, poor = jnp.maximum(dual, 0).sum(), jnp.maximum(-dual, 0).sum()
    dual *= jnp.where(y > 0, divide(poor, good), divide(good, poor)).clip(max=1)
    return loss.dual_total(dual, y) - square_norm(samples.pull(dual, rho)) / (2 * ridge)


def relative_gap(upper: Array, lower: Array) -> Array:
    """A bound on objective / optimum - 1."""
    return jnp.where(upper <= lower, 0, (upper - lower) / jnp.maximum(lower, 0))


def good_enough(gap: Array, steps: Array) -> Array:
    """Stop near the dtype's precision if that comes quickly, and otherwise just inside `GAP`."""
    aim, patience = (1e-11, 5000) if gap.dtype == jnp.float64 else (1e-5, 60)
    return gap <= jnp.where(steps < patience, aim, 0.9 * GAP)
