"""The exact finish of NNLS: least squares in the free variables, until none is worth freeing.

This is the method of Lawson and Hanson (1974), Solving least squares problems, chapter 23. It
orthogonalises the columns, so unlike the normal equations it does not square the condition number.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from repjax.solvers.linalg import divide, epsilon, quotient, times
from repjax.solvers.loop import iterate, repeat, scan
from repjax.solvers.nnls.projected_gradient import Progress
from repjax.solvers.reductions import largest, sums, total
from repjax.solvers.status import Stop

HIDDEN = 1e-3  # of ‖b‖: the most that rounding may hide of a converged residual's excess

Vectors = Float[Array, "vector row"]  # the columns, and then the target or a residual


def compress(columns: Array, target: Array) -> Vectors:
    """The same problem in the span of the columns, so that later steps do not touch every row.

    This is modified Gram-Schmidt. Under a `vmap` over targets, the columns' part runs once.
    """
    if len(target) <= len(columns) + 1:
        return jnp.concatenate([columns, target[None]])

    def project_out(rest: tuple[Array, Array], index: Array) -> tuple[tuple, Array]:
        columns, target = rest
        pivot = columns[index]
        overlap, share = times(columns, pivot), total(target * pivot)
        square = overlap[index]
        columns -= divide(jnp.outer(overlap, pivot), square)
        target -= divide(share * pivot, square)
        return (columns, target), quotient(jnp.append(overlap, share), jnp.sqrt(square), square > 0)

    indices = np.arange(len(columns), dtype=np.uint32)
    (_, outside), along = scan(project_out, (columns, target), indices)
    corner = np.diag(np.arange(len(columns) + 1) == len(columns))
    return jnp.where(corner, jnp.sqrt(total(outside**2)), jnp.pad(along.T, [(0, 0), (0, 1)]))


def orthogonalise(vectors: Vectors, pivots: Array) -> Array:
    """Make unit vectors orthogonal to the `pivots` among them. Each is followed by its mixture."""
    count, length = vectors.shape
    noise = (8 * epsilon(vectors)) ** 2

    def eliminate(index: Array, work: Array) -> Array:
        overlap = times(work[:, :length], work[index, :length])
        others = np.arange(count, dtype=index.dtype) != index
        along = jnp.outer(jnp.where(others, overlap, 0), work[index])
        return work - quotient(along, overlap[index], pivots[index] & (overlap[index] > noise))

    identity = np.eye(count, length + count, length, vectors.dtype)
    return repeat(len(pivots), eliminate, jnp.pad(vectors, [(0, 0), (0, count)]) + identity)


class _Face(NamedTuple):
    work: Array  # the vectors, orthogonalised for the free variables
    x: Array
    free: Array
    optimal: Array
    steps: Array
    done: Array


def minimise(vectors: Vectors, x: Array, free: Array, steps: Array, stop: Stop) -> Progress:
    """From `x`, whose positive variables are `free`. The `vectors` have unit length.

    Each round moves towards the least squares of the free variables. If one of them reaches 0 on
    the way, it is fixed there. Otherwise the variable that gains most is freed, which is a step.
    """
    is_target = np.arange(len(vectors))[:, None] == len(x)

    def apart(work: Array) -> tuple[Array, Array]:
        return work[:, : -len(work)], work[:, -len(work) :]

    def advance(face: _Face) -> _Face:
        # From the residual, so that a free variable which the others make needless stays put.
        residual = vectors[-1] - times(vectors[:-1].T, face.x)
        work = orthogonalise(jnp.where(is_target, residual[None], vectors), face.free)
        rest, mix = apart(work)
        step = -mix[-1, :-1]
        reach = jnp.where(step < 0, face.x / -step, jnp.inf)
        fraction = jnp.minimum(reach.min(), 1)
        arrived, blocked = fraction == 1, (reach <= fraction) & (reach < 1)
        x = jnp.where(blocked, 0, jnp.maximum(face.x + fraction * step, 0))

        gain = _Slopes.of(x, rest).gain(face.free)
        best = largest(gain)
        optimal = arrived & (best <= stop.tol)
        done = optimal | (arrived & (face.steps >= stop.max_steps)) | jnp.isnan(best + fraction)
        frees = arrived & ~done
        free = (face.free & ~blocked) | (frees & (gain == best))
        return _Face(work, x, free, optimal, face.steps + frees.astype(jnp.int32), done)

    no, blank = jnp.bool_(False), jnp.zeros((len(vectors), sum(vectors.shape)), x.dtype)
    end = iterate(advance, _Face(blank, x, free, no, steps, no | (stop.max_steps <= 0)), vectors)
    rest, mix = apart(end.work)  # a problem that waits for its batch finds its last face again
    sure = doubt(end.x, end.free, rest, mix[:-1, :-1]) <= jnp.maximum(HIDDEN, stop.tol)
    return Progress(end.x, end.optimal & sure, end.steps, end.done)


class _Slopes(NamedTuple):
    """What is left of each column beside the free ones, and how it lies to the residual."""

    length: Array
    overlap: Array
    noise: Array  # the rounding in `overlap`
    residual: Array

    @classmethod
    def of(cls, x: Array, rest: Vectors) -> "_Slopes":
        squares, overlap = sums(rest * rest, rest * rest[-1:])
        lengths = jnp.sqrt(squares)
        length, residual = lengths[:-1], lengths[-1]
        noise = 4 * epsilon(x) * (residual + length * (1 + x.max()))
        return cls(length, overlap[:-1], noise, residual)

    def gain(self, free: Array) -> Array:
        """By how much freeing each variable surely shortens the residual."""
        return jnp.where(free, 0, divide(self.overlap - self.noise, self.length))


def doubt(x: Array, free: Array, rest: Vectors, shift: Array) -> Array:
    """By how much the residual may be too long without our seeing it.

    `rest` is orthogonal to the free columns, and `shift[column]` is how `x` moves as that column's
    variable rises. What is left of a column that the free ones nearly span is mostly rounding, and
    may hide a large gain: unless it can go only a short way before it drives one of them to zero.
    """
    length, overlap, noise, residual = _Slopes.of(x, rest)
    way = jnp.where(shift < 0, x[None] / -shift, jnp.inf).min(axis=1)
    hidden = jnp.minimum(divide(overlap + noise, length), way * (length + 4 * epsilon(x)))
    hidden = jnp.minimum(jnp.where(free, 0, hidden).max(), residual)
    return hidden + epsilon(x) * jnp.sqrt(total(x * x))
