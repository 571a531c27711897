"""Non-negative least squares by accelerated projected gradient, with an exact finish.

Gradient steps (FISTA, of Beck and Teboulle 2009) find which variables are positive, but crawl when
columns are nearly parallel. So they are followed by solving for the positive variables, and a test
of optimality there. With few columns, the `active_set` then finishes exactly. With many, the rounds
are those of `projected_newton`. Where so many columns are correlated too, gradient steps get
nowhere, and `column_updates` takes over.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.core.labels import Matcher
from repjax.core.record import pytree
from repjax.errors import InputError
from repjax.runtime import meshes
from repjax.solvers.linalg import divide, dot, quotient, root, square_norm, times
from repjax.solvers.loop import if_any
from repjax.solvers.nnls import active_set, column_updates, projected_newton
from repjax.solvers.nnls.projected_gradient import STEPS_PER_ROUND, Progress, accelerated_gradient
from repjax.solvers.reductions import largest
from repjax.solvers.status import Status, Stop, WithStatus, status_of, warn_of_status

_MANY = 24  # columns
_WIDEST = 3  # columns for each row, past which their Gram matrix costs more than it saves
_ADVICE = {Status.IMPRECISE: "drop near-duplicate columns"}


class _NNLSFields(NamedTuple):
    x: Float[Array, "*problem column"]
    converged: Bool[Array, "*problem"]
    steps: Int[Array, "*problem"]


@pytree
class NNLSResult(WithStatus, _NNLSFields):
    """The solution `x`, whether it `converged`, and the gradient `steps` taken: a named tuple.

    `status` says why the solver stopped, and is no part of the tuple.
    """


def nnls(
    a: checks.Numbers,
    b: checks.Numbers,
    *,
    mask: ArrayLike | None = None,
    weights: checks.Numbers | None = None,
    tol: ArrayLike | None = None,
    max_steps: ArrayLike | None = None,
) -> NNLSResult:
    """Minimise Σ weights (a x - b)² over x ≥ 0.

    Projected gradient steps find the positive variables, which are then solved for exactly. It has
    converged if the optimality conditions hold to rounding, and rounding can hide no residual that
    is shorter by more than about 10⁻³ ‖b‖. Columns that are dependent to within their rounding
    count as dependent. Past condition numbers near 10⁴, use float64. It has derivatives of any
    order in `a`, `b` and `weights`.

    Args:
        a: `[row, column]`. The columns may have any scales.
        b: `[row]`. A row with a NaN, here or in `a`, is left out.
        mask: `[row]`, false for further rows to leave out.
        weights: `[row]`. A whole number equals so many repeats of the row, and 0 leaves it out.
        tol: stop once no variable at 0 could shorten the residual by more than this share of ‖b‖.
            By default, only rounding is allowed for.
        max_steps: the most steps, each a gradient step or a variable freed; by default 10 to 100
            for each column.

    >>> print(np.asarray(rj.nnls([[1, 1], [0, 1]], [1, 2]).x).round(3))
    [0.  1.5]
    """
    with checks.also_traced() as validity:
        match = Matcher().match
        a = checks.array("a", match("a", a, "row", "column"), "row", "column")
        b, mask, weights = (
            match("b", b, "row"),
            match("mask", mask, "row"),
            match("weights", weights, "row"),
        )
        b, weight = checks.array("b", b, "row", dtype=a.dtype), np.ones(1, a.dtype)
        keep = (
            weight
            if mask is None
            else checks.on_host(checks.array("mask", mask, "row", dtype=a.dtype))
        )
        for name, vector in ("b", b), ("mask", b if mask is None else keep):
            if vector.shape[0] != a.shape[0]:
                raise InputError(f"{name} has {vector.shape[0]} rows, but a has {a.shape[0]}")
        checks.refuse(
            "mask",
            (keep != 0) & (keep != 1),
            "is neither true nor false; to weigh rows, use weights",
        )
        if weights is not None:
            weight = checks.weights("weights", weights, b.shape, a.dtype)
        stop = Stop.checked(tol, max_steps, a.dtype)
    result = _nnls(a, b, keep * weight, stop, validity.valid)
    warn_of_status(result.status, "nnls", _ADVICE)
    return result


@meshes.jit()
def _nnls(a: Array, b: Array, weight: HostOrTraced, stop: Stop, valid: Array | None) -> NNLSResult:
    weight = jnp.where(jnp.isnan(b) | jnp.isnan(a).any(axis=1), 0, weight)
    # In units of their largest values, no square overflows or vanishes.
    both = jnp.where(weight[:, None] > 0, jnp.concatenate([a, b[:, None]], axis=1), 0)
    peaks, heaviest = (
        largest(jnp.abs(lax.stop_gradient(both)), axis=0),
        largest(lax.stop_gradient(weight)),
    )
    both = divide(both, peaks[None])
    both *= root(divide(weight, heaviest))[:, None]
    result = solve_nnls(both[:, :-1].T, both[:, -1], np.ones(a.shape[1], bool), stop, True)
    return result._replace(x=result.x * divide(peaks[-1], peaks[:-1])).unless_invalid(valid)


@partial(jax.custom_jvp, nondiff_argnums=(4,))
def solve_nnls(
    columns: Float[Array, "column row"],
    target: Float[Array, " row"],
    support: HostOrTraced,
    stop: Stop,
    gradient_first: bool,
) -> NNLSResult:
    """`nnls` without the checks. There is no NaN, and x is 0 outside `support`.

    Few columns need no `gradient_first`: the active set alone gives the same answer, and is half as
    much to compile.
    """
    count, tol = len(columns), 0 if stop.tol is None else stop.tol
    if count <= _MANY:
        stop = Stop(tol, stop.steps_or(STEPS_PER_ROUND + 10 * count))
        vectors, lengths = _unit(active_set.compress(columns, target))
        vectors = jnp.where(jnp.append(support, True)[:, None], vectors, 0)
        end = _few_columns(vectors, support, stop, gradient_first)
    else:
        stop = Stop(tol, stop.steps_or(STEPS_PER_ROUND * (3 * count + 10)))
        vectors, lengths = _unit(jnp.concatenate([columns, target[None]]))
        end = _many_columns(jnp.where(support[:, None], vectors[:-1], 0), vectors[-1], stop)
    status = status_of(end.converged, jnp.isfinite(end.x).all(), end.steps >= stop.max_steps)
    return NNLSResult.of(status, x=divide(end.x * lengths[-1], lengths[:-1]), steps=end.steps)


def _unit(vectors: Array) -> tuple[Array, Array]:
    """The vectors with a length of 1, or of 0; and the lengths that they had."""
    lengths = jnp.sqrt(square_norm(lax.stop_gradient(vectors)))
    return quotient(vectors, lengths[:, None], lengths[:, None] > 0), lengths


def _at_zero(columns: Array) -> Progress:
    no = jnp.bool_(False)
    return Progress(jnp.zeros_like(columns[:, 0]), no, jnp.int32(0), no)


def _few_columns(vectors: Array, support: Array, stop: Stop, gradient_first: bool) -> Progress:
    columns, target = vectors[:-1], vectors[-1]
    start = _at_zero(columns)
    if not gradient_first:
        return active_set.minimise(vectors, start.x, support, start.steps, stop)
    x, steps = accelerated_gradient(dot(columns, columns.T), times(columns, target), start, stop)
    return active_set.minimise(vectors, x, x > 0, steps, stop)


def _many_columns(columns: Array, target: Array, stop: Stop) -> Progress:
    rough = start = _at_zero(columns)
    if len(columns) <= _WIDEST * len(target):
        by_newton = partial(projected_newton.minimise, columns, target, start, stop)
        rough = if_any(projected_newton.suits(columns), by_newton, start)
    unsure = ~rough.converged & (rough.steps < stop.max_steps)
    return if_any(unsure, partial(column_updates.minimise, columns, target, rough, stop), rough)


@solve_nnls.defjvp
def _differentiate(
    gradient_first: bool, primals: tuple, changes: tuple
) -> tuple[NNLSResult, NNLSResult]:
    """The gradient of the loss stays zero along the positive variables."""
    result = solve_nnls(*primals, gradient_first)
    free, (columns, lengths) = result.x > 0, _unit(primals[0])
    _, pull = jax.jvp(lambda c, t: dot(c, t - dot(result.x, c)), primals[:2], changes[:2])
    # The inverse of the free columns' Gram matrix is mixᵀ diag(1 / |basis|²) mix.
    basis, mix = jnp.split(active_set.orthogonalise(columns, free), [columns.shape[1]], axis=1)
    mix = divide(mix, lengths[None])
    change = dot(dot(mix, pull) * divide(free.astype(mix.dtype), square_norm(basis)), mix)
    return result, jax.custom_derivatives.zero_from_primal(result)._replace(x=change)
