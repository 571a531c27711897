"""EN-LR (Fukushima et al. 2019), as REP's paper describes it."""

import jax.numpy as jnp
from jax import Array

from repjax.baselines.rival import Rival
from repjax.baselines.svm import linear_scores
from repjax.model.protocols import Axes, Scores
from repjax.solvers.classifier import solve_plain
from repjax.solvers.family import Family

ALPHA = 0.5  # the ℓ1 share of the elastic net


class ElasticNetLogistic(Rival):
    """An elastic net over all visits picks the genes, and a logistic regression uses them."""

    log_odds = True

    def axes(self, lam: tuple[float, ...], rho: tuple[float, ...]) -> Axes:
        # The paper gives no strengths. From 1 on, no standardised gene can be selected.
        return {"strength": (0.01, 0.03, 0.1, 0.3)}

    def classify(self, z: Array, y: Array, new_z: Array, *cells: Array) -> Scores:
        (strength,), features, y = cells, z.reshape(y.size, -1), y.ravel()
        net = solve_plain(
            features, y, (1 - ALPHA) * strength, Family("cross-entropy", ALPHA * strength)
        )
        light = jnp.ones_like(strength) / jnp.maximum(jnp.abs(y).sum(), 1)  # scikit-learn's C = 1
        fits = solve_plain(features, y, light, Family("cross-entropy"), support=net.weights != 0)
        return linear_scores(fits, new_z), net.converged & fits.converged
