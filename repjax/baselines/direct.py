"""The strongest simple rival: one logistic regression per protocol, with no recursion."""

import jax.numpy as jnp
from jax import Array, lax

from repjax.baselines.simple import last_response
from repjax.baselines.svm import linear_scores
from repjax.model.completion import learn_completion
from repjax.model.protocols import Axes, Fold, Method, Scores
from repjax.solvers.classifier import solve_plain
from repjax.solvers.family import Family

UNSHRUNK = 10  # scales the few terms that are not genes, so that the ridge hardly touches them


class Direct(Method):
    """Ridge logistic regression on whatever the protocol knows, from REP's completed data."""

    log_odds = True
    copies = 30

    def axes(self, lam: tuple[float, ...], rho: tuple[float, ...]) -> Axes:
        return {"lam": lam}

    def __call__(self, fold: Fold, *cells: Array) -> Scores:
        completion, z, completed = learn_completion(fold.train)
        new_z, placed = completion.complete(fold.new_x)
        y = fold.train.y

        def classify(protocol: Array) -> Scores:
            train = features(z, y, protocol).reshape(y.size, -1)
            fits = solve_plain(train, y.ravel(), cells[0], Family("cross-entropy"))
            return linear_scores(fits, features(new_z, fold.new_y, protocol)), fits.converged

        scores, converged = lax.map(classify, jnp.arange(3))
        return scores.swapaxes(0, 1), converged.all(axis=0) & completed & placed.all()


def features(z: Array, y: Array, protocol: Array) -> Array:
    """This visit's genes, their running mean, the visit, and the last response.

    Only `observed` (0) has the response, and `forecast` (2) has the first visit's genes alone.
    """
    visits = y.shape[1]
    running = jnp.cumsum(z, axis=1) / jnp.arange(1, visits + 1, dtype=z.dtype)[:, None]
    genes = [jnp.where(protocol == 2, z[:, :1], z), jnp.where(protocol == 2, 0, running)]
    which_visit = jnp.broadcast_to(jnp.eye(visits, dtype=z.dtype), (*y.shape, visits))
    last = jnp.where(protocol == 0, last_response(y), 0)
    return jnp.concatenate([*genes, UNSHRUNK * which_visit, UNSHRUNK * last[..., None]], axis=-1)
