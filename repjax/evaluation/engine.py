"""Score a method on many splits and a whole grid: the thin layer around the kernel."""

from collections.abc import Iterable
from math import ceil, prod
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from repjax import checks
from repjax.errors import InputError
from repjax.evaluation.devices import plan_here, run_chunks
from repjax.evaluation.folds import Splits
from repjax.evaluation.grid import Grid
from repjax.evaluation.kernel import Shared, Tasks
from repjax.evaluation.plan import Size
from repjax.model.fitting import training_tensor
from repjax.model.protocols import Axes, Method
from repjax.solvers.cp import draw_start

_LONG = 8  # rounds of chunks, from which a job shows its progress


class Job(NamedTuple):
    """Checked data, with the settings that all methods and splits of one call share."""

    x: np.ndarray
    y: np.ndarray  # ±1, and 0 for unknown
    grid: Grid
    key: Array
    memory: float | str | None
    progress: bool


def make_job(
    x: ArrayLike,
    y: ArrayLike,
    grid: Grid,
    key: Array | None,
    memory: float | str | None,
    progress: bool,
) -> Job:
    """Check what `sweep` and `evaluate` have in common."""
    if any(isinstance(value, jax.core.Tracer) for value in (x, y, key)):
        raise InputError("cross-validation compiles itself: call it outside jit, vmap and grad")
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a repjax.Grid, not a {type(grid).__name__}")
    x = training_tensor(x)
    y = checks.signs(y, x.shape[::2], x.dtype, train=True)
    return Job(np.asarray(x), np.asarray(y), grid, checks.random_key(key), memory, progress)


class Scored(NamedTuple):
    """The results of every split. Cells are in the row-major order of `axes_of`."""

    scores: np.ndarray  # [split, cell, protocol, new, visit]
    converged: np.ndarray  # [split, cell]
    test: np.ndarray  # [split, patient]

    def pooled(self, splits: Iterable[int]) -> np.ndarray:
        """Scores `[cell, protocol, patient, visit]` from `splits` that test different patients."""
        *leading, _, visits = self.scores.shape[1:]
        pool = np.full((*leading, self.test.shape[1], visits), np.nan, self.scores.dtype)
        for split in splits:
            patients = np.flatnonzero(self.test[split])
            pool[..., patients, :] = self.scores[split][..., : len(patients), :]
        return pool


def axes_of(method: Method, grid: Grid) -> Axes:
    """Everything that is searched for `method`, in the order of a result's axes."""
    own = method.axes(grid.lam, grid.rho)
    reg = {"reg": grid.reg} if "reg" in grid.axes else {}
    return {"rank": grid.rank, **own, **reg} if method.completes else own


def score_splits(job: Job, method: Method, splits: Splits, title: str) -> Scored:
    """Run `method` on every split and in every cell."""
    x, dtype, axes = job.x, job.x.dtype, method.axes(job.grid.lam, job.grid.rho)
    grid = job.grid if method.completes else Grid(rank=1)
    outer = len(splits.test), len(grid.rank), len(grid.reg)
    cells, held_out = prod(map(len, axes.values())), int(splits.test.sum(axis=1).max())
    patients, genes, visits = x.shape
    size = Size(
        patients,
        genes,
        visits,
        held_out,
        max(grid.rank),
        prod(outer),
        cells,
        dtype.itemsize,
        method.copies,
        method.cell_copies,
    )
    how = plan_here(size, job.memory)

    blocks = ceil(cells / how.cells)
    split, rank, reg, block = np.indices((*outer, blocks)).reshape(4, -1)
    cell = (block[:, None] * how.cells + np.arange(how.cells)).clip(max=cells - 1)
    values = np.meshgrid(*axes.values(), indexing="ij")
    # The tested patients come first. Any others pad a small fold, and their scores are dropped.
    test = np.argsort(~splits.test, axis=1, kind="stable")[:, :held_out]
    test = np.where(np.take_along_axis(splits.test, test, 1), test, test[:, :1])
    tasks = Tasks(
        train=splits.train[split],
        test=test[split].astype(np.int32),
        rank=np.array(grid.rank, np.int32)[rank],
        reg=np.array(grid.reg, dtype)[reg],
        cells=tuple(value.ravel().astype(dtype)[cell] for value in values),
    )
    start = np.asarray(draw_start(job.key, size.rank, size.genes, size.visits, dtype))
    chunks: Iterable[Any] = run_chunks(method, Shared(x.swapaxes(1, 2), job.y, start), tasks, how)
    count = ceil(len(split) / (how.length * jax.device_count()))
    if job.progress and count >= _LONG * how.threads and jax.process_index() == 0:
        chunks = tracked(chunks, count, title)

    def arrange(*parts: np.ndarray) -> np.ndarray:
        rest = parts[0].shape[2:]
        whole = np.concatenate(parts).reshape(*outer, -1, *rest)[:, :, :, :cells]
        return whole.swapaxes(2, 3).reshape(len(whole), -1, *rest)

    scores, converged = jax.tree.map(arrange, *chunks)
    return Scored(scores, converged, splits.test)


def tracked(items: Iterable[Any], count: int, title: str) -> Iterable[Any]:
    """`items`, with a progress bar on stderr."""
    from rich.console import Console
    from rich.progress import track

    return track(items, title, total=count, console=Console(stderr=True))
