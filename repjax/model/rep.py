"""REP: a linear classifier on completed genes and the sum of earlier responses."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from repjax.model.completion import Completion, Training, learn_completion
from repjax.solvers.classifier import solve_classifiers
from repjax.solvers.linalg import dot


def label_of(score: Array) -> Array:
    """+1 (good) for a positive score, and -1 otherwise."""
    return jnp.where(score > 0, 1, -1).astype(score.dtype)


class Rep(NamedTuple):
    """The paper's u, ρv and b. After `train`, all but the completion have a leading cell axis."""

    completion: Completion
    weights: Float[Array, " gene"]
    feedback_weight: Float[Array, ""]
    bias: Float[Array, ""]

    @staticmethod
    def learn_completion(data: Training) -> tuple[Completion, Array, Array]:
        return learn_completion(data)

    @staticmethod
    def train(data: Training, lam: Array, rho: Array) -> tuple["Rep", Array]:
        """Complete the tensor once, and fit a classifier for each pair in `lam` and `rho`."""
        completion, z, completed = learn_completion(data)
        y = data.y
        features = jnp.concatenate([z, (jnp.cumsum(y, axis=1) - y)[..., None]], axis=-1)
        fits = solve_classifiers(features.reshape(y.size, -1), y.ravel(), lam, rho, data.family)
        models = Rep(completion, fits.weights[:, :-1], fits.weights[:, -1], fits.bias)
        return models, fits.converged & completed

    def score(self, z: Array, present: Array, y: Array) -> Array:
        """Walk the visits, feeding back the recorded response, or else the predicted one."""

        def visit(feedback: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            from_genes, recorded = now
            value = from_genes + self.feedback_weight * feedback
            return feedback + jnp.where(recorded != 0, recorded, label_of(value)), value

        from_genes = dot(z, self.weights) + self.bias
        return lax.scan(visit, jnp.zeros_like(y[:, 0]), (from_genes.T, y.T))[1].T

    def contributions(self, z: Array, present: Array, y: Array) -> tuple[Array, Array, Array]:
        """The score's parts: of each gene, of the feedback, and the intercept."""
        fed_back = jnp.where(y != 0, y, label_of(self.score(z, present, y)))
        feedback = self.feedback_weight * (jnp.cumsum(fed_back, axis=1) - fed_back)
        mean = self.completion.scaling.mean
        return self.weights * (z - mean), feedback, self.bias + dot(mean, self.weights)
