"""Block pivoting on many small problems: minimise xᵀ G x - 2 tᵀx over x ≥ 0.

A round solves exactly for the free variables, however nearly singular G is, and then revises which
are free: see Kim and Park (2011), Fast nonnegative matrix factorization: an active-set-like method
and comparisons. Problems lie along the last axis, so all arithmetic is elementwise.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from repjax.solvers.arithmetic import divide, dot
from repjax.solvers.linalg import gauss_jordan
from repjax.solvers.loop import repeat

Gram = Float[Array, "variable variable #problem"]  # all the problems may share one
Vectors = Float[Array, "variable problem"]
Free = Bool[Array, "variable problem"]

_DAMPING = 1e-4  # of the diagonal, and well above its rounding in float32


class Round(NamedTuple):
    """The point after a round and its free variables, with what it achieved.

    Attributes:
        value: the objective at `x`, summed over the problems.
        gained: each variable's term in how much the round lowered it.
        remaining: what moving each variable alone could still gain.
    """

    x: Vectors
    free: Free
    value: Array
    gained: Vectors
    remaining: Vectors


def pivot(gram: Gram, target: Vectors, x: Vectors, free: Free, damping: Array) -> Round:
    """Take one round from `x`, held back by `damping` times the diagonal of `gram`."""
    is_diagonal = np.eye(len(x), dtype=bool)[..., None]
    damped = jnp.where(is_diagonal, gram * (1 + damping), gram)
    # As a correction to x, the step's rounding errors vanish as the step does.
    descent = target - _multiply(gram, x)
    new = jnp.maximum(x + solve_free(damped, descent, free), 0)

    new_descent = target - _multiply(gram, new)
    free = (new > 0) | (new_descent > 0)
    coordinate_step = divide(jnp.where(free, new_descent, 0), jnp.diagonal(gram).T)
    return Round(
        new,
        free,
        value=-jnp.sum(new * (target + new_descent)),
        gained=(new - x) * (descent - new_descent),
        remaining=coordinate_step * new_descent,
    )


def solve_by_pivoting(gram: Gram, target: Vectors, start: Vectors) -> Vectors:
    """Take a round more than there are variables, from a `start` that is near the solution.

    The rounds are damped, so that x stays at its start along any direction that G hardly sees.
    """

    def one_round(_: Array, last: tuple[Vectors, Free]) -> tuple[Vectors, Free]:
        return pivot(gram, target, *last, jnp.asarray(_DAMPING, gram.dtype))[:2]

    return repeat(len(start) + 1, one_round, (start, start > 0))[0]


def solve_free(gram: Gram, right: Vectors, free: Free) -> Vectors:
    """Solve each system for its free variables. The others come out as 0."""
    size, count = right.shape
    if gram.shape[-1] == 1 and size * 2**size <= count:
        return _solve_by_lookup(gram, right, free)
    return gauss_jordan(gram, right[:, None], free)[:, 0]


def _multiply(gram: Gram, vectors: Vectors) -> Vectors:
    if gram.shape[-1] == 1:
        return dot(gram[..., 0], vectors)
    return jnp.sum(gram * vectors[None], axis=1)


def _solve_by_lookup(gram: Gram, right: Vectors, free: Free) -> Vectors:
    """Invert a shared matrix on every set of free variables, and look up each system's own."""
    size = len(right)
    bits = 2 ** np.arange(size, dtype=np.uint32)[:, None]
    every_set = jnp.asarray(bits & np.arange(2**size) > 0)
    identity = jnp.broadcast_to(jnp.eye(size, dtype=right.dtype)[..., None], (size, size, 2**size))
    inverses = jnp.moveaxis(gauss_jordan(gram, identity, every_set), -1, 0)
    own_set = jnp.where(free, bits, 0).sum(axis=0, dtype=np.uint32)
    return jnp.sum(inverses.at[own_set].get(mode="promise_in_bounds") * right.T[:, None], axis=2).T
