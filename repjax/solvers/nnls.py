"""Non-negative least squares by accelerated projected gradient, with an exact finish.

Gradient steps find which variables are positive, but crawl when columns are nearly parallel. So
each round ends by solving exactly for the positive variables, and tests optimality there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from repjax.core import checks
from repjax.errors import InputError
from repjax.solvers.linalg import divide, dot, epsilon, norm, square_norm
from repjax.solvers.loop import iterate

_STEPS_PER_ROUND = 32
_DOUBT = 1e-3  # of ‖b‖: the most that rounding may hide of a converged residual's excess


class NNLSResult(NamedTuple):
    """The solution `x`, whether it `converged`, and the gradient `steps` taken."""

    x: Float[Array, " column"]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def nnls(a: checks.Numbers, b: checks.Numbers, *, mask: ArrayLike | None = None) -> NNLSResult:
    """Minimise ‖a x - b‖² over x ≥ 0. Differentiable in `a` and `b`.

    Projected gradient steps find the positive variables, which are then solved for exactly. It has
    converged if the optimality conditions hold to rounding, and rounding can hide no residual that
    is shorter by more than about 10⁻³ ‖b‖. Columns that are dependent to within their rounding
    count as dependent. Past condition numbers near 10⁴, use float64.

    Args:
        a: `[row, column]`. The columns may have any scales.
        b: `[row]`. A row with a NaN, here or in `a`, is left out.
        mask: `[row]`, false for further rows to leave out.

    >>> print(np.asarray(rj.nnls([[1, 1], [0, 1]], [1, 2]).x).round(3))
    [0.  1.5]
    """
    a = checks.array("a", a, "row", "column")
    b = checks.array("b", b, "row", dtype=a.dtype)
    keep = jnp.ones_like(b) if mask is None else checks.array("mask", mask, "row")
    for name, vector in ("b", b), ("mask", keep):
        if len(vector) != len(a):
            raise InputError(f"{name} has {len(vector)} rows, but a has {len(a)}")
    result = solve_nnls(a, b, keep)
    checks.warn_unconverged(result.converged, "nnls", "drop near-duplicate columns or use float64")
    return result


@jax.jit
def solve_nnls(a: Array, b: Array, mask: Array) -> NNLSResult:
    """`nnls` without the checks."""
    keep = mask.astype(bool) & ~jnp.isnan(b) & ~jnp.isnan(a).any(axis=1)
    stacked = jnp.where(keep[None], jnp.concatenate([a.T, b[None]]), 0)
    lengths = lax.stop_gradient(norm(stacked))
    stacked = divide(stacked, lengths[:, None])
    result = _solve_unit(stacked[:-1], stacked[-1])
    return result._replace(x=result.x * divide(lengths[-1], lengths[:-1]))


class _State(NamedTuple):
    x: Array
    entering: Array  # the zero variable whose release would gain most
    converged: Array
    steps: Array
    done: Array


@jax.custom_jvp
def _solve_unit(columns: Array, target: Array) -> NNLSResult:
    """NNLS with `columns[column, row]` and `target` of unit length."""
    size = len(columns)
    stacked = _compress(jnp.concatenate([columns, target[None]]))
    columns, target = stacked[:-1], stacked[-1]
    gram, correlation = dot(columns, columns.T), dot(columns, target)

    def advance(state: _State) -> _State:
        x = _accelerated_gradient(gram, correlation, state.x)
        x, _, gain, doubt, _ = _minimise_on_face(columns, target, x, (x > 0) | state.entering)
        optimal = jnp.all(gain <= 0)
        steps = state.steps + _STEPS_PER_ROUND
        exhausted = steps >= _STEPS_PER_ROUND * (3 * size + 10)
        entering = (gain > 0) & (gain == gain.max())
        return _State(x, entering, optimal & (doubt <= _DOUBT), steps, optimal | exhausted)

    no = jnp.bool_(False)
    start = _State(jnp.zeros_like(correlation), jnp.zeros(size, bool), no, jnp.int32(0), no)
    end = iterate(advance, start)
    return NNLSResult(end.x, end.converged, end.steps)


@_solve_unit.defjvp
def _differentiate(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[NNLSResult, NNLSResult]:
    """The gradient of the loss stays zero along the positive variables."""
    result = _solve_unit(*primals)
    free = result.x > 0
    _, pull = jax.jvp(lambda c, t: dot(c, t - dot(result.x, c)), primals, tangents)
    # The inverse of the free columns' Gram matrix is mixᵀ diag(1 / |basis|²) mix.
    basis, mix = _orthogonalise(primals[0], free)
    change = dot(dot(mix, pull) * divide(free.astype(mix.dtype), square_norm(basis)), mix)
    none = jax.custom_derivatives.zero_from_primal(result)
    return result, none._replace(x=change)


def _compress(vectors: Array) -> Array:
    """Coordinates of `vectors` in their own span, so that later steps do not touch every row."""
    if vectors.shape[1] <= len(vectors):
        return vectors

    def project_out(rest: Array, index: Array) -> tuple[Array, Array]:
        unit = divide(rest[index], jnp.sqrt(square_norm(rest[index])))
        along = dot(rest, unit)
        return rest - jnp.outer(along, unit), along

    return lax.scan(project_out, vectors, jnp.arange(len(vectors)))[1].T


def _accelerated_gradient(gram: Array, correlation: Array, x: Array) -> Array:
    """FISTA, restarted whenever the momentum points uphill."""
    step_size = divide(1, jnp.abs(gram).sum(axis=1))  # Gershgorin: a safe step for each variable

    def step(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, ahead, age = carry
        new = jnp.maximum(ahead + step_size * (correlation - dot(gram, ahead)), 0)
        age = jnp.where(jnp.sum((new - ahead) * (new - x)) < 0, 0, age + 1)
        return new, new + age / (age + 3) * (new - x), age

    return lax.fori_loop(0, _STEPS_PER_ROUND, step, (x, x, jnp.zeros((), x.dtype)))[0]


def _orthogonalise(vectors: Array, pivots: Array) -> tuple[Array, Array]:
    """Make every vector orthogonal to the `pivots` among them; also return the mixing matrix.

    Unlike the normal equations, this does not square the condition number.
    """
    count, length = vectors.shape
    noise = (8 * epsilon(vectors)) ** 2

    def eliminate(index: int, work: Array) -> Array:
        overlap = dot(work[:, :length], work[index, :length])
        usable = pivots[index] & (overlap[index] > noise) & (jnp.arange(count) != index)
        return work - jnp.outer(jnp.where(usable, divide(overlap, overlap[index]), 0), work[index])

    work = jnp.concatenate([vectors, jnp.eye(count, dtype=vectors.dtype)], axis=1)
    work = lax.fori_loop(0, count, eliminate, work)
    return work[:, :length], work[:, length:]


class _Face(NamedTuple):
    x: Array
    free: Array
    gain: Array  # by how much releasing a variable surely shortens the residual
    doubt: Array  # by how much the residual may be too long without our seeing it
    done: Array


def _minimise_on_face(columns: Array, target: Array, x: Array, free: Array) -> _Face:
    """Least squares in the `free` variables, fixing each at zero that would turn negative.

    If no gain is positive there, the optimality conditions hold to rounding.
    """

    def advance(face: _Face) -> _Face:
        x, free = face.x, face.free
        vectors = jnp.concatenate([columns, (target - dot(x, columns))[None]])
        rest, mix = _orthogonalise(vectors, jnp.append(free, False))
        step = -mix[-1, :-1]
        reach = jnp.where(step < 0, divide(x, -step), jnp.inf)
        fraction = jnp.minimum(reach.min(), 1)
        blocked = (reach <= fraction) & (reach < 1)
        x = jnp.where(blocked, 0, jnp.maximum(x + fraction * step, 0))
        return _Face(x, free & ~blocked, *_prospects(x, free, rest, mix), ~blocked.any())

    return iterate(
        advance, _Face(x, free, jnp.zeros_like(x), jnp.zeros_like(x[0]), jnp.bool_(False))
    )


def _prospects(x: Array, free: Array, rest: Array, mix: Array) -> tuple[Array, Array]:
    """A face's gains and doubt, from the columns and the residual orthogonal to the free ones."""
    lengths = jnp.sqrt(square_norm(rest))
    length, residual, overlap = lengths[:-1], lengths[-1], dot(rest[:-1], rest[-1])
    noise = 4 * epsilon(x) * (residual + length * (1 + x.max()))
    gain = jnp.where(free, 0, divide(overlap - noise, length))
    # What is left of a column that the free ones nearly span is mostly rounding, and may hide a
    # large gain: unless it can go only a short way before it drives one of them to zero.
    shift = mix[:-1, :-1]
    way = jnp.where(shift < 0, divide(x[None], -shift), jnp.inf).min(axis=1)
    hidden = jnp.minimum(divide(overlap + noise, length), way * (length + 4 * epsilon(x)))
    hidden = jnp.minimum(jnp.where(free, 0, hidden).max(), residual)
    return gain, hidden + epsilon(x) * jnp.sqrt(square_norm(x))
