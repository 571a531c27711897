"""Expression with gaps, and what is known of where they lie."""

from dataclasses import field, replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from repjax import functional
from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.core.record import STATIC, Record
from repjax.functional import Scaling

Expression = Float[Array, "patient visit gene"]


class Measured(Record):
    """Expression `[patient, visit, gene]`, with NaN for its gaps.

    Attributes:
        whole_samples: whether each sample is known to be complete or absent. One gene then speaks
            for all, which spares most of the work of filling.
        weight: as how many copies each patient counts in training; None for one each.
    """

    values: HostOrTraced
    whole_samples: bool = field(default=False, metadata=STATIC)
    weight: Float[Array, " patient"] | None = None

    @classmethod
    def of(cls, values: HostOrTraced) -> Self:
        """Wrap the values, and find out whether their samples are whole, unless they are traced."""
        known = checks.concrete(values)
        whole_samples = known is not None and checks.is_all_or_none(np.isnan(known))
        return cls(values, whole_samples)

    def weighted(self, weight: Array | None) -> Self:
        """Return the patients with these weights. Those of weight 0 lose all their values."""
        if weight is None:
            return self
        values = jnp.where(weight[:, None, None] > 0, self.values, jnp.nan)
        return replace(self, values=values, weight=weight)

    @property
    def gaps(self) -> Float[Array, "patient visit #gene"]:
        """The values of as few genes as show where the gaps are: one for whole samples, or all."""
        return self.values[..., :1] if self.whole_samples else self.values

    @property
    def seen(self) -> Bool[Array, "patient visit #gene"]:
        """The mask of the values that were measured."""
        return self.gaps == self.gaps

    @property
    def attended(self) -> Bool[Array, "patient visit"]:
        """The mask of the visits that have a sample."""
        return attended(self.gaps)

    def scaled(self, scaling: Scaling) -> Self:
        """Return the expression in the units of a model's `scaling`."""
        return replace(self, values=functional.scale(self.values.mT, scaling).mT)

    def restored(self, z: Expression, scaling: Scaling) -> Float[Array, "patient gene visit"]:
        """Return the expression in the user's units and axes, with its gaps taken from `z`.

        `z` is in the units of `scaling`. Measured values stay exactly as they are.
        """
        x = self.values.mT
        return jnp.where(jnp.isnan(x), functional.unscale(z.mT, scaling), x)


def attended(x: HostOrTraced) -> HostOrTraced:
    """Return whether any gene was measured in each sample of `x[patient, visit, gene]`.

    A NumPy array stays on the host.
    """
    return (x == x).any(axis=-1)
