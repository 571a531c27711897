"""EN-LR (Fukushima et al. 2019), as REP's paper describes it."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from repjax.methods.base import Cells, LinearRival, Needs, Patients, as_rows
from repjax.methods.grid import Axes, Grid
from repjax.solvers.loop import scan
from repjax.solvers.svm.family import Family
from repjax.solvers.svm.newton import Path, solve_path

ALPHA = 0.5  # the ℓ1 share of the elastic net


class ElasticNetLogistic(LinearRival):
    """An elastic net over all visits picks the genes, and a logistic regression uses them."""

    log_odds = True
    default_needs = Needs(unlabelled=False, forecast=False)

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        # The paper gives no strengths. From 1 on, no standardised gene can be selected.
        return {"strength": (0.01, 0.03, 0.1, 0.3)}

    @classmethod
    def train_all(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Array]:
        """Select genes by an elastic net of each strength, and refit on them with a light ridge."""
        genes, y = as_rows(patients)
        strength = cells["strength"]

        def fit(kept: Array, penalty: tuple[Array, Array]) -> tuple[Array, Path]:
            lam, l1 = penalty
            path = solve_path(genes, y, lam, family.scaled, kept, l1)
            return path.weights != 0, path

        # The net and the refit are two rounds of one loop, so their solver is compiled once.
        light = jnp.ones_like(strength) / jnp.maximum(jnp.abs(y).sum(), 1)  # scikit-learn's C = 1
        lam = jnp.stack([(1 - ALPHA) * strength, light])
        l1 = jnp.stack([ALPHA * strength, 0 * strength])
        every_gene = jnp.ones((len(strength), genes.shape[1]), bool)
        _, fits = scan(fit, every_gene, (lam, l1))
        return cls(fits.weights[1], fits.bias[1]), fits.converged.all(axis=0)
