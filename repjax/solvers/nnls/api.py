"""The public `nnls`: it checks its arguments, weighs the rows, and maps over right-hand sides."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from repjax.core import checks
from repjax.core.labels import Matcher
from repjax.errors import InputError
from repjax.runtime import meshes
from repjax.runtime.compiling import opaque
from repjax.solvers.arithmetic import peak_scale, root
from repjax.solvers.nnls.solver import NNLSResult, rescale, solve_nnls
from repjax.solvers.status import Status, Stop, warn_of_status

_ADVICE = {Status.IMPRECISE: "drop near-duplicate columns"}


def nnls(
    a: checks.Numbers,
    b: checks.Numbers,
    *,
    mask: ArrayLike | None = None,
    weights: checks.Numbers | None = None,
    tol: ArrayLike | None = None,
    max_steps: ArrayLike | None = None,
) -> NNLSResult:
    """Minimise Σ weights (a x - b)² over x ≥ 0, for one right-hand side or many.

    Projected gradient steps find the positive variables, and an active set finishes exactly. It has
    converged if duality proves that no residual is shorter by more than 10⁻³ ‖b‖; as a rule, it is
    then right to rounding. Columns that are dependent to within their rounding count as dependent.
    Past condition numbers near 10⁴, use float64. It has derivatives of any order in `a`, `b` and
    `weights`.

    Args:
        a: `[row, column]`. The columns may have any scales.
        b: `[row]`, or `[row, side]`. The sides share the work on `a`, as they do under a `vmap`
            over `b`. A NaN leaves its row out: of that side, or of all if it is in `a`.
        mask: `[row]`, false for further rows to leave out.
        weights: `[row]`, for all sides. A whole number equals so many repeats of the row, and 0
            leaves it out. For weights that differ by side, use `vmap`.
        tol: stop once no variable at 0 could shorten the residual by more than this share of ‖b‖.
            It loosens the proof alike. By default, only rounding is allowed for.
        max_steps: the most steps, each a gradient step or a change of the free variables; by
            default 100 for each column.

    Returns:
        `x[column]`, or `x[column, side]` with `converged`, `steps` and `status` for each side.

    >>> print(np.asarray(rj.nnls([[1, 1], [0, 1]], [1, 2]).x).round(3))
    [0.  1.5]
    """
    with checks.also_traced() as validity:
        match = Matcher().match
        a = checks.floats_in_range("a", match("a", a, "row", "column"))
        a = checks.array("a", a, "row", "column")
        b = checks.floats_in_range("b", match("b", b, "row", "side"), a.dtype)
        b = checks.array("b", b, *(("row", "side") if b.ndim > 1 else ("row",)), dtype=a.dtype)
        _refuse_other_rows("b", b, a)
        weight = np.ones(1, a.dtype)
        if mask is not None:
            weight = checks.on_host(
                checks.array("mask", match("mask", mask, "row"), "row", dtype=a.dtype)
            )
            _refuse_other_rows("mask", weight, a)
            cause = "is neither true nor false; to weigh rows, use weights"
            checks.refuse("mask", (weight != 0) & (weight != 1), cause)
        if weights is not None:
            weights = match("weights", weights, "row")
            weight = weight * checks.weights("weights", weights, a.shape[:1], a.dtype)
        stop = Stop.checked(tol, max_steps, a.dtype)
    may_have_gaps = checks.is_traced(b) or bool(np.isnan(b).any())
    result = _nnls(may_have_gaps, a, b, weight, stop, validity.valid)
    warn_of_status(result.status, "nnls", _ADVICE)
    return result


def _refuse_other_rows(name: str, values: Array | np.ndarray, a: Array) -> None:
    if values.shape[0] != a.shape[0]:
        raise InputError(f"{name} has {values.shape[0]} rows, but a has {a.shape[0]}")


@meshes.jit(0)
def _nnls(
    may_have_gaps: bool,
    a: Array,
    b: Array,
    weight: checks.HostOrTraced,
    stop: Stop,
    valid: Array | None,
) -> NNLSResult:
    a, b = opaque(a), opaque(b)
    strength = root(jnp.where(jnp.isnan(a).any(axis=1), 0, weight))
    strength *= peak_scale(strength)
    # In units of their largest values, no product of columns overflows or vanishes.
    columns = jnp.where(strength[None] > 0, a.T, 0) * strength[None]
    column_scales = peak_scale(columns)

    def one_side(b: Array) -> NNLSResult:
        is_gap = jnp.isnan(b) & (strength > 0)
        target = jnp.where(is_gap | (strength == 0), 0, b) * strength
        present = ~is_gap if may_have_gaps else None
        result = solve_nnls(columns * column_scales, target, present=present, stop=stop)
        x, status = rescale(result.x, column_scales[:, 0], result.status)
        return NNLSResult.of(status, x=x, steps=result.steps).unless_invalid(valid)

    return one_side(b) if b.ndim == 1 else jax.vmap(one_side, in_axes=1, out_axes=-1)(b)
