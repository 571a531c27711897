"""A search as one pure function, which maps the engine's task over the folds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from repjax.completion import Measured, Settings
from repjax.core import checks
from repjax.core.protocols import PROTOCOLS
from repjax.core.record import exportable
from repjax.errors import InputError
from repjax.methods.base import Clinical
from repjax.methods.estimator import Estimator
from repjax.methods.grid import Grid
from repjax.runtime import compiling, limits, meshes
from repjax.search.engine import plan
from repjax.search.engine.devices import count_bytes
from repjax.search.engine.search import NOBODY, Search, Sides, Split, records_of, rows_of
from repjax.search.engine.task import Item, Job, Stage, Value, results, task
from repjax.search.folds import (
    Folds,
    assign_folds,
    hold_out,
    host_generator,
    is_dealt,
    mean_response,
)
from repjax.search.space import Space
from repjax.solvers.batching import map_in_blocks
from repjax.solvers.svm.family import Family

_COPIES = 16  # of the data: a generous guess at what one fold holds


@exportable
class CrossValidation(NamedTuple):
    """`scores[protocol][rank, lam, rho, patient, visit]`, and `converged[rank, lam, rho, fold]`."""

    scores: dict[str, Array]
    converged: Array


def cross_validate(search: Search, folds: Folds, group: np.ndarray | None) -> CrossValidation:
    """The search's one method, in `folds` that divide no `group`."""
    ((label, method),) = search.methods.items()
    if issubclass(method, Estimator):
        raise InputError(f"{label} is not written in JAX, so it cannot be traced: use sweep")
    search = replace(search, splits=_sides(folds, search.data.clinical.y, group))
    x, clinical, _, normalised = search.data
    if normalised is not None:  # each fold then has a version of the cohort, along a first axis
        values, clinical = _stacked([normalised(train) for train in search.splits.train])
        x = replace(x, values=values)
    job = Job.of(search, search.needs(label).completion, search.most_cells, spans=False)
    settings = search.settings(x.values.shape[-1])
    arguments = search.grid, search.options, x, clinical, settings, search.splits
    fixed = _Fixed(job._replace(family=Family()), search.fingerprint(label), _width(search))
    fixed = fixed if search.memory is None else _fitted(fixed, arguments, search)
    if checks.is_traced(arguments) or fixed.fingerprint or plan.vectorises():
        return _run(fixed, *arguments)
    with limits.blas_threads(1):  # called on its own, it gets the compiler's options of a sweep
        return jax.block_until_ready(_run_on_cpu(fixed, *arguments))


def _width(search: Search) -> int:
    """The folds to solve at once. On a CPU, one stays in cache and waits for no other."""
    if not plan.vectorises():
        return 1
    most = plan.budget_of(search.memory) // (_COPIES * count_bytes(search.data.x))
    return plan.even_width(len(search), max(most, 1))


def _fitted(fixed: "_Fixed", arguments: tuple[Any, ...], search: Search) -> "_Fixed":
    """With so few folds and cells at once that the compiled program stays within the budget."""
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(np.shape(a), jnp.result_type(a)), arguments
    )
    budget = plan.budget_of(search.memory)
    lower = jax.jit(_run, static_argnums=0).lower
    while (need := compiling.bytes_held(lower(fixed, *shapes).compile())) > budget:
        if fixed.width == fixed.job.most_cells == 1:
            raise plan.too_large(search.data.x.values.shape, need, budget)
        width, cells = plan.smaller(fixed.width, fixed.job.most_cells, budget / need)
        fixed = fixed._replace(width=width, job=fixed.job._replace(most_cells=cells))
    return fixed


def _sides(folds: Folds, y: Any, group: np.ndarray | None) -> Sides[Any]:
    """Traced responses decide who sits in each place of the folds, whose sizes are fixed.

    Groups differ in size and so cannot change places. They are then dealt by their sizes alone.
    """
    traced = checks.is_traced(y)
    with jax.ensure_compile_time_eval():
        key = checks.random_key(None)
        known = np.zeros(y.shape) if traced else np.asarray(y)
        sides = hold_out(assign_folds(folds, known, key, group)).sides
        tiebreak = host_generator(key).permutation(len(y))
    if not (traced and is_dealt(folds)) or group is not None:
        return sides
    # With no response known, the patient whose tiebreak is i was the i-th to be dealt.
    seat = jnp.lexsort((jnp.asarray(tiebreak), mean_response(y)))[tiebreak]
    return Sides(*(jnp.where(side == NOBODY, NOBODY, seat[side]) for side in sides))


class _Traced:
    """The `Runner` under which a whole task is one JAX program."""

    def call(self, stage: Stage, *arguments: Any) -> Any:
        return stage.function(*stage.static, *arguments)

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        # A TPU's compiler unrolls every batched product over its lanes, so the ranks take turns.
        mapped = lax.map(function, _stacked(items))
        return [
            jax.tree.map(lambda leaf, index=index: leaf[index], mapped)
            for index in range(len(items))
        ]


def _stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


class _Fixed(NamedTuple):
    """What a program is compiled for. The values of the grid and the family are not."""

    job: Job
    fingerprint: str
    width: int


@meshes.jit(0)
def _run(
    fixed: _Fixed,
    grid: Grid,
    family: Family,
    x: Measured,
    clinical: Clinical,
    settings: list[Settings],
    splits: Sides[Array],
) -> CrossValidation:
    job, (member,) = fixed.job._replace(family=family), fixed.job.members
    space = Space.of(member.method, grid)
    cells = {member.label: jax.tree.map(jnp.asarray, space.own_cells(x.values.dtype))}

    def fold(index: Array) -> tuple[Array, Array]:
        who, known = jax.tree.map(lambda side: side[index], splits), (x, clinical)
        if x.values.ndim > 3:
            known = jax.tree.map(lambda versions: versions[index], known)
        split = Split(rows_of(known[0], who), [records_of(known[1], who)], settings, cells)
        found = results(task(job, split, _Traced()), member.label, space)
        return found.scores[:, 0], found.converged

    scores, converged = map_in_blocks(fold, len(splits.new), fixed.width)
    scores, converged = jnp.moveaxis(scores, 0, 2), converged.T
    place = jnp.argsort(splits.new.ravel())[-x.values.shape[-3] :]  # NOBODY sorts first
    pool = space.spread(scores.reshape(*scores.shape[:2], splits.new.size, -1)[:, :, place])
    by_protocol = dict(zip(PROTOCOLS, jnp.moveaxis(pool, -3, 0), strict=True))
    return CrossValidation(by_protocol, space.spread(converged))


_run_on_cpu = compiling.jit(0)(_run.__wrapped__)  # type: ignore[attr-defined]
