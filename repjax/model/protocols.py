"""What is known of a new patient, under each of the three protocols."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.model import rep

PROTOCOLS = ("observed", "recursive", "forecast")


class Fold(NamedTuple):
    """One training set with its completion's settings, and the patients to score."""

    x: Float[Array, "patient visit gene"]
    y: Float[Array, "patient visit"]
    start: Array
    reg: Array
    new_x: Float[Array, "new visit gene"]
    new_y: Float[Array, "new visit"]


Scores = tuple[Float[Array, "cell protocol new visit"], Bool[Array, " cell"]]


@dataclass(frozen=True)
class Rep:
    """REP on one fold, through the same two functions as `fit` and `predict`."""

    scale: bool = True

    def __call__(self, fold: Fold, lam: Array, rho: Array) -> Scores:
        """Train a model for each pair in `lam` and `rho`, and score the new patients."""
        models = rep.train(fold.x, fold.y, fold.start, fold.reg, lam, rho, self.scale)
        first_visit = jnp.where(jnp.arange(fold.y.shape[1])[:, None] == 0, fold.new_x, jnp.nan)
        z, placed = jax.vmap(models.completion.complete)(jnp.stack([fold.new_x, first_visit]))
        unknown = jnp.zeros_like(fold.new_y)
        z, y = jnp.stack([z[0], z[0], z[1]]), jnp.stack([fold.new_y, unknown, unknown])
        scores = jax.vmap(jax.vmap(rep.score, (None, 0, 0)), (rep.PER_CELL, None, None))(
            models, z, y
        )
        return scores, models.converged & placed.all()
