"""What a method is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from repjax.completion import Completion, LowRank
from repjax.core.protocols import FORECAST
from repjax.core.record import Record
from repjax.grid import Axes, Grid
from repjax.solvers.family import Family

Cells = Mapping[str, Float[Array, " cell"]]
Scores = Float[Array, "patient visit"]


class Clinical(NamedTuple):
    """All that is recorded of some patients besides their genes. NaN is a missing covariate.

    `severity` is the clinical score behind the response, or NaN. Only training reads it.
    """

    y: Float[Array, "patient visit"]
    severity: Float[Array, "patient visit"]
    covariates: Float[Array, "patient visit covariate"]


class Patients(NamedTuple):
    """Completed expression, which visits had a sample, and what is known besides."""

    z: Float[Array, "patient visit gene"]
    present: Bool[Array, "patient visit"]
    clinical: Clinical


class Method(Record, ABC):
    """A way to predict responses. The class trains, and an instance is what it learnt."""

    completion: ClassVar[type[Completion]] = LowRank
    tuning: ClassVar[tuple[str, ...]] = ("accuracy", "auc")  # a later metric breaks ties
    log_odds: ClassVar[bool] = False  # whether its scores are those of probabilities
    uses_covariates: ClassVar[bool] = False
    # Whether training reads only the samples that have a response. If those have no gaps, one
    # training then serves every rank.
    labelled_only: ClassVar[bool] = False
    same_in_all_cells: ClassVar[tuple[str, ...]] = ()  # the fields that have no cell axis

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        """Its own hyperparameters, with the values to search."""
        return {}

    @classmethod
    def completion_for(cls, whole_samples: bool, family: Family) -> type[Completion]:
        """The cheapest completion that gives the same scores as its own."""
        return cls.completion

    @classmethod
    @abstractmethod
    def train(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Array]:
        """An instance whose fields have a leading cell axis, and whether each cell converged."""

    @abstractmethod
    def score(self, patients: Patients, protocol: Int[Array, ""]) -> Scores:
        """Positive for a good response. No score may use its own response or a later visit."""

    def cell_axes(self) -> Self:
        """For `vmap`, where each field has its cell axis."""
        axes: Any = (None if f.name in self.same_in_all_cells else 0 for f in fields(self))
        return type(self)(*axes)

    def in_cell(self, index: int) -> Self:
        """What was learnt in one cell."""
        own = {k: value for k, value in vars(self).items() if k not in self.same_in_all_cells}
        return replace(self, **jax.tree.map(lambda leaf: leaf[index], own))


class Parts(NamedTuple):
    """What adds up to a score."""

    genes: Float[Array, "patient visit gene"]
    covariates: Float[Array, "patient visit covariate"]
    feedback: Scores
    intercept: Scores


class Explainable(Method):
    """A method of `fit`: it says what each gene did."""

    @property
    @abstractmethod
    def gene_weights(self) -> Float[Array, "*cell gene"]:
        """The weight of each scaled gene."""

    @abstractmethod
    def explain(self, patients: Patients, typical: Float[Array, " gene"]) -> Parts:
        """The parts of `score`, with genes measured from their `typical` values."""


class Rival(Method):
    """One of the paper's rivals: it sees completed genes alone, and no feedback."""

    @abstractmethod
    def classify(self, z: Float[Array, "patient visit gene"]) -> Scores:
        """Scores of which none uses a later visit."""

    def score(self, patients: Patients, protocol: Array) -> Scores:
        """The forecast repeats the first visit's score."""
        score = self.classify(patients.z)
        return jnp.where(protocol == FORECAST, score[:, :1], score)


def as_rows(patients: Patients) -> tuple[Float[Array, "sample gene"], Float[Array, " sample"]]:
    """The samples, and their responses."""
    y = patients.clinical.y
    return patients.z.reshape(y.size, -1), y.ravel()


def earlier(y: Scores) -> Scores:
    """At each visit, the response of the visit before."""
    return jnp.pad(y[:, :-1], [(0, 0), (1, 0)])


def last_response(y: Any) -> Any:
    """At each visit, the latest response recorded before it, or 0. NumPy stays on the host."""
    xp, visit = y.__array_namespace__(), np.arange(y.shape[1])
    before = (y != 0)[:, None] & (visit[None, None] < visit[None, :, None])
    latest = xp.where(before, visit[None, None], -1).max(axis=2)
    return xp.where(latest < 0, 0, xp.take_along_axis(y, latest.clip(0), axis=1))


def label_of(score: Array) -> Array:
    """+1 (good) for a positive score, -1 for any other number, and NaN for NaN."""
    return jnp.where(jnp.isnan(score), score, jnp.where(score > 0, 1, -1))
