"""Masked non-negative CP decomposition: its start, and the revival of components that die."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Bool, Float, Int

from repjax import compiling
from repjax.core import checks
from repjax.solvers.als import TOLERANCE, Modes, Tensor, descend
from repjax.solvers.linalg import divide, dot, square_norm
from repjax.solvers.loop import iterate, select

REG = 0.1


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
    start = draw_start(key, rank, x.shape[1], x.shape[2], x.dtype)
    return solve_cp(x.swapaxes(1, 2), start, reg, whole_samples=whole_samples)


def has_whole_samples(x: Float[np.ndarray, "patient visit gene"]) -> bool:
    """Whether each sample is either complete or all NaN."""
    gaps = np.isnan(x)
    return bool((gaps.any(axis=-1) == gaps.all(axis=-1)).all())


@compiling.jit(1, 2, 3, 4)
def draw_start(key: Array, rank: int, genes: int, visits: int, dtype: DTypeLike) -> Array:
    """Random gene and visit factors side by side, `[component, gene + visit]`.

    A component does not depend on how many follow it, and nothing depends on the patients. So a
    start padded with zero rows gives the smaller rank's fit, and a blank patient changes nothing.
    """

    def component(index: Array) -> Array:
        # Components that start alike part along the data's main axes, and end at lower losses.
        own = jax.random.fold_in(key, index)
        return jax.random.uniform(own, (genes + visits,), jnp.float32, 0.35, 0.65)

    return jax.vmap(component)(jnp.arange(rank)).astype(dtype)


class _Search(NamedTuple):
    best: CPResult
    start: Modes  # of the next descent
    revivals: Array
    done: Array


def solve_cp(x: Array, start: Array, reg: Array, *, whole_samples: bool = False) -> CPResult:
    """`cp_als` of `x[patient, visit, gene]`, from `draw_start`. A zero row of `start` stays zero.

    `whole_samples` is static, and promises what `has_whole_samples` tests.
    """
    tensor, reg, wanted = Tensor(x, whole_samples), jnp.asarray(reg, x.dtype), start.any(axis=1)

    def advance(search: _Search) -> _Search:
        end = descend(tensor, search.start, reg, search.best.steps)
        factors = Factors(*(factor.T for factor in end.factors))
        estimate = reconstruct(factors.patient[:, None], factors.gene, factors.visit)
        residual = jnp.where(jnp.isnan(x), 0, x - estimate)
        loss = square_norm(residual).sum() + reg * sum(jnp.sum(factor**2) for factor in factors)
        better = (search.revivals == 0) | (loss < (1 - TOLERANCE) * search.best.loss)
        best = select(better, CPResult(factors, loss, end.converged, end.steps), search.best)
        dead = wanted & ~end.factors.gene.any(axis=1)
        again = better & end.converged & dead.any() & (search.revivals < 2 * len(start))
        revived = _revive(end.factors, dead.argmax(), residual)
        return _Search(best._replace(steps=end.steps), revived, search.revivals + 1, ~again)

    first, no, none = _first_factors(tensor, start), jnp.bool_(False), jnp.int32(0)
    blank = CPResult(Factors(*(factor.T for factor in first)), jnp.zeros_like(reg), no, none)
    return iterate(advance, _Search(blank, first, none, no)).best


def reconstruct(loading: Float[Array, "patient #visit rank"], gene: Array, visit: Array) -> Array:
    """The tensor `[patient, visit, gene]` that the factors stand for."""
    return dot(loading * visit[None], gene.T)


def _first_factors(tensor: Tensor, start: Array) -> Modes:
    """Each patient gets one loading for all components, which matches the size of its values."""
    visits = tensor.energy.shape[1]
    gene, visit = start[:, :-visits], start[:, -visits:]
    size = dot((tensor.energy > 0).astype(start.dtype), square_norm(dot(visit.T, gene)))
    level = jnp.sqrt(divide(tensor.energy.sum(axis=1), size))
    return Modes(jnp.tile(level[None], (len(start), 1)), gene, visit)


def _revive(factors: Modes, component: Array, residual: Array) -> Modes:
    """Give a component what the others leave of the sample that they fall shortest of."""
    shortfall = square_norm(jnp.maximum(residual, 0))
    patient, visit = jnp.divmod(shortfall.argmax(), shortfall.shape[1])
    return Modes(
        factors.patient.at[component, patient].set(1),
        factors.gene.at[component].set(jnp.maximum(residual[patient, visit], 0)),
        factors.visit.at[component, visit].set(1),
    )
