"""Rounds of NNLS for many columns, in which many variables can reach 0 at once.

After Moré and Toraldo (1991), On the solution of large quadratic programming problems with bound
constraints: gradient steps choose the free variables, one Cholesky factorisation gives the step to
their least squares, and a search along the projection of that step keeps x ≥ 0.

The Gram matrix squares the condition number, so these rounds claim convergence only where that
does not matter. Otherwise they soon give up.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from repjax.solvers.linalg import cholesky, divide, dot, epsilon, solve_factored, square_norm
from repjax.solvers.loop import iterate
from repjax.solvers.nnls.projected_gradient import STEPS_PER_ROUND, Progress, accelerated_gradient
from repjax.solvers.status import Stop

_FRACTIONS = 0.5 ** np.arange(15)  # of the step, among which the search chooses
_MOST_ROUNDS = 8
_DAMPING, _RESOLVED = 8, 400  # in units of rounding: the ridge, and the least trusted pivot


def suits(columns: Array) -> Array:
    """Whether unit columns share no strong direction, which would hold the gradient steps back."""
    strongest = columns.sum(axis=0)
    for _ in range(2):  # of the power method
        along = dot(columns, divide(strongest, jnp.sqrt(square_norm(strongest))))
        strongest = dot(along, columns)
    by_chance = (1 + np.sqrt(len(columns) / columns.shape[1])) ** 2  # the Marchenko-Pastur edge
    return square_norm(along) <= 2 * float(by_chance)


def minimise(columns: Array, target: Array, start: Progress, stop: Stop) -> Progress:
    """With `columns[column, row]` and `target` of unit length."""
    gram, correlation, eps = dot(columns, columns.T), dot(columns, target), epsilon(target)
    identity, fractions = jnp.eye(len(gram), dtype=gram.dtype), _FRACTIONS.astype(gram.dtype)

    def advance(state: Progress) -> Progress:
        x, steps = accelerated_gradient(gram, correlation, state, stop)
        free = x > 0
        (factor,) = cholesky(
            jnp.where(free[:, None] & free[None], gram + _DAMPING * eps * identity, identity)
        )

        def newton(x: Array) -> tuple[Array, Array, Array]:
            """The step, the slope and the residual, which is that of the columns themselves."""
            residual = target - dot(x, columns)
            slope = dot(columns, residual)
            (step,) = solve_factored(factor, jnp.where(free, slope, 0))
            return jnp.nan_to_num(step), slope, residual

        tried = jnp.maximum(x[None] + fractions[:, None] * newton(x)[0][None], 0)
        tried = jnp.concatenate([tried, x[None]])
        x = tried[square_norm(target[None] - dot(tried, columns)).argmin()]

        step, slope, residual = newton(x)
        length, rounding = jnp.sqrt(square_norm(residual)), 4 * eps * (1 + jnp.sqrt(square_norm(x)))
        solved = (x + step > 0) == free
        solved = (
            solved.all()
            & (dot(step, slope) <= 100 * rounding**2)
            & (jnp.diagonal(factor).min() ** 2 >= _RESOLVED * eps)
        )
        optimal = solved & jnp.all(
            free | (slope <= stop.tol - rounding) | (jnp.diagonal(gram) == 0)
        )
        converged = optimal | (length <= jnp.maximum(stop.tol, 4 * rounding))
        done = converged | (steps >= jnp.minimum(stop.max_steps, _MOST_ROUNDS * STEPS_PER_ROUND))
        return Progress(jnp.where(optimal, x + step, x), converged, steps, done)

    return iterate(advance, start._replace(done=start.steps >= stop.max_steps))
