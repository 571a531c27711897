"""The pure program behind every cross-validation."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from repjax.model.completion import Training
from repjax.model.protocols import Fold, Method, Scores

AnyArray = Array | np.ndarray


class Shared(NamedTuple):
    """What all tasks read."""

    x: Float[AnyArray, "patient visit gene"]
    y: Float[AnyArray, "patient visit"]
    start: Float[AnyArray, "component gene_and_visit"]


class Tasks(NamedTuple):
    """A task is one training set, completed at one rank, with a batch of classifiers on it."""

    train: Bool[AnyArray, "task patient"]
    test: Int[AnyArray, "task new"]
    rank: Int[AnyArray, " task"]
    reg: Float[AnyArray, " task"]
    cells: tuple[Float[AnyArray, "task cell"], ...]


def score_tasks(method: Method, width: int, shared: Shared, tasks: Tasks) -> Scores:
    """Scores `[task, cell, protocol, new, visit]` and statuses, with `width` tasks in a `vmap`.

    Folds are masks and ranks are padded, so every task has one shape and one compilation.
    """
    x, y, start = map(jnp.asarray, shared)

    def score(task: Tasks) -> Scores:
        train = Training(
            x=jnp.where(task.train[:, None, None], x, jnp.nan),
            y=jnp.where(task.train[:, None], y, 0),
            start=jnp.where(jnp.arange(len(start))[:, None] < task.rank, start, 0),
            reg=jnp.asarray(task.reg),
            family=method.family,
            scale=method.scale,
        )
        fold = Fold(train, x[task.test], y[task.test])
        return method(fold, *map(jnp.asarray, task.cells))

    return lax.map(score, tasks, batch_size=width if width > 1 else None)
