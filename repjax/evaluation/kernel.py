"""The pure program behind every cross-validation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from repjax.model.protocols import Fold, Method, Scores


class Shared(NamedTuple):
    """What all tasks read."""

    x: Float[Array, "patient visit gene"]
    y: Float[Array, "patient visit"]
    start: Float[Array, "component gene_and_visit"]


class Tasks(NamedTuple):
    """A task is one training set, completed at one rank, with a batch of classifiers on it."""

    train: Bool[Array, "task patient"]
    test: Int[Array, "task new"]
    rank: Int[Array, " task"]
    reg: Float[Array, " task"]
    cells: tuple[Float[Array, "task cell"], ...]


def score_tasks(method: Method, width: int, shared: Shared, tasks: Tasks) -> Scores:
    """Scores `[task, cell, protocol, new, visit]` and statuses, with `width` tasks in a `vmap`.

    Folds are masks and ranks are padded, so every task has one shape and one compilation.
    """
    x, y, start = shared

    def score(task: Tasks) -> Scores:
        fold = Fold(
            x=jnp.where(task.train[:, None, None], x, jnp.nan),
            y=jnp.where(task.train[:, None], y, 0),
            start=jnp.where(jnp.arange(len(start))[:, None] < task.rank, start, 0),
            reg=task.reg,
            new_x=x[task.test],
            new_y=y[task.test],
        )
        return method(fold, *task.cells)

    return lax.map(score, tasks, batch_size=width if width > 1 else None)
