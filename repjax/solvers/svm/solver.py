"""A classifier from end to end: set up its problem, run ADMM, and certify what is returned."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from repjax.core.record import pytree
from repjax.solvers.arithmetic import divide, dot, epsilon, peak_scale, precise_dot
from repjax.solvers.loop import iterate, scan
from repjax.solvers.status import Stop, WithStatus, status_of
from repjax.solvers.svm import admm, derivative
from repjax.solvers.svm.design import factorise
from repjax.solvers.svm.family import Family
from repjax.solvers.svm.losses import LOSSES
from repjax.solvers.svm.penalty import Penalty
from repjax.solvers.svm.problem import GAP, Problem, less_mean, relative_gap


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


def solve_svm(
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
    """Train a classifier with no checks. `y` is ±1, or 0 for a row to leave out.

    Args:
        last_scale: multiplies the last feature, as in `Problem`. The weights that are returned
            apply to `features` as they are given.
        support: false for each feature whose weight must be 0.
    """
    features, y = jnp.asarray(features), jnp.asarray(y)
    used = jnp.abs(y)
    count = jnp.maximum(used.sum(), 1)
    if weight is not None:  # with a mean of 1, so that their units do not matter
        used *= weight * peak_scale(used * weight)
        used *= divide(count, used.sum())

    penalty = Penalty(
        ridge=count * lam,
        l1=None if family.l1 is None else count * jnp.asarray(family.l1, lam.dtype),
        radius=None if family.l1_radius is None else jnp.asarray(family.l1_radius, lam.dtype),
        support=support,
        nonnegative=jnp.bool_(True) if family.nonnegative else None,
    )
    centred, mean = less_mean(features, used)
    last_scale = jnp.ones((), lam.dtype) if last_scale is None else last_scale
    problem = Problem(centred, last_scale, LOSSES[family.loss](y, used), penalty)
    if family.max_genes is None or family.max_genes >= features.shape[1] - 1:
        solution = solve(problem, stop)
    else:
        solution = _eliminate(problem, stop, family.max_genes)
    return _certify(mean, problem, solution, stop)


class Solution(NamedTuple):
    """The classifier of the centred features, with its dual and the bound that this gives."""

    weights: Array
    bias: Array
    dual: Array
    lower: Array
    steps: Array


@jax.custom_jvp
def solve(problem: Problem, stop: Stop) -> Solution:
    """Run ADMM on centred features. Derivatives come from the optimality conditions."""
    design, centred = factorise(problem.features, problem.loss.weight)
    setup = admm.Setup(problem._replace(features=centred), design, stop)
    end = iterate(admm.step, admm.terminate, setup, admm.init(setup))

    # The intercept and the bound come from the features themselves, not from their rotation.
    weights = design.to_features(end.weights) if problem.penalty.is_ridge else end.weights
    dual, steps = end.dual, end.steps
    lower = setup.problem.lower_bound(dual)
    output = problem.output(weights)
    bias = problem.loss.intercept(output)
    _, factor = problem.upper_bound(weights, output + bias, dual)
    return Solution(factor * weights, factor * bias, dual, lower, steps)


@solve.defjvp
def _differentiate(primals: tuple, changes: tuple) -> tuple[Solution, Solution]:
    solution = solve(*primals)
    weights, bias, dual = derivative.tangents(
        primals[0], changes[0], solution.weights, solution.dual
    )
    still = jax.custom_derivatives.zero_from_primal(solution)
    return solution, still._replace(weights=weights, bias=bias, dual=dual)


def _eliminate(problem: Problem, stop: Stop, cap: int) -> Solution:
    """Keep `cap` features besides the last: fit, drop the half that weigh least, and repeat."""
    features, weight = lax.stop_gradient((problem.features, problem.loss.weight))
    spread = jnp.sqrt(dot(weight, features**2))[:-1]
    sizes = np.geomspace(len(spread), cap, 1 + int(np.ceil(np.log2(len(spread) / cap))))

    def refit(importance: Array, size: Array) -> tuple[Array, Solution]:
        kept = jnp.argsort(jnp.argsort(-importance)).astype(size.dtype) < size
        penalty = problem.penalty._replace(support=jnp.append(kept, True))
        result = solve(problem._replace(penalty=penalty), stop)
        return jnp.abs(lax.stop_gradient(result.weights[:-1])) * spread, result

    _, path = scan(refit, jnp.ones_like(spread), jnp.asarray(sizes.round(), jnp.int32))
    last = jax.tree.map(lambda field: field[-1], path)
    return last._replace(steps=path.steps.sum(dtype=jnp.int32))


def _certify(mean: Array, problem: Problem, solution: Solution, stop: Stop) -> SVMResult:
    """Return the classifier of the given features, with the gap of those very numbers.

    If the features' `mean` is far from 0 the intercept is large, and its rounding moves every
    output.
    """
    # Longer by that rounding, the weights keep the support vectors out of the margin.
    fixed, loss, penalty = lax.stop_gradient((solution.weights, problem.loss, problem.penalty))
    rounding = (
        epsilon(mean) / 2 * jnp.abs(jnp.sum(fixed * lax.stop_gradient(problem.scales * mean)))
    )
    lift = jnp.minimum(1 + rounding, penalty.largest_stretch(fixed))
    weights = lift * solution.weights * problem.scales
    coarse, fine = precise_dot(weights, mean)
    bias = (lift * solution.bias - fine) - coarse

    output = lax.stop_gradient(dot(problem.features, weights) + ((bias + coarse) + fine))
    objective = loss.value(output) + penalty.value(lift * fixed)
    gap = jnp.where(loss.one_class, 0, relative_gap(objective, solution.lower))
    converged = gap <= (GAP if stop.tol is None else stop.tol)
    exhausted = solution.steps >= stop.steps_or(admm.MAX_STEPS)
    status = status_of(converged, jnp.isfinite(objective) & ~jnp.isnan(gap), exhausted)
    return SVMResult.of(status, weights=weights, bias=bias, gap=gap, steps=solution.steps)
