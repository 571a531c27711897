"""Run the kernel's chunks on every core, device and host."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import psutil
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from threadpoolctl import ThreadpoolController

from repjax.evaluation.kernel import Shared, Tasks, score_tasks
from repjax.evaluation.plan import Plan, Size, parse_bytes, plan
from repjax.model.protocols import Method

_EVERYWHERE, _BY_TASK = PartitionSpec(), PartitionSpec("task")

# The kernel is hundreds of small loops. These halve its compilation, for a tenth more run time.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 4,
}


def plan_here(size: Size, memory: float | str | None) -> Plan:
    """The plan for this machine. By default a job may use half of the memory."""
    on_cpu = jax.default_backend() == "cpu"
    budget = _capacity() // 2 if memory is None else parse_bytes(memory)
    if on_cpu:  # CPU devices share the host's memory
        budget //= jax.local_device_count()
    if jax.process_count() > 1:  # all hosts must cut the same chunks
        budget = int(multihost_utils.process_allgather(np.float32(budget)).min())
    devices = jax.device_count()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = (cores or 1) if devices == 1 else 1
    return plan(size, budget, devices=devices, cores=cores, vectorise=not on_cpu)


def run_chunks(method: Method, shared: Shared, tasks: Tasks, how: Plan) -> Iterator[Any]:
    """Yield the kernel's results for consecutive chunks of `tasks`, on the host."""
    mesh = Mesh(np.array(jax.devices()), ("task",))
    count, length = len(tasks.rank), how.length * mesh.size

    def place(tree: Any, spec: PartitionSpec) -> Any:
        def one(leaf: np.ndarray) -> jax.Array:
            sharding = NamedSharding(mesh, spec)
            return jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__)

        return jax.tree.map(one, tree)

    def chunk(first: int) -> Tasks:
        rows = np.arange(first, first + length).clip(max=count - 1)  # the last one repeats
        return place(jax.tree.map(lambda leaf: leaf[rows], tasks), _BY_TASK)

    shared = place(shared, _EVERYWHERE)
    program = _sharded_kernel(method, how.width, mesh).lower(shared, chunk(0)).compile()
    x64 = jax.enable_x64.value  # as a context manager, it holds for one thread only

    def run(first: int) -> Any:
        with jax.enable_x64(x64):
            results = program(shared, chunk(first))
        if jax.process_count() > 1:
            results = multihost_utils.process_allgather(results, tiled=True)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: count - first], results)

    # Idle LAPACK threads spin, which halves the speed of cores that have work of their own.
    limit = 1 if max(how.threads, jax.local_device_count()) > 1 else None
    with _libraries().limit(limits=limit, user_api="blas"), ThreadPoolExecutor(how.threads) as pool:
        yield from pool.map(run, range(0, count, length))


@cache
def _sharded_kernel(method: Method, width: int, mesh: Mesh) -> Any:
    kernel: Callable[..., Any] = partial(score_tasks, method, width)
    specs = (_EVERYWHERE, _BY_TASK)
    kernel = jax.shard_map(kernel, mesh=mesh, in_specs=specs, out_specs=_BY_TASK, check_vma=False)
    return jax.jit(kernel, compiler_options=_compiler_options())


@cache
def _compiler_options() -> dict[str, Any]:
    """XLA's options come and go between versions, so try each on a trivial program first."""
    known = {}
    for name, value in _CPU_OPTIONS.items() if jax.default_backend() == "cpu" else ():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda x: x, compiler_options={name: value}).lower(0).compile()
            known[name] = value
    return known


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX takes its LAPACK from here

    return ThreadpoolController()


def _capacity() -> int:
    """An accelerator's memory, or else the host's, within a container's limit."""
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return int(limit)
    total = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
