"""The k-nearest-neighbours rival."""

from typing import Self

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from repjax.methods.base import Cell, Needs, Patients, Rival, Scores, as_rows
from repjax.methods.grid import Axes, Grid
from repjax.solvers.arithmetic import divide, einsum, square_norm
from repjax.solvers.svm.problem import centre

NEIGHBOURS = (3, 5, 8, 10)


class NearestNeighbours(Rival):
    """The mean response of the nearest training samples, from any visit."""

    samples: Float[Array, "sample gene"]  # less their `mean`
    y: Float[Array, " sample"]
    mean: Float[Array, " gene"]
    neighbours: Float[Array, ""]

    _same_in_all_cells = ("samples", "y", "mean")
    default_needs = Needs(genes=False, unlabelled=False, forecast=False)

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        return {"neighbours": NEIGHBOURS}

    @classmethod
    def train(cls, patients: Patients, cell: Cell) -> Self:
        rows, y = as_rows(patients)
        samples, mean = centre(rows, jnp.abs(y))
        return cls(samples, y, mean, cell["neighbours"])

    def classify(self, z: Array) -> Scores:
        """Return the mean response of each sample's nearest labelled training samples."""
        overlap = einsum("pvg,sg->pvs", z - self.mean[None, None], self.samples)
        square_norms = jnp.where(self.y != 0, square_norm(self.samples), jnp.inf)
        most = min(max(NEIGHBOURS), len(self.y))
        # -|z - s|² is 2 z·s - |s|², less a term that is the same for every training sample s.
        _, nearest = lax.top_k(2 * overlap - square_norms[None, None], most)
        counted = jnp.arange(most, dtype=z.dtype) < self.neighbours
        votes = jnp.where(counted[None, None], self.y[nearest], 0)
        return divide(votes.sum(-1), jnp.abs(votes).sum(-1))
