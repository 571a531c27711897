"""What can be predicted with no genes at all."""

import jax.numpy as jnp
from jax import Array

from repjax.model.protocols import PROTOCOLS, Fold, Method, Scores


class Majority(Method):
    """The training set's commoner response.

    The score is ±1 and not the class's share, which in cross-validation would rank a patient
    against their own response.
    """

    completes = False

    def __call__(self, fold: Fold, *cells: Array) -> Scores:
        shape = (1, len(PROTOCOLS), *fold.new_y.shape)
        return jnp.full(
            shape, jnp.where(fold.train.y.sum() > 0, 1, -1), fold.train.y.dtype
        ), jnp.ones(1, bool)


class CarryForward(Majority):
    """The last recorded response; the majority where the protocol knows none."""

    def __call__(self, fold: Fold, *cells: Array) -> Scores:
        scores, converged = super().__call__(fold)
        last = last_response(fold.new_y)
        return scores.at[0, 0].set(jnp.where(last != 0, last, scores[0, 0])), converged


def last_response(y: Array) -> Array:
    """At each visit, the latest response recorded before it, or 0."""
    earlier = jnp.pad(y[:, :-1], [(0, 0), (1, 0)])
    latest = jnp.maximum.accumulate(jnp.where(earlier != 0, jnp.arange(y.shape[1]), 0), axis=1)
    return jnp.take_along_axis(earlier, latest, axis=1)
