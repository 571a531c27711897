"""The duality gap: a proof of how far a classifier's objective can be above the optimum."""

import jax.numpy as jnp
from jax import Array

from repjax.solvers.design import Samples
from repjax.solvers.linalg import divide
from repjax.solvers.losses import Loss, clip_dual
from repjax.solvers.penalty import Penalty

GAP = 1e-3  # `converged` means that the objective is provably within this share of the optimum


def upper_bound(
    loss: Loss, penalty: Penalty, weights: Array, output: Array, dual: Array, y: Array
) -> tuple[Array, Array]:
    """The objective of the better of `weights` and its stretched copy, and the factor used."""
    factors = jnp.stack([1, loss.stretch(output, dual, y)]).clip(max=penalty.room(weights))
    plain, stretched = (loss.total(f * output, y) + penalty.value(f * weights) for f in factors)
    return jnp.minimum(plain, stretched), jnp.where(stretched < plain, factors[1], factors[0])


def lower_bound(loss: Loss, penalty: Penalty, samples: Samples, dual: Array, rho: Array) -> Array:
    """The dual objective at a feasible point near `dual`."""
    y = samples.y
    # The free intercept demands a zero sum. Moving the free variables costs least, and shrinking
    # the heavier class removes what is left.
    freedom = loss.freedom(dual, y)
    dual = clip_dual(dual - freedom * divide(dual.sum(), freedom.sum()), y)
    good, poor = jnp.maximum(dual, 0).sum(), jnp.maximum(-dual, 0).sum()
    dual *= jnp.where(y > 0, divide(poor, good), divide(good, poor)).clip(max=1)
    return loss.dual_total(dual, y) - penalty.conjugate(samples.pull(dual, rho))


def relative_gap(upper: Array, lower: Array) -> Array:
    """A bound on objective / optimum - 1."""
    return jnp.where(upper <= lower, 0, (upper - lower) / jnp.maximum(lower, 0))


def good_enough(gap: Array, steps: Array) -> Array:
    """Stop near the dtype's precision if that comes quickly, and otherwise just inside `GAP`."""
    aim, patience = (1e-11, 5000) if gap.dtype == jnp.float64 else (1e-5, 60)
    return gap <= jnp.where(steps < patience, aim, 0.9 * GAP)
