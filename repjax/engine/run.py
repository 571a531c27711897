"""Run a job, so that each stage is computed once for all that need it.

A task is one split at one rank. A batch is as many tasks as a program has lanes: one on a CPU,
where each core runs its own batches, and all that fit on accelerators.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from repjax.completion import Completion, Settings
from repjax.engine.job import Finished, Job, Scored, Split, Task, count_cells
from repjax.engine.plan import Pipeline, Plan, plan
from repjax.engine.programs import to_devices, to_host
from repjax.engine.stages import Completed, Trained
from repjax.showing import progress

Value = TypeVar("Value")


class _Shared:
    """What the batches of the same splits have in common. It is freed when the last one ends."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def once(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._values:
                self._values[key] = compute()
            return self._values[key]


class _Batch(NamedTuple):
    kind: type[Completion]
    tasks: list[Task]
    shared: _Shared


def run(job: Job) -> Generator[Finished, None, None]:
    """Each split's results in turn, as soon as they are ready."""
    with progress.doing("compiling"):
        how = plan(job, job.prepare(0))
    x64 = jax.enable_x64.value  # as a context manager, it holds for one thread only

    def work(batch: _Batch) -> list[tuple[int, Finished]]:
        with jax.enable_x64(x64):
            return _run_batch(job, how.pipelines[batch.kind], batch)

    expected = Counter(task.split for kind in how.pipelines for task in job.tasks(kind))
    arrived, turn = defaultdict(list), 0
    # Idle LAPACK threads spin, which halves the speed of cores that have work of their own.
    blas_threads = 1 if max(how.threads, jax.local_device_count()) > 1 else None
    with (
        progress.doing("cross-validating", expected.total()) as activity,
        _libraries().limit(limits=blas_threads, user_api="blas"),
        ThreadPoolExecutor(how.threads) as pool,
    ):
        for results in pool.map(work, _batches(job, how)):
            activity.done += len(results)
            for split, finished in results:
                arrived[split].append(finished)
            while arrived[turn] and len(arrived[turn]) == expected[turn]:
                yield _merge(job, turn, arrived.pop(turn))
                turn += 1


def _batches(job: Job, how: Plan) -> Iterator[_Batch]:
    """In the order of their splits, so that few splits are held at a time."""
    batches = []
    for kind, pipeline in how.pipelines.items():
        tasks = job.tasks(kind)
        starts = range(0, len(tasks), pipeline.lanes)
        batches += [(kind, tasks[first : first + pipeline.lanes]) for first in starts]

    def splits(batch: tuple[type[Completion], list[Task]]) -> tuple[list[int], int]:
        return [task.split for task in batch[1]], how.pipelines[batch[0]].lanes

    for _, group in groupby(sorted(batches, key=splits), splits):
        shared = _Shared()
        yield from (_Batch(kind, tasks, shared) for kind, tasks in group)


def _run_batch(job: Job, pipeline: Pipeline, batch: _Batch) -> list[tuple[int, Finished]]:
    tasks = batch.tasks + batch.tasks[-1:] * (pipeline.lanes - len(batch.tasks))
    splits = [batch.shared.once(task.split, partial(job.prepare, task.split)) for task in tasks]
    x = batch.shared.once("x", lambda: to_devices([split.x for split in splits]))
    lanes = [
        Settings.at_rank(split.start, task.rank, task.reg, job.scale, job.whole_samples)
        for split, task in zip(splits, tasks, strict=True)
    ]
    completed = pipeline.complete(x, to_devices(lanes))
    methods = {
        name: _run_method(job, name, pipeline, completed, splits, batch.shared)
        for name in pipeline.methods
        if any(job.wants(name, task.split) for task in tasks)
    }
    finished = Finished(methods, [to_host(completed)] if batch.kind is job.completion else [])
    return [
        (task.split, jax.tree.map(lambda leaf, lane=lane: leaf[lane], finished))
        for lane, task in enumerate(batch.tasks)
    ]


def _run_method(
    job: Job,
    name: str,
    pipeline: Pipeline,
    completed: Completed,
    splits: list[Split],
    shared: _Shared,
) -> Scored:
    """Results `[lane, draw, cell, ...]`."""
    method, (train, score, blocks) = job.methods[name], pipeline.methods[name]

    def one(draw: int, block: int) -> Scored:
        clinical = to_devices([split.draws[draw] for split in splits])

        def learn() -> Trained:
            return train(completed, clinical[0], to_devices([blocks[block]] * len(splits)))

        if method.labelled_only and shared.once(("whole", draw), partial(_whole, splits, draw)):
            trained = shared.once((name, draw, block), learn)
        else:
            trained = learn()
        scores, parts = score(trained.learnt, completed, clinical) if score else (None, None)
        weights = trained.weights if "weights" in job.returns else None
        scored = to_host(Scored(scores, parts, weights, trained.merit, trained.converged))
        return scored._replace(converged=scored.converged & to_host(completed.converged)[:, None])

    draws, cells = len(splits[0].draws), count_cells(method.axes(job.grid))

    def arrange(*parts: np.ndarray) -> np.ndarray:
        stacked = np.stack(parts, axis=1)
        return stacked.reshape(len(splits), draws, -1, *stacked.shape[3:])[:, :, :cells]

    return jax.tree.map(arrange, *(one(*place) for place in np.ndindex(draws, len(blocks))))


def _whole(splits: list[Split], draw: int) -> bool:
    """Whether no training sample that has a response has a gap."""
    return not any(np.isnan(s.x[0][s.draws[draw][0].y != 0]).any() for s in splits)


def _merge(job: Job, split: int, tasks: list[Finished]) -> Finished:
    """One split's tasks, with their ranks and `reg` among the cells."""

    def arrange(*parts: np.ndarray) -> np.ndarray:
        regs = min(len(job.grid.reg), len(parts))
        stacked = np.stack(parts).reshape(-1, regs, *parts[0].shape)  # [rank, reg, draw, cell, ...]
        return np.moveaxis(stacked, (0, 1), (1, 3)).reshape(len(parts[0]), -1, *parts[0].shape[2:])

    methods = {
        name: jax.tree.map(arrange, *(task.methods[name] for task in tasks if name in task.methods))
        for name in job.methods
        if job.wants(name, split)
    }
    return Finished(methods, [completed for task in tasks for completed in task.completed])


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX takes its LAPACK from here

    return ThreadpoolController()
