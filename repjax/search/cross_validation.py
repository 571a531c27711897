"""A search as one pure function, which maps `run_fold` over the folds."""

from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from repjax.core import checks
from repjax.core.protocols import PROTOCOLS
from repjax.core.record import exportable
from repjax.errors import InputError
from repjax.methods.estimator import Estimator
from repjax.runtime import compiling, limits
from repjax.search.engine import layout as layouts
from repjax.search.engine.fold import NOBODY, Fold, Job, Sides, map_folds
from repjax.search.engine.layout import Layout
from repjax.search.engine.search import Search
from repjax.search.engine.tasks import Places, Tasks
from repjax.search.folds import (
    Folds,
    assign_folds,
    hold_out,
    hold_out_in_place,
    is_dealt,
    is_listed,
    mean_response,
)
from repjax.search.space import spread


@exportable
class CrossValidation(NamedTuple):
    """The out-of-fold scores that `cross_validate` gives in every cell.

    The leading axes are a grid's `rank`, `lam` and `rho`, or the one of `Candidates`.

    Attributes:
        scores: by protocol, `[*axes, patient, visit]`.
        converged: `[*axes, fold]`, whether each fit converged.
    """

    scores: dict[str, Array]
    converged: Array


def cross_validate(
    search: Search, folds: Folds, group: np.ndarray | None, mesh: Mesh | None, max_folds: int | None
) -> CrossValidation:
    """Score the search's one method in `folds` that divide no `group`, on a `mesh` if given."""
    ((label, method),) = search.methods.items()
    if issubclass(method, Estimator):
        raise InputError(f"{label} is not written in JAX, so it cannot be traced: use sweep")
    if checks.is_traced(folds) and search.data.normalised is not None:
        raise InputError(
            "folds cannot be traced for a cohort that each fold normalises, ranks or times anew: "
            "make it static"
        )
    if max_folds is not None and is_listed(folds):
        splits = hold_out_in_place(folds, max_folds)
    else:
        splits = _fold_indices(folds, search.data.clinical.y, group)
    if max_folds is not None and len(splits.new) > max_folds:
        raise InputError(f"folds makes {len(splits.new)} folds, but max_folds is {max_folds}")
    search = replace(search, splits=splits, differentiable=True)
    (job,) = search.jobs()
    devices = 1 if mesh is None else mesh.size

    def arguments(layout: Layout) -> tuple[Any, ...]:
        """Return the arguments of `_scores` in this layout."""
        tasks = Tasks(search, layout)
        every_task = tasks.folds(0, devices * ceil(len(tasks) / devices))
        shapes = _Shapes(len(search), tasks.per_split, *search.spaces[label].shapes)
        return job, layout, mesh, shapes, every_task, tasks.places(label), search.splits.new

    def bytes_held(layout: Layout) -> int:
        """Return the memory that the compiled search needs in this layout."""
        *static, every_task, places, new = arguments(layout)
        shapes = jax.tree.map(compiling.shape_of, (every_task, places, new))
        (program,) = compiling.rehearse(_scores, *static, *shapes)
        return program.bytes

    budget = layouts.budget_of(search.memory)
    rows = len(search.rows.members)
    cohort_bytes = search.data.x.values.nbytes
    layout = layouts.fastest(ceil(len(search) / devices), rows, cohort_bytes, budget)
    if search.memory is not None:
        cells, shape = search.most_cells, search.training_shape
        layout, _ = layouts.within_budget(layout, bytes_held, budget, cells, shape)
    with limits.blas_threads(1):
        return jax.block_until_ready(_scores(*arguments(layout)))


class _Shapes(NamedTuple):
    """The numbers of folds and of tasks in each, and the two shapes of `Space.shapes`."""

    folds: int
    tasks_per_fold: int
    searched: tuple[int, ...]
    shown: tuple[int, ...]


@compiling.jit(0, 1, 2, 3)
def _scores(
    job: Job,
    layout: Layout,
    mesh: Mesh | None,
    shapes: _Shapes,
    tasks: Fold,
    places: Places,
    new: Array,
) -> CrossValidation:
    """Run all tasks, and give each patient the scores from the fold in which they were `new`."""
    (results,) = map_folds(job, layout, mesh, tasks).methods.values()

    def by_cell(by_task: Array) -> Array:
        """Turn `[task, #row, cell, ...]` into `[*axes, fold, ...]`."""
        used = by_task[: shapes.folds * shapes.tasks_per_fold]
        by_fold = used.reshape(shapes.folds, shapes.tasks_per_fold, *used.shape[1:])
        return spread(jax.vmap(places.take, out_axes=1)(by_fold), shapes.searched, shapes.shown)

    patients = tasks.x.values.shape[1]
    seat = jnp.argsort(new.ravel())[-patients:]  # NOBODY sorts first
    scores: dict[str, Array] = {}
    for index, protocol in enumerate(PROTOCOLS):
        by_fold = by_cell(results.scores[:, :, :, 0, index])
        scores[protocol] = by_fold.reshape(*shapes.shown, new.size, -1)[..., seat, :]
    return CrossValidation(scores, by_cell(results.converged))


def _fold_indices(folds: Folds, y: Any, group: np.ndarray | None) -> Sides[Any]:
    """Return the indices of each fold's training and new patients, even if `y` is traced.

    The folds' sizes are fixed, and traced responses decide who sits in each place. Groups differ in
    size and so cannot change places. They are then dealt by their sizes alone.
    """
    traced = checks.is_traced(y)
    with jax.ensure_compile_time_eval():
        key = checks.random_key(None)
        known = np.zeros(y.shape) if traced else np.asarray(y)
        sides = hold_out(assign_folds(folds, known, key, group)).sides
        tiebreak = checks.host_generator(key).permutation(len(y))
    if not (traced and is_dealt(folds)) or group is not None:
        return sides
    # With no response known, the patient whose tiebreak is i was the i-th to be dealt.
    seat = jnp.lexsort((jnp.asarray(tiebreak), mean_response(y)))[tiebreak]
    return Sides(*(jnp.where(side == NOBODY, NOBODY, seat[side]) for side in sides))
