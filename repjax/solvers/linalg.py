"""Factorisations and linear systems that are safe under `vmap`, and have derivatives everywhere."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_solve
from jax.tree_util import Partial
from jaxtyping import Bool, Float

from repjax.solvers.arithmetic import divide, dot, epsilon, norm, root
from repjax.solvers.implicit import no_derivative
from repjax.solvers.loop import repeat

# Up to this size, a loop in JAX takes a whole batch at once, where LAPACK takes a call for each.
_SMALL = 24


def _serial_on_cpu(call: Callable[..., tuple]) -> Callable[..., tuple[Array, ...]]:
    """Give LAPACK one matrix at a time on a CPU. Every call to it must go through here.

    A batched call can corrupt the heap on hosts with many cores (jax-ml/jax#39292), or wait forever
    for the thread pool that is running it.
    """

    def batched(*matrices: Array) -> tuple:
        return tuple(call(*matrices))

    return partial(lax.platform_dependent, cpu=sequential_vmap(batched), default=batched)


_eigh = _serial_on_cpu(partial(jnp.linalg.eigh, symmetrize_input=False))
_qr = _serial_on_cpu(jnp.linalg.qr)
_householder = _serial_on_cpu(partial(jnp.linalg.qr, mode="raw"))


@_serial_on_cpu
def _apply_reflectors(reflectors: Array, scales: Array, right: Array) -> tuple[Array]:
    return (lax.linalg.ormqr(reflectors, scales, right, transpose=True),)


@_serial_on_cpu
def _solve_by_cholesky(matrix: Array, right: Array) -> tuple[Array]:
    return (cho_solve((lax.linalg.cholesky(matrix, symmetrize_input=False), True), right),)


def gauss_jordan(
    matrix: Float[Array, "size size *#problem"],
    right: Float[Array, "size side *problem"],
    free: Bool[Array, "size *problem"] | None = None,
) -> Float[Array, "size side *problem"]:
    """Solve small positive definite systems for their `free` variables. The others come out as 0.

    Several problems may lie along a last axis of each argument. All arithmetic is then elementwise
    along it, which is faster than the leading axis of a `vmap`.
    """
    size, _, *problems = right.shape
    rows = np.arange(size, dtype=np.uint32).reshape(size, *[1] * (right.ndim - 1))

    def eliminate(index: Array, augmented: Array) -> Array:
        pivot = augmented[index, index]
        pivot = pivot if free is None else jnp.where(free[index], pivot, 0)
        row = divide(augmented[None, index], pivot[None, None])
        return jnp.where(rows == index, row, augmented - augmented[:, index, None] * row)

    augmented = jnp.concatenate([jnp.broadcast_to(matrix, (size, size, *problems)), right], axis=1)
    return repeat(size, eliminate, augmented)[:, size:]


@jax.custom_jvp
def solve(matrix: Float[Array, "size size"], right: Float[Array, "size side"]) -> Array:
    """Solve a positive definite system for each column of `right`."""
    matrix, right = no_derivative((matrix, right))
    if len(matrix) > _SMALL:
        return _solve_by_cholesky(matrix, right)[0]
    return gauss_jordan(matrix, right)


@solve.defjvp
def _differentiate_solve(primals: tuple, changes: tuple) -> tuple[Array, Array]:
    solution = solve(*primals)
    return solution, dot(invert(primals[0]), changes[1] - dot(changes[0], solution))


def invert(matrix: Float[Array, "size size"]) -> Array:
    """Return the inverse of a positive definite matrix."""
    return solve(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


def triangularise(vectors: Float[Array, "vector size"]) -> tuple[Array, Partial]:
    """Express a few long vectors in an orthonormal basis of their span. It has no derivative.

    Returns:
        Their coordinates `[vector, axis]`, and a function that gives those of any other vector.
    """
    if len(vectors) > _SMALL:
        reflectors, scales = _householder(vectors.T)
        return jnp.tril(reflectors[:, : len(vectors)]), Partial(_reflect, reflectors, scales)

    def gram_schmidt(index: Array, basis: Array) -> Array:
        once = vectors[index] - dot(dot(basis, vectors[index]), basis)
        twice = once - dot(dot(basis, once), basis)
        # What shrinks again in the second pass is rounding, within the span (Kahan and Parlett).
        length = norm(twice)
        return basis.at[index].set(divide(twice, jnp.where(length > norm(once) / 2, length, 0)))

    basis = repeat(len(vectors), gram_schmidt, jnp.zeros_like(vectors))
    return dot(vectors, basis.T), Partial(dot, basis)


def _reflect(reflectors: Array, scales: Array, vector: Array) -> Array:
    return _apply_reflectors(reflectors.T, scales, vector[:, None])[0][: len(scales), 0]


@jax.custom_jvp
def eigh(matrix: Array) -> tuple[Array, ...]:
    """Return the rising eigenvalues of a symmetric matrix, and its eigenvectors."""
    return _eigh(no_derivative(matrix))


@eigh.defjvp
def _differentiate_eigh(primals: tuple[Array], changes: tuple[Array]) -> tuple[tuple, tuple]:
    """Differentiate `eigh`, where vectors whose values are equal to rounding do not mix."""
    values, vectors = eigh(*primals)
    turned = dot(vectors.T, dot(changes[0] + changes[0].T, vectors)) / 2
    apart = values[None] - values[:, None]
    apart = jnp.where(jnp.abs(apart) > 64 * epsilon(values) * jnp.abs(values).max(), apart, 0)
    turn = turned * apart * divide(1, apart**2)
    return (values, vectors), (jnp.diagonal(turned), dot(vectors, turn))


@jax.custom_jvp
def qr(matrix: Array) -> tuple[Array, ...]:
    """Return an orthonormal basis of a tall matrix's columns, and their triangular coordinates."""
    return _qr(no_derivative(matrix))


@qr.defjvp
def _differentiate_qr(primals: tuple[Array], changes: tuple[Array]) -> tuple[tuple, tuple]:
    """Differentiate `qr`, holding still the arbitrary axis of a column that earlier ones span."""
    basis, triangle = qr(*primals)
    lengths = jnp.abs(jnp.diagonal(triangle))
    own = lengths > 64 * epsilon(lengths) * lengths.max()
    regular = jnp.where(own[:, None] & own[None], triangle, jnp.eye(len(own), dtype=basis.dtype))
    signs = jnp.sign(jnp.diagonal(regular))[:, None]  # elimination needs positive pivots
    right = jnp.diag(signs[:, 0] * own.astype(basis.dtype))
    inverse = gauss_jordan(signs * regular, right)
    moved = dot(changes[0], inverse)
    within = dot(basis.T, moved)
    spin = jnp.tril(within, -1) - jnp.tril(within, -1).T
    return (basis, triangle), (moved + dot(basis, spin - within), dot(within - spin, triangle))


def span_of(gram: Array, resolution: float) -> tuple[Array, Array, Array]:
    """Return the principal axes of a few long rows, from their Gram matrix.

    Returns:
        The rows' coordinates, and the `mixing` for which the axes are `mixing.T @ rows`. Both are 0
        along an axis whose variance is below `resolution` times its rounding error. The third
        array has the mixtures of the rows that were dropped so.
    """
    values, vectors = eigh(gram)
    lengths = root(jnp.where(values > resolution * epsilon(values) * values[-1], values, 0))[None]
    return vectors * lengths, divide(vectors, lengths), jnp.where(lengths > 0, 0, vectors)
