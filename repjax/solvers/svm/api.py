"""Linear classifiers with a free intercept: the support vector machine, and its relatives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from repjax.core import checks
from repjax.core.labels import Matcher
from repjax.core.record import pytree
from repjax.runtime import meshes
from repjax.solvers.linalg import divide, dot, epsilon, precise_dot, square_norm
from repjax.solvers.loop import scan
from repjax.solvers.reductions import largest, total
from repjax.solvers.status import Status, Stop, WithStatus, status_of, warn_of_status
from repjax.solvers.svm import admm, derivative
from repjax.solvers.svm.family import Family, LossName, make_family
from repjax.solvers.svm.losses import LOSSES
from repjax.solvers.svm.penalty import Penalty
from repjax.solvers.svm.problem import GAP, Problem, less_mean, relative_gap

_ADVICE = {
    Status.MAX_STEPS: "scale the features, raise lam or use float64",
    Status.IMPRECISE: "centre the features",
}


class _SVMFields(NamedTuple):
    weights: Float[Array, "*problem feature"]
    bias: Float[Array, "*problem"]
    gap: Float[Array, "*problem"]
    converged: Bool[Array, "*problem"]
    steps: Int[Array, "*problem"]


@pytree
class SVMResult(WithStatus, _SVMFields):
    """The classifier `features @ weights + bias`, and how well it was solved: a named tuple.

    The objective is at most `1 + gap` times the optimum; `converged` means `gap` ≤ `tol`. `steps`
    are those of ADMM. `status` says why it stopped, and is no part of the tuple.
    """


def svm(
    features: checks.Numbers,
    y: checks.Numbers,
    *,
    lam: ArrayLike,
    sample_weight: checks.Numbers | None = None,
    loss: LossName = "hinge",
    l1: ArrayLike | None = None,
    l1_radius: ArrayLike | None = None,
    nonnegative: bool = False,
    tol: ArrayLike | None = None,
    max_steps: ArrayLike | None = None,
) -> SVMResult:
    """Minimise mean(loss(y (features w + b))) + lam/2 ‖w‖² + l1 ‖w‖₁, with w in a convex set.

    By default this is libsvm's problem at C = 1 / (lam n). Where a range of intercepts is optimal,
    the result has its midpoint. It has derivatives of any order in `features`, `lam`,
    `sample_weight`, `l1` and `l1_radius`.

    It takes steps of ADMM until the duality gap proves the objective within `tol` of the optimum.
    Another batch or device may stop a step apart, so float32 scores repeat to about three digits.
    If features far from 0 do not converge in float32, centre them.

    Args:
        features: `[sample, feature]`, with no NaN in a row that is used.
        y: `[sample]` as ±1, 0/1 or booleans. A row whose label is NaN is left out.
        lam: the ridge weight, above 0.
        sample_weight: `[sample]`, each row's weight in the mean. A whole number equals so many
            repeats of the row, and 0 leaves it out.
        loss: "hinge" or "cross-entropy".
        l1: the weight of an ℓ1 penalty.
        l1_radius: a bound on ‖w‖₁.
        nonnegative: whether w ≥ 0.
        tol: the relative duality gap to reach. The default promises 10⁻³, and goes on until the
            scores have settled. In float64 it aims at 10⁻¹¹ for 5,000 steps, which takes longer.
        max_steps: by default 20,000.

    >>> rj.svm([[0.0], [2.0]], [0, 1], lam=0.1).weights.round(2).tolist()
    [1.0]
    """
    with checks.also_traced() as validity:
        match = Matcher().match
        features = match("features", features, "sample", "feature")
        y, sample_weight = match("y", y, "sample"), match("sample_weight", sample_weight, "sample")
        features = checks.array("features", features, "sample", "feature")
        shape, dtype = features.shape[:1], features.dtype
        y, weight = checks.on_host(checks.signs(y, shape, dtype, train=True)), None
        if sample_weight is not None:
            weight = checks.weights("sample_weight", sample_weight, shape, dtype)
            y = y * (weight > 0).astype(dtype)
            checks.refuse_one_class("y, where sample_weight is not 0,", y)
        values, cause = checks.on_host(features), "fill the gaps first, or set that row's y to NaN"
        checks.refuse("features", (values != values) & (y != 0)[:, None], f"is NaN: {cause}")
        family, lam = (
            make_family(loss, l1, l1_radius, nonnegative, None),
            checks.scalar("lam", lam, dtype),
        )
        stop = Stop.checked(tol, max_steps, dtype)
    result = _svm(features, y, lam, family, weight, stop, validity.valid)
    warn_of_status(result.status, "svm", _ADVICE)
    return result


@meshes.jit()
def _svm(
    features: Array,
    y: Array,
    lam: Array,
    family: Family,
    weight: Array | None,
    stop: Stop,
    valid: Array | None,
) -> SVMResult:
    return solve_classifier(features, y, lam, family, weight=weight, stop=stop).unless_invalid(
        valid
    )


def solve_classifier(
    features: Array,
    y: Array,
    lam: Array,
    family: Family = Family(),
    *,
    weight: Array | None = None,
    last_scale: Array | None = None,
    support: Array | None = None,
    stop: Stop = Stop(),
) -> SVMResult:
    """`svm` without the checks. `y` is ±1, or 0 for a row to leave out.

    Args:
        last_scale: multiplies the last feature, as in `Problem`. The weights that are returned
            apply to `features` as they are given.
        support: false for each feature whose weight must be 0.
    """
    features, y, given = jnp.asarray(features), jnp.asarray(y), features.shape[1]
    if last_scale is None:  # a blank feature then takes that place
        features, last_scale = jnp.pad(features, [(0, 0), (0, 1)]), jnp.zeros((), lam.dtype)
        support = None if support is None else jnp.pad(support, (0, 1))

    used = jnp.abs(y)
    count = jnp.maximum(total(used), 1)
    if weight is not None:  # with a mean of 1, so that their units do not matter
        used *= weight / lax.stop_gradient(
            jnp.maximum(largest(used * weight), jnp.finfo(y.dtype).tiny)
        )
        used *= divide(count, total(used))
    l1, radius = (
        None if v is None else jnp.asarray(v, lam.dtype) for v in (family.l1, family.l1_radius)
    )
    positive = jnp.bool_(True) if family.nonnegative else None
    penalty = Penalty(count * lam, None if l1 is None else count * l1, radius, support, positive)
    centred, mean = less_mean(features, used)
    problem = Problem(centred, last_scale, LOSSES[family.loss](y, used), penalty)
    if family.max_genes is None or family.max_genes >= features.shape[1] - 1:
        solution = _solve(problem, stop)
    else:
        solution = _eliminate(problem, stop, family.max_genes)
    result = _certify(mean, problem, solution, stop)
    return result._replace(weights=result.weights[:given])


class _Solution(NamedTuple):
    """The classifier of the centred features, with its dual and the bound that this gives."""

    weights: Array
    bias: Array
    dual: Array
    lower: Array
    steps: Array


@jax.custom_jvp
def _solve(problem: Problem, stop: Stop) -> _Solution:
    """The intercept comes from the features themselves, not from ADMM's rotation of them."""
    weights, dual, lower, steps = admm.minimise(problem, stop)
    output = problem.output(weights)
    bias = problem.loss.intercept(output)
    _, factor = problem.upper_bound(weights, output + bias, dual)
    return _Solution(factor * weights, factor * bias, dual, lower, steps)


@_solve.defjvp
def _differentiate(primals: tuple, changes: tuple) -> tuple[_Solution, _Solution]:
    solution = _solve(*primals)
    weights, bias, dual = derivative.tangents(
        primals[0], changes[0], solution.weights, solution.dual
    )
    still = jax.custom_derivatives.zero_from_primal(solution)
    return solution, still._replace(weights=weights, bias=bias, dual=dual)


def _eliminate(problem: Problem, stop: Stop, cap: int) -> _Solution:
    """Recursive feature elimination: fit, drop the half that weigh least, and repeat."""
    spread = jnp.sqrt(square_norm(lax.stop_gradient(problem.features).T))[:-1]
    sizes = np.geomspace(len(spread), cap, 1 + int(np.ceil(np.log2(len(spread) / cap))))

    def refit(importance: Array, size: Array) -> tuple[Array, _Solution]:
        kept = jnp.argsort(jnp.argsort(-importance)).astype(size.dtype) < size
        penalty = problem.penalty._replace(support=jnp.append(kept, True))
        result = _solve(problem._replace(penalty=penalty), stop)
        return jnp.abs(lax.stop_gradient(result.weights[:-1])) * spread, result

    _, path = scan(refit, jnp.ones_like(spread), jnp.asarray(sizes.round(), jnp.int32))
    return jax.tree.map(lambda field: field[-1], path)._replace(
        steps=path.steps.sum(dtype=jnp.int32)
    )


def _certify(mean: Array, problem: Problem, solution: _Solution, stop: Stop) -> SVMResult:
    """The classifier of the given features, and the gap of the very numbers that are returned.

    If the features' `mean` is far from 0 the intercept is large, and its rounding moves every
    output.
    """
    # Longer by that rounding, the weights keep the support vectors out of the margin.
    fixed, loss, penalty = lax.stop_gradient((solution.weights, problem.loss, problem.penalty))
    rounding = epsilon(mean) / 2 * jnp.abs(total(fixed * lax.stop_gradient(problem.scales * mean)))
    lift = jnp.minimum(1 + rounding, penalty.room(fixed))
    weights = lift * solution.weights * problem.scales
    coarse, fine = precise_dot(weights, mean)
    bias = (lift * solution.bias - fine) - coarse

    output = lax.stop_gradient(dot(problem.features, weights) + ((bias + coarse) + fine))
    objective = total(loss.each(output)) + total(penalty.each(lift * fixed))
    gap = jnp.where(loss.one_class, 0, relative_gap(objective, solution.lower))
    converged, exhausted = (
        gap <= (GAP if stop.tol is None else stop.tol),
        solution.steps >= stop.steps_or(admm.MAX_STEPS),
    )
    status = status_of(converged, jnp.isfinite(objective) & ~jnp.isnan(gap), exhausted)
    return SVMResult.of(status, weights=weights, bias=bias, gap=gap, steps=solution.steps)
