"""What the paper's rivals share: REP's completed data, and no feedback."""

from abc import abstractmethod

import jax.numpy as jnp
from jax import Array

from repjax.model.completion import learn_completion
from repjax.model.protocols import Fold, Method, Scores


class Rival(Method):
    """A classifier of completed expression. Its forecast repeats the first visit's score."""

    @abstractmethod
    def classify(self, z: Array, y: Array, new_z: Array, *cells: Array) -> Scores:
        """Scores `[cell, new, visit]`, of which none uses a later visit, and each cell's status."""

    def __call__(self, fold: Fold, *cells: Array) -> Scores:
        completion, z, completed = learn_completion(fold.train)
        new_z, placed = completion.complete(fold.new_x)
        score, converged = self.classify(z, fold.train.y, new_z, *cells)
        forecast = jnp.broadcast_to(score[..., :1], score.shape)
        return jnp.stack([score, score, forecast], axis=1), converged & completed & placed.all()
