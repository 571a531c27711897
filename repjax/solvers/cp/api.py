"""Masked non-negative CP decomposition: its start, dead components, and its derivative."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.sparse.linalg import cg
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Bool, Float, Int

from repjax.core import checks
from repjax.core.labels import Matcher
from repjax.core.record import exportable, pytree
from repjax.errors import ConvergenceWarning, InputError
from repjax.runtime import compiling, limits, meshes
from repjax.solvers.cp.als import MAX_SWEEPS, TOLERANCE, Modes, Tensor, descend
from repjax.solvers.linalg import divide, dot, epsilon, square_norm
from repjax.solvers.loop import if_any, iterate
from repjax.solvers.pivoting import solve_free
from repjax.solvers.reductions import largest, sums, total
from repjax.solvers.status import Status, Stop, WithStatus, status_of, warn_of_status

REG = 0.1
_MAX_CG_STEPS = 2000
_EXPLAINED = 1e-5  # of Σ x²: with less than this left over, no component is missed
_ADVICE = {Status.MAX_STEPS: "lower the rank, or raise reg"}


@exportable
class Factors(NamedTuple):
    """The paper's A, B and C: `patient`, `gene` and `visit`, each `[size, rank]`."""

    patient: Float[Array, "*patient rank"]
    gene: Float[Array, "*gene rank"]
    visit: Float[Array, "*visit rank"]


class _CPFields(NamedTuple):
    factors: Factors
    loss: Float[Array, "*problem"]
    converged: Bool[Array, "*problem"]
    steps: Int[Array, "*problem"]


@pytree
class CPResult(WithStatus, _CPFields):
    """The `factors`, their `loss`, whether they `converged`, and the sweeps (`steps`) taken.

    It is a named tuple. `status` says why the solver stopped, and is no part of the tuple.
    """


def cp_als(
    x: ArrayLike,
    rank: ArrayLike,
    *,
    max_rank: int | None = None,
    reg: ArrayLike = REG,
    weights: ArrayLike | None = None,
    key: Array | None = None,
    init: Factors | None = None,
    tol: ArrayLike | None = None,
    max_steps: ArrayLike | None = None,
) -> CPResult:
    """Minimise Σ weights (x - ⟦A, B, C⟧)² + reg (‖A‖² + ‖B‖² + ‖C‖²) over A, B, C ≥ 0.

    The sum runs over the measured cells. The problem is not convex: the result is a stationary
    point, and the start chooses which. `x` is taken as it is, with no shift or scaling. The
    factors and the loss have derivatives of any order in `x`, `weights` and `reg`.

    It takes sweeps of alternating least squares. A component that falls to zero restarts from the
    worst-fitted sample, for as long as that lowers the loss. So one that is zero in the result did
    not repay its `reg`, and a warning says so.

    Args:
        x: `[patient, gene, visit]`, NaN where missing.
        rank: the number of components.
        max_rank: the width of the factors, whose components past `rank` are 0. With it, `rank` may
            be traced.
        reg: the ridge weight, at least 0.
        weights: of the cells, broadcast against `x`. A weight of 0 is a gap. Weights that are the
            same for all genes, such as a fold's `[patient, 1, 1]`, cost least.
        key: a JAX random key for a random start; None is a fixed one.
        init: factors to start from instead, such as those of a similar problem.
        tol: it has converged when a sweep gains less than this share of the loss. The default is
            10⁻⁶. It then goes on for a while: to 10⁻¹⁹ in float64, and for a small tensor to
            3 × 10⁻⁸ in float32.
        max_steps: the most sweeps, by default 5,000.

    >>> patient, gene, visit = rj.cp_als(np.random.default_rng(0).random((6, 5, 4)), 2).factors
    >>> gene.shape
    (5, 2)
    """
    with checks.also_traced() as validity:
        match, axes = Matcher().match, ("patient", "gene", "visit")
        x, weights = (
            checks.array("x", match("x", x, *axes), *axes),
            match("weights", weights, *axes),
        )
        (rank, size), samples = checks.rank(rank, max_rank), checks.on_host(x).swapaxes(1, 2)
        refuse_too_large(size, samples.shape, x.dtype)
        reg, stop = (
            checks.scalar("reg", reg, x.dtype, zero_ok=True),
            Stop.checked(tol, max_steps, x.dtype),
        )
        seen = samples == samples
        if not checks.is_traced(seen) and checks.is_all_or_none(seen):
            seen = seen[..., :1]
        weight = seen.astype(x.dtype)
        if weights is not None:
            weight = weight * checks.weights("weights", weights, x.shape, x.dtype).swapaxes(1, 2)
        if init is None:
            start = draw_start(checks.random_key(key), size, samples.shape, x.dtype)
        else:
            start = _checked_start(init, x, size)
    result = _cp_als(samples, weight, start, reg, rank, stop, validity.valid)
    warn_of_status(result.status, "cp_als", _ADVICE)
    if not checks.is_traced(result) and result.converged:
        warn_of_lost_components(result.factors, rank, reg, samples, weight)
    return result


@meshes.jit()
def _cp_als(
    x: Array,
    weight: Array,
    start: Factors,
    reg: Array,
    rank: Array,
    stop: Stop,
    valid: Array | None,
) -> CPResult:
    return solve_cp(x, weight, start, reg, rank, stop).unless_invalid(valid)


def refuse_too_large(rank: int, shape: tuple[int, ...], dtype: DTypeLike) -> None:
    """Each patient and each visit has a Gram matrix of the components, and each sweep copies it."""
    need = 4 * rank**2 * (shape[0] + shape[1]) * np.dtype(dtype).itemsize
    if need > 2**30 and need > (memory := limits.host_memory()):
        raise InputError(
            f"rank {rank:,} needs over {limits.format_bytes(need)} of memory, and there is "
            f"{limits.format_bytes(memory)}: lower the rank"
        )


def warn_of_lost_components(factors: Factors, rank: Any, reg: Any, x: Any, weight: Any) -> None:
    """Say if the ridge has set components to zero although `x[patient, visit, gene]` needs them."""
    patient, gene, visit = (np.asarray(factor, float) for factor in factors)
    if (lost := int(rank) - gene.any(axis=0).sum()) == 0 or reg == 0:
        return
    values = np.where(weight > 0, x, 0)
    shortfall = (values - (patient[:, None] * visit) @ gene.T).clip(0)
    if np.sum(weight * shortfall**2) > _EXPLAINED * np.sum(weight * values.astype(float) ** 2):
        warnings.warn(
            f"{lost} of the {rank} components are zero, since they do not repay reg={float(reg):g} "
            f"at the scale of these values, whose median size is "
            f"{np.median(np.abs(values[values != 0])):.2g}: lower reg, or scale the data up",
            ConvergenceWarning,
            stacklevel=3,
        )


def _checked_start(init: Factors, x: Array, rank: int) -> Factors:
    if not isinstance(init, tuple | list) or len(init) != len(Factors._fields):
        raise InputError("init must be the three factors of patients, genes and visits")
    factors = []
    for axis, given, size in zip(Factors._fields, init, x.shape, strict=True):
        factors.append(factor := checks.floats(f"init.{axis}", given, x.dtype))
        if factor.shape != (size, rank):
            raise InputError(
                f"init.{axis} must have the shape [{axis}, rank] = {size, rank}, not {factor.shape}"
            )
        checks.refuse(f"init.{axis}", ~(checks.on_host(factor) >= 0), "is negative or NaN")
    return Factors(*factors)


@compiling.jit(1, 2, 3, optimised=False)
def draw_start(key: Array, rank: int, shape: tuple[int, ...], dtype: DTypeLike) -> Factors:
    """Random genes and visits for a tensor `[patient, visit, gene]`, and patients that are all 0.

    A component does not depend on how many follow it, and nothing depends on the patients. So the
    first components give the smaller rank's fit, and a blank patient changes nothing.
    """
    patients, visits, genes = shape

    def component(index: Array) -> Array:
        # Components that start alike part along the data's main axes, and end at lower losses.
        own = jax.random.fold_in(key, index)
        return jax.random.uniform(own, (genes + visits,), jnp.float32, 0.35, 0.65)

    both = jax.vmap(component, out_axes=1)(jnp.arange(rank)).astype(dtype)
    return Factors(jnp.zeros((patients, rank), dtype), both[:genes], both[genes:])


class _Restarts(NamedTuple):
    factors: Modes
    loss: Array
    converged: Array
    steps: Array
    done: Array


@jax.custom_jvp
def solve_cp(
    x: Array, weight: Array, start: Factors, reg: Array, rank: Array, stop: Stop
) -> CPResult:
    """`cp_als` of `x[patient, visit, gene]`, without the checks. `weight` is 0 at each gap.

    The components of `start` past `rank` become zero. A start is warm if it has patients, and then
    needs no damping.
    """
    tensor, warm = Tensor(x, weight), largest(start.patient.ravel()) > 0
    wanted = jnp.arange(start.gene.shape[1], dtype=rank.dtype) < rank
    most = stop.steps_or(MAX_SWEEPS)

    def as_factors(modes: Modes) -> Factors:
        patient, visit = tensor.apart(modes.patient_visit)
        return Factors(patient.T, modes.gene.T, visit.T)

    def advance(state: _Restarts) -> _Restarts:
        end = descend(tensor, state.factors, reg, state.steps, ~warm, stop)
        dead = wanted & (largest(end.factors.gene) == 0)
        gained = end.loss < (1 - TOLERANCE) * state.loss - tensor.noise
        is_missed = dead.any() & (end.loss > tensor.noise)  # or else nothing is left to fit
        again = is_missed & end.converged & gained & (end.steps < most)

        def revived() -> Modes:
            residual = _residual(as_factors(end.factors), tensor.values, weight)
            return _revive(end.factors, dead, residual, weight)

        factors = if_any(again, revived, end.factors)
        return _Restarts(factors, end.loss, end.converged, end.steps, ~again)

    patient, gene, visit = (jnp.where(wanted[:, None], factor.T, 0) for factor in start)
    patient = jnp.where(warm, patient, _level(tensor, gene, visit, weight)[None])
    first, no = Modes(gene, jnp.concatenate([patient, visit], axis=1)), jnp.bool_(False)
    state = _Restarts(first, jnp.full_like(reg, jnp.inf), no, jnp.int32(0), no)
    end = iterate(advance, state, first.patient_visit, reg)
    factors, finite = as_factors(end.factors), jnp.isfinite(end.loss) | (end.steps == 0)
    loss = _objective(factors, tensor.values, weight, reg)  # to more digits than a sweep has
    status = status_of(end.converged, finite, end.steps >= most)
    return CPResult.of(status, factors=factors, loss=loss, steps=end.steps)


@solve_cp.defjvp
def _differentiate(primals: tuple, changes: tuple) -> tuple[CPResult, CPResult]:
    """The slope of the objective stays zero along every positive entry of the factors."""
    result, (x, weight, _, reg, *_) = solve_cp(*primals), primals
    factors, inputs, moves = result.factors, (x, weight, reg), (*changes[:2], changes[3])

    def where_free(vectors: Factors) -> Factors:
        return jax.tree.map(lambda factor, v: jnp.where(factor > 0, v, 0), factors, vectors)

    def slope(factors: Factors, *inputs: Array) -> Factors:
        return where_free(jax.grad(_objective)(factors, *inputs))

    _, drift = jax.jvp(partial(slope, factors), inputs, moves)
    _, curvature = jax.linearize(lambda factors: slope(factors, *inputs), factors)

    def solve(system: Callable[[Factors], Factors], right: Factors) -> Factors:
        easier = partial(_solve_each_factor, factors, reg)
        return cg(system, right, M=easier, tol=10 * epsilon(x), maxiter=_MAX_CG_STEPS)[0]

    move = lax.custom_linear_solve(lambda v: curvature(where_free(v)), drift, solve, symmetric=True)
    _, gain = jax.jvp(partial(_objective, factors), inputs, moves)  # the factors' own adds nothing
    still = jax.custom_derivatives.zero_from_primal(result)
    return result, still._replace(factors=jax.tree.map(jnp.negative, where_free(move)), loss=gain)


def _solve_each_factor(factors: Factors, reg: Array, slopes: Factors) -> Factors:
    """A preconditioner: each factor's own least squares, as if the tensor had no gaps."""
    patient, gene, visit = (dot(factor.T, factor) for factor in factors)
    ridge = reg * jnp.eye(len(gene), dtype=reg.dtype)

    def solve(factor: Array, slope: Array, gram: Array) -> Array:
        gram += ridge + 16 * epsilon(gram) * jnp.diag(jnp.diagonal(gram))
        return solve_free(gram[..., None], slope.T, factor.T > 0).T

    grams = Factors(gene * visit, patient * visit, patient * gene)
    return jax.tree.map(solve, factors, slopes, grams)


def _residual(factors: Factors, x: Array, weight: Array) -> Array:
    return jnp.where(weight > 0, x - reconstruct(factors), 0)


def _objective(factors: Factors, x: Array, weight: Array, reg: Array) -> Array:
    by_sample = total(weight * _residual(factors, x, weight) ** 2)
    return total(by_sample.ravel()) + reg * square_norm(jnp.concatenate(factors).ravel())


def reconstruct(factors: Factors) -> Float[Array, "patient visit gene"]:
    """The tensor that the factors stand for. A patient's loadings may differ by visit."""
    patient, gene, visit = factors
    return dot((patient[:, None] if patient.ndim == 2 else patient) * visit[None], gene.T)


def _level(tensor: Tensor, gene: Array, visit: Array, weight: Array) -> Float[Array, " patient"]:
    """One loading for all of a patient's components, which matches the size of their values."""
    by_visit = square_norm(dot(visit.T, gene))
    size = jnp.where(tensor.energies > 0, largest(weight) * by_visit[None], 0)
    return jnp.sqrt(divide(*sums(tensor.energies, size)))


def _revive(factors: Modes, dead: Array, residual: Array, weight: Array) -> Modes:
    """Give the first dead component what the others leave of the sample they fall shortest of.

    That lowers the squared error at once. If it does not repay the ridge, the next sweeps undo it.
    """
    shortfall, (patients, visits, _) = jnp.maximum(residual, 0), residual.shape
    sample = lax.argmax(total(weight * shortfall**2).ravel(), 0, np.uint32)
    patient, visit = jnp.divmod(sample, np.uint32(visits))
    place = np.arange(patients + visits, dtype=np.uint32)[None]
    is_its = (place == patient) | (place == visit + np.uint32(patients))
    chosen = np.arange(len(dead), dtype=np.uint32)[:, None] == lax.argmax(dead, 0, np.uint32)
    return Modes(
        jnp.where(chosen, shortfall[None, patient, visit], factors.gene),
        jnp.where(chosen & is_its, 1, factors.patient_visit),
    )
