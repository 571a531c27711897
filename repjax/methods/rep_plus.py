"""rep-plus: genes give one number per visit, and a small logistic model remembers it.

The two stages are trained apart, so that the second sees each patient's evidence as if they were
new. That is what calibrates it, and what lets it ignore genes that say nothing.
"""

from functools import partial, reduce
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from repjax.completion import Completion, Gaussian, Standardised
from repjax.completion.base import FEWEST
from repjax.grid import Axes, DefaultGrid, Grid
from repjax.methods import memory
from repjax.methods.base import Cells, Explainable, Parts, Patients, Scores
from repjax.methods.covariates import Standardiser
from repjax.methods.evidence import fit_evidence, target_of
from repjax.methods.memory import Memory
from repjax.protocols import OBSERVED
from repjax.solvers.family import Family
from repjax.solvers.linalg import divide, einsum

LAM, RHO = 1.0, 3.0
_LIMIT = 2.0  # standard deviations, past which a gene says no more


class RepPlus(Explainable):
    """Ridge regression turns genes into evidence, and a logistic model weighs it over time."""

    centre: Float[Array, "visit gene"]
    direction: Float[Array, " gene"]
    standardiser: Standardiser
    clinical_direction: Float[Array, " covariate"]
    memory: Memory

    completion: ClassVar[type[Completion]] = Gaussian
    tuning = ("brier",)
    log_odds = uses_covariates = True
    same_in_all_cells = ("centre", "standardiser", "clinical_direction")

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        """Tuning does not earn its cost, so only a grid that somebody chose is searched."""
        if isinstance(grid, DefaultGrid):
            return {"lam": (LAM,), "rho": (RHO,)}
        return {"lam": grid.lam, "rho": grid.rho}

    @classmethod
    def completion_for(cls, whole_samples: bool) -> type[Completion]:
        """A missed visit gives no evidence, so only a sample's own gaps need filling."""
        return Standardised if whole_samples else cls.completion

    @classmethod
    def train(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Array]:
        z, present, clinical = patients
        centre, target = _centre(_bounded(z), present), target_of(clinical)
        genes = fit_evidence(_bounded(z) - centre[None], present, target, cells["lam"])
        standardiser = Standardiser.learn(clinical.covariates)
        direction, held_out = _clinical_evidence(standardiser.apply(clinical.covariates), target)
        remember = partial(memory.fit, clinical=held_out, present=present, y=clinical.y)
        memories, converged = jax.vmap(remember)(genes.held_out, rho=cells["rho"])
        return cls(centre, genes.direction, standardiser, direction, memories), converged

    def score(self, patients: Patients, protocol: Array | int = OBSERVED) -> Scores:
        """The log odds of a good response."""
        genes = einsum("pvg,g->pv", _bounded(patients.z) - self.centre[None], self.direction)
        clinical = self._each_covariate(patients).sum(axis=-1)
        return reduce(
            jnp.add, self.memory.parts(genes, clinical, patients.present, patients.clinical.y)
        )

    @property
    def gene_weights(self) -> Array:
        """The genes' effect on the log odds at a first visit."""
        return self.direction * self.memory.gene_gains[..., :2].sum(axis=-1, keepdims=True)

    def explain(self, patients: Patients, typical: Array) -> Parts:
        """The memory is linear in the evidence, so it can take one gene or covariate at a time."""
        parts = partial(self.memory.parts, present=patients.present, y=patients.clinical.y)
        nothing = jnp.zeros_like(patients.clinical.y)
        each_gene = (_bounded(patients.z) - self.centre[None]) * self.direction[None, None]
        genes = jax.vmap(lambda one: parts(one, nothing)[0], 2, 2)(each_gene)
        covariates = jax.vmap(lambda one: parts(nothing, one)[1], 2, 2)
        return Parts(
            genes, covariates(self._each_covariate(patients)), *parts(nothing, nothing)[2:]
        )

    def _each_covariate(self, patients: Patients) -> Array:
        standard = self.standardiser.apply(patients.clinical.covariates)
        return standard * self.clinical_direction[None, None]


def _bounded(z: Array) -> Array:
    """Limit what one extreme value can do."""
    return z.clip(-_LIMIT, _LIMIT)


def _centre(features: Array, present: Array) -> Array:
    """Each visit's mean; 0, which is near the mean of all, where too few patients attended."""
    weight = present.astype(features.dtype)
    count = weight.sum(axis=0, keepdims=True)
    return einsum("pv,pvg->vg", jnp.where(count >= FEWEST, divide(weight, count), 0), features)


def _clinical_evidence(covariates: Array, target: Scores) -> tuple[Array, Scores]:
    """The covariates get their own evidence, so that useless ones are ignored as genes are."""
    if not covariates.size:
        return covariates[0, 0], jnp.zeros_like(target)
    lam = jnp.full(1, LAM, target.dtype)
    direction, held_out = fit_evidence(covariates, ~jnp.isnan(target), target, lam)
    return direction[0], held_out[0]
