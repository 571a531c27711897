"""Masked non-negative CP decomposition by alternating least squares.

Inside, a factor is `[component, size]` and the tensor is a matrix of samples by genes: long axes
come last, where XLA vectorises, and the two passes over the data are plain matrix products.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Bool, Float, Int

from repjax import checks
from repjax.solvers.linalg import Table, divide, dot, epsilon, square_norm
from repjax.solvers.loop import iterate

REG = 0.1
_TOLERANCE = 1e-6  # of the loss: a sweep that gains less than this share ends the fit
_MAX_SWEEPS = 5000
_COORDINATE_PASSES = 4
_MAX_MOMENTUM = 0.9
_MAX_AGE = 40  # momentum can feed a slow spiral whose rise in the loss hides in the rounding


class Factors(NamedTuple):
    """The paper's A, B and C."""

    patient: Float[Array, "patient rank"]
    gene: Float[Array, "gene rank"]
    visit: Float[Array, "visit rank"]


class CPResult(NamedTuple):
    """The factors, the objective there, whether it is stationary, and the sweeps taken."""

    factors: Factors
    loss: Float[Array, ""]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def cp_als(x: ArrayLike, rank: int, *, reg: ArrayLike = REG, key: Array | None = None) -> CPResult:
    """Minimise Σ (x - ⟦A, B, C⟧)² + reg (‖A‖² + ‖B‖² + ‖C‖²) over A, B, C ≥ 0.

    The sum runs over the measured cells. The problem is not convex: the result is a stationary
    point, and `key` chooses the start. `x` is taken as it is, with no shift or scaling.

    Args:
        x: `[patient, gene, visit]`, NaN where missing.
        rank: the number of components.
        reg: the ridge weight, at least 0.
        key: a JAX random key; None is a fixed one.

    >>> patient, gene, visit = rj.cp_als(np.ones((6, 5, 4)), 2).factors
    >>> gene.shape
    (5, 2)
    """
    x = checks.array("x", x, "patient", "gene", "visit")
    reg = checks.scalar("reg", reg, x.dtype, zero_ok=True)
    known = checks.concrete(x)
    whole = known is not None and has_whole_samples(known.swapaxes(1, 2))
    result = _cp_als(x, checks.count("rank", rank), reg, checks.random_key(key), whole)
    checks.warn_unconverged(result.converged, "cp_als", "lower the rank or raise reg")
    return result


@partial(jax.jit, static_argnums=(1, 4))
def _cp_als(x: Array, rank: int, reg: Array, key: Array, whole_samples: bool) -> CPResult:
    start = draw_start(key, rank, *x.shape[1:], x.dtype)
    return solve_cp(x.swapaxes(1, 2), start, reg, whole_samples=whole_samples)


def has_whole_samples(x: Float[np.ndarray, "patient visit gene"]) -> bool:
    """Whether each sample is either complete or all NaN."""
    gaps = np.isnan(x)
    return bool((gaps.any(axis=-1) == gaps.all(axis=-1)).all())


@partial(jax.jit, static_argnums=(1, 2, 3, 4))
def draw_start(key: Array, rank: int, genes: int, visits: int, dtype: DTypeLike) -> Array:
    """Random gene and visit factors side by side, `[component, gene + visit]`.

    A component does not depend on how many follow it, and nothing depends on the patients. So a
    start padded with zero rows gives the smaller rank's fit, and a blank patient changes nothing.
    """

    def component(index: Array) -> Array:
        return jax.random.uniform(jax.random.fold_in(key, index), (genes + visits,), jnp.float32)

    return jax.vmap(component)(jnp.arange(rank)).astype(dtype)


class _State(NamedTuple):
    factors: Array  # [component, patient + gene + visit]
    ahead: Array  # the same, extrapolated
    age: Array  # sweeps since the momentum was reset
    loss: Array
    converged: Array
    steps: Array
    done: Array


def solve_cp(x: Array, start: Array, reg: Array, *, whole_samples: bool = False) -> CPResult:
    """`cp_als` of `x[patient, visit, gene]`, from `draw_start`.

    `whole_samples` is static, and promises what `has_whole_samples` tests.
    """
    patients, _, genes = x.shape
    samples = x.swapaxes(0, 1).reshape(-1, genes)
    seen = ~jnp.isnan(samples)
    data, mask = Table(jnp.where(seen, samples, 0)), Table(seen.astype(x.dtype))
    total = square_norm(data.stored).sum()
    noise = 8 * epsilon(x) * total
    split = partial(jnp.split, indices_or_sections=[patients, patients + genes], axis=1)

    def advance(state: _State) -> _State:
        (patient, gene, visit), fit, gained = _sweep(data, mask, split(state.ahead), reg)
        new = _balance(patient, gene, visit)
        loss = total - fit + reg * square_norm(new).sum()
        # The loss is a difference of large sums, so its last digits must not steer anything.
        move = new - state.factors
        uphill = (loss > state.loss + noise) | (jnp.sum((new - state.ahead) * move) < 0)
        age = jnp.where(uphill | (state.age >= _MAX_AGE), 0, state.age + 1)
        ahead = jnp.maximum(new + jnp.minimum(age / (age + 3), _MAX_MOMENTUM) * move, 0)
        converged = gained <= _TOLERANCE * jnp.maximum(loss, _TOLERANCE * total)
        steps = state.steps + 1
        done = converged | (steps >= _MAX_SWEEPS) | jnp.isnan(loss)
        return _State(new, ahead, age, loss, converged & jnp.isfinite(loss), steps, done)

    # Each patient starts with one loading for all components, so that none dies at once.
    gene, visit = jnp.split(start, [genes], axis=1)
    shape = dot(visit.T, gene)[None]
    overlap = jnp.sum(jnp.where(jnp.isnan(x), 0, x * shape), axis=(1, 2))
    level = divide(overlap, jnp.sum(jnp.where(jnp.isnan(x), 0, shape**2), axis=(1, 2)))
    first = _balance(jnp.outer(jnp.ones_like(start[:, 0]), jnp.abs(level)), gene, visit)
    no, zero = jnp.bool_(False), jnp.zeros_like(total)
    end = iterate(advance, _State(first, first, zero, zero + jnp.inf, no, jnp.int32(0), no))

    factors = Factors(*(factor.T for factor in split(end.factors)))
    estimate = reconstruct(factors.patient[:, None], factors.gene, factors.visit)
    residual = jnp.where(jnp.isnan(x), 0, x - estimate)
    loss = square_norm(residual).sum() + reg * square_norm(end.factors).sum()
    return CPResult(factors, loss, end.converged, end.steps)


def reconstruct(loading: Float[Array, "patient #visit rank"], gene: Array, visit: Array) -> Array:
    """The tensor `[patient, visit, gene]` that the factors stand for."""
    return dot(loading * visit[None], gene.T)


def _sweep(
    data: Table, mask: Table, factors: list[Array], reg: Array
) -> tuple[tuple[Array, Array, Array], Array, Array]:
    """Update each factor once. Also return Σ x² - Σ residual², and the loss gained."""
    patient, gene, visit = factors
    rank, patients, visits = len(gene), patient.shape[1], visit.shape[1]
    # Every row has its own Gram matrix: the mask times the other factors' pairwise products.
    # The patient and visit updates share the sums over genes.
    linear = data.over_columns(gene).reshape(-1, visits, patients)
    quadratic = mask.over_columns(_pairs(gene)).reshape(-1, visits, patients)
    gram, target = (quadratic * _pairs(visit)[..., None]).sum(1), (linear * visit[..., None]).sum(1)
    patient, by_patient = _update(patient, gram, target, reg)
    gram, target = (quadratic * _pairs(patient)[:, None]).sum(2), (linear * patient[:, None]).sum(2)
    visit, by_visit = _update(visit, gram, target, reg)
    sample = (visit[:, :, None] * patient[:, None]).reshape(rank, -1)
    gram, target = mask.over_rows(_pairs(sample)), data.over_rows(sample)
    gene, by_gene = _update(gene, gram, target, reg)
    copies = np.where(np.equal(*np.triu_indices(rank)), 1, 2).astype(gram.dtype)[:, None]
    fit = 2 * jnp.sum(gene * target) - jnp.sum(copies * _pairs(gene) * gram)
    return (patient, gene, visit), fit, by_patient + by_visit + by_gene


def _pairs(factor: Array) -> Array:
    """The products of components i and j, for i ≤ j: a Gram matrix is symmetric."""
    first, second = np.triu_indices(len(factor))
    return factor[first] * factor[second]


def _update(factor: Array, gram: Array, target: Array, reg: Array) -> tuple[Array, Array]:
    """Coordinate descent on all rows' ridge NNLS problems, and the size of the move as a loss."""
    rank = len(factor)
    packed = np.zeros((rank, rank), np.int32)
    packed[np.triu_indices(rank)] = np.arange(len(gram))
    curvature = gram[packed.diagonal()] + reg
    step = divide(1, curvature)
    others = jnp.where(np.eye(rank, dtype=bool)[..., None], 0, gram[np.maximum(packed, packed.T)])
    coupling, target = others * step[:, None], target * step

    def coordinate(index: Array, factor: Array) -> Array:
        i = index % rank  # unsigned, which spares the handling of negative indices
        best = jnp.maximum(target[i] - jnp.sum(coupling[i] * factor, axis=0), 0)
        return lax.dynamic_update_index_in_dim(factor, best, i, 0)

    new = lax.fori_loop(np.uint32(0), np.uint32(_COORDINATE_PASSES * rank), coordinate, factor)
    return new, jnp.sum(curvature * (new - factor) ** 2)


def _balance(*factors: Array) -> Array:
    """Give each component one length in all three modes, which minimises the ridge term."""
    lengths = [jnp.sqrt(square_norm(factor))[:, None] for factor in factors]
    common = jnp.cbrt(lengths[0] * lengths[1] * lengths[2])
    return jnp.concatenate(
        [f * divide(common, n) for f, n in zip(factors, lengths, strict=True)], 1
    )
