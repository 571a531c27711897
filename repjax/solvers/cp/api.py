"""The public `cp_als`: its checks, its starts, and its warning of lost components."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from repjax.core import checks
from repjax.core.containers import axes_of
from repjax.core.labels import Matcher
from repjax.errors import ConvergenceWarning, InputError
from repjax.runtime import limits, meshes
from repjax.runtime.compiling import opaque
from repjax.solvers.cp.factors import Factors, as_factors, to_solver
from repjax.solvers.cp.solver import CPResult, solve_cp
from repjax.solvers.cp.starts import draw_start
from repjax.solvers.cp.tensor import reconstruct
from repjax.solvers.status import Status, Stop, warn_of_status

REG = 0.1
_EXPLAINED = 1e-5  # of Σ x²: with less than this left over, no component is missed
_ADVICE = {Status.MAX_STEPS: "lower the rank, or raise reg"}


def cp_als(
    x: ArrayLike,
    rank: ArrayLike,
    *,
    max_rank: int | None = None,
    reg: ArrayLike = REG,
    weights: ArrayLike | None = None,
    key: Array | None = None,
    init: Sequence[Any] | None = None,
    starts: int = 1,
    tol: ArrayLike | None = None,
    max_steps: ArrayLike | None = None,
) -> CPResult:
    """Minimise Σ weights (x - ⟦A, B, …⟧)² + reg (‖A‖² + ‖B‖² + …) over A, B, … ≥ 0.

    There is a factor for each axis of `x`, so for a matrix this is non-negative matrix
    factorisation. The sum runs over the measured cells. The problem is not convex: the result is a
    stationary point, and the start chooses which. `x` is taken as it is, with no shift or scaling.
    The factors and the loss have derivatives of any order in `x`, `weights` and `reg`.

    It takes sweeps of alternating least squares. A component that falls to zero restarts from the
    worst-fitted sample, for as long as that lowers the loss. So one that is zero in the result did
    not repay its `reg`, and a warning says so.

    Args:
        x: an array with two or more axes, such as `[patient, gene, visit]`; NaN where missing.
        rank: the number of components.
        max_rank: the width of the factors, whose components past `rank` are 0. With it, `rank` may
            be traced.
        reg: the ridge weight, at least 0.
        weights: of the cells, broadcast against `x`. A weight of 0 is a gap. Weights that are the
            same all along the second axis, such as a fold's `[patient, 1, 1]`, cost least.
        key: a JAX random key for a random start; None is a fixed one.
        init: factors to start from instead, such as those of a similar problem, or TensorLy's pair
            of weights and factors. If they have fewer components than `rank`, the others are added
            one by one, each where the fit is worst. A first factor of zeros is set from the data.
        starts: how many starts to try, of which the first to reach the lowest loss is returned.
            The first is that of `key` or `init`, and the others are random.
        tol: it has converged when a sweep gains less than this share of the loss. The default is
            10⁻⁶. In float64 it then goes on to 10⁻¹⁹, for up to 1,000 sweeps, and a small tensor
            in float32 to 10⁻⁷, for up to 100.
        max_steps: the most sweeps from each start, by default 5,000.

    >>> patient, gene, visit = rj.cp_als(np.random.default_rng(0).random((6, 5, 4)), 2).factors
    >>> gene.shape
    (5, 2)
    """
    with checks.also_traced() as validity:
        matcher = Matcher()
        x, weight, axes = _checked_cells(matcher, x, weights)
        rank, width = checks.rank(rank, max_rank)
        count = checks.count("starts", starts)
        shape = x.shape[0], *x.shape[2:], x.shape[1]
        refuse_too_large(width, shape, x.dtype)
        reg = checks.scalar("reg", reg, x.dtype, zero_ok=True)
        stop = Stop.checked(tol, max_steps, x.dtype)
        key = checks.random_key(key)
        if init is None:
            start = draw_start(key, width, shape, x.dtype)
        else:
            start = _checked_start(matcher, init, x, axes, width)
    if count > 1:
        # The first start's components use the key folded with their indices, so avoid those.
        keys = jax.random.split(jax.random.fold_in(key, 2**31), count - 1)
        drawn = [draw_start(own, width, shape, x.dtype) for own in keys]
        start = jax.tree.map(lambda *each: jnp.stack(each), start, *drawn)

    result = _cp_als(x, weight, start, reg, rank, stop, validity.valid)
    warn_of_status(result.status, "cp_als", _ADVICE)
    is_known = not checks.is_traced(result) and result.converged
    if is_known and float(reg) > 0 and _lacks_a_component(result.factors, rank, x, weight):
        size = np.nanmedian(np.abs(np.asarray(x)[np.asarray(x) != 0]))
        remedy = f", whose median size is {size:.2g}: lower reg, or scale the data up"
        warn_of_lost_components(result.factors[1], rank, reg, remedy, stacklevel=2)
    return result


@meshes.jit()
def _cp_als(
    x: Array,
    weight: Array,
    start: tuple[Array, ...],
    reg: Array,
    rank: Array,
    stop: Stop,
    valid: Array | None,
) -> CPResult:
    x, weight = (jnp.moveaxis(opaque(cells), 1, -1) for cells in (x, weight))
    return solve_cp(x, weight, start, reg, rank, stop).unless_invalid(valid)


def refuse_too_large(rank: int, shape: tuple[int, ...], dtype: DTypeLike) -> None:
    """Refuse a rank whose Gram matrices cannot fit in memory. `shape` has the genes last."""
    need = 4 * rank**2 * sum(shape[:-1]) * np.dtype(dtype).itemsize
    if need > 2**30 and need > (memory := limits.host_memory()):
        raise InputError(
            f"rank {rank:,} needs over {limits.format_bytes(need)} of memory, and there is "
            f"{limits.format_bytes(memory)}: lower the rank"
        )


def warn_of_lost_components(factor: Any, rank: Any, reg: Any, remedy: str, stacklevel: int) -> None:
    """Warn if some of a factor's `rank` columns are zero."""
    if lost := int(rank) - np.any(np.asarray(factor), axis=0).sum():
        warnings.warn(
            f"{lost} of the {rank} components are zero, since they do not repay reg={float(reg):g} "
            f"at the scale of these values{remedy}",
            ConvergenceWarning,
            stacklevel=stacklevel + 1,
        )


def _lacks_a_component(factors: Sequence[Array], rank: Any, x: Array, weight: Any) -> bool:
    """Return whether a component is zero although the others fall short of the data."""
    if np.any(np.asarray(factors[1]), axis=0).sum() == rank:
        return False
    values = np.where(weight > 0, np.asarray(x, float), 0)
    fitted = np.moveaxis(np.asarray(reconstruct(to_solver(factors))), -1, 1)
    shortfall = (values - fitted).clip(0)
    return np.sum(weight * shortfall**2) > _EXPLAINED * np.sum(weight * values**2)


def _checked_cells(matcher: Matcher, x: Any, weights: Any) -> tuple[Array, Any, Sequence[str]]:
    """Return the tensor, its cells' weights with 0 for each gap, and the names of its axes."""
    match, labelled = matcher.match, axes_of(x)
    x = checks.floats_in_range("x", match("x", x, *_axis_names(len(labelled) if labelled else 3)))
    if x.ndim < 2:
        raise InputError(f"x must have two or more axes, not shape {x.shape}")
    axes = _axis_names(x.ndim)
    x = checks.array("x", x, *axes)

    values = checks.on_host(x)
    seen = values == values
    if not checks.is_traced(seen):  # along an axis on which the gaps agree, one index serves
        for axis in range(seen.ndim):
            first = seen.take([0], axis)
            seen = first if (seen == first).all() else seen
    weight = seen.astype(x.dtype)
    if weights is not None:
        weight = weight * checks.weights(
            "weights", match("weights", weights, *axes), x.shape, x.dtype
        )
    return x, weight, axes


def _axis_names(count: int) -> Sequence[str]:
    names = {2: ("row", "column"), 3: Factors._fields}
    return names.get(count) or [f"axis{place}" for place in range(count)]


def _checked_start(
    matcher: Matcher, init: Any, x: Array, axes: Sequence[str], width: int
) -> tuple[Array, ...]:
    """Return a user's start with `width` columns. Those that it lacks are dead components."""
    scales = None
    if hasattr(init, "weights") and hasattr(init, "factors"):
        scales, init = init.weights, init.factors
    elif isinstance(init, tuple | list) and len(init) == 2 and _is_vector(init[0]):
        scales, init = init
    if not isinstance(init, tuple | list) or len(init) != x.ndim:
        raise InputError(
            f"init must be {x.ndim} factors, one for each of [{', '.join(axes)}], "
            "such as a result's .factors"
        )

    factors = [
        checks.floats(
            f"init.{axis}", matcher.match(f"init.{axis}", given, axis, "component"), x.dtype
        )
        for axis, given in zip(axes, init, strict=True)
    ]
    columns = min(factors[0].shape[-1], width) if factors[0].ndim == 2 else width
    for axis, factor, size in zip(axes, factors, x.shape, strict=True):
        if factor.shape != (size, columns):
            raise InputError(
                f"init.{axis} must have the shape [{axis}, rank] = {size, columns}, "
                f"not {factor.shape}; all its factors may have fewer columns"
            )
        checks.refuse(f"init.{axis}", ~(checks.on_host(factor) >= 0), "is negative or NaN")
    if scales is not None:
        factors[0] *= checks.weights("init's weights", scales, (1, columns), x.dtype)
    return as_factors([jnp.pad(factor, [(0, 0), (0, width - columns)]) for factor in factors])


def _is_vector(value: Any) -> bool:
    """Return whether this can be TensorLy's weights, which are one number each, or None."""
    return value is None or checks.floats("init[0]", value).ndim == 1
