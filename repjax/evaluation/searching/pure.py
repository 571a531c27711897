"""The sweep as one pure function: the engine's stages, under `vmap` in place of its scheduler."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from repjax.completion import Settings
from repjax.core import checks
from repjax.core.protocols import PROTOCOLS
from repjax.engine import stages
from repjax.engine.job import flat_cells, on_grid, ranks_and_regs
from repjax.engine.stages import NOBODY, Sides
from repjax.evaluation.searching.folds import (
    Folds,
    assign_folds,
    hold_out,
    host_generator,
    is_dealt,
    mean_response,
)
from repjax.evaluation.searching.trial import groups_of, responses_and_grid
from repjax.grid import Grid
from repjax.methods import ModelName
from repjax.methods.base import Method
from repjax.model.arrays import Arrays, Covariates, Data, Responses, training_arrays, warn_unused
from repjax.model.fitting import REMEDY, model_kind
from repjax.solvers.cp import draw_start
from repjax.solvers.family import Family, make_family


class CrossValidation(NamedTuple):
    """`scores[protocol][rank, lam, rho, patient, visit]`, and `converged[rank, lam, rho, fold]`."""

    scores: dict[str, Array]
    converged: Array


def cross_validate(
    x: Data,
    y: Responses | Grid | None = None,
    grid: Grid = Grid(),
    *,
    folds: Folds = None,
    method: ModelName = "rep",
    key: Array | None = None,
    covariates: Covariates | None = None,
    scale: bool = True,
    **classifier: Any,
) -> CrossValidation:
    """The scores of `sweep`, from one program that is vmapped over the folds and the grid.

    It works under `jit` and `vmap`, with `x`, `y`, `covariates` and `key` traced. All folds are in
    memory at once, and the slowest sets the pace, so on a CPU `sweep` is faster.

    The options are those of `sweep`, but `key` chooses only the factors' start: a number of folds
    is dealt as by `sweep`'s default key, so that results for several keys can be compared.

    >>> cohort, grid = rj.datasets.synthetic(14, 12, 4), rj.Grid(2, 0.1, (1, 3))
    >>> run = jax.vmap(lambda key: rj.cross_validate(cohort, grid, folds=2, key=key))
    >>> run(jax.random.split(jax.random.key(0), 3)).scores["recursive"].shape
    (3, 1, 1, 2, 14, 4)
    """
    y, grid = responses_and_grid(y, grid)
    arrays, family = training_arrays(x, y, covariates), make_family(**classifier)
    if not (kind := model_kind(method, family)).uses_covariates:
        warn_unused(arrays, method)
    sides = _sides(folds, arrays)
    values, clinical = _prepared(arrays, sides)
    visits, genes = values[0].shape[2:]
    start = draw_start(checks.random_key(key), max(grid.rank), genes, visits, arrays.x.dtype)
    options = bool(scale), arrays.whole_samples, len(arrays.x)
    result = _run(kind, grid, *options, family, values, clinical, start, sides.new)
    checks.warn_unconverged(result.converged, "cross_validate", REMEDY)
    return result


def _sides(folds: Folds, arrays: Arrays) -> Sides:
    """Traced responses decide who sits in each place of the folds, whose sizes are fixed."""
    y, traced = arrays.clinical.y, checks.is_traced(arrays.clinical.y)
    with jax.ensure_compile_time_eval():
        key = checks.random_key(None)
        known = np.zeros(y.shape) if traced else np.asarray(y)
        sides = hold_out(assign_folds(folds, known, key, groups_of(arrays, None))).sides
        tiebreak = host_generator(key).permutation(len(y))
    if not (traced and is_dealt(folds)):
        return sides
    # With no response known, the patient whose tiebreak is i was the i-th to be dealt.
    seat = jnp.lexsort((jnp.asarray(tiebreak), mean_response(y)))[tiebreak]
    return Sides(*(jnp.where(side == NOBODY, NOBODY, seat[side]) for side in sides))


def _prepared(arrays: Arrays, sides: Sides) -> Any:
    """Every split's expression and clinical records, each as a pair of its two sides."""

    def prepare(arrays: Arrays, sides: Sides) -> Any:
        return stages.prepare(arrays.x, sides), stages.prepare_clinical(arrays.clinical, sides)

    if arrays.cohort is None or arrays.cohort.normalisation is None:
        return prepare(arrays, sides)
    each = [prepare(arrays.learnt_on(own[0]), Sides(*own)) for own in zip(*sides, strict=True)]
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *each)


@partial(jax.jit, static_argnums=range(5))
def _run(
    method: type[Method],
    grid: Grid,
    scale: bool,
    whole_samples: bool,
    patients: int,
    family: Family,
    x: Any,
    clinical: Any,
    start: Array,
    new: Array,
) -> CrossValidation:
    kind, cells = (
        method.completion_for(whole_samples, family),
        flat_cells(method.axes(grid), start.dtype),
    )

    def task(x: Any, clinical: Any, rank: Array, reg: Array) -> tuple[Array, Array]:
        split = stages.complete(kind, x, Settings.at_rank(start, rank, reg, scale, whole_samples))
        trained = stages.train(method, family, split, clinical[0], jax.tree.map(jnp.asarray, cells))
        scores, _ = stages.score(False, trained.learnt, split, clinical)
        return scores, trained.converged & split.converged

    rank, reg = zip(*ranks_and_regs(kind, grid), strict=True)
    tasks = jax.vmap(jax.vmap(task, (0, 0, None, None), (2, 1)), (None, None, 0, 0))
    scores, converged = tasks(x, clinical, jnp.array(rank), jnp.array(reg, start.dtype))

    def arrange(by_task: Array) -> Array:
        """From `[rank and reg, cell, ...]`."""
        by_rank = by_task.reshape(-1, min(len(grid.reg), len(by_task)), *by_task.shape[1:])
        return on_grid(by_rank.swapaxes(1, 2).reshape(-1, *by_task.shape[2:]), method, grid)

    place = jnp.argsort(new.ravel())[-patients:]  # NOBODY sorts first
    pool = arrange(scores.reshape(*scores.shape[:3], new.size, -1)[..., place, :])
    by_protocol = dict(zip(PROTOCOLS, jnp.moveaxis(pool, -3, 0), strict=True))
    return CrossValidation(by_protocol, arrange(converged))
