"""K nearest neighbours."""

import jax.numpy as jnp
from jax import Array, lax

from repjax.baselines.rival import Rival
from repjax.model.protocols import Axes, Scores
from repjax.solvers.design import centre
from repjax.solvers.linalg import divide, dot, square_norm

NEIGHBOURS = (3, 5, 8, 10)


class NearestNeighbours(Rival):
    """The mean response of the nearest training samples, from any visit."""

    def axes(self, lam: tuple[float, ...], rho: tuple[float, ...]) -> Axes:
        return {"neighbours": NEIGHBOURS}

    def classify(self, z: Array, y: Array, new_z: Array, *cells: Array) -> Scores:
        (features, y), mean = centre(z.reshape(y.size, -1), y.ravel())
        nearness = 2 * dot(new_z - mean, features.T) - square_norm(features)
        _, nearest = lax.top_k(jnp.where(y != 0, nearness, -jnp.inf), min(max(NEIGHBOURS), len(y)))
        votes = y[nearest] * (jnp.arange(nearest.shape[-1]) < cells[0][:, None, None, None])
        return divide(votes.sum(-1), jnp.abs(votes).sum(-1)), jnp.ones(len(votes), bool)
