"""rep-plus's first stage: many values become one number, judged as if each patient were new.

With features F and a target t, both centred within each visit over the samples U that train,

    w = (UᵀU + α I)⁻¹ Uᵀ t,        evidence = F w.

Leaving out patient p needs no new regression. With their rows F_p, their residuals r_p and their
block H_p of the hat matrix, Woodbury's identity gives

    held-out evidence_p = F_p w − F_p (UᵀU + α I)⁻¹ U_pᵀ (I − H_p)⁻¹ r_p.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from repjax.completion.base import FEWEST
from repjax.methods.base import Clinical, Scores
from repjax.solvers.linalg import divide, dot, eigh, einsum, invert, square_norm


class Evidence(NamedTuple):
    """For each `lam`, the weights, and the evidence of a regression without each patient.

    Both are scaled so that this evidence varies by 1 within a visit.
    """

    direction: Float[Array, "cell feature"]
    held_out: Float[Array, "cell patient visit"]


def fit_evidence(
    features: Float[Array, "patient visit feature"],
    present: Bool[Array, "patient visit"],
    target: Scores,
    lam: Float[Array, " cell"],
) -> Evidence:
    """Ridge regression with a free intercept for each visit. `target` is NaN where unknown."""
    trains = present & ~jnp.isnan(target)
    trains &= trains.sum(axis=0, keepdims=True) >= FEWEST
    used = trains.astype(features.dtype)
    share = divide(used, used.sum(axis=0, keepdims=True))
    target = jnp.where(trains, target, 0)
    target = used * (target - jnp.sum(share * target, axis=0, keepdims=True))
    offset = einsum("pv,pvf->vf", share, features)
    every = jnp.where(present[..., None], features - offset[None], 0)
    left, right, variance, to_features = _principal_axes(every, used)
    pull = einsum("pv,pvk->k", target, right)
    # In proportion to the features' total variance, one `lam` suits 50 genes and 20,000.
    scale = jnp.maximum(used.sum() * every.any(axis=(0, 1)).sum(dtype=used.dtype), 1) / 100
    identity = jnp.eye(used.shape[1], dtype=used.dtype)[None]

    def regress(lam: Array) -> Evidence:
        inverse = 1 / (variance + lam * scale)
        fitted = einsum("pvk,k->pv", left, inverse * pull)
        influence = einsum("psk,ptk->pst", left * inverse[None, None], right)
        hat = used[..., None] * (influence + identity * share[:, None])
        undo = jax.vmap(invert)((1 + 1e-5) * identity - hat)
        held_out = fitted - einsum("pst,ptu,pu->ps", influence, undo, target - used * fitted)
        unit = jnp.sqrt(divide(square_norm(held_out).sum(), present.sum(dtype=used.dtype)) + 1e-12)
        direction = to_features(inverse * pull)
        held_out += jnp.where(present, dot(offset, direction)[None], 0)
        return Evidence(direction / unit, held_out / unit)

    return lax.map(regress, lam)


def _principal_axes(
    every: Array, used: Array
) -> tuple[Array, Array, Array, Callable[[Array], Array]]:
    """L, R and d such that F (UᵀU + α I)⁻¹ Uᵀ = L diag(1 / (d + α)) Rᵀ, for any α.

    They come from the Gram matrix of the features or of the samples, whichever is smaller. The
    function turns coefficients of L's columns into weights of the features.
    """
    rows, weight, shape = every.reshape(used.size, -1), used.reshape(-1, 1), (*used.shape, -1)
    if rows.shape[1] <= len(rows):
        variance, axes = eigh(dot((weight * rows).T, rows))
        left = dot(rows, axes)
        return left.reshape(shape), (weight * left).reshape(shape), variance, lambda c: dot(axes, c)
    gram = dot(rows, rows.T) * weight.T
    variance, axes = eigh(weight * gram)
    right = weight * axes
    left = dot(gram, axes)
    return left.reshape(shape), right.reshape(shape), variance, lambda c: dot(dot(right, c), rows)


def target_of(clinical: Clinical) -> Scores:
    """What the evidence learns: the response, graded by its clinical score where there is one.

    The grade is the score's rank, from -1 to 1, so that neither its units nor its outliers count.
    """
    y, severity = clinical.y, clinical.severity
    graded = (y != 0) & ~jnp.isnan(severity)
    values = jnp.where(graded, severity, jnp.inf)
    ordered = jnp.sort(values.ravel())
    places = jnp.searchsorted(ordered, values) + jnp.searchsorted(ordered, values, "right")
    rank = jnp.where(graded, divide(places.astype(y.dtype), graded.sum(dtype=y.dtype)) - 1, 0)
    grade = jnp.where(jnp.sum(rank * y) < 0, -rank, rank)
    return jnp.where(y != 0, jnp.where(graded, grade + y / 2, y), jnp.nan)
