"""Learn from a cohort: check the arguments, then call one compiled program."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from repjax import checks
from repjax.errors import InputError
from repjax.model.completion import Training
from repjax.model.fitted import METHODS, Model
from repjax.solvers.cp import REG, draw_start
from repjax.solvers.family import Family, make_family

REMEDY = "keep scale=True, and raise lam or reg, lower the rank, or use float64"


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


@partial(jax.jit, static_argnums=0)
def _impute(method: str, data: Training) -> tuple[Array, Array]:
    completion, z, converged = METHODS[method].learn_completion(data)
    return completion.scaling.fill(data.x, z).swapaxes(1, 2), converged


@partial(jax.jit, static_argnums=0)
def _fit(method: str, data: Training, lam: Array, rho: Array) -> Model:
    kind: Any = METHODS[method]
    (completion, *cells), converged = kind.train(data, lam[None], rho[None])
    return Model(kind(completion, *(cell[0] for cell in cells)), converged[0])
