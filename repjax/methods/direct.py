"""The strongest simple rival: one logistic regression per protocol, with no recursion."""

from typing import Self

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from repjax.core.protocols import FORECAST, OBSERVED, PROTOCOLS
from repjax.methods.base import Cells, Method, Needs, Patients, Scores, last_response
from repjax.methods.covariates import Standardiser
from repjax.methods.grid import Axes, Grid
from repjax.solvers.arithmetic import einsum
from repjax.solvers.svm.family import Family
from repjax.solvers.svm.newton import Path, solve_path

# These scale the few terms that are not genes, so that the ridge touches them less.
_UNSHRUNK, _CLINICAL = 10, 3


class Direct(Method):
    """Ridge logistic regression on whatever the protocol knows, from the completed genes."""

    weights: Float[Array, "protocol feature"]
    bias: Float[Array, " protocol"]
    standardiser: Standardiser

    log_odds = uses_covariates = True
    _same_in_all_cells = ("standardiser",)
    default_needs = Needs(genes=False, forecast=False)

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        return {"lam": grid.lam}

    @classmethod
    def train_all(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Array]:
        """Fit one logistic regression for each protocol, along the path of `lam`."""
        y = patients.clinical.y
        standardiser = Standardiser.learn(patients.clinical.covariates)

        def fit(protocol: Array) -> Path:
            rows = _features(patients, standardiser, protocol).reshape(y.size, -1)
            return solve_path(rows, y.ravel(), cells["lam"], family.scaled)

        fits = lax.map(fit, jnp.arange(len(PROTOCOLS)))
        learnt = cls(fits.weights.swapaxes(0, 1), fits.bias.T, standardiser)
        return learnt, fits.converged.all(axis=0)

    def score(self, patients: Patients, protocol: Array) -> Scores:
        features = _features(patients, self.standardiser, protocol)
        return einsum("pvf,f->pv", features, self.weights[protocol]) + self.bias[protocol]


def _features(patients: Patients, standardiser: Standardiser, protocol: Array) -> Array:
    """Return the regression's features `[patient, visit, feature]` under one protocol.

    They are this visit's genes, their running mean, the covariates, the visit, and the last
    response.

    Only `observed` has the response, and `forecast` has the first visit's values alone.
    """
    z, y = patients.z, patients.clinical.y
    visits = y.shape[1]
    forecast = protocol == FORECAST
    covariates = standardiser.apply(patients.clinical.covariates)
    so_far = jnp.tri(visits, dtype=z.dtype)
    running = einsum("tv,pvg->ptg", so_far / so_far.sum(axis=1, keepdims=True), z)
    parts = [
        jnp.where(forecast, z[:, :1], z),
        jnp.where(forecast, 0, running),
        _CLINICAL * jnp.where(forecast, covariates[:, :1], covariates),
        _UNSHRUNK * jnp.broadcast_to(jnp.eye(visits, dtype=z.dtype), (*y.shape, visits)),
        _UNSHRUNK * jnp.where(protocol == OBSERVED, last_response(y), 0)[..., None],
    ]
    return jnp.concatenate(parts, axis=-1)
