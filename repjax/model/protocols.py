"""What is known of a new patient, under each of the three protocols."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.model.completion import Training
from repjax.model.plus import Plus
from repjax.model.rep import Rep
from repjax.model.scaling import attended
from repjax.solvers.family import Family

KNOWN = {
    "observed": "genes up to each visit, and the recorded responses before it",
    "recursive": "genes up to each visit",
    "forecast": "genes at the first visit only",
}
PROTOCOLS = tuple(KNOWN)


class Fold(NamedTuple):
    """One training set, and the patients to score."""

    train: Training
    new_x: Float[Array, "new visit gene"]
    new_y: Float[Array, "new visit"]


Axes = dict[str, tuple[float, ...]]
Scores = tuple[Float[Array, "cell ... new visit"], Bool[Array, " cell"]]


@dataclass(frozen=True)
class Method(ABC):
    """What cross-validation needs of a method: its hyperparameters, and its scores on one fold."""

    scale: bool = True
    family: Family = Family()

    completes: ClassVar[bool] = True  # whether it depends on the completion's rank and reg
    tuning: ClassVar[tuple[str, ...]] = ("accuracy", "auc")  # a later metric breaks ties
    log_odds: ClassVar[bool] = False  # whether its scores are those of probabilities
    copies: ClassVar[int] = 8  # its memory, in tensors; and for each cell, in vectors
    cell_copies: ClassVar[int] = 16

    def axes(self, lam: tuple[float, ...], rho: tuple[float, ...]) -> Axes:
        """The values to search, given the grid's."""
        return {}

    @abstractmethod
    def __call__(self, fold: Fold, *cells: Array) -> Scores:
        """Scores `[cell, protocol, new, visit]` and statuses, from an array `[cell]` per axis."""


class Recursive(Method):
    """A method of `fit`, through the same `train` and `score` as `fit` and `predict`."""

    kind: ClassVar[Any]

    def axes(self, lam: tuple[float, ...], rho: tuple[float, ...]) -> Axes:
        return {"lam": lam, "rho": rho}

    def __call__(self, fold: Fold, *cells: Array) -> Scores:
        models, converged = self.kind.train(fold.train, *cells)
        first_visit = jnp.where(jnp.arange(fold.new_y.shape[1])[:, None] == 0, fold.new_x, jnp.nan)
        x = jnp.stack([fold.new_x, first_visit])
        z, placed = jax.vmap(models.completion.complete)(x)
        view, unknown = jnp.array([0, 0, 1]), jnp.zeros_like(fold.new_y)
        known = z[view], attended(x)[view], jnp.stack([fold.new_y, unknown, unknown])

        def score(*own: Any) -> Array:
            return jax.vmap(self.kind(models.completion, *own).score)(*known)

        return jax.vmap(score)(*models[1:]), converged & placed.all()


class RepMethod(Recursive):
    """The paper's method."""

    kind = Rep


class PlusMethod(Recursive):
    """rep-plus, which has no rank, and is tuned for its probabilities."""

    kind = Plus
    completes, log_odds, tuning = False, True, ("brier",)
    copies, cell_copies = 20, 400


RECURSIVE: dict[str, type[Recursive]] = {"rep": RepMethod, "rep-plus": PlusMethod}
