"""Patients who are alike, such as siblings, and who must therefore be left out together."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from repjax.solvers.arithmetic import dot


class Relatives(NamedTuple):
    """The patients' groups, as a matrix that sums over each.

    Attributes:
        same: 1 for two patients of one group, or else 0. None if all patients are independent.
    """

    same: Float[Array, "patient patient"] | None = None

    @classmethod
    def of(cls, group: Float[Array, " patient"] | None) -> Self:
        """Build the matrix from each patient's group. A patient whose group is NaN stands alone."""
        if group is None:
            return cls()
        same = (group[:, None] == group[None]) | jnp.eye(len(group), dtype=bool)
        return cls(same.astype(group.dtype))

    def total(self, values: Array, axis: int = 0) -> Array:
        """Return for each patient along `axis` the sum of `values` over their group."""
        if self.same is None:
            return values
        moved = jnp.moveaxis(values, axis, 0)
        summed = dot(self.same, moved.reshape(len(moved), -1))
        return jnp.moveaxis(summed.reshape(moved.shape), 0, axis)

    def groups(self, counted: Float[Array, " patient"]) -> Array:
        """Return how many groups have a patient whose entry in `counted` is 1."""
        return jnp.sum(counted if self.same is None else counted / self.total(counted).clip(1))

    def sum_of_squares(self, values: Float[Array, "... patient"]) -> Array:
        """Return the sum of the groups' squared totals, along the last axis.

        That estimates the variance of the grand total, if its mean is 0.
        """
        return jnp.sum(values * self.total(values, -1), axis=-1).clip(0)


UNRELATED = Relatives()
