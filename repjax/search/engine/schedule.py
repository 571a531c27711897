"""Spread the calls of `run_fold` over all cores, devices and hosts.

On one CPU, each of a few threads takes a fold at a time. Elsewhere a batch of folds is one program,
which the devices divide.
"""

from collections.abc import Collection, Generator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from math import prod
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh

from repjax.completion import Blank
from repjax.runtime import compiling, limits, progress
from repjax.search.engine import layout as layouts
from repjax.search.engine import on_host
from repjax.search.engine.fold import Fold, FoldResults, Job, Learner, Results, map_folds, run_fold
from repjax.search.engine.layout import Layout
from repjax.search.engine.search import Search
from repjax.search.engine.tasks import Tasks

_WORTH_OPTIMISING = 500_000  # values in all fits together, below which it costs more than it saves
_LEAST_VALUES = 15_000  # that a fit counts for, since its steps take time on any data


class Work(NamedTuple):
    """A job, the scikit-learn classifiers that read its completion, and how it is compiled."""

    job: Job
    on_host: dict[str, Learner]
    optimised: bool


class Plan(NamedTuple):
    """A search's compiled jobs and their layout. It serves any other splits of the same shape.

    Attributes:
        most_batches: that fit in memory at once.
    """

    work: list[Work]
    layout: Layout
    most_batches: int

    def only(self, labels: Collection[str]) -> Self:
        """Return the plan for some of the methods."""
        kept = []
        for job, hosted, optimised in self.work:
            learners = tuple(item for item in job.learners if item[0] in labels)
            hosted = {label: each for label, each in hosted.items() if label in labels}
            if learners or hosted:
                kept.append(Work(job._replace(learners=learners), hosted, optimised))
        return self._replace(work=kept)


def run(search: Search) -> list[FoldResults]:
    """Return each split's results, with one axis of cells."""
    how = plan(search)
    with progress.doing("cross-validating", len(search)):
        return list(stream(search, how))


def plan(search: Search) -> Plan:
    """Compile a search in the fastest layout that its memory allows."""
    work = [Work(job, hosted, _is_long(search, job)) for job, hosted in search.jobs().items()]
    cohort_bytes = search.data.x.values.nbytes
    shape = search.training_shape
    budget = layouts.checked_budget(search.memory, shape, cohort_bytes)

    def bytes_held(layout: Layout) -> int:
        """Compile the jobs in this layout, and return the memory that one batch needs."""
        folds = Tasks(search, layout).folds(0, layout.tasks * jax.device_count())
        programs = compiling.rehearse(lambda: [_call(each, layout, folds) for each in work])
        if not _is_alone(layout):
            return cohort_bytes + max(program.bytes for program in programs)
        # The results of a fold's earlier steps stay while the later ones run.
        results = jax.tree.leaves([program.results for program in programs])
        kept = sum(leaf.size * leaf.dtype.itemsize for leaf in results)
        return cohort_bytes + kept + max(program.bytes for program in programs)

    layout = layouts.spread(len(search), len(search.rows.members), cohort_bytes, budget)
    with progress.doing("compiling"):
        layout, held = layouts.within_budget(layout, bytes_held, budget, search.most_cells, shape)
    return Plan(work, layout, budget // held)


def stream(search: Search, how: Plan) -> Generator[FoldResults, None, None]:
    """Yield each split's results in turn, and count it as a step of the current activity."""
    tasks = Tasks(search, how.layout)
    size = how.layout.tasks * jax.device_count()  # the tasks in a batch
    x64 = jax.enable_x64.value

    def run_batch(first: int) -> list[FoldResults]:
        """Run every job on the batch that starts at task `first`. Return each task's results."""
        with jax.enable_x64(x64):  # which holds for one thread only
            folds = tasks.folds(first, size)
            by_job = [_fetch(_call(work, how.layout, folds)) for work in how.work]
        indices = range(min(size, len(tasks) - first))
        return [_of_task(how, folds, by_job, index) for index in indices]

    firsts = range(0, len(tasks), size)
    threads = min(layouts.threads(len(firsts)), how.most_batches)
    pool = ThreadPoolExecutor(threads)
    with limits.blas_threads(1 if max(threads, jax.local_device_count()) > 1 else None):
        try:
            arriving = chain.from_iterable(pool.map(run_batch, firsts))
            while of_one_split := list(islice(arriving, tasks.per_split)):
                methods, completed = jax.tree.map(lambda *each: np.stack(each), *of_one_split)
                methods = {label: tasks.places(label).take(methods[label]) for label in methods}
                progress.advance()
                yield FoldResults(methods, tasks.by_setting(completed))
        finally:
            pool.shutdown(cancel_futures=True)


def _is_alone(layout: Layout) -> bool:
    """Return whether a batch is one task."""
    return layout.tasks == jax.device_count() == 1


def _call(work: Work, layout: Layout, folds: Fold) -> FoldResults:
    """Run a job on a batch. A task that is alone has no axis of tasks in its results."""
    with compiling.optimising(work.optimised):
        if _is_alone(layout):
            return run_fold(work.job, layout.rows_at_once, _item(folds, 0))
        mesh = Mesh(np.array(jax.devices()), "task") if jax.device_count() > 1 else None
        return map_folds(work.job, layout, mesh, folds)


def _fetch(results: FoldResults) -> FoldResults:
    """Bring results to the host. Every host gets all of them."""
    if jax.process_count() > 1:
        return multihost_utils.process_allgather(results, tiled=True)
    return jax.tree.map(np.asarray, results)


def _of_task(how: Plan, folds: Fold, by_job: list[FoldResults], index: int) -> FoldResults:
    """Return one task's results from all jobs, and from the classifiers that run on the host."""
    methods: dict[str, Results] = {}
    kept = None
    for work, results in zip(how.work, by_job, strict=True):
        own, completed = results if _is_alone(how.layout) else _item(results, index)
        methods |= own
        if completed is None:
            continue
        for label, learner in work.on_host.items():
            methods[label] = on_host.train_and_score(learner, _item(folds, index), completed)
        if completed.factors is not None:
            new = completed.new._replace(so_far=None, from_first=None)
            kept = completed._replace(z={}, new=new, present=None)
    return FoldResults(methods, kept)


def _item(batch: Any, index: int) -> Any:
    """Return one task of a batch. An array with a leading length of 1 is shared by all tasks."""
    return jax.tree.map(lambda leaf: leaf[index % len(leaf)], batch)


def _is_long(search: Search, job: Job) -> bool:
    """Return whether a job runs for long enough to repay the compiler's optimisations."""
    kind = job.completing.kind
    least_cells = 2 if kind.has_rank else 1
    cells = max([least_cells, *(search.width(label) for label, _ in job.learners)])
    rows = len(search.rows.members) if kind.has_rank else 1
    fits = len(search) * rows * cells * (1 + len(search.shuffles))
    values = 0 if kind is Blank else prod(search.training_shape)
    return fits * max(values, _LEAST_VALUES) >= _WORTH_OPTIMISING
