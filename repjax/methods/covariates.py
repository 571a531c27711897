"""Clinical variables, on one scale and with no gaps."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from repjax.completion.scaling import learn_scaling

_LIMIT = 3.0  # standard deviations, past which a covariate says no more


class Standardiser(NamedTuple):
    """The training patients' mean and standard deviation of each covariate."""

    mean: Float[Array, " covariate"]
    deviation: Float[Array, " covariate"]

    @classmethod
    def learn(cls, covariates: Float[Array, "patient visit covariate"]) -> Self:
        if not covariates.size:
            return cls(covariates[0, 0], covariates[0, 0])
        return cls(*learn_scaling(covariates, scale=True).centred()[:2])

    def apply(self, covariates: Float[Array, "patient visit covariate"]) -> Array:
        """A missing value counts as the mean. Further columns, which are of depth, are dropped."""
        covariates = covariates[..., : len(self.mean)]
        standard = (covariates - self.mean[None, None]) / self.deviation[None, None]
        return jnp.where(jnp.isnan(covariates), 0, standard).clip(-_LIMIT, _LIMIT)
