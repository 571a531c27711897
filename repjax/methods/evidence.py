"""rep-plus's first stage: in each view, many values become one number for each sample.

That number is the sample's evidence. A training patient's is held out: it comes from weights that
were learnt without them, so it is as good as a new patient's will be, and no better.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from repjax.completion.base import FEWEST
from repjax.methods.base import Clinical, Scores
from repjax.methods.regressions import TrainingSet, Weights, ridge, sparse
from repjax.methods.relatives import Relatives
from repjax.solvers.arithmetic import divide, einsum, square_norm

_NEAR = 0.15  # of the course: the width of the Gaussian by which neighbouring visits count


class Values(NamedTuple):
    """The features that a view reads. They are 0 in a sample that is not `known`."""

    features: Float[Array, "patient visit feature"]
    known: Bool[Array, "patient visit"]


class Evidence(NamedTuple):
    """Each view's weights, and its held-out evidence of the training patients."""

    direction: Float[Array, "*cell view visit feature"]
    held_out: Float[Array, "*cell view patient visit"]


def fit_evidence(
    values: Values, target: Scores, lam: Array, relatives: Relatives, with_sparse: bool
) -> Evidence:
    """Regress `target` on the features, and return each view's weights and held-out evidence.

    There is a cell for each `lam`. The views with one direction for all visits come first, and then
    those with one for each visit. Each of the two is a ridge regression, followed by a sparse one
    if `with_sparse`. `target` is NaN where it is unknown.
    """
    whole, by_visit = training_sets(values, target)
    mean = einsum("pv,pvf->vf", whole.share, values.features)

    def evidence(weights: Weights, features: Array, mean: Array) -> tuple[Array, Array]:
        """Return one regression's direction at each visit, and its held-out evidence.

        A patient has a part in the mean, so only what they add to it meets their own weights.
        """
        own = einsum("pvf,pf->pv", features - mean[None], weights.without)
        direction = jnp.broadcast_to(weights.of_all, mean.shape)
        return direction, own + einsum("vf,f->v", mean, weights.of_all)[None]

    def regress(training: TrainingSet, features: Array, mean: Array) -> Evidence:
        """Return one training set's ridge view, and its sparse one if wanted, for each `lam`."""
        with_lam: Callable[[Array], Weights] = ridge(training, relatives)
        views = [lax.map(lambda lam: evidence(with_lam(lam), features, mean), lam)]
        if with_sparse:
            once = evidence(sparse(training, relatives), features, mean)
            views.append(jax.tree.map(lambda a: jnp.broadcast_to(a, (len(lam), *a.shape)), once))
        return Evidence(*(jnp.stack(part, axis=1) for part in zip(*views, strict=True)))

    shared = regress(whole, values.features, mean)
    alone = by_visit, values.features.swapaxes(0, 1)[:, :, None], mean[:, None]
    each = lax.map(lambda one: regress(*one), alone)
    direction = jnp.moveaxis(each.direction[..., 0, :], 0, 2)
    held_out = jnp.moveaxis(each.held_out[..., 0], 0, 3)
    held_out = jnp.concatenate([shared.held_out, held_out], axis=1)
    return Evidence(
        jnp.concatenate([shared.direction, direction], axis=1),
        jnp.where(values.known[None, None], held_out, 0),
    )


def training_sets(values: Values, target: Scores) -> tuple[TrainingSet, TrainingSet]:
    """Return the training set of all visits together, and each visit's along a leading axis.

    In a visit's own set, a sample is averaged with its patient's neighbouring ones, which matters
    if visits are many. A visit needs a few patients on each side, or its weights would be
    somebody's own sample.
    """
    whole = TrainingSet.of(values.features, target, values.known & ~jnp.isnan(target))
    time = np.linspace(0, 1, target.shape[1])
    nearness = np.exp(-(((time[:, None] - time) / _NEAR) ** 2) / 2).astype(target.dtype)
    weight = nearness[None] * jnp.sign(whole.share)[:, None]
    smooth = einsum("pst,ptf->spf", divide(weight, weight.sum(-1, keepdims=True)), whole.features)
    fewer = jnp.minimum(jnp.sum(whole.target > 0, axis=0), jnp.sum(whole.target < 0, axis=0))
    trains = (whole.share > 0) & (fewer >= FEWEST)[None]
    return whole, jax.vmap(TrainingSet.of)(
        smooth[:, :, None], target.T[..., None], trains.T[..., None]
    )


def standardised(
    evidence: Evidence, by_visit: np.ndarray, present: Array, target: Scores, relatives: Relatives
) -> Evidence:
    """Return one cell's evidence, scaled to a variance of 1 in each view.

    In a view that is `by_visit`, a visit first counts by how well its evidence held for the other
    patients: by its slope, less one standard error. A visit with no signal then adds no noise.
    """
    direction, held_out = evidence
    _, target, share = TrainingSet.of(held_out[0, ..., None], target, present & ~jnp.isnan(target))
    agreement = held_out * target[None]
    surplus = agreement.sum(axis=1) - jnp.sqrt(relatives.sum_of_squares(agreement.mT) + 1e-24)
    squares = square_norm((held_out * jnp.sign(share)[None]).mT)
    trust = divide(jnp.maximum(surplus, 0), squares)
    others_surplus = surplus[:, None] - relatives.total(agreement, axis=1)
    others_trust = divide(jnp.maximum(others_surplus, 0), squares[:, None])
    held_out *= jnp.where(by_visit[:, None, None], others_trust, 1)
    direction *= jnp.where(by_visit[:, None], trust, 1)[..., None]

    centred = held_out - jnp.sum(share[None] * held_out, axis=1, keepdims=True)
    variance = divide(
        square_norm(centred * present[None].astype(share.dtype)).sum(axis=1),
        present.sum(dtype=share.dtype),
    )
    unit = jnp.sqrt(variance + 1e-12)[:, None, None]
    return Evidence(direction / unit, held_out / unit)


def target_of(clinical: Clinical) -> Scores:
    """Return the regressions' target: the response, graded by its clinical score if it has one.

    The grade is the score's rank, from -1 to 1, so that neither its units nor its outliers count.
    The target is NaN where the response is unknown.
    """
    y, severity = clinical.y, clinical.severity
    graded = (y != 0) & ~jnp.isnan(severity)
    values = jnp.where(graded, severity, jnp.inf)
    ordered = jnp.sort(values.ravel())
    places = jnp.searchsorted(ordered, values) + jnp.searchsorted(ordered, values, "right")
    rank = jnp.where(graded, divide(places.astype(y.dtype), graded.sum(dtype=y.dtype)) - 1, 0)
    grade = jnp.where(jnp.sum(rank * y) < 0, -rank, rank)
    return jnp.where(y != 0, jnp.where(graded, grade + y / 2, y), jnp.nan)
