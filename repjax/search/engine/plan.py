"""Compile a search's programs, as wide as the devices are and as memory allows."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils

from repjax.completion import Blank, Completion
from repjax.errors import InputError
from repjax.methods.estimator import Estimator
from repjax.runtime import limits, progress
from repjax.search.engine.devices import Compiler, Pipeline, count_bytes
from repjax.search.engine.search import Search, Split
from repjax.search.engine.task import Job, task
from repjax.search.space import count_cells, count_settings

_WORTH_OPTIMISING = 500_000  # values × calls × cells, below which that takes longer than it saves
_CP = 2  # cells that a completion by CP is worth
_OVERHEAD = 15_000  # the values that take as long as the steps of a call on next to none
_CPU_LANES, _MANY = 4, 50  # so many splits for each core repay the longer compilation of lanes


class Plan(NamedTuple):
    """How to run a search.

    Attributes:
        lanes: the tasks in one batch, on all devices together.
        most_cells: that a method may train at once.
        most_batches: that fit in memory at once.
    """

    pipelines: dict[type[Completion], Pipeline]
    lanes: int
    most_cells: int
    most_batches: int


def plan(search: Search) -> Plan:
    """Short of memory, run fewer splits at once, and then fewer cells.

    The plan also serves any search that has some of the methods, on splits of the same shape.
    """
    example = replace(search, shuffles=search.shuffles[:1]).split(0)
    size, shape = count_bytes(example.x), example.x.train.values.shape
    budget = checked_budget(search.memory, shape, size)
    free = budget - 3 * size  # less the cohort and its copies
    width = _ideal_width(search, example.x.train.values.size, min(free, _on_host()) // (4 * size))
    cells = search.most_cells
    while True:
        width = even_width(ceil(len(search) / jax.device_count()), width)
        pipelines = _compile(search, example, width * jax.device_count(), cells)
        running = width * size + max(pipeline.bytes for pipeline in pipelines.values())
        if running <= free:
            return Plan(pipelines, width * jax.device_count(), cells, free // running)
        if width == cells == 1:
            raise too_large(shape, budget - free + running, budget)
        width, cells = smaller(width, cells, free / running)


def smaller(width: int, cells: int, share: float) -> tuple[int, int]:
    """The next lanes and cells to try, when only this `share` of the last ones fitted."""
    if width > 1:
        return max(int(width * share), 1), cells
    return 1, ceil(cells / 2)


def vectorises() -> bool:
    """Whether a device takes many splits in one `vmap`, as accelerators do."""
    return jax.default_backend() != "cpu"


def _ideal_width(search: Search, values: int, most: int) -> int:
    """The lanes on each device.

    On a CPU, a split that runs alone stays in cache, and stops as soon as it has converged. Only
    many tiny splits gain by company, which shares the overhead of every step.
    """
    if vectorises():
        return max(most, 1)
    many_and_tiny = values <= _OVERHEAD and len(search) >= _MANY * limits.cores()
    return max(min(_CPU_LANES, most), 1) if many_and_tiny else 1


def even_width(splits: int, most: int) -> int:
    """At `most` so many lanes that the last batch has few idle ones."""
    return ceil(splits / ceil(splits / most))


def _compile(
    search: Search, example: Split, lanes: int, cells: int
) -> dict[type[Completion], Pipeline]:
    """A task that is given shapes in place of arrays meets every program that it needs."""
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct((lanes, *a.shape), a.dtype), example)
    pipelines = {kind: Pipeline(search, _optimises(search, kind)) for kind in search.by_completion}
    compilers = ThreadPoolExecutor(limits.cores())
    try:
        with progress.doing("compiling"):
            for kind, pipeline in pipelines.items():
                job = Job.of(search, kind, cells)
                in_jax = tuple(m for m in job.members if not issubclass(m.method, Estimator))
                task(job._replace(members=in_jax), shapes, Compiler(pipeline, compilers))
            compilers.shutdown()
    finally:
        compilers.shutdown(wait=False, cancel_futures=True)  # after an interrupt
    return pipelines


def _optimises(search: Search, kind: type[Completion]) -> bool:
    settings = count_settings(search.grid, kind.has_rank)
    calls = len(search) * settings * (1 + len(search.shuffles))
    cells = [count_cells(search.spaces[label].own) for label in search.by_completion[kind]]
    work = max([*cells, _CP if kind.has_rank else 1])
    values = 0 if kind is Blank else search.splits.train.shape[1] * search.data.x.values[0].size
    return calls * work * max(values, _OVERHEAD) >= _WORTH_OPTIMISING


def _on_host() -> int:
    """Bytes for each device's lanes on the host, where all of them are first put together."""
    return _agreed(limits.host_memory() // 2 // jax.device_count())


def _agreed(budget: int) -> int:
    """The least of all hosts' budgets, since they must make the same plan."""
    if jax.process_count() == 1:
        return budget
    return int(multihost_utils.process_allgather(np.float32(budget)).min())


def budget_of(memory: float | str | None) -> int:
    """Bytes on each device."""
    statistics = jax.local_devices()[0].memory_stats() or {}
    if memory is not None:
        budget = limits.parse_bytes(memory)
    else:
        budget = int(statistics.get("bytes_limit") or limits.host_memory()) // 2
    if jax.default_backend() == "cpu":  # its devices share the host's memory
        budget //= jax.local_device_count()
    return _agreed(budget)


def checked_budget(memory: float | str | None, shape: tuple[int, ...], size: int) -> int:
    """`budget_of`, if it has room for a few copies of patients that take `size` bytes."""
    if 4 * size > (budget := budget_of(memory)):
        raise too_large(shape, 4 * size, budget)
    return budget


def too_large(shape: tuple[int, ...], need: int, budget: int) -> InputError:
    """The refusal of training patients of this shape."""
    patients, visits, genes = shape
    return InputError(
        f"memory is {limits.format_bytes(budget)} per device, but {patients:,} training "
        f"patients × {genes:,} genes × {visits} visits need about {limits.format_bytes(need)}: "
        "raise memory (--memory on the command line), or keep fewer genes"
    )
