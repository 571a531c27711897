"""A wide cohort's samples, in the space that its training samples span.

With more genes than samples, those coordinates have the same inner products as the genes, and are
fewer. A method that needs no more runs on them unchanged, at a cost that genes do not add to.
Arrays have a leading axis of settings, as in `fold.py`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.completion import Expression, Filled
from repjax.runtime import compiling
from repjax.solvers.arithmetic import divide, dot, einsum
from repjax.solvers.batching import map_leading_axis
from repjax.solvers.linalg import span_of

Present = Bool[Array, "patient visit"]


class Projected(NamedTuple):
    """Coordinates along the training samples' principal axes, which are `mixing.T @ centred`."""

    z: Float[Array, "#setting patient visit axis"]
    new: Filled
    mixing: Float[Array, "#setting sample axis"]


@compiling.jit(0)
def project(width: int, z: Array, present: Present, new: Filled) -> Projected:
    """Find the axes from one Gram matrix of the training samples, and place the new ones on them.

    What lies outside the span meets no weight, so it can go.
    """

    def axes_of(z: Expression) -> tuple[Array, Array]:
        """Return the training samples' coordinates, and the `mixing` that defines the axes."""
        centred, _ = _centred(z, present)
        coordinates, mixing, _ = span_of(dot(centred, centred.T), resolution=1)
        return coordinates.reshape(*present.shape, -1), mixing

    def place(z: Expression, mixing: Array, new: Filled) -> Filled:
        """Return the new patients with coordinates on those axes in place of their genes."""
        centred, mean = _centred(z, present)
        both = jnp.stack([new.so_far, new.from_first])
        products = einsum("ng,sg->ns", both.reshape(-1, len(mean)) - mean[None], centred)
        so_far, from_first = dot(products, mixing).reshape(*both.shape[:-1], -1)
        return new._replace(so_far=so_far, from_first=from_first)

    coordinates, mixing = map_leading_axis(axes_of, z, width=width)
    return Projected(coordinates, map_leading_axis(place, z, mixing, new, width=width), mixing)


@compiling.jit(0)
def to_genes(
    width: int, z: Array, present: Present, mixing: Array, weights: Array
) -> Float[Array, "#setting cell gene"]:
    """Turn weights of the axes that `project` found into weights of the genes."""

    def turn(z: Expression, mixing: Array, weights: Float[Array, "cell axis"]) -> Array:
        return dot(dot(weights, mixing.T), _centred(z, present)[0])

    return map_leading_axis(turn, z, mixing, weights, width=width)


def _centred(z: Expression, present: Present) -> tuple[Float[Array, "sample gene"], Array]:
    """Return the samples less the mean of those that are present, and that mean."""
    weight = present.ravel().astype(z.dtype)
    rows = z.reshape(len(weight), -1)
    mean = dot(divide(weight, weight.sum()), rows)
    return rows - mean[None], mean
