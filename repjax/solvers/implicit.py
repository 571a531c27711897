"""Derivatives of a classifier, from its optimality conditions and not from the solver's steps.

At the optimum the weights are the penalty's response to the dual variables. Those sum to zero,
and each that is not at a bound is minus the loss's slope at its sample's output. Differentiating
these conditions gives one symmetric linear system.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.sparse.linalg import cg

from repjax.solvers.design import Samples
from repjax.solvers.linalg import divide, epsilon, square_norm
from repjax.solvers.losses import Loss
from repjax.solvers.penalty import Penalty

Inputs = tuple[Array, Penalty, Array]  # features, penalty, rho


def tangents(
    loss: Loss, y: Array, weights: Array, dual: Array, inputs: Inputs, changes: Inputs
) -> tuple[Array, Array]:
    """How the weights and the intercept move when the inputs move by `changes`."""

    def weights_of(dual: Array, features: Array, penalty: Penalty, rho: Array) -> Array:
        return penalty.respond(Samples(features, y).pull(dual, rho))

    def output_of(weights: Array, features: Array, _: Penalty, rho: Array) -> Array:
        return Samples(features, y).apply(weights, rho)

    # The unknown is the dual's move over `ease`, which keeps the system well conditioned.
    ease = jnp.sqrt(loss.freedom(dual, y))

    def project(vector: Array) -> Array:
        return vector - ease * divide(jnp.sum(ease * vector), square_norm(ease))

    _, through_dual = jax.linearize(lambda dual: weights_of(dual, *inputs), dual)
    _, direct = jax.jvp(lambda *given: weights_of(dual, *given), inputs, changes)
    _, drift = jax.jvp(output_of, (weights, *inputs), (direct, *changes))
    # Duplicate support vectors make the system singular, and a trace of damping picks one answer.
    diagonal = loss.smoothness + epsilon(dual) * square_norm(inputs[0]).max() / inputs[1].ridge

    def system(move: Array) -> Array:
        output = output_of(through_dual(ease * project(move)), *inputs)
        return project(ease * output) + diagonal * move

    def solve(system: Callable[[Array], Array], right: Array) -> Array:
        return cg(system, right, tol=10 * epsilon(dual), maxiter=20 * len(y))[0]

    move = jax.lax.custom_linear_solve(system, -project(ease * drift), solve, symmetric=True)
    moved = direct + through_dual(ease * project(move))
    _, bias = jax.jvp(
        lambda *given: loss.intercept(output_of(*given), y), (weights, *inputs), (moved, *changes)
    )
    return moved, bias
