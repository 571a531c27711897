"""Derivatives of a classifier, from its optimality conditions and not from the solver's steps.

At the optimum the weights are a function of the dual variables, and those that are not at a
bound satisfy  output + intercept = the loss's dual slope,  with a zero sum. Differentiating these
conditions gives one symmetric linear system.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.sparse.linalg import cg

from repjax.solvers.design import Samples
from repjax.solvers.linalg import divide, epsilon, square_norm
from repjax.solvers.losses import Loss

Inputs = tuple[Array, Array, Array]  # features, ridge, rho


def tangents(
    loss: Loss, y: Array, weights: Array, dual: Array, inputs: Inputs, changes: Inputs
) -> tuple[Array, Array]:
    """How the weights and the intercept move when the inputs move by `changes`."""

    def weights_of(dual: Array, features: Array, ridge: Array, rho: Array) -> Array:
        return Samples(features, y).pull(dual, rho) / ridge

    def output_of(weights: Array, features: Array, _: Array, rho: Array) -> Array:
        return Samples(features, y).apply(weights, rho)

    freedom = loss.freedom(dual, y)
    free = (freedom > 0).astype(dual.dtype)

    def project(vector: Array) -> Array:
        return free * (vector - divide(jnp.sum(free * vector), free.sum()))

    _, through_dual = jax.linearize(lambda dual: weights_of(dual, *inputs), dual)
    _, direct = jax.jvp(lambda *inputs: weights_of(dual, *inputs), inputs, changes)
    _, drift = jax.jvp(output_of, (weights, *inputs), (direct, *changes))
    # Duplicate support vectors make the system singular, and a trace of damping picks one answer.
    damping = epsilon(dual) * square_norm(inputs[0]).max() / inputs[1]

    def system(move: Array) -> Array:
        return project(output_of(through_dual(project(move)), *inputs)) + damping * move

    def solve(system: Callable[[Array], Array], right: Array) -> Array:
        return cg(system, right, tol=10 * epsilon(dual), maxiter=20 * len(y))[0]

    move = jax.lax.custom_linear_solve(system, -project(drift), solve, symmetric=True)
    moved = direct + through_dual(project(move))
    _, bias = jax.jvp(
        lambda *given: loss.intercept(output_of(*given), y), (weights, *inputs), (moved, *changes)
    )
    return moved, bias
