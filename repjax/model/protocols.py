"""What is known of a new patient, under each of the three protocols."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.model import rep
from repjax.solvers.family import Family

PROTOCOLS = ("observed", "recursive", "forecast")


class Fold(NamedTuple):
    """One training set with its completion's settings, and the patients to score."""

    x: Float[Array, "patient visit gene"]
    y: Float[Array, "patient visit"]
    start: Array
    reg: Array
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

    def axes(self, lam: tuple[float, ...], rho: tuple[float, ...]) -> Axes:
        """The values to search, given the grid's."""
        return {}

    @abstractmethod
    def __call__(self, fold: Fold, *cells: Array) -> Scores:
        """Scores `[cell, protocol, new, visit]` and statuses, from an array `[cell]` per axis."""


class Rep(Method):
    """REP, through the same two functions as `fit` and `predict`."""

    def axes(self, lam: tuple[float, ...], rho: tuple[float, ...]) -> Axes:
        return {"lam": lam, "rho": rho}

    def __call__(self, fold: Fold, *cells: Array) -> Scores:
        lam, rho = cells
        models = rep.train(fold.x, fold.y, fold.start, fold.reg, lam, rho, self.scale, self.family)
        first_visit = jnp.where(jnp.arange(fold.y.shape[1])[:, None] == 0, fold.new_x, jnp.nan)
        z, placed = jax.vmap(models.completion.complete)(jnp.stack([fold.new_x, first_visit]))
        unknown = jnp.zeros_like(fold.new_y)
        z, y = jnp.stack([z[0], z[0], z[1]]), jnp.stack([fold.new_y, unknown, unknown])
        scores = jax.vmap(jax.vmap(rep.score, (None, 0, 0)), (rep.PER_CELL, None, None))(
            models, z, y
        )
        return scores, models.converged & placed.all()
