"""The stage between completing and training: the samples, in the space that they span.

With more genes than samples, those coordinates have the same inner products as the genes, and are
fewer. A method that needs no more runs on them unchanged, at a cost that genes do not add to.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.completion import Expression, Filled
from repjax.solvers.arithmetic import divide, dot, einsum
from repjax.solvers.linalg import span_of


class Geometry(NamedTuple):
    """The training samples' principal axes are `mixing.T @ centred`."""

    coordinates: Float[Array, "patient visit axis"]
    mean: Float[Array, " gene"]
    centred: Float[Array, "sample gene"]
    mixing: Float[Array, "sample axis"]


def survey(z: Expression, present: Bool[Array, "patient visit"]) -> Geometry:
    """From one Gram matrix of the training samples."""
    weight = present.ravel().astype(z.dtype)
    rows = z.reshape(len(weight), -1)
    mean = dot(divide(weight, weight.sum()), rows)
    centred = rows - mean[None]
    coordinates, mixing, _ = span_of(dot(centred, centred.T), resolution=1)
    return Geometry(coordinates.reshape(*present.shape, -1), mean, centred, mixing)


def place(geometry: Geometry, new: Filled) -> Filled:
    """New patients' coordinates. What lies outside the space meets no weight, so it can go."""
    both = jnp.stack([new.so_far, new.from_first]) - geometry.mean[None, None, None]
    so_far, from_first = dot(
        einsum("kpvg,sg->kpvs", both, geometry.centred), geometry.mixing[None, None]
    )
    return new._replace(so_far=so_far, from_first=from_first)


def in_genes(geometry: Geometry, weights: Float[Array, "cell axis"]) -> Float[Array, "cell gene"]:
    """Weights of the axes, as weights of the genes."""
    return dot(dot(weights, geometry.mixing.T), geometry.centred)
