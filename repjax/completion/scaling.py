"""The shift that makes genes non-negative, and the scale that frees results from their units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from repjax.solvers.linalg import divide

_WILD = 5  # times as far from the mean as the median sample is


class Scaling(NamedTuple):
    """Per gene, `z = (x - shift) / scale`. `mean` is the training mean of z."""

    shift: Float[Array, " gene"]
    scale: Float[Array, " gene"]
    mean: Float[Array, " gene"]

    def apply(self, x: Float[Array, "patient visit gene"]) -> Array:
        """From the user's units to the model's. NaN stays NaN, and gets no gradient."""
        gap = jnp.isnan(x)
        z = (jnp.where(gap, 0, x) - self.shift[None, None]) / self.scale[None, None]
        return jnp.where(gap, jnp.nan, z)

    def fill(self, x: Float[Array, "patient visit gene"], z: Array) -> Array:
        """`x` with its gaps taken from `z`. Measured values are kept to the last bit."""
        return jnp.where(jnp.isnan(x), z * self.scale[None, None] + self.shift[None, None], x)

    def centred(self) -> "Scaling":
        """The same scale, with the training mean at 0."""
        return Scaling(self.shift + self.mean * self.scale, self.scale, jnp.zeros_like(self.mean))


def learn_sturdy_scaling(x: Float[Array, "patient visit gene"]) -> Scaling:
    """Mean 0 and deviation 1, but for samples so wild that they would set every gene's unit."""
    plain = learn_scaling(x, scale=True).centred()
    distance = jnp.nanmean(lax.stop_gradient(plain.apply(x)) ** 2, axis=-1)
    wild = distance > _WILD**2 * jnp.nanmedian(distance)
    return lax.cond(
        wild.any(),
        lambda: learn_scaling(jnp.where(wild[..., None], jnp.nan, x), scale=True).centred(),
        lambda: plain,
    )


def tamed(z: Array) -> Array:
    """Standardised values, of which none can move a mean by much."""
    return z.clip(-2 * _WILD, 2 * _WILD)


def learn_scaling(x: Array, scale: bool) -> Scaling:
    """Shift a gene that has negative values by its minimum, and divide it by its deviation."""
    x = x.reshape(-1, x.shape[-1])
    seen = ~jnp.isnan(x)
    count = seen.sum(0, dtype=x.dtype)
    low = jnp.where(count > 0, jnp.where(seen, x, jnp.inf).min(0), 0)
    # Measured from the minimum in units of the range, a constant gene is exactly 0 and no square
    # overflows.
    above = jnp.where(seen, x - low[None], 0)
    extent = above.max(0)
    mean = divide(above.sum(0), count)
    deviations = jnp.where(seen, divide(above - mean[None], extent[None]), 0)
    spread = extent * jnp.sqrt(divide(jnp.sum(deviations**2, axis=0), count))
    # A constant gene has no deviation, so its level serves as its unit.
    unit = jnp.where(spread > 0, spread, jnp.where(low != 0, jnp.abs(low), 1))
    unit = unit if scale else jnp.ones_like(unit)
    return Scaling(jnp.minimum(low, 0), unit, (mean + jnp.maximum(low, 0)) / unit)
