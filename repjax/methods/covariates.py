"""Standardise the clinical covariates, fill their gaps, and turn them into evidence."""

from statistics import NormalDist
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from repjax.completion.scaling import learn_standard_scaling
from repjax.core.checks import HostOrTraced
from repjax.core.record import exportable
from repjax.methods.base import Scores
from repjax.methods.evidence import Evidence, Values, fit_evidence, standardised
from repjax.methods.relatives import Relatives

_LIMIT = 3.0  # standard deviations, past which a covariate says no more
_ENOUGH_PATIENTS = 10  # with a covariate, for a test among them to be worth making
_KNOTS = np.linspace(-2.5, 2.5, 11)  # the normal scores at which a covariate's quantiles are kept
_LINEAR = 0.93  # a covariate whose correlation with its normal scores is lower counts as skewed
_LAM = 1.0  # the ridge weight of the covariates' regressions
_BY_VISIT = np.array([False, True])  # their two views

Columns = Float[Array, "patient visit covariate"]


def are_common(covariates: HostOrTraced, taken: HostOrTraced) -> HostOrTraced:
    """Return which covariates enough patients have for a test to allow for them.

    Only samples that were `taken[patient, visit]` count. A covariate needs ten of their patients or
    half of them, and at least a tenth.
    """
    having = (taken[..., None] & (covariates == covariates)).any(axis=1).sum(axis=0)
    patients = taken.any(axis=1).sum()
    return ((having >= _ENOUGH_PATIENTS) | (2 * having >= patients)) & (10 * having >= patients)


def has_covariates(covariates: HostOrTraced, taken: HostOrTraced) -> HostOrTraced:
    """Return `[patient, visit]`: whether none of the covariates that `are_common` is missing."""
    rare = ~are_common(covariates, taken)
    return ((covariates == covariates) | rare[None, None]).all(axis=2)


@exportable
class Standardiser(NamedTuple):
    """A scaling of each covariate to standard deviations, or of a skewed one to normal scores.

    On its own scale, a few high values of a skewed covariate would hide the order of all others.

    Attributes:
        mean, deviation: of the training patients.
        quantiles: theirs at each of `_KNOTS`, or all 0 for a covariate that is not skewed.
    """

    mean: Float[Array, " covariate"]
    deviation: Float[Array, " covariate"]
    quantiles: Float[Array, "knot covariate"]

    @classmethod
    def learn(cls, covariates: Columns) -> Self:
        """Learn the scaling from the training patients' covariates, in which NaN is missing."""
        if not covariates.size:
            return cls(
                covariates[0, 0], covariates[0, 0], jnp.zeros((len(_KNOTS), 0), covariates.dtype)
            )
        mean, deviation, _ = learn_standard_scaling(covariates)
        fixed = lax.stop_gradient(covariates)
        shares = jnp.asarray([*map(NormalDist().cdf, _KNOTS)], fixed.dtype)
        quantiles = jnp.nan_to_num(jnp.nanquantile(fixed, shares, axis=(0, 1)))
        scores = jnp.where(jnp.isnan(fixed), fixed, _normal_scores(fixed, quantiles))
        return cls(mean, deviation, jnp.where(are_skewed(fixed, scores)[None], quantiles, 0))

    def apply(self, covariates: Columns) -> Columns:
        """Return the covariates standardised and bounded at ±3. A missing one is typical, or 0.

        Columns beyond those that were learnt, which describe samples, are dropped.
        """
        covariates = covariates[..., : len(self.mean)]
        standard = (covariates - self.mean[None, None]) / self.deviation[None, None]
        is_skewed = (self.quantiles[-1] > self.quantiles[0])[None, None]
        standard = jnp.where(is_skewed, _normal_scores(covariates, self.quantiles), standard)
        return jnp.where(jnp.isnan(covariates), 0, standard).clip(-_LIMIT, _LIMIT)


def are_skewed(covariates: HostOrTraced, normal_scores: HostOrTraced) -> HostOrTraced:
    """Return which columns are far from proportional to their normal scores. Both may have NaN."""
    xp = covariates.__array_namespace__()
    known = covariates == covariates  # false for NaN, in NumPy and JAX alike

    def centred(values: HostOrTraced) -> HostOrTraced:
        values = xp.where(known, values, 0)
        count = known.sum(axis=(0, 1), keepdims=True, dtype=values.dtype).clip(1)
        return xp.where(known, values - values.sum(axis=(0, 1), keepdims=True) / count, 0)

    def total(products: HostOrTraced) -> HostOrTraced:
        return products.sum(axis=(0, 1))

    own, scores = centred(covariates), centred(normal_scores)
    return total(own * scores) < _LINEAR * xp.sqrt(total(own**2)) * xp.sqrt(total(scores**2))


def _normal_scores(covariates: Columns, quantiles: Array) -> Columns:
    """Return each value's normal score, by interpolating between the `quantiles` at `_KNOTS`.

    A value that several quantiles share gets the middle of their knots.
    """
    knots = jnp.asarray(_KNOTS, covariates.dtype)

    def of_column(values: Array, own: Array) -> Array:
        from_below = jnp.interp(values, own, knots)
        from_above = jnp.interp(-values, -own[::-1], knots)
        return (from_below - from_above) / 2

    return jax.vmap(of_column, (2, 1), 2)(jnp.nan_to_num(covariates), quantiles)


@exportable
class Background(NamedTuple):
    """A model of the covariates' evidence: with one effect at all visits, and with one for each.

    They get evidence as genes do, so that useless ones are ignored as useless genes are.
    """

    standardiser: Standardiser
    direction: Float[Array, "view visit covariate"]

    @classmethod
    def learn(cls, covariates: Columns, target: Scores, relatives: Relatives) -> tuple[Self, Array]:
        """Return the fitted model, and its held-out evidence `[view, patient, visit]`."""
        standardiser = Standardiser.learn(covariates)
        patients, visits = target.shape
        if not covariates.size:
            nothing = jnp.zeros((len(_BY_VISIT), patients, visits), target.dtype)
            return cls(standardiser, jnp.zeros((len(_BY_VISIT), visits, 0), target.dtype)), nothing
        values = Values(standardiser.apply(covariates), ~jnp.isnan(target))
        fitted = fit_evidence(
            values, target, jnp.full(1, _LAM, target.dtype), relatives, with_sparse=False
        )
        only_cell = Evidence(fitted.direction[0], fitted.held_out[0])
        direction, held_out = standardised(only_cell, _BY_VISIT, values.known, target, relatives)
        return cls(standardiser, direction), held_out

    def each(self, covariates: Columns) -> Float[Array, "view patient visit covariate"]:
        """Return each covariate's part of the evidence."""
        return self.standardiser.apply(covariates)[None] * self.direction[:, None]
