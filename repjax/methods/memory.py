"""rep-plus's second stage: a logistic model of what is remembered at each visit.

With the genes' evidence e, the covariates' evidence c and the earlier responses y,

    logit P(good at t) = b(t) + ((1 − k) α + k β)ᵀ memories(e) + ((1 − k) δ + k ε) c
                         + γᵀ memories(y),

where k is 1 just after a recorded response, 0 if there was none, and fades in between.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from repjax.methods.base import Scores, earlier
from repjax.solvers.linalg import divide, einsum, square_norm
from repjax.solvers.logistic import solve_logistic

_LATEST_FADE = 0.5  # what is left of a latest value after a visit
_EVIDENCE_FADE, _RESPONSE_FADE = 0.8, 0.5  # and of a mean after the whole course
_PRIOR = 3.0  # the precision of every gain, and of a visit's own intercept
_PRIOR_OF_THE_MEAN = 0.1  # that of the intercept which all visits share
_DOUBT = 0.7  # standard errors of the slope that evidence must beat before it gets any gain
_FEW = 6  # patients, at which that doubles: so few can agree by chance
_SURE = 2.5  # standard errors, at which it halves, so that clear evidence is not shrunk
_GAINS = 6  # α, β, δ and ε, which stay at or above 0
_SUSPICION = (1, 1, 1, 1, 2, 2)  # a few covariates look telling by chance more often than genes do


class Memory(NamedTuple):
    """α and β, δ and ε, γ, b, and how slowly the mean evidence fades."""

    gene_gains: Float[Array, "4"]
    clinical_gains: Float[Array, "2"]
    feedback_gains: Float[Array, "2"]
    intercept: Float[Array, " visit"]
    fade: Float[Array, ""]

    def parts(self, genes: Scores, clinical: Scores, present: Array, y: Scores) -> list[Scores]:
        """The log odds that come from genes, covariates, responses and the visit."""
        pairs = zip(terms(genes, clinical, present, y, self.fade), self[:3], strict=True)
        recalled = [einsum("pvk,k->pv", term, gains) for term, gains in pairs]
        return [*recalled, jnp.broadcast_to(self.intercept, y.shape)]


def recall(values: Scores, known: Array, fade: Array | float) -> tuple[Scores, Scores, Scores]:
    """The latest known value, the mean of all so far, and their freshness. All fade with age."""
    slow = fade ** (1 / max(values.shape[1] - 1, 1))

    def visit(memory: tuple[Array, ...], now: tuple[Array, Array]) -> tuple[tuple, tuple]:
        (latest, total, count, fresh), (value, new) = memory, now
        latest = jnp.where(new, value, _LATEST_FADE * latest)
        fresh = jnp.where(new, 1, slow * fresh)
        total, count = total + jnp.where(new, value, 0), jnp.where(new, count + 1, count)
        return (latest, total, count, fresh), (latest, fresh * divide(total, count), fresh)

    blank = (jnp.zeros_like(values[:, 0]),) * 4
    latest, mean, fresh = lax.scan(visit, blank, (values.T, known.T))[1]
    return latest.T, mean.T, fresh.T


def terms(
    genes: Scores, clinical: Scores, present: Array, y: Scores, fade: Array | float
) -> list[Array]:
    """The features `[patient, visit, term]` from genes, from covariates and from responses.

    Evidence has its own gains while a recorded response is at hand, since it then matters less.
    """
    last, history, informed = recall(earlier(y), earlier(y) != 0, _RESPONSE_FADE)

    def gated(*memories: Scores) -> Array:
        return jnp.stack([gate * m for gate in (1 - informed, informed) for m in memories], -1)

    latest, mean, _ = recall(genes, present, fade)
    return [gated(latest, mean), gated(clinical), jnp.stack([last, history], axis=-1)]


def protocol_views(present: Array, y: Scores) -> tuple[Array, Array]:
    """The samples and the responses that each protocol knows."""
    first, unknown = present & (np.arange(y.shape[1]) == 0)[None], jnp.zeros_like(y)
    return jnp.stack([present, present, first]), jnp.stack([y, unknown, unknown])


def fit(
    genes: Scores, *, clinical: Scores, present: Array, y: Scores, rho: Array
) -> tuple[Memory, Array]:
    """Fit to held-out evidence, with every patient seen once as each protocol would see them."""
    visits, fade = y.shape[1], jnp.asarray(_EVIDENCE_FADE, y.dtype)
    views = protocol_views(present, y)
    *evidence, responses = jax.vmap(terms, (None, None, 0, 0, None))(genes, clinical, *views, fade)
    which_visit = jnp.broadcast_to(jnp.eye(visits, dtype=y.dtype), (3, *y.shape, visits))
    features = jnp.concatenate([*evidence, rho * responses, which_visit], axis=-1)
    labels, prior = jnp.broadcast_to(y, (3, *y.shape)), jnp.asarray(_prior(visits), y.dtype)

    caution = _DOUBT * (1 + (_FEW / y.any(axis=1).sum(dtype=y.dtype).clip(1)) ** 3)

    def regress(doubt: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        fitted = solve_logistic(features.reshape(labels.size, -1), labels.ravel(), prior, doubt)
        residual = labels * jax.nn.sigmoid(-labels * einsum("kpvf,f->kpv", features, fitted[0]))
        slopes = einsum("kpv,kpvf->fp", residual, features[..., :_GAINS])
        error = jnp.sqrt(square_norm(slopes) + 1e-12)
        sureness = jnp.maximum(slopes.sum(axis=1), 0) / (_SURE * error)
        return caution * jnp.asarray(_SUSPICION, y.dtype) * error / (1 + sureness**4), fitted

    # A first fit has no evidence. It shows how much the patients disagree about each gain, which
    # becomes that gain's ℓ1 penalty in the second.
    endless = jnp.full(_GAINS, 1e9, y.dtype)
    _, (weights, converged) = lax.scan(regress, endless, length=2)
    of_genes, of_covariates, of_responses, intercept = jnp.split(
        weights[-1], [4, _GAINS, _GAINS + 2]
    )
    return Memory(of_genes, of_covariates, rho * of_responses, intercept, fade), converged.all()


def _prior(visits: int) -> np.ndarray:
    """The weights' precision. Intercepts vary smoothly about a mean that is nearly free."""
    time = np.linspace(0, 1, visits)
    covariance = np.exp(-2 * np.abs(time[:, None] - time)) / _PRIOR + 1 / _PRIOR_OF_THE_MEAN
    precision = _PRIOR * np.eye(_GAINS + 2 + visits)
    precision[-visits:, -visits:] = np.linalg.inv(covariance)
    return precision
