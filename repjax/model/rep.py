"""REP: a linear classifier on completed genes and the sum of earlier responses."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from repjax.model.completion import Completion, learn_completion
from repjax.solvers.classifier import solve_classifiers
from repjax.solvers.family import Family
from repjax.solvers.linalg import dot


class Model(NamedTuple):
    """A fitted model, as a pytree.

    A visit's score is `weights` times the scaled genes, plus `feedback_weight` (the paper's ρv)
    times the sum of earlier responses, plus `bias`.
    """

    completion: Completion
    weights: Float[Array, " gene"]
    feedback_weight: Float[Array, ""]
    bias: Float[Array, ""]
    converged: Bool[Array, ""]


# The `vmap` axes of what `train` returns: one completion serves all of its classifiers.
PER_CELL = Model(None, 0, 0, 0, 0)  # type: ignore[arg-type]


def train(
    x: Array,
    y: Array,
    start: Array,
    reg: Array,
    lam: Array,
    rho: Array,
    scale: bool,
    family: Family,
) -> Model:
    """Complete the tensor once, and fit a classifier for each pair in `lam` and `rho`."""
    completion, z, completed = learn_completion(x, start, reg, scale)
    feedback = jnp.cumsum(y, axis=1) - y
    features = jnp.concatenate([z, feedback[..., None]], axis=-1)
    fits = solve_classifiers(features.reshape(y.size, -1), y.ravel(), lam, rho, family)
    weights, feedback_weight = fits.weights[:, :-1], fits.weights[:, -1]
    return Model(completion, weights, feedback_weight, fits.bias, fits.converged & completed)


def label_of(score: Array) -> Array:
    """+1 (good) for a positive score, and -1 otherwise."""
    return jnp.where(score > 0, 1, -1).astype(score.dtype)


def score(model: Model, z: Array, y: Array) -> Array:
    """Walk the visits, feeding back the recorded response, or else the predicted one."""

    def visit(feedback: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        from_genes, recorded = now
        value = from_genes + model.feedback_weight * feedback
        return feedback + jnp.where(recorded != 0, recorded, label_of(value)), value

    from_genes = dot(z, model.weights) + model.bias
    return lax.scan(visit, jnp.zeros_like(y[:, 0]), (from_genes.T, y.T))[1].T
