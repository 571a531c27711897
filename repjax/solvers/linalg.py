"""Linear algebra that behaves the same on every backend."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from repjax.solvers.guard import no_derivative
from repjax.solvers.loop import repeat
from repjax.solvers.reductions import sums, total

_SMALL, _CACHED = 4096, 2**16  # values
_LARGE = 2**22  # values; XLA copies a product's right side, which past this size leaves the cache

# By default, GPUs multiply float32 in TF32 and TPUs in bfloat16.
dot = partial(jnp.matmul, precision=lax.Precision.HIGHEST)
einsum = partial(jnp.einsum, precision=lax.Precision.HIGHEST)


def _serial_on_cpu(call: Callable[..., tuple]) -> Callable[..., tuple[Array, ...]]:
    """On a CPU, give LAPACK one matrix at a time. Every call to it must go through here.

    A batched call can corrupt the heap on hosts with many cores (jax-ml/jax#39292), or wait forever
    for the thread pool that is running it.
    """

    def batched(*matrices: Array) -> tuple:
        return tuple(call(*matrices))

    return partial(lax.platform_dependent, cpu=sequential_vmap(batched), default=batched)


@jax.custom_jvp
def eigh(matrix: Array) -> tuple[Array, ...]:
    """The rising eigenvalues of a symmetric matrix, and its eigenvectors."""
    return _eigh(no_derivative(matrix))


@eigh.defjvp
def _differentiate_eigh(primals: tuple[Array], changes: tuple[Array]) -> tuple[tuple, tuple]:
    """Eigenvectors whose values are equal to rounding do not turn towards each other."""
    values, vectors = eigh(*primals)
    turned = dot(vectors.T, dot(changes[0] + changes[0].T, vectors)) / 2
    apart = values[None] - values[:, None]
    apart = jnp.where(jnp.abs(apart) > 64 * epsilon(values) * jnp.abs(values).max(), apart, 0)
    turn = turned * apart * divide(1, apart**2)
    return (values, vectors), (jnp.diagonal(turned), dot(vectors, turn))


@jax.custom_jvp
def qr(matrix: Array) -> tuple[Array, ...]:
    """An orthonormal basis of a tall matrix's columns, and their triangular coordinates in it."""
    return _qr(no_derivative(matrix))


@qr.defjvp
def _differentiate_qr(primals: tuple[Array], changes: tuple[Array]) -> tuple[tuple, tuple]:
    """A column that the earlier ones span has an arbitrary axis, which is held still."""
    basis, triangle = qr(*primals)
    lengths = jnp.abs(jnp.diagonal(triangle))
    own = lengths > 64 * epsilon(lengths) * lengths.max()
    regular = jnp.where(own[:, None] & own[None], triangle, jnp.eye(len(own), dtype=basis.dtype))
    signs = jnp.sign(jnp.diagonal(regular))  # with positive pivots, elimination inverts it too
    moved = dot(
        changes[0], invert(signs[:, None] * regular) * (signs * own.astype(basis.dtype))[None]
    )
    within = dot(basis.T, moved)
    spin = jnp.tril(within, -1) - jnp.tril(within, -1).T
    return (basis, triangle), (moved + dot(basis, spin - within), dot(within - spin, triangle))


_eigh, _qr = (
    _serial_on_cpu(partial(jnp.linalg.eigh, symmetrize_input=False)),
    _serial_on_cpu(jnp.linalg.qr),
)


def times(matrix: Array, vector: Array) -> Array:
    """`matrix @ vector`, quicker to compile if small. A derivative's rule must use `dot`."""
    return total(matrix * vector[None]) if matrix.size <= _SMALL else dot(matrix, vector)


def weighted_rows(weight: Array, rows: Array) -> Array:
    """`weight @ rows`, over all axes of `weight`. It is quicker to compile if it fits the cache."""
    weight, matrix = weight.ravel(), rows.reshape(weight.size, rows.shape[-1])
    if matrix.size <= _CACHED:
        return total(weight[:, None] * matrix, axis=0)
    # Two equal rows: XLA would fuse a product of one with the matrix's source, which is slower.
    return dot(jnp.stack([weight, weight]), matrix).max(axis=0)


def divide(top: ArrayLike, bottom: Array) -> Array:
    """`top / bottom` where `bottom` is positive and 0 elsewhere, with finite gradients."""
    usable = bottom > 0
    return jnp.where(usable, top / jnp.where(usable, bottom, 1), 0)


def quotient(top: Array, bottom: Array, usable: Array) -> Array:
    """`top / bottom` where that is `usable` and 0 elsewhere, for a `top` that is finite.

    XLA gives the reciprocals of a smaller `bottom` a kernel of their own, which only a large `top`
    repays. For a small one, a test that changes no value gives the divisor the shape of `top`.
    """
    usable = usable & (top == top) if top.size <= _SMALL else usable
    return top / jnp.where(usable, bottom, jnp.inf)


def root(values: Array) -> Array:
    """The square root of values that may be 0, with finite gradients."""
    return jnp.where(values > 0, jnp.sqrt(jnp.where(values > 0, values, 1)), 0)


def square_norm(vectors: Array) -> Array:
    """The sum of squares along the last axis."""
    return total(vectors * vectors)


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
    unit = lax.reduce_precision(total(jnp.abs(products)), info.nexp, 0) * (4 * epsilon(left))
    coarse = jnp.round(divide(products, unit)) * unit
    rest = (products - coarse) + left_top * (right - right_top) + (left - left_top) * right
    return cast(tuple[Array, Array], sums(coarse, rest))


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
        """A matrix for many products, with its long axis contiguous.

        A small one is kept in the other layout too. So is a large one on a CPU.
        """
        rows, columns = matrix.shape
        both = matrix.size <= _CACHED or (matrix.size > _LARGE and jax.default_backend() == "cpu")
        return cls(  # the barriers stop XLA from folding a transpose back into the products
            lax.optimization_barrier(matrix) if both or rows <= columns else None,
            lax.optimization_barrier(matrix.T) if both or rows > columns else None,
        )

    def over_rows(self, vectors: Array) -> Array:
        """`vectors @ matrix`."""
        if self.matrix is not None and (self.transposed is None or self.matrix.size <= _CACHED):
            return dot(vectors, self.matrix)
        return against_rows(cast(Array, self.transposed), vectors)

    def over_columns(self, vectors: Array) -> Array:
        """`vectors @ matrix.T`."""
        return Table(self.transposed, self.matrix).over_rows(vectors)


@jax.custom_jvp
def invert_large(matrix: Array) -> Array:
    """The inverse of a positive definite matrix, from its Cholesky factor."""
    (half,) = _inverse_root(no_derivative(matrix))
    return dot(half.T, half)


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
    return solve_factored(cholesky(matrix)[0], right)[0]


@_serial_on_cpu
def cholesky(matrix: Array) -> tuple[Array]:
    """The lower triangular factor of a positive definite matrix."""
    return (lax.linalg.cholesky(matrix, symmetrize_input=False),)


@_serial_on_cpu
def solve_factored(factor: Array, right: Array) -> tuple[Array]:
    """The solution of the system that has this `cholesky` factor."""
    half = solve_triangular(factor, right, lower=True)
    return (solve_triangular(factor, half, lower=True, trans="T"),)


def invert(matrix: Array) -> Array:
    """The inverse of a small positive definite matrix, with no LAPACK."""
    identity, free = jnp.eye(len(matrix), dtype=matrix.dtype), jnp.ones((len(matrix), 1), bool)
    return gauss_jordan(matrix[..., None], identity[..., None], free)[..., 0]


def gauss_jordan(gram: Array, right: Array, free: Array) -> Array:
    """Solve small positive definite systems for their `free` variables. The others come out as 0.

    Problems lie along the last axis of each argument, so that all arithmetic is elementwise.
    """
    size, count = free.shape

    def eliminate(index: Array, work: Array) -> Array:
        here = (np.arange(size, dtype=index.dtype) == index)[:, None, None]
        row, pivot = work[None, index], work[None, None, index, index]
        multiple = jnp.where(here, 1, -work[:, index, None]) * row
        usable = free[None, None, index] & (pivot > 0)
        return jnp.where(here, 0, work) + quotient(multiple, pivot, usable)

    work = jnp.concatenate([jnp.broadcast_to(gram, (size, size, count)), right], axis=1)
    return repeat(size, eliminate, work)[:, size:]
