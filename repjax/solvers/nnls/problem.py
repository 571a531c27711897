"""An NNLS problem as the solver sees it: columns of length 1, and no more rows than columns."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Bool, Float

from repjax.solvers.arithmetic import divide, norm, peak_scale
from repjax.solvers.linalg import triangularise


class Problem(NamedTuple):
    """Minimise ‖x @ columns - target‖ over x ≥ 0, where the target is no longer than 1.

    Attributes:
        tol: a variable stays at 0 unless it would shorten the residual by more than this.
    """

    columns: Float[Array, "column row"]
    target: Float[Array, " row"]
    tol: Array
    max_steps: Array


class Reduction(NamedTuple):
    """The work on a matrix that all its right-hand sides share.

    No x reaches the part of a target that lies outside the span of the columns. So a tall problem
    is solved in an orthonormal basis of that span, and no step touches every row.

    Attributes:
        columns: of length 1 or 0, in that basis.
        scales: what the given columns were multiplied by.
        project: gives a target's coordinates in that basis.
    """

    columns: Float[Array, "column axis"]
    scales: Float[Array, " column"]
    project: Partial


def reduce(
    columns: Float[Array, "column row"], present: Bool[Array, " row"] | None = None
) -> Reduction:
    """Scale the `present` rows of the columns to length 1, and express them in their own span."""
    if present is not None:
        columns = jnp.where(present[None], columns, 0)
        peak_scales = peak_scale(columns)  # the largest values may have lain in the gaps
        reduction = reduce(columns * peak_scales)
        return reduction._replace(scales=reduction.scales * peak_scales[:, 0])

    columns, scales = normalise(columns)
    if columns.shape[1] <= len(columns):
        return Reduction(columns, scales, Partial(jnp.asarray))
    coordinates, project = triangularise(columns)
    return Reduction(coordinates, scales, project)


def normalise(vectors: Array) -> tuple[Array, Array]:
    """Return vectors of length 1 or 0, and the factors that the given ones were multiplied by."""
    scales = divide(1, norm(vectors))
    return vectors * scales[..., None], scales
