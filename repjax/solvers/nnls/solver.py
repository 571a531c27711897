"""NNLS from end to end: reduce the problem, take gradient steps, finish, and certify."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from repjax.core.record import pytree
from repjax.solvers.arithmetic import divide, dot, peak_scale
from repjax.solvers.batching import if_any, in_blocks
from repjax.solvers.implicit import tangent_of_minimum
from repjax.solvers.loop import iterate
from repjax.solvers.nnls import active_set, projected_gradient
from repjax.solvers.nnls.certificate import is_certified
from repjax.solvers.nnls.problem import Problem, Reduction, normalise, reduce
from repjax.solvers.nnls.projected_gradient import GradientState
from repjax.solvers.status import Status, Stop, WithStatus, status_of

_STEPS_PER_COLUMN = 100  # by default


class _NNLSFields(NamedTuple):
    x: Float[Array, "..."]  # `[column]`, or `[column, side]`
    converged: Bool[Array, "*problem"]
    steps: Int[Array, "*problem"]


@pytree
class NNLSResult(WithStatus, _NNLSFields):
    """The solution `x`, whether it `converged`, and the `steps` taken: a named tuple.

    `status` says why the solver stopped, and is no part of the tuple.
    """


class _Solution(NamedTuple):
    x: Float[Array, " column"]
    status: Array
    steps: Array
    pseudoinverse: Float[Array, "column axis"]  # of the free columns, in an orthonormal basis


def solve_nnls(
    columns: Float[Array, "column row"],
    target: Float[Array, " row"],
    *,
    present: Bool[Array, " row"] | None = None,
    support: Bool[Array, " column"] | None = None,
    stop: Stop = Stop(),
) -> NNLSResult:
    """Solve NNLS for one target, with no checks and no NaN.

    Under a `vmap` in which `columns` is shared, so is the work on it, but for the targets that lack
    some of its rows.

    Args:
        present: false for each row that this target lacks, and has as 0.
        support: false for each variable that must be 0.
    """
    solution = _solve(columns, target, present, support, stop)
    return NNLSResult.of(solution.status, x=solution.x, steps=solution.steps)


def rescale(x: Array, factors: Array, status: Array) -> tuple[Array, Array]:
    """Return `x * factors` and its status, which is `NOT_FINITE` if that is out of range."""
    scaled = jnp.where(x != 0, x * factors, 0)
    is_in_range = jnp.all(jnp.isfinite(scaled) & ((scaled > 0) == (x > 0)))
    return scaled, jnp.where(is_in_range, status, np.int32(Status.NOT_FINITE))


@jax.custom_jvp
def _solve(
    columns: Array, target: Array, present: Array | None, support: Array | None, stop: Stop
) -> _Solution:
    slots = min(columns.shape)
    # A target with gaps copies the columns. Those copies need not stay in the cache, so they count
    # for a 64th of their size, which still keeps a block of them from filling the memory.
    values = max(slots * (len(columns) + slots), columns.size // 64)
    solve = in_blocks(_solve_reduced, values)
    return solve(columns, reduce(columns), target, present, support, stop)


def _solve_reduced(
    columns: Array,
    shared: Reduction,
    target: Array,
    present: Array | None,
    support: Array | None,
    stop: Stop,
) -> _Solution:
    """Solve for one target, given the reduction of the columns that all targets share."""
    peak = peak_scale(target)
    target, target_scale = normalise(target * peak)

    descend = partial(_descend, target=target, support=support, stop=stop)
    descended = descend(shared)
    if present is not None:
        descended = if_any(~present.all(), lambda: descend(reduce(columns, present)), descended)
    problem, scales, rough = descended

    start = active_set.init(problem, jnp.where(rough.settled, rough.x, 0), rough.steps)
    end = iterate(active_set.step, active_set.terminate, problem, start)

    # Steps that ran out in the first phase leave its x, which the finish may not have taken up.
    unit_x = jnp.where(end.steps > rough.steps, end.free.scatter(end.free.x), rough.x)
    converged = end.progress.optimal & is_certified(problem, end.free)
    status = status_of(converged, jnp.isfinite(unit_x).all(), exhausted=~end.progress.optimal)
    x, status = rescale(unit_x, divide(scales, target_scale) / peak, status)
    pseudoinverse = end.free.scatter(end.free.pseudoinverse) * scales[:, None]
    return _Solution(x, status, end.steps, pseudoinverse)


def _descend(
    reduction: Reduction, target: Array, support: Array | None, stop: Stop
) -> tuple[Problem, Array, GradientState]:
    """Return the reduced problem, its columns' scales, and where projected gradient leaves it."""
    columns = reduction.columns
    problem = Problem(
        columns=columns if support is None else jnp.where(support[:, None], columns, 0),
        target=reduction.project(target),
        tol=jnp.asarray(0 if stop.tol is None else stop.tol, target.dtype),
        max_steps=stop.steps_or(_STEPS_PER_COLUMN * len(columns)),
    )
    start = projected_gradient.init(problem)
    rough = iterate(projected_gradient.step, projected_gradient.terminate, problem, start)
    return problem, reduction.scales, rough


@_solve.defjvp
def _differentiate(primals: tuple, changes: tuple) -> tuple[_Solution, _Solution]:
    """Differentiate `x`, given that the gradient stays 0 along the positive variables."""
    solution, present = _solve(*primals), primals[2]

    def gradient(x: Array, columns: Array, target: Array) -> Array:
        residual = dot(x, columns) - target
        return dot(columns, residual if present is None else jnp.where(present, residual, 0))

    def inverse_gram(vector: Array) -> Array:
        return dot(solution.pseudoinverse, dot(vector, solution.pseudoinverse))

    def solve(gram: Callable[[Array], Array], right: Array) -> Array:
        first = inverse_gram(right)
        return first + inverse_gram(right - gram(first))  # one step of iterative refinement

    free = solution.pseudoinverse.any(axis=1)
    move = tangent_of_minimum(gradient, solution.x, free, primals[:2], changes[:2], solve)
    return solution, jax.custom_derivatives.zero_from_primal(solution)._replace(x=move)
