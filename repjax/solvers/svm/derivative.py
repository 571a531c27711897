"""Derivatives of a classifier, from its optimality conditions and not from the solver's steps.

At the optimum the weights are a function of the dual variables. Those sum to zero,
and each that is not at a bound is minus the loss's slope at its sample's output. Differentiating
these conditions gives one symmetric linear system. Everything here is differentiable in turn, so
derivatives of any order are exact.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

from repjax.solvers.arithmetic import divide, dot, epsilon, root
from repjax.solvers.svm.problem import Problem


def tangents(
    problem: Problem, change: Problem, weights: Array, dual: Array
) -> tuple[Array, Array, Array]:
    """Return how the weights, the intercept and the dual follow a `change` of the problem."""
    loss = problem.loss

    def weights_of(force: Array, problem: Problem) -> Array:
        """Return the weights, where `force` is each row's dual variable times its weight."""
        return problem.penalty.best_weights(dot(force, problem.features) * problem.scales)

    # The unknown is the move of the force over `ease`, which keeps the system well conditioned.
    ease, force = root(loss.weight * loss.mobility(dual)), loss.weight * dual
    along = divide(ease, jnp.sum(ease**2))

    def project(vector: Array) -> Array:
        return vector - along * jnp.sum(ease * vector)

    # A row's force moves with its weight, and the free rows keep the sum at zero.
    reweighed = change.loss.weight * dual
    forced = reweighed - ease * along * jnp.sum(reweighed)
    _, through_force = jax.linearize(lambda force: weights_of(force, problem), force)
    _, direct = jax.jvp(weights_of, (force, problem), (forced, change))
    _, drift = jax.jvp(Problem.output, (problem, weights), (change, direct))
    # Duplicate support vectors make the system singular, and a trace of damping picks one answer.
    largest_entry = (
        jnp.max(loss.weight * jnp.sum(problem.features**2, axis=1)) / problem.penalty.ridge
    )
    diagonal = loss.smoothness + epsilon(dual) * lax.stop_gradient(largest_entry)

    def system(move: Array) -> Array:
        return project(ease * problem.output(through_force(ease * project(move)))) + diagonal * move

    def solve(system: Callable[[Array], Array], right: Array) -> Array:
        return cg(system, right, tol=10 * epsilon(dual), maxiter=20 * len(dual))[0]

    free = ease * project(
        lax.custom_linear_solve(system, -project(ease * drift), solve, symmetric=True)
    )
    moved = direct + through_force(free)
    _, bias = jax.jvp(
        lambda problem, weights: problem.loss.intercept(problem.output(weights)),
        (problem, weights),
        (change, moved),
    )
    return moved, bias, (forced + free - reweighed) * divide(1, loss.weight)
