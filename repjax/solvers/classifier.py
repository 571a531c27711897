"""Linear classifiers with a free intercept, many hyperparameters at a time."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from repjax.core import checks
from repjax.solvers import admm, duality, implicit
from repjax.solvers.design import Samples, centre
from repjax.solvers.family import Family, LossName, make_family
from repjax.solvers.linalg import epsilon, precise_dot, square_norm
from repjax.solvers.losses import LOSSES, Loss
from repjax.solvers.penalty import Penalty


class SVMResult(NamedTuple):
    """The classifier `features @ weights + bias`, and how well it was solved.

    The objective is at most `1 + gap` times the optimum; `converged` means `gap` ≤ 1e-3. `steps`
    are those of ADMM.
    """

    weights: Float[Array, "*problem feature"]
    bias: Float[Array, "*problem"]
    gap: Float[Array, "*problem"]
    converged: Bool[Array, "*problem"]
    steps: Int[Array, "*problem"]


def svm(
    features: checks.Numbers,
    y: checks.Numbers,
    *,
    lam: ArrayLike,
    loss: LossName = "hinge",
    l1: ArrayLike | None = None,
    l1_radius: ArrayLike | None = None,
    nonnegative: bool = False,
) -> SVMResult:
    """Minimise mean(loss(y (features w + b))) + lam/2 ‖w‖² + l1 ‖w‖₁, with w in a convex set.

    By default this is libsvm's problem at C = 1 / (lam n). Where a range of intercepts is optimal,
    the result has its midpoint. Differentiable in `features`, `lam`, `l1` and `l1_radius`.

    It takes ADMM, until the duality gap proves the objective within 10⁻³ of the optimum. It aims
    further: at 10⁻⁵ for 60 steps in float32, and at 10⁻¹¹ for 5,000 in float64, which is therefore
    several times slower. Another batch or device may stop a step apart, so float32 scores repeat
    to about three digits. If features far from 0 do not converge in float32, centre them.

    Args:
        features: `[sample, feature]`, with no NaN in a labelled row.
        y: `[sample]` as ±1, 0/1 or booleans. A row whose label is NaN is left out.
        lam: the ridge weight, above 0.
        loss: "hinge" or "cross-entropy".
        l1: the weight of an ℓ1 penalty.
        l1_radius: a bound on ‖w‖₁.
        nonnegative: whether w ≥ 0.

    >>> rj.svm([[0.0], [2.0]], [0, 1], lam=0.1).weights.round(2).tolist()
    [1.0]
    """
    features = checks.array("features", features, "sample", "feature")
    y = checks.signs(y, features.shape[:1], features.dtype, train=True)
    values, labels = checks.concrete(features), checks.concrete(y)
    if values is not None and labels is not None:
        gaps = np.isnan(values) & (labels != 0)[:, None]
        checks.refuse("features", gaps, "is NaN: fill the gaps first, or set that row's y to NaN")
    family = make_family(loss, l1, l1_radius, nonnegative, None)
    result = _svm(features, y, checks.scalar("lam", lam, features.dtype), family)
    checks.warn_unconverged(result.converged, "svm", "scale the features, raise lam or use float64")
    return result


@jax.jit
def _svm(features: Array, y: Array, lam: Array, family: Family) -> SVMResult:
    return SVMResult(*(field[0] for field in solve_plain(features, y, lam[None], family)))


def solve_plain(
    features: Array, y: Array, lam: Array, family: Family = Family(), support: Array | None = None
) -> SVMResult:
    """`solve_classifiers` with no feature singled out."""
    one_more = [(0, 0), (0, 1)]
    support = None if support is None else jnp.pad(support, one_more)
    result = solve_classifiers(jnp.pad(features, one_more), y, lam, 0 * lam, family, support)
    return result._replace(weights=result.weights[:, :-1])


def solve_classifiers(
    features: Array,
    y: Array,
    lam: Array,
    rho: Array,
    family: Family = Family(),
    support: Array | None = None,
) -> SVMResult:
    """One classifier for each pair in `lam` and `rho`, where `rho` multiplies the last feature.

    `y` is ±1, or 0 for a row to leave out. `support[problem, feature]` is false where a weight
    must be 0. The weights apply to `features` as they are given.
    """
    samples, _ = centre(features, y)
    count = jnp.maximum(jnp.abs(y).sum(), 1)

    def each(value: ArrayLike | None, times: Array | int = 1) -> Array | None:
        return None if value is None else jnp.full_like(lam, value) * times

    positive = jnp.ones(len(lam), bool) if family.nonnegative else None
    penalty = Penalty(
        count * lam, each(family.l1, count), each(family.l1_radius), support, positive
    )
    loss = LOSSES[family.loss]
    if family.max_genes is None or family.max_genes >= features.shape[1] - 1:
        solution = _solve(loss, samples, penalty, rho)
    else:
        solution = _eliminate(loss, samples, penalty, rho, family.max_genes)
    return jax.vmap(partial(_certify, loss, features, samples))(solution, penalty, rho)


class _Solution(NamedTuple):
    """Of the centred samples."""

    weights: Array
    bias: Array
    dual: Array
    lower: Array  # a bound on the optimum
    steps: Array


def _eliminate(loss: Loss, samples: Samples, penalty: Penalty, rho: Array, cap: int) -> _Solution:
    """The ℓ0 heuristic: fit, drop the half of the features that weigh least, and repeat."""
    spread = jnp.sqrt(square_norm(samples.features.T))[:-1]
    sizes = np.geomspace(len(spread), cap, 1 + int(np.ceil(np.log2(len(spread) / cap))))

    def refit(importance: Array, size: Array) -> tuple[Array, _Solution]:
        kept = jnp.argsort(jnp.argsort(-importance)).astype(size.dtype) < size
        support = jnp.pad(kept, [(0, 0), (0, 1)], constant_values=True)
        result = _solve(loss, samples, penalty._replace(support=support), rho)
        return lax.stop_gradient(jnp.abs(result.weights[:, :-1]) * spread[None]), result

    equal = jnp.ones((len(rho), len(spread)), rho.dtype)
    _, path = lax.scan(refit, equal, jnp.asarray(sizes.round(), jnp.int32))
    return _Solution(*(field[-1] for field in path))._replace(steps=path.steps.sum(0))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve(loss: Loss, samples: Samples, penalty: Penalty, rho: Array) -> _Solution:
    def finish(
        weights: Array, dual: Array, steps: Array, penalty: Penalty, rho: Array
    ) -> _Solution:
        """The intercept and the bound come from the samples themselves, not the rotated ones."""
        y, output = samples.y, samples.apply(weights, rho)
        bias = loss.intercept(output, y)
        _, factor = duality.upper_bound(loss, penalty, weights, output + bias, dual, y)
        lower = duality.lower_bound(loss, penalty, samples, dual, rho)
        return _Solution(factor * weights, factor * bias, dual, lower, steps)

    return jax.vmap(finish)(*admm.minimise(loss, samples, penalty, rho), penalty, rho)


@_solve.defjvp
def _differentiate(loss: Loss, primals: tuple, changes: tuple) -> tuple[_Solution, _Solution]:
    solution = _solve(loss, *primals)
    inputs = ((given[0].features, *given[1:]) for given in (primals, changes))
    shared_features = (None, 0, 0)
    weights, bias = jax.vmap(
        partial(implicit.tangents, loss, primals[0].y), (0, 0, shared_features, shared_features)
    )(solution.weights, solution.dual, *inputs)
    still = jax.custom_derivatives.zero_from_primal(solution)
    return solution, still._replace(weights=weights, bias=bias)


def _certify(
    loss: Loss, features: Array, samples: Samples, solution: _Solution, penalty: Penalty, rho: Array
) -> SVMResult:
    """The classifier of the given features, and the gap of the very numbers that are returned.

    With features far from 0 the intercept is large, and its rounding moves every output. One
    labelled row, whose output is known in both frames, measures that move.
    """
    y, gains, row = samples.y, samples.gains(rho), jnp.argmax(samples.y != 0)
    anchor = jnp.where(y[row] != 0, features[row], 0)
    # Longer by that rounding, the weights keep the support vectors out of the margin.
    rounding = epsilon(y) / 2 * jnp.abs(jnp.sum(solution.weights * gains * anchor))
    lift = lax.stop_gradient(jnp.minimum(1 + rounding, penalty.room(solution.weights)))
    weights = lift * solution.weights
    output, (coarse, fine) = samples.apply(weights, rho), precise_dot(weights * gains, anchor)
    fine -= output[row]
    bias = (lift * solution.bias - fine) - coarse
    objective = loss.total(output + ((bias + coarse) + fine), y) + penalty.value(weights)
    gap = duality.relative_gap(lax.stop_gradient(objective), solution.lower)
    gap = jnp.where(samples.one_class, 0, gap)
    return SVMResult(weights * gains, bias, gap, gap <= duality.GAP, solution.steps)
