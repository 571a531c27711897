"""Logistic regression on a few features by Newton's method, with some weights kept non-negative."""

from itertools import product

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from repjax.solvers.linalg import dot, einsum, invert

_STEPS = 12
_TOLERANCE = 1e-3  # in log likelihood: the most that the last step may still have gained


def solve_logistic(
    features: Float[Array, "sample feature"],
    y: Float[Array, " sample"],
    precision: Float[Array, "feature feature"],
    l1: Float[Array, " bounded"],
) -> tuple[Array, Array]:
    """Minimise Σ log(1 + exp(−y features w)) + ½ wᵀ precision w + l1ᵀu, and say if that was done.

    u is the first `len(l1)` weights, which must be at least 0. A row whose `y` is 0 is left out.
    Steps start at 0, where the curvature is greatest, so they approach without overshooting.
    """
    columns, cost = features.T, jnp.pad(l1, (0, features.shape[1] - len(l1)))

    def step(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        weights = carry[0]
        wrong = jax.nn.sigmoid(-y * dot(weights, columns))
        curvature = dot(columns * (y * y * wrong * (1 - wrong))[None], features) + precision
        slope = dot(precision, weights) + cost - dot(columns, y * wrong)
        move = _bounded_newton_step(curvature, slope, weights[: len(l1)])
        return weights + move, einsum("i,ij,j->", move, curvature, move)

    start = jnp.zeros_like(cost), jnp.zeros((), cost.dtype)
    weights, gained = lax.fori_loop(0, _STEPS, step, start)
    return weights, gained < _TOLERANCE


def _bounded_newton_step(curvature: Array, slope: Array, room: Array) -> Array:
    """Minimise slopeᵀd + ½ dᵀ curvature d, where the first entries of d are at least −room.

    The free entries are eliminated, and every choice of the others' active bounds is tried.
    """
    count = len(room)
    inverse, coupling = invert(curvature[count:, count:]), curvature[count:, :count]
    response = dot(inverse, coupling)
    reduced = curvature[:count, :count] - dot(coupling.T, response)
    pull = dot(slope[count:], response) - slope[:count]

    def solve(free: Array) -> tuple[Array, Array]:
        """The move with the other entries at their bounds, and by how much it is not optimal."""
        fixed, identity = jnp.where(free, 0, -room), jnp.eye(count, dtype=room.dtype)
        system = jnp.where(free[:, None] & free[None], reduced, identity)
        move = fixed + dot(invert(system), jnp.where(free, pull - dot(reduced, fixed), 0))
        release = (pull - dot(reduced, move)) / jnp.diagonal(reduced)
        return move, jnp.where(free, -room - move, release).max()

    moves, faults = jax.vmap(solve)(jnp.array(list(product([False, True], repeat=count))))
    move = jnp.maximum(moves[faults.argmin()], -room)
    return jnp.concatenate([move, -dot(inverse, slope[count:]) - dot(response, move)])
