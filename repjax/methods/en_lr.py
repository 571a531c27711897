"""EN-LR (Fukushima et al. 2019), as REP's paper describes it."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from repjax.methods.base import Cells, Needs, Patients, as_rows
from repjax.methods.grid import Axes, Grid
from repjax.methods.svm import PlainSVM
from repjax.solvers.classifier import SVMResult, solve_from
from repjax.solvers.family import Family
from repjax.solvers.path import solve_path
from repjax.solvers.splitting import Splits

ALPHA = 0.5  # the ℓ1 share of the elastic net


class ElasticNetLogistic(PlainSVM):
    """An elastic net over all visits picks the genes, and a logistic regression uses them."""

    log_odds = True
    default_needs = Needs(unlabelled=False, forecast=False)

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        # The paper gives no strengths. From 1 on, no standardised gene can be selected.
        return {"strength": (0.01, 0.03, 0.1, 0.3)}

    @classmethod
    def cold_start(cls, samples: int, genes: int, dtype: DTypeLike, family: Family) -> Splits:
        return Splits.blank(samples, genes + 1, dtype, is_ridge=False)

    @classmethod
    def train_from(
        cls, starts: Splits | None, patients: Patients, cells: Cells, family: Family
    ) -> tuple[Self, Array, Splits]:
        (genes, y), strength = as_rows(patients), cells["strength"]

        def elastic_net(start: Splits | None, strength: Array) -> tuple[SVMResult, Splits]:
            family = Family("cross-entropy", l1=ALPHA * strength)
            return solve_from(start, genes, y, (1 - ALPHA) * strength, family)

        net, ends = jax.vmap(elastic_net)(starts, strength)
        light = jnp.ones_like(strength) / jnp.maximum(jnp.abs(y).sum(), 1)  # scikit-learn's C = 1
        fits = solve_path(genes, y, light, family.scaled, support=net.weights != 0)
        return cls(fits.weights, fits.bias), net.converged & fits.converged, ends
