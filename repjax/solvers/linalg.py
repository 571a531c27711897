"""Linear algebra that behaves the same on every backend."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

_LARGE = 2**22  # values; XLA copies a product's right side, which past this size leaves the cache

# By default, GPUs multiply float32 in TF32 and TPUs in bfloat16.
dot = partial(jnp.matmul, precision=lax.Precision.HIGHEST)
einsum = partial(jnp.einsum, precision=lax.Precision.HIGHEST)


def _serial_on_cpu(factorise: Callable[[Array], tuple]) -> Callable[[Array], tuple[Array, ...]]:
    """Batched LAPACK calls corrupt the heap on hosts with many cores (jax-ml/jax#39292)."""

    def batched(matrix: Array) -> tuple:
        return tuple(factorise(matrix))

    return partial(lax.platform_dependent, cpu=sequential_vmap(batched), default=batched)


eigh = _serial_on_cpu(jnp.linalg.eigh)
qr = _serial_on_cpu(jnp.linalg.qr)


def divide(top: ArrayLike, bottom: Array) -> Array:
    """`top / bottom` where `bottom` is positive and 0 elsewhere, with finite gradients."""
    usable = bottom > 0
    return jnp.where(usable, top / jnp.where(usable, bottom, 1), 0)


def square_norm(vectors: Array) -> Array:
    """The sum of squares along the last axis."""
    return jnp.sum(vectors * vectors, axis=-1)


def norm(vectors: Array) -> Array:
    """The length along the last axis, safe from overflow and underflow of the squares."""
    peak = jnp.max(jnp.abs(vectors), axis=-1, keepdims=True)
    return peak[..., 0] * jnp.sqrt(square_norm(divide(vectors, peak)))


def epsilon(like: Array) -> float:
    """The rounding unit of an array's dtype."""
    return float(jnp.finfo(like.dtype).eps)


def precise_dot(left: Array, right: Array) -> tuple[Array, Array]:
    """Two vectors' product as an exact coarse part and a small rest, for sums that will cancel."""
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


def _against_rows(matrix: Array, vectors: Array) -> Array:
    flat = vectors.reshape(-1, vectors.shape[-1])
    whole_registers = jnp.pad(flat, [(0, -len(flat) % 8 if len(flat) > 4 else 0), (0, 0)])
    product = lax.optimization_barrier(dot(matrix, whole_registers.T))
    return product.T[: len(flat)].reshape(*vectors.shape[:-1], len(matrix))


@custom_vmap
def against_rows(matrix: Array, vectors: Array) -> Array:
    """`vectors @ matrix.T`, for a few vectors and a large matrix. It has no reverse derivative.

    Left to itself XLA transposes the matrix, which takes up to 15 times as long as the product.
    """
    return _against_rows(matrix, vectors)


@against_rows.def_vmap
def _in_batch(size: int, batched: list[bool], matrix: Array, vectors: Array) -> tuple[Array, bool]:
    if not batched[0]:  # the vectors of all problems then share one pass
        return against_rows(matrix, vectors), True
    return jax.vmap(_against_rows, (0, 0 if batched[1] else None))(matrix, vectors), True


class Table(NamedTuple):
    """A matrix that is multiplied from both sides by a few vectors at a time.

    It has at least one of its two layouts. A product that runs along stored rows is the faster.
    """

    matrix: Array | None
    transposed: Array | None = None

    @classmethod
    def for_loop(cls, matrix: Array) -> Self:
        """With its long axis contiguous; and on a CPU, a large one with the other axis too."""
        rows, columns = matrix.shape
        both = matrix.size > _LARGE and jax.default_backend() == "cpu"
        return cls(  # the barriers stop XLA from folding a transpose back into the products
            lax.optimization_barrier(matrix) if both or rows <= columns else None,
            lax.optimization_barrier(matrix.T) if both or rows > columns else None,
        )

    def over_rows(self, vectors: Array) -> Array:
        """`vectors @ matrix`."""
        if self.transposed is None:
            return dot(vectors, cast(Array, self.matrix))
        return against_rows(self.transposed, vectors)

    def over_columns(self, vectors: Array) -> Array:
        """`vectors @ matrix.T`."""
        return Table(self.transposed, self.matrix).over_rows(vectors)


def invert(matrix: Array) -> Array:
    """The inverse of a small positive definite matrix, by Gauss-Jordan sweeps and no LAPACK."""
    size = len(matrix)

    def eliminate(index: int, work: Array) -> Array:
        row = work[index] / work[index, index]
        return (work - jnp.outer(work[:, index], row)).at[index].set(row)

    work = jnp.concatenate([matrix, jnp.eye(size, dtype=matrix.dtype)], axis=1)
    return lax.fori_loop(0, size, eliminate, work)[:, size:]


@jax.custom_jvp
def invert_large(matrix: Array) -> Array:
    """The inverse of a positive definite matrix, from its Cholesky factor."""
    (root,) = _inverse_root(matrix)
    return dot(root.T, root)


@invert_large.defjvp
def _differentiate_inverse(primals: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    inverse = invert_large(*primals)
    return inverse, -dot(inverse, dot(changes[0], inverse))


@_serial_on_cpu
def _inverse_root(matrix: Array) -> tuple[Array]:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return (solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True),)


def solve_large(matrix: Array, right: Array) -> Array:
    """The solutions of a positive definite system, for each column of `right`."""
    (root,) = _root(matrix)
    half = solve_triangular(root, right, lower=True)
    return solve_triangular(root, half, lower=True, trans="T")


@_serial_on_cpu
def _root(matrix: Array) -> tuple[Array]:
    return (lax.linalg.cholesky(matrix, symmetrize_input=False),)
