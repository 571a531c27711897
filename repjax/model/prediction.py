"""Apply a model to new patients: check the arguments, then call one compiled program."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from repjax import checks
from repjax.errors import InputError
from repjax.model.fitted import Model, Parameters
from repjax.model.plus import Plus
from repjax.model.rep import label_of
from repjax.model.scaling import attended


class Prediction(NamedTuple):
    """Scores (positive means good), labels as ±1, and the expression with its gaps filled.

    `probability` is that of a good response for rep-plus, and None for rep.
    """

    score: Float[Array, "patient visit"]
    label: Float[Array, "patient visit"]
    expression: Float[Array, "patient gene visit"]
    probability: Float[Array, "patient visit"] | None


class Explanation(NamedTuple):
    """The parts of each score: `genes.sum(axis=1) + feedback + intercept`."""

    genes: Float[Array, "patient gene visit"]
    feedback: Float[Array, "patient visit"]
    intercept: Float[Array, "patient visit"]


def predict(model: Model, x: ArrayLike, y: ArrayLike | None = None) -> Prediction:
    """Score every visit of new patients, from their genes up to it and their responses before it.

    Where `y` has no response, rep feeds back its own label, and rep-plus relies on the genes. So
    with `y` this is the `observed` protocol, and without it the `recursive` one.
    Visits still to come are NaN in `x`.

    >>> cohort = rj.datasets.synthetic()
    >>> model = rj.fit(cohort.x[5:], cohort.y[5:], rank=3, lam=0.1, rho=1)
    >>> rj.predict(model, cohort.x[:5], cohort.y[:5]).score.shape
    (5, 6)
    """
    prediction, converged = _predict(*_known(model, x, y))
    checks.warn_unconverged(converged, "placing the new patients", "fit with a lower rank")
    return prediction


def forecast(model: Model, baseline: ArrayLike) -> Prediction:
    """Score every visit from the first visit's genes alone, `baseline[patient, gene]`.

    >>> cohort = rj.datasets.synthetic()
    >>> model = rj.fit(cohort.x[5:], cohort.y[5:], rank=3, lam=0.1, rho=1)
    >>> rj.forecast(model, cohort.x[:5, :, 0]).expression.shape
    (5, 50, 6)
    """
    baseline = _new_patients(model, "baseline", baseline, "patient", "gene")
    later = [(0, 0), (0, 0), (0, model.shape[1] - 1)]
    return predict(model, jnp.pad(baseline[..., None], later, constant_values=jnp.nan))


def explain(model: Model, x: ArrayLike, y: ArrayLike | None = None) -> Explanation:
    """Split each score of `predict(model, x, y)` exactly into genes, feedback and intercept.

    A gene's part is measured from the training mean, and a filled-in value counts like any other.

    >>> cohort = rj.datasets.synthetic()
    >>> model = rj.fit(cohort.x[5:], cohort.y[5:], rank=3, lam=0.1, rho=1)
    >>> genes, feedback, intercept = rj.explain(model, cohort.x[:5])
    >>> total = genes.sum(axis=1) + feedback + intercept
    >>> np.allclose(total, rj.predict(model, cohort.x[:5]).score, atol=1e-4)
    True
    """
    return _explain(*_known(model, x, y))


def _known(model: Model, x: ArrayLike, y: ArrayLike | None) -> tuple[Parameters, Array, Array]:
    """The model in the dtype of `x`, then `x[patient, visit, gene]` and the responses' signs."""
    x = _new_patients(model, "x", x, "patient", "gene", "visit")
    shape, dtype = x.shape[::2], x.dtype
    y = jnp.zeros(shape, dtype) if y is None else checks.signs(y, shape, dtype, train=False)

    def like_x(leaf: Array) -> Array:
        return leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(like_x, model._parameters), x.swapaxes(1, 2), y


def _new_patients(model: Model, name: str, value: ArrayLike, *axes: str) -> Array:
    if not isinstance(model, Model):
        raise InputError(f"model must come from fit, not be a {type(model).__name__}")
    if np.ndim(model.converged):
        raise InputError("model is a batch of models: map over it with jax.vmap")
    x = checks.array(name, value, *axes)
    for axis, size, wanted in zip(axes[1:], x.shape[1:], model.shape, strict=False):
        if size != wanted:
            raise InputError(
                f"{name} has {size} {axis}s, but the model has {wanted}; "
                f"keep the training order, with NaN for an absent {axis}"
            )
    return x


@jax.jit
def _predict(parameters: Parameters, x: Array, y: Array) -> tuple[Prediction, Array]:
    z, converged = parameters.completion.complete(x)
    score = parameters.score(z, attended(x), y)
    expression = parameters.completion.scaling.fill(x, z).swapaxes(1, 2)
    probability = jax.nn.sigmoid(score) if isinstance(parameters, Plus) else None
    return Prediction(score, label_of(score), expression, probability), converged


@jax.jit
def _explain(parameters: Parameters, x: Array, y: Array) -> Explanation:
    z, _ = parameters.completion.complete(x)
    genes, feedback, intercept = parameters.contributions(z, attended(x), y)
    return Explanation(genes.swapaxes(1, 2), feedback, jnp.broadcast_to(intercept, y.shape))
