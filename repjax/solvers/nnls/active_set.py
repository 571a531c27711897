"""The exact finish of NNLS: least squares in the free variables, until no other is worth freeing.

This is the active-set method of Lawson and Hanson (1974), Solving least squares problems, chapter
23. A step moves towards the least squares of the free variables. If one of them reaches 0 on the
way, it is fixed there. Otherwise the variable with the steepest gradient is freed.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from repjax.solvers.arithmetic import divide, dot, epsilon, norm, one_hot
from repjax.solvers.batching import if_any
from repjax.solvers.nnls.free_set import Exchange, FreeSet
from repjax.solvers.nnls.problem import Problem


class _Progress(NamedTuple):
    """The record that keeps rounding from making the method cycle."""

    shortest: Array  # of the residuals so far
    tried: Bool[Array, " column"]  # the variables that have had their turn since then
    optimal: Array


class ActiveSetState(NamedTuple):
    """The free variables with their values, and how far the search for others has come."""

    free: FreeSet
    progress: _Progress
    steps: Array


def init(problem: Problem, x: Array, steps: Array) -> ActiveSetState:
    """Start from the `x` that projected gradient reached in so many `steps`."""
    progress = _Progress(jnp.array(jnp.inf, x.dtype), jnp.zeros(len(x), bool), jnp.bool_(False))
    free = if_any(x.any(), lambda: FreeSet.of(problem.columns, x), FreeSet.empty(problem.columns))
    return ActiveSetState(free, progress, steps)


def step(problem: Problem, state: ActiveSetState) -> ActiveSetState:
    """Move towards the free variables' least squares, and then fix one variable or free one."""
    free = state.free
    direction, residual = free.least_squares(problem.target - dot(free.x, free.columns))
    # A sign of `direction` alone can be rounding, which XLA need not repeat where it is used twice.
    reach = jnp.where(free.x + direction < 0, divide(free.x, -direction), jnp.inf)
    fraction = jnp.minimum(reach.min(), 1)
    free = free._replace(x=jnp.maximum(free.x + fraction * direction, 0))

    state = state._replace(free=free)
    fixing = free.fixing(reach.argmin()), state.progress
    freeing = partial(_free_steepest, problem, state, residual)
    exchange, progress = if_any(~(fraction < 1), freeing, fixing)
    return ActiveSetState(free.after(exchange), progress, state.steps + 1)


def terminate(problem: Problem, state: ActiveSetState) -> Array:
    """Stop when no variable is worth freeing, or the steps are spent."""
    return state.progress.optimal | (state.steps >= problem.max_steps)


def _free_steepest(
    problem: Problem, state: ActiveSetState, residual: Array
) -> tuple[Exchange, _Progress]:
    """Free the variable with the steepest gradient, if that surely shortens the residual."""
    free, length = state.free, norm(residual)
    rounding = epsilon(residual) * (1 + free.x.max())  # in the residual
    has_fallen = length < state.progress.shortest - rounding
    tried = state.progress.tried & ~has_fallen

    slopes = jnp.where(tried | free.is_free, 0, dot(problem.columns, residual))
    steepest = slopes.argmax()
    optimal = ~((slopes[steepest] > 0) & (length > jnp.maximum(problem.tol, 4 * rounding)))

    column = free.decompose(problem.columns[steepest])
    gain = divide(dot(column.rest, residual) - column.rounding * length, norm(column.rest))
    enters = ~optimal & column.is_independent & (gain > problem.tol + 4 * rounding)
    progress = _Progress(
        shortest=jnp.where(has_fallen, length, state.progress.shortest),
        tried=tried | one_hot(steepest, len(tried)),
        optimal=optimal,
    )
    return free.freeing(steepest, column, enters), progress
