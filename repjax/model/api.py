"""The model's public functions: check the arguments, then call one compiled program."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from repjax import checks
from repjax.errors import InputError
from repjax.model.completion import Training
from repjax.model.fitted import METHODS, Model, Parameters
from repjax.model.plus import Plus
from repjax.model.rep import label_of
from repjax.model.scaling import attended
from repjax.solvers.cp import REG, draw_start
from repjax.solvers.family import Family, make_family

REMEDY = "keep scale=True, and raise lam or reg, lower the rank, or use float64"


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


def model_family(method: str, **options: Any) -> Family:
    """Check a method together with its classifier options."""
    family = make_family(**options)
    if checks.choice("method", method, METHODS) != "rep" and family != Family():
        raise InputError(f"loss, l1, l1_radius, nonnegative and max_genes are not for {method}")
    return family


def training_tensor(x: ArrayLike) -> Array:
    """Check that `x` can be learnt from."""
    x = checks.array("x", x, "patient", "gene", "visit")
    if (known := checks.concrete(x)) is not None:
        checks.refuse("x", np.isnan(known).all(), "has no measured value")
    return x


def impute(
    x: ArrayLike,
    *,
    rank: int | None = None,
    method: str = "rep",
    reg: ArrayLike = REG,
    scale: bool = True,
    key: Array | None = None,
) -> Float[Array, "patient gene visit"]:
    """Fill the NaNs of `x[patient, gene, visit]`, and leave its measured values untouched.

    The options are those of `fit`. A gene that was never measured is filled with 0.

    >>> x = rj.datasets.synthetic().x
    >>> bool(np.isnan(x).any()), bool(np.isnan(rj.impute(x, rank=3)).any())
    (True, False)
    """
    x = training_tensor(x)
    checks.choice("method", method, METHODS)
    filled, converged = _impute(
        method, _training(method, x, jnp.zeros(x.shape[::2]), rank, reg, Family(), scale, key)
    )
    checks.warn_unconverged(converged, "impute", "lower the rank or raise reg")
    return filled


def fit(
    x: ArrayLike,
    y: ArrayLike,
    *,
    rank: int | None = None,
    lam: ArrayLike,
    rho: ArrayLike,
    method: str = "rep",
    reg: ArrayLike = REG,
    scale: bool = True,
    key: Array | None = None,
    loss: str = "hinge",
    l1: ArrayLike | None = None,
    l1_radius: ArrayLike | None = None,
    nonnegative: bool = False,
    max_genes: int | None = None,
) -> Model:
    """Complete the tensor, then train the classifier on genes and earlier responses.

    Args:
        x: expression `[patient, gene, visit]`, NaN where missing.
        y: responses `[patient, visit]` or `[patient]`: ±1, 0/1 or booleans, 1 good, NaN unknown.
        rank: the number of CP components (the paper's F). Static under `jit`.
        lam: the classifier's ridge weight, above 0.
        rho: the importance of the feedback; 0 turns it off.
        method: "rep", or "rep-plus", which uses only `lam` and `rho`.
        reg: the factors' ridge weight.
        scale: divide each gene by its training standard deviation.
        key: a JAX random key for the factors' start; None is a fixed one.
        loss, l1, l1_radius, nonnegative: as in `svm`, on the scaled genes and the feedback.
        max_genes: a cap on the genes with a weight, met by a heuristic: fit, drop the weaker
            half, and repeat.

    >>> cohort = rj.datasets.synthetic()
    >>> rj.fit(cohort.x, cohort.y, rank=3, lam=0.1, rho=1).weights.shape
    (50,)
    """
    x = training_tensor(x)
    y = checks.signs(y, x.shape[::2], x.dtype, train=True)
    lam = checks.scalar("lam", lam, x.dtype)
    rho = checks.scalar("rho", rho, x.dtype, zero_ok=True)
    family = model_family(
        method, loss=loss, l1=l1, l1_radius=l1_radius, nonnegative=nonnegative, max_genes=max_genes
    )
    model = _fit(method, _training(method, x, y, rank, reg, family, scale, key), lam, rho)
    checks.warn_unconverged(model.converged, "fit", REMEDY)
    return model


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


def _training(
    method: str,
    x: Array,
    y: Array,
    rank: int | None,
    reg: ArrayLike,
    family: Family,
    scale: bool,
    key: Array | None,
) -> Training:
    rank = checks.count("rank", 1 if rank is None and method != "rep" else rank)
    start = draw_start(checks.random_key(key), rank, *x.shape[1:], x.dtype)
    reg = checks.scalar("reg", reg, x.dtype, zero_ok=True)
    return Training(x.swapaxes(1, 2), y, start, reg, family, bool(scale))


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


@partial(jax.jit, static_argnums=0)
def _impute(method: str, data: Training) -> tuple[Array, Array]:
    completion, z, converged = METHODS[method].learn_completion(data)
    return completion.scaling.fill(data.x, z).swapaxes(1, 2), converged


@partial(jax.jit, static_argnums=0)
def _fit(method: str, data: Training, lam: Array, rho: Array) -> Model:
    (completion, *cells), converged = METHODS[method].train(data, lam[None], rho[None])
    return Model(METHODS[method](completion, *(cell[0] for cell in cells)), converged[0])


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
