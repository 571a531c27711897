"""rep-plus's units: genes with mean 0 and deviation 1, which no wild sample can set."""

import jax.numpy as jnp
from jax import Array, lax

from repjax.completion.expression import Expression
from repjax.functional import Scaling, learn_scaling, scale
from repjax.solvers.batching import if_any

_WILD = 5  # times as far from the mean as the median sample is


def learn_robust_scaling(x: Expression) -> Scaling:
    """Return the scaling that standardises the genes, learnt without the outlying samples.

    Such a sample is so far out that it would set every gene's unit.
    """
    plain = learn_standard_scaling(x)
    distance = jnp.nanmean(lax.stop_gradient(scale(x.mT, plain).mT) ** 2, axis=-1)
    wild = distance > _WILD**2 * jnp.nanmedian(distance)
    return if_any(
        wild.any(), lambda: learn_standard_scaling(jnp.where(wild[..., None], jnp.nan, x)), plain
    )


def winsorised(z: Array) -> Array:
    """Clip standardised values, so that none can move a mean by much."""
    return z.clip(-2 * _WILD, 2 * _WILD)


def learn_standard_scaling(x: Array) -> Scaling:
    """Return the scaling to mean 0 and deviation 1 for each column of `x[patient, visit, :]`."""
    shift, deviation, mean = learn_scaling(x.mT)
    return Scaling(shift + mean * deviation, deviation, jnp.zeros_like(mean))
