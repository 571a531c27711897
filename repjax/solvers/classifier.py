"""Linear classifiers with a free intercept, many hyperparameters at a time."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from repjax import checks
from repjax.solvers import admm, duality, implicit
from repjax.solvers.design import Samples, centre, factorise
from repjax.solvers.linalg import dot
from repjax.solvers.losses import LOSSES, Loss


class SVMResult(NamedTuple):
    """The classifier `features @ weights + bias`, and how well it was solved.

    The objective is at most `1 + gap` times the optimum; `converged` means `gap` ≤ 1e-3.
    """

    weights: Float[Array, "*problem feature"]
    bias: Float[Array, "*problem"]
    gap: Float[Array, "*problem"]
    converged: Bool[Array, "*problem"]
    steps: Int[Array, "*problem"]


def svm(features: ArrayLike, y: ArrayLike, *, lam: ArrayLike) -> SVMResult:
    """Minimise mean(max(0, 1 - y (features w + b))) + lam/2 ‖w‖².

    This is libsvm's problem at C = 1 / (lam n). Where a range of intercepts is optimal, the
    result has its midpoint.

    Args:
        features: `[sample, feature]`, with no NaN in a labelled row.
        y: `[sample]` as ±1, 0/1 or booleans. A row whose label is NaN is left out.
        lam: the ridge weight, above 0.

    >>> rj.svm([[0.0], [2.0]], [0, 1], lam=0.1).weights.round(2).tolist()
    [1.0]
    """
    features = checks.array("features", features, "sample", "feature")
    y = checks.signs(y, features.shape[:1], features.dtype, train=True)
    values, labels = checks.concrete(features), checks.concrete(y)
    if values is not None and labels is not None:
        gaps = (values != values) & (labels != 0)[:, None]
        checks.refuse("features", gaps, "is NaN: fill the gaps first, or set that row's y to NaN")
    result = _svm(features, y, checks.scalar("lam", lam, features.dtype))
    checks.warn_unconverged(result.converged, "svm", "scale the features, raise lam or use float64")
    return result


@jax.jit
def _svm(features: Array, y: Array, lam: Array) -> SVMResult:
    padded = jnp.pad(features, [(0, 0), (0, 1)])
    batch = solve_classifiers(padded, y, lam[None], jnp.zeros_like(lam[None]))
    result = SVMResult(*(field[0] for field in batch))
    return result._replace(weights=result.weights[:-1])


def solve_classifiers(features: Array, y: Array, lam: Array, rho: Array) -> SVMResult:
    """One classifier for each pair in `lam` and `rho`, where `rho` multiplies the last feature.

    `y` is ±1, or 0 for a row to leave out. The weights apply to `features` as they are given.
    """
    samples, mean = centre(features, y)
    ridge = lam * jnp.maximum(jnp.abs(y).sum(), 1)
    result, _ = _solve(LOSSES["hinge"], samples, ridge, rho)
    weights = result.weights * jax.vmap(samples.gains)(rho)
    return result._replace(weights=weights, bias=result.bias - dot(weights, mean))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve(loss: Loss, samples: Samples, ridge: Array, rho: Array) -> tuple[SVMResult, Array]:
    weights, dual, steps = admm.minimise(loss, factorise(samples), ridge, rho)
    weights, bias, gap = jax.vmap(partial(_certify, loss, samples))(weights, dual, ridge, rho)
    return SVMResult(weights, bias, gap, gap <= duality.GAP, steps), dual


@_solve.defjvp
def _differentiate(loss: Loss, primals: tuple, changes: tuple) -> tuple:
    result, dual = _solve(loss, *primals)
    shared_features = (None, 0, 0)
    weights, bias = jax.vmap(
        partial(implicit.tangents, loss, primals[0].y), (0, 0, shared_features, shared_features)
    )(result.weights, dual, *((given[0].features, *given[1:]) for given in (primals, changes)))
    still = jax.custom_derivatives.zero_from_primal((result, dual))
    return (result, dual), (still[0]._replace(weights=weights, bias=bias), still[1])


def _certify(
    loss: Loss, samples: Samples, weights: Array, dual: Array, ridge: Array, rho: Array
) -> tuple[Array, Array, Array]:
    """The final weights, intercept and gap, from the given features and not the rotated ones."""
    y, output = samples.y, samples.apply(weights, rho)
    bias = loss.intercept(output, y)
    upper, factor = duality.upper_bound(loss, weights, output + bias, dual, y, ridge)
    lower = duality.lower_bound(loss, samples, dual, ridge, rho)
    return factor * weights, factor * bias, duality.relative_gap(upper, lower)
