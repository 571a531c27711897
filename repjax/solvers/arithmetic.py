"""Products at full precision on every backend, and arithmetic that is safe at 0 and at extremes."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_LARGE = 256  # values

# By default, GPUs multiply float32 in TF32 and TPUs in bfloat16.
einsum = partial(jnp.einsum, precision=lax.Precision.HIGHEST)


def dot(left: Array, right: Array) -> Array:
    """Return `left @ right`."""
    return _at_full_precision(jnp.matmul, left, right)


def dot_rows(vectors: Array, matrix: Array) -> Array:
    """Return `vectors @ matrix.T`, for a few vectors and a large matrix.

    The barrier keeps the matrix on the left of the product. On a CPU, XLA would otherwise transpose
    it at every call, which takes 2 to 3 times as long for 12,800 × 200 or 104 × 12,625.
    """

    def product(vectors: Array, matrix: Array, precision: lax.Precision) -> Array:
        return lax.optimization_barrier(jnp.matmul(matrix, vectors.T, precision=precision)).T

    return _at_full_precision(product, vectors, matrix)


def _at_full_precision(product: Callable[..., Array], left: Array, right: Array) -> Array:
    """Ask for all of a product's digits, but not of a large matrix's with a vector on a CPU.

    A CPU keeps them anyway. Asking makes jaxlib 0.12 sum such a product in plain order, which takes
    7 times as long for a matrix of 400 × 400.
    """
    highest = partial(product, precision=lax.Precision.HIGHEST)
    if sorted([left.ndim, right.ndim]) != [1, 2] or max(left.size, right.size) < _LARGE:
        return highest(left, right)
    plain = partial(product, precision=lax.Precision.DEFAULT)
    return lax.platform_dependent(left, right, cpu=plain, default=highest)


def epsilon(like: Array) -> float:
    """Return the rounding unit of an array's dtype."""
    return float(jnp.finfo(like.dtype).eps)


def divide(top: ArrayLike, bottom: Array) -> Array:
    """Return `top / bottom` where `bottom` is positive and 0 elsewhere, with finite gradients."""
    usable = bottom > 0
    return jnp.where(usable, top / jnp.where(usable, bottom, 1), 0)


def root(values: Array) -> Array:
    """Return the square root of values that may be 0, with finite gradients."""
    return jnp.where(values > 0, jnp.sqrt(jnp.where(values > 0, values, 1)), 0)


def square_norm(vectors: Array) -> Array:
    """Return the sum of squares along the last axis."""
    return jnp.sum(vectors * vectors, axis=-1)


def norm(vectors: Array) -> Array:
    """Return the Euclidean length along the last axis."""
    return jnp.sqrt(square_norm(vectors))


def one_hot(index: Array, count: int) -> Array:
    """Return booleans along a new last axis, true at `index` if that is between 0 and `count`."""
    return jax.nn.one_hot(index, count, dtype=bool)


def peak_scale(values: Array) -> Array:
    """Return the power of two that brings the largest magnitude along the last axis near to 1.

    Multiplying by it rounds nothing, and afterwards no square overflows or vanishes. It keeps the
    last axis, with a length of 1, and has no derivative.
    """
    info = jnp.finfo(values.dtype)
    peak = jnp.abs(lax.stop_gradient(values)).max(axis=-1, keepdims=True)
    peak = jnp.where(peak > 0, peak, 1).clip(4 * info.tiny, 0.25 / info.tiny)
    return lax.reduce_precision(1 / peak, info.nexp, mantissa_bits=0)


def precise_dot(left: Array, right: Array) -> tuple[Array, Array]:
    """Return a dot product as an exact coarse part and a small rest, for sums that cancel."""
    info = jnp.finfo(left.dtype)
    left_top, right_top = (
        lax.reduce_precision(lax.stop_gradient(vector), info.nexp, (info.nmant - 1) // 2)
        for vector in (left, right)
    )
    products = left_top * right_top  # each factor has half of the digits, so nothing rounds
    # Nor does a sum of whole multiples of a power of two, while it fits in the digits.
    unit = lax.reduce_precision(jnp.abs(products).sum(), info.nexp, 0) * (4 * epsilon(left))
    coarse = jnp.round(divide(products, unit)) * unit
    rest = (products - coarse) + left_top * (right - right_top) + (left - left_top) * right
    return coarse.sum(), rest.sum()
