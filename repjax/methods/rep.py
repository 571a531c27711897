"""REP: a linear classifier on completed genes and the sum of earlier responses."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from repjax import functional
from repjax.core.protocols import OBSERVED
from repjax.methods.base import (
    Cell,
    Cells,
    Explainable,
    Needs,
    Parts,
    Patients,
    Scores,
)
from repjax.methods.grid import Axes, Grid
from repjax.solvers.arithmetic import dot
from repjax.solvers.svm.family import Family


class Rep(Explainable):
    """The paper's method: an SVM on low-rank completed genes and the earlier responses.

    Its fields are the paper's u, ρv and b.
    """

    weights: Float[Array, " gene"]
    feedback_weight: Float[Array, ""]
    bias: Float[Array, ""]

    uses_weights = True
    family_options = ("loss", "l1", "l1_radius", "nonnegative", "max_genes")

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        return {"lam": grid.lam, "rho": grid.rho}

    @classmethod
    def needs(cls, family: Family, whole_samples: bool) -> Needs:
        return Needs(genes=not family.is_ridge, unlabelled=False)

    @classmethod
    def train_all(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Array]:
        def train(cell: Cell) -> tuple[functional.Classifier, Array]:
            z, y, weight = patients.z.mT, patients.y, patients.clinical.weight
            return functional.train(z, y, cell["lam"], cell["rho"], family, sample_weight=weight)

        classifiers, converged = jax.vmap(train)(dict(cells))
        return cls(*classifiers), converged

    def score(self, patients: Patients, protocol: Array | int = OBSERVED) -> Scores:
        classifier = functional.Classifier(self.weights, self.feedback_weight, self.bias)
        return functional.recurse(classifier, patients.z.mT, patients.y)

    @property
    def gene_weights(self) -> Array:
        return self.weights

    def explain(self, patients: Patients, typical: Array) -> Parts:
        """Split each score into its terms. A prediction is fed back for an unknown response."""
        y = patients.clinical.y
        fed_back = jnp.where(y != 0, y, functional.label(self.score(patients)))
        return Parts(
            genes=self.weights[None, None] * (patients.z - typical[None, None]),
            covariates=jnp.zeros_like(patients.clinical.covariates),
            feedback=self.feedback_weight * functional.feed_back(fed_back),
            intercept=jnp.full_like(y, self.bias + dot(typical, self.weights)),
        )
