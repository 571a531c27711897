"""Logistic regression on a few features by Newton's method, with some weights kept non-negative."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.solvers.linalg import dot, epsilon, invert_large, times
from repjax.solvers.loop import iterate
from repjax.solvers.reductions import total

_MAX_STEPS, _MAX_ROUNDS = 30, 200
_TOLERANCE = 1e-3  # in log likelihood: the most that the last step may still have gained
_BOLD_ROUNDS = 5  # in which all wrong guesses are changed at once, which is quick but can cycle


class _Newton(NamedTuple):
    weights: Array
    free: Array  # the weights that are not held at their bound
    steps: Array
    converged: Array
    done: Array


def solve_logistic(
    features: Float[Array, "sample feature"],
    y: Float[Array, " sample"],
    precision: Float[Array, "feature feature"],
    l1: Float[Array, " bounded"],
) -> tuple[Array, Array]:
    """Minimise Σ log(1 + exp(−y features w)) + ½ wᵀ precision w + l1ᵀu, and say if that was done.

    u is the first `len(l1)` weights, which must be at least 0. A row whose `y` is 0 is left out.
    One whose `y` lies between −1 and 1 counts as (1 + y) / 2 of a row of 1, and the rest of −1.
    Steps start at 0, where the curvature is greatest, so they approach without overshooting.
    """
    bounded = jnp.arange(features.shape[1]) < len(l1)
    problem = _Problem(features, y, precision, jnp.pad(l1, (0, len(bounded) - len(l1))))
    weights, _, converged = _solve(problem, bounded)
    return jnp.where(bounded & (weights <= 0), 0, weights), converged


@jax.custom_jvp
def _solve(problem: "_Problem", bounded: Array) -> tuple[Array, Array, Array]:
    """The weights, which of them are free, and whether they converged."""

    def advance(state: _Newton) -> _Newton:
        curvature, slope = problem.expansion(state.weights)
        move, free, settled = _bounded_step(curvature, slope, state.weights, state.free, bounded)
        gained, steps = total(move * times(curvature, move)), state.steps + 1
        small = settled & (gained < _TOLERANCE)
        # After the first small step, one more adds the last digits.
        done = (small & state.converged) | (steps >= _MAX_STEPS) | jnp.isnan(gained)
        return _Newton(state.weights + move, free, steps, small, done)

    no = jnp.bool_(False)
    first = _Newton(jnp.zeros_like(problem.cost), ~bounded, jnp.int32(0), no, no)
    end = iterate(advance, first, *problem)
    return end.weights, end.free, end.converged


@_solve.defjvp
def _differentiate(primals: tuple, changes: tuple) -> tuple[tuple, tuple]:
    """The slope stays zero along the free weights."""
    weights, free, _ = solution = _solve(*primals)
    (curvature, _), (_, drift) = jax.jvp(lambda p: p.expansion(weights), primals[:1], changes[:1])
    _, *still = jax.custom_derivatives.zero_from_primal(solution)
    return solution, (_step(curvature, drift, jnp.zeros_like(weights), free), *still)


class _Problem(NamedTuple):
    features: Array
    y: Array
    precision: Array
    cost: Array

    def expansion(self, weights: Array) -> tuple[Array, Array]:
        """The objective's curvature and slope."""
        features, y, precision, cost = self
        score = dot(features, weights)
        wrong = jax.nn.sigmoid(-jnp.sign(y) * score)
        variance = jnp.where(y == 0, 0, wrong * (1 - wrong))
        curvature = dot(features.T * variance[None], features) + precision
        return curvature, times(precision, weights) + cost - dot(residual(y, score), features)


def residual(y: Array, score: Array) -> Array:
    """(1 + y) / 2 less the probability, with no cancellation at ±1; and 0 where `y` is 0."""
    side = jnp.sign(y)
    return side * jax.nn.sigmoid(-side * score) + (y - side) / 2


def _step(curvature: Array, slope: Array, weights: Array, free: Bool[Array, " weight"]) -> Array:
    """Newton's step in the `free` weights, while the others go to 0."""
    fixed, identity = jnp.where(free, 0, -weights), jnp.eye(len(free), dtype=weights.dtype)
    inverse = invert_large(jnp.where(free[:, None] & free[None], curvature, identity))
    return fixed - dot(inverse, jnp.where(free, slope + times(curvature, fixed), 0))


class _Guess(NamedTuple):
    move: Array
    free: Array
    rounds: Array
    done: Array


def _bounded_step(
    curvature: Array, slope: Array, weights: Array, free: Array, bounded: Array
) -> tuple[Array, Array, Array]:
    """The best step within the bounds, its free weights, and whether it was found.

    This is block principal pivoting (Júdice and Pires 1994): guess
    which weights are free, and mend the wrong guesses.
    """
    rounding = 100 * epsilon(slope) * jnp.diagonal(curvature)

    def advance(guess: _Guess) -> _Guess:
        move = _step(curvature, slope, weights, guess.free)
        pushed = slope + times(curvature, move) < -rounding
        wrong = bounded & jnp.where(guess.free, weights + move < 0, pushed)
        first = jnp.arange(len(wrong)) == wrong.argmax()
        changed = wrong & (first | (guess.rounds < _BOLD_ROUNDS))
        done = ~wrong.any() | (guess.rounds >= _MAX_ROUNDS)
        return _Guess(move, guess.free ^ changed, guess.rounds + 1, done)

    end = iterate(advance, _Guess(0 * weights, free, jnp.int32(0), jnp.bool_(False)), slope)
    return end.move, end.free, end.rounds <= _MAX_ROUNDS
