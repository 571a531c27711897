"""The baseline that uses no genes, which a method must beat to show that genes help."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from repjax.completion import Blank
from repjax.methods import memory
from repjax.methods.base import Cells, Method, Needs, Patients, Scores
from repjax.methods.covariates import Background
from repjax.methods.evidence import target_of
from repjax.methods.grid import Axes, Grid
from repjax.methods.memory import Memory
from repjax.methods.relatives import Relatives
from repjax.methods.rep_plus import LAM, RHO
from repjax.solvers.svm.family import Family


class NoGenes(Method):
    """A logistic model of the visit, the covariates and the known responses: rep-plus, blind."""

    background: Background
    memory: Memory

    log_odds = uses_covariates = graded = True
    default_needs = Needs(Blank)

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        return {"lam": (LAM,), "rho": (RHO,)}

    @classmethod
    def train_all(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Array]:
        """Fit rep-plus's logistic model with no view of the genes, in its one cell."""
        _, present, clinical = patients
        target = target_of(clinical)
        relatives = Relatives.of(clinical.group)
        background, evidence = Background.learn(clinical.covariates, target, relatives)
        fitted = memory.fit(evidence[:0], evidence, present, clinical, cells["rho"][0])
        return jax.tree.map(lambda a: a[None], (cls(background, fitted.memory), fitted.converged))

    def score(self, patients: Patients, protocol: Array) -> Scores:
        evidence = self.background.each(patients.clinical.covariates).sum(axis=-1)
        parts = self.memory.parts(evidence[:0], evidence, patients.present, patients.clinical.y)
        return jnp.stack(parts).sum(axis=0)
