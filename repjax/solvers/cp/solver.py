"""CP from end to end: sweep from each start, revive dead components, and keep the best fit."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.sparse.linalg import cg
from jaxtyping import Bool, Float, Int

from repjax.core.record import pytree
from repjax.solvers.arithmetic import dot, epsilon
from repjax.solvers.batching import if_any
from repjax.solvers.cp import als
from repjax.solvers.cp.factors import from_solver, to_solver
from repjax.solvers.cp.pivoting import solve_free
from repjax.solvers.cp.starts import is_negligible, patient_loadings, revive
from repjax.solvers.cp.tensor import Factor, Tensor, objective
from repjax.solvers.implicit import tangent_of_minimum
from repjax.solvers.loop import iterate
from repjax.solvers.status import Stop, WithStatus, status_of

_MAX_CG_STEPS = 2000


class _CPFields(NamedTuple):
    factors: Any  # `Factors` for three axes, and a plain tuple for any other number
    loss: Float[Array, "*problem"]
    converged: Bool[Array, "*problem"]
    steps: Int[Array, "*problem"]


@pytree
class CPResult(WithStatus, _CPFields):
    """The `factors`, their `loss`, whether they `converged`, and the sweeps (`steps`) taken.

    It is a named tuple. `factors` has a matrix `[size, rank]` for each axis, and is `Factors` if
    there are three. `status` says why the solver stopped, and is no part of the tuple.
    """


@jax.custom_jvp
def solve_cp(
    x: Array, weight: Array, start: tuple[Array, ...], reg: Array, rank: Array, stop: Stop
) -> CPResult:
    """Fit `x`, which has its genes last, with no checks.

    Args:
        weight: 0 at each gap. It has all the axes of `x`, but may have a length of 1 along any.
        start: factors as users have them, or several sets of them along a leading axis. Their
            components past `rank` become zero. If the patients' are all 0, it is a drawn start.
    """
    fit = partial(_fit_from, x, weight, reg, rank, stop)
    if start[0].ndim == 2:
        return fit(start)
    fits = jax.vmap(fit)(start)
    # Several starts often reach one optimum, with the components in another order. Taking the first
    # of them keeps rounding from choosing.
    best = (fits.loss <= jnp.nanmin(fits.loss) * (1 + 10 * als.TOLERANCE)).argmax()
    return jax.tree.map(lambda leaf: leaf[best], fits)


class _Descent(NamedTuple):
    """The factors at which some sweeps ended, and whether to go on with a revived component."""

    factors: tuple[Factor, ...]
    loss: Array
    converged: Array
    steps: Array
    goes_on: Array


def _fit_from(
    x: Array, weight: Array, reg: Array, rank: Array, stop: Stop, start: tuple[Array, ...]
) -> CPResult:
    tensor, most = Tensor.of(x, weight), stop.steps_or(als.MAX_SWEEPS)
    wanted = jnp.arange(start[0].shape[1], dtype=rank.dtype) < rank
    is_drawn = ~start[0].any()
    given = tuple(jnp.where(wanted[:, None], factor, 0) for factor in to_solver(start))
    patient = jnp.where(is_drawn, patient_loadings(tensor, given), given[0])

    def descend(problem: als.Problem, last: _Descent) -> _Descent:
        end = iterate(als.step, als.terminate, problem, als.init(last.factors, last.steps))
        converged = als.has_converged(problem, end)
        dead = wanted & is_negligible(tensor, end.factors, als.TOLERANCE * end.loss)
        is_missed = dead.any() & (end.loss > tensor.rounding)  # or else nothing is left to fit
        has_gained = end.loss < (1 - als.TOLERANCE) * last.loss - tensor.rounding
        goes_on = is_missed & has_gained & converged & (end.steps < most)
        factors = if_any(goes_on, lambda: revive(tensor, end.factors, dead), end.factors)
        return _Descent(factors, end.loss, converged, end.steps, goes_on)

    unknown, no = jnp.full_like(reg, jnp.inf), jnp.bool_(False)
    first = _Descent((patient, *given[1:]), unknown, no, jnp.int32(0), ~no)
    problem = als.Problem(tensor, reg, is_drawn, stop)
    end = iterate(descend, lambda _, descent: ~descent.goes_on, problem, first)

    loss = objective(end.factors, x, weight, reg)  # to more digits than a sweep has
    underflows = (tensor.rounding < jnp.finfo(x.dtype).tiny) & tensor.weighted.any()
    is_finite = jnp.isfinite(loss) & jnp.isfinite(tensor.energy) & ~underflows
    status = status_of(end.converged, is_finite, end.steps >= most)
    return CPResult.of(status, factors=from_solver(end.factors), loss=loss, steps=end.steps)


@solve_cp.defjvp
def _differentiate(primals: tuple, changes: tuple) -> tuple[CPResult, CPResult]:
    """Differentiate the fit, given that the gradient stays 0 along every positive entry."""
    result, (x, weight, _, reg, *_) = solve_cp(*primals), primals
    factors = to_solver(result.factors)
    inputs, moves = (x, weight, reg), (changes[0], changes[1], changes[3])

    def solve(hessian: Callable[[Any], Any], right: tuple[Factor, ...]) -> tuple[Factor, ...]:
        preconditioner = partial(_solve_each_factor, factors, reg)
        return cg(hessian, right, M=preconditioner, tol=10 * epsilon(x), maxiter=_MAX_CG_STEPS)[0]

    free = tuple(factor > 0 for factor in factors)
    move = tangent_of_minimum(jax.grad(objective), factors, free, inputs, moves, solve)
    _, gain = jax.jvp(partial(objective, factors), inputs, moves)  # the factors' move adds nothing
    still = jax.custom_derivatives.zero_from_primal(result)
    return result, still._replace(factors=from_solver(move), loss=gain)


def _solve_each_factor(
    factors: tuple[Factor, ...], reg: Array, gradients: tuple[Factor, ...]
) -> tuple[Factor, ...]:
    """Solve each factor's own least squares, as if the tensor had no gaps."""
    grams = [dot(factor, factor.T) for factor in factors]
    ridge = reg * jnp.eye(len(grams[0]), dtype=reg.dtype)

    def solve(axis: int) -> Factor:
        gram = prod(grams[:axis] + grams[axis + 1 :], start=jnp.ones_like(ridge))
        gram += ridge + 16 * epsilon(gram) * jnp.diag(jnp.diagonal(gram))
        return solve_free(gram[..., None], gradients[axis], factors[axis] > 0)

    return tuple(map(solve, range(len(factors))))
