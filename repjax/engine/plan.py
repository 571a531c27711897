"""Compile a job's programs, as wide as the devices are and as memory allows."""

from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils

from repjax.compiling import Program
from repjax.completion import Completion, Settings
from repjax.core import limits
from repjax.engine import stages
from repjax.engine.job import Job, Split, count_cells, flat_cells
from repjax.engine.programs import build
from repjax.errors import InputError
from repjax.grid import Axes

_BRIEF = 500_000  # values × calls × cells, below which optimising takes longer than it saves
_OVERHEAD = 15_000  # the values that take as long as the steps of a call on next to none


class Classifiers(NamedTuple):
    """A method's programs, and its cells in the blocks that one call takes."""

    train: Program
    score: Program | None
    blocks: list[dict[str, np.ndarray]]


class Pipeline(NamedTuple):
    """A completion, and the methods that share it."""

    lanes: int
    complete: Program
    methods: dict[str, Classifiers]

    @property
    def bytes(self) -> int:
        """The most that it holds on a device: the completed split stays while methods run."""
        later = [p.bytes for methods in self.methods.values() for p in methods[:2] if p]
        kept = _bytes(self.complete.results) // jax.device_count()
        return max(self.complete.bytes, kept + max(later, default=0))


class Plan(NamedTuple):
    """The programs, and how many calls may be in flight."""

    pipelines: dict[type[Completion], Pipeline]
    threads: int


def plan(job: Job, example: Split) -> Plan:
    """Short of memory, run fewer splits at once, and then fewer cells."""
    size, budget = _bytes(example.x), _budget(job.memory)
    resident = 3 * size  # the cohort, as given and as the stages take it
    _refuse_unless_fits(example, resident + size, budget)
    # On a CPU, a split that runs alone stays in cache, and stops as soon as it has converged.
    width = max((budget - resident) // (4 * size), 1) if vectorises() else 1
    cells = max([1, *(count_cells(method.axes(job.grid)) for method in job.methods.values())])
    while True:
        with ThreadPoolExecutor(limits.cores()) as compilers:
            pipelines = {
                kind: _pipeline(job, kind, example, width, cells, compilers)
                for kind in job.by_completion
            }
        width = max(pipeline.lanes for pipeline in pipelines.values()) // jax.device_count()
        running = width * size + max(pipeline.bytes for pipeline in pipelines.values())
        if width == cells == 1:
            _refuse_unless_fits(example, resident + running, budget)
        if at_once := (budget - resident) // running:
            alone = jax.device_count() == 1 and not vectorises()
            return Plan(pipelines, min(at_once, limits.cores()) if alone else 1)
        if width > 1:
            width = max(width * (budget - resident) // running, 1)
        else:
            cells = ceil(cells / 2)


def vectorises() -> bool:
    """Whether a device takes many splits in one `vmap`, as accelerators do."""
    return jax.default_backend() != "cpu"


def _pipeline(
    job: Job, kind: type[Completion], example: Split, width: int, cells: int, compilers: Executor
) -> Pipeline:
    devices, tasks = jax.device_count(), len(job.tasks(kind))
    calls = ceil(tasks / (width * devices))
    lanes = devices * ceil(tasks / calls / devices)

    def laned(tree: Any) -> Any:
        return jax.tree.map(lambda a: jax.ShapeDtypeStruct((lanes, *a.shape), a.dtype), tree)

    program = partial(build, compilers=compilers, brief=_is_brief(job, kind, example))
    given = laned((example.x, Settings.at_rank(example.start, 1, 0, job.scale, job.whole_samples)))
    complete = program(partial(stages.complete, kind), given)
    split, clinical, methods = complete.results, laned(example.draws[0]), {}
    for name in job.by_completion[kind]:
        method = job.methods[name]
        blocks = _blocks(method.axes(job.grid), cells, example.start.dtype)
        stage = partial(stages.train, method, job.family)
        train, score = program(stage, (split, clinical[0], laned(blocks[0]))), None
        if "scores" in job.returns:
            scoring = partial(stages.score, "gene_parts" in job.returns)
            score = program(scoring, (train.results.learnt, split, clinical))
        methods[name] = Classifiers(train, score, blocks)
    return Pipeline(lanes, complete, methods)


def _is_brief(job: Job, kind: type[Completion], example: Split) -> bool:
    calls = len(job.tasks(kind)) * len(example.draws)
    cells = (count_cells(job.methods[name].axes(job.grid)) for name in job.by_completion[kind])
    return calls * max(cells, default=1) * max(example.x[0].size, _OVERHEAD) < _BRIEF


def _blocks(axes: Axes, most: int, dtype: np.dtype) -> list[dict[str, np.ndarray]]:
    """Equal blocks of at most `most` cells. The last cell repeats to fill them."""
    count, cells = count_cells(axes), flat_cells(axes, dtype)
    blocks = ceil(count / most)
    rows = np.arange(blocks * ceil(count / blocks)).clip(max=count - 1).reshape(blocks, -1)
    return [{name: values[row] for name, values in cells.items()} for row in rows]


def _budget(memory: float | str | None) -> int:
    """Bytes on each device."""
    statistics = jax.local_devices()[0].memory_stats() or {}
    if memory is not None:
        budget = limits.parse_bytes(memory)
    else:
        budget = int(statistics.get("bytes_limit") or limits.host_memory()) // 2
    if jax.default_backend() == "cpu":  # its devices share the host's memory
        budget //= jax.local_device_count()
    if jax.process_count() > 1:  # all hosts must make the same plan
        budget = int(multihost_utils.process_allgather(np.float32(budget)).min())
    return budget


def _bytes(tree: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def _refuse_unless_fits(example: Split, need: int, budget: int) -> None:
    if need > budget:
        patients, visits, genes = example.x[0].shape
        raise InputError(
            f"memory is {limits.format_bytes(budget)} per device, but {patients:,} training "
            f"patients × {genes:,} genes × {visits} visits need about {limits.format_bytes(need)}: "
            "raise memory (--memory on the command line), or keep fewer genes"
        )
