"""Logistic regression on a few features, with some weights kept non-negative.

It takes projected Newton steps (Bertsekas 1982, Projected Newton methods for optimization problems
with simple constraints). Weights that the gradient presses against their bound go to it, the others
take Newton's step, and the step is halved until the objective falls.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from repjax.solvers.arithmetic import dot, epsilon
from repjax.solvers.implicit import tangent_of_minimum
from repjax.solvers.linalg import solve
from repjax.solvers.loop import iterate, select

_MAX_STEPS = 100


class _Problem(NamedTuple):
    """The arguments of `solve_logistic`, with an ℓ1 weight for every feature."""

    features: Float[Array, "sample feature"]
    y: Float[Array, " sample"]
    offset: Float[Array, "#sample"]
    precision: Float[Array, "feature feature"]
    l1: Float[Array, " feature"]
    bounded: Bool[Array, " feature"]

    def scores(self, weights: Array) -> Array:
        return dot(self.features, weights) + self.offset

    def objective(self, weights: Array) -> Array:
        side, score = jnp.sign(self.y), self.scores(weights)
        losses = jnp.abs(side) * jax.nn.softplus(-side * score) + (side - self.y) / 2 * score
        return losses.sum() + jnp.sum(weights * (dot(self.precision, weights) / 2 + self.l1))

    def gradient(self, weights: Array) -> Array:
        of_loss = -dot(residual(self.y, self.scores(weights)), self.features)
        return of_loss + dot(self.precision, weights) + self.l1

    def hessian(self, weights: Array) -> Array:
        wrong = jax.nn.sigmoid(-jnp.sign(self.y) * self.scores(weights))
        variance = jnp.where(self.y == 0, 0, wrong * (1 - wrong))
        return dot(self.features.T * variance[None], self.features) + self.precision


class _NewtonState(NamedTuple):
    """The best weights so far, and the step to try from them."""

    weights: Array
    objective: Array
    gradient: Array
    move: Array
    decrement: Array  # twice what the step should gain
    steps: Array


def solve_logistic(
    features: Float[Array, "sample feature"],
    y: Float[Array, " sample"],
    precision: Float[Array, "feature feature"],
    l1: Float[Array, " bounded"],
    offset: Float[Array, " sample"] | None = None,
) -> tuple[Array, Array]:
    """Minimise Σ log(1 + exp(−y (features w + offset))) + ½ wᵀ precision w + l1ᵀu.

    u is the first `len(l1)` weights, which must be at least 0. A row whose `y` is 0 is left out.
    One whose `y` lies between −1 and 1 counts as (1 + y) / 2 of a row of 1, and the rest of −1.

    Returns:
        The weights, and whether they converged.
    """
    bounded = jnp.arange(features.shape[1]) < len(l1)
    offset = jnp.zeros(1, jnp.result_type(features)) if offset is None else offset
    l1 = jnp.pad(l1, (0, len(bounded) - len(l1)))
    return _solve(_Problem(features, y, offset, precision, l1, bounded))


def residual(y: Array, score: Array) -> Array:
    """Return (1 + y) / 2 less the probability, with no cancellation at ±1; and 0 where `y` is 0."""
    side = jnp.sign(y)
    return side * jax.nn.sigmoid(-side * score) + (y - side) / 2


def _init(problem: _Problem) -> _NewtonState:
    zeros, unknown = jnp.zeros_like(problem.l1), jnp.array(np.inf, problem.l1.dtype)
    return _NewtonState(zeros, unknown, zeros, zeros, unknown, jnp.int32(0))


def _step(problem: _Problem, state: _NewtonState) -> _NewtonState:
    """Try the step. If the objective falls, find Newton's next one, and otherwise halve it."""
    weights = _project(problem, state.weights + state.move)
    objective, gradient = problem.objective(weights), problem.gradient(weights)
    # A change that hides in rounding is found from the slopes, or the steps could cycle.
    is_hidden = jnp.abs(objective - state.objective) <= 16 * epsilon(weights) * jnp.abs(objective)
    by_slopes = jnp.sum((gradient + state.gradient) * (weights - state.weights)) / 2
    has_fallen = jnp.where(is_hidden, by_slopes <= 0, objective < state.objective)

    hessian = problem.hessian(weights)
    is_pressed = problem.bounded & (weights * jnp.diagonal(hessian) <= gradient)
    move = jnp.where(is_pressed, -weights, -_solve_free(hessian, gradient, ~is_pressed))
    decrement = -jnp.sum(gradient * move)
    accepted = _NewtonState(weights, objective, gradient, move, decrement, state.steps + 1)
    return select(has_fallen, accepted, state._replace(move=state.move / 2, steps=state.steps + 1))


def _terminate(problem: _Problem, state: _NewtonState) -> Array:
    return _has_converged(state) | (state.steps >= _MAX_STEPS) | jnp.isnan(state.decrement)


def _has_converged(state: _NewtonState) -> Array:
    return state.decrement <= epsilon(state.decrement) ** (2 / 3)


def _project(problem: _Problem, weights: Array) -> Array:
    return jnp.where(problem.bounded & (weights <= 0), 0, weights)


def _solve_free(hessian: Array, right: Array, free: Array) -> Array:
    """Solve for the `free` weights alone. The others come out as 0."""
    matrix = jnp.where(free[:, None] & free[None], hessian, jnp.eye(len(free), dtype=right.dtype))
    return solve(matrix, jnp.where(free, right, 0)[:, None])[:, 0]


@jax.custom_jvp
def _solve(problem: _Problem) -> tuple[Array, Array]:
    end = iterate(_step, _terminate, problem, _init(problem))
    # The last step is too short to test, and adds the last digits.
    return _project(problem, end.weights + end.move), _has_converged(end)


@_solve.defjvp
def _differentiate(primals: tuple, changes: tuple) -> tuple[tuple, tuple]:
    """Differentiate the weights, given that the gradient stays 0 along the free ones."""
    (problem,), (weights, converged) = primals, _solve(*primals)
    free = ~problem.bounded | (weights > 0)

    def gradient(weights: Array, problem: _Problem) -> Array:
        return problem.gradient(weights)

    def solve_free(_: Callable[[Array], Array], right: Array) -> Array:
        return _solve_free(problem.hessian(weights), right, free)

    move = tangent_of_minimum(gradient, weights, free, primals, changes, solve_free)
    return (weights, converged), (move, jax.custom_derivatives.zero_from_primal(converged))
