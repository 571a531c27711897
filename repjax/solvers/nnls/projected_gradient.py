"""Accelerated projected gradient, which finds the positive variables of an NNLS problem.

This is FISTA, of Beck and Teboulle (2009), with the gradient restart of O'Donoghue and Candès
(2015). Its steps are cheap and change many variables at once, but crawl towards the last digits,
and where columns are nearly parallel. So it stops early, and `active_set` finishes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from repjax.solvers.arithmetic import divide, dot, norm, square_norm
from repjax.solvers.nnls.problem import Problem

_SETTLED = 1e-2  # of the residual: a projected gradient this short has about found the right zeros


class GradientState(NamedTuple):
    """FISTA's iterate `x`, and the point `ahead` of it at which the next gradient is taken."""

    x: Array
    ahead: Array
    since_restart: Array
    step_size: Array
    settled: Array
    steps: Array


def init(problem: Problem) -> GradientState:
    """Start from 0, with a step size that is safe for any x."""
    columns = problem.columns
    gram = dot(columns.T, columns)
    # The fourth root of the sum of the eigenvalues' fourth powers is just above the largest one.
    lipschitz = square_norm(dot(gram, gram).ravel()) ** 0.25
    zeros = jnp.zeros(len(columns), columns.dtype)
    return GradientState(
        zeros, zeros, zeros[0], divide(1, lipschitz), jnp.bool_(False), jnp.int32(0)
    )


def step(problem: Problem, state: GradientState) -> GradientState:
    """Step against the gradient, project onto x ≥ 0, and look ahead along the move."""
    residual = problem.target - dot(state.ahead, problem.columns)
    gradient = -dot(problem.columns, residual)
    x = jnp.maximum(state.ahead - state.step_size * gradient, 0)
    settled = norm(x - state.ahead) <= _SETTLED * state.step_size * norm(residual)

    move = x - state.x
    is_uphill = jnp.sum((state.ahead - x) * move) > 0
    since_restart = jnp.where(is_uphill, 0, state.since_restart + 1)
    momentum = since_restart / (since_restart + 3)
    return GradientState(
        x, x + momentum * move, since_restart, state.step_size, settled, state.steps + 1
    )


def terminate(problem: Problem, state: GradientState) -> Array:
    """Stop once it has settled, or has cost about as much as the finish would without it."""
    most = jnp.minimum(10 + len(problem.target) // 4, problem.max_steps)
    return state.settled | (state.steps >= most)
