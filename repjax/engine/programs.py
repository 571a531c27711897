"""Stages as compiled programs. A program runs one stage in several lanes at once.

Every argument and result has a leading axis of lanes, which are spread over the devices.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from repjax.engine import cache as disk

# A stage is hundreds of small loops. These halve its compilation, for a tenth more run time.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 4,
}
_MOST_KEPT = 256


class Program(NamedTuple):
    """A stage that is compiled or soon will be, and the shapes of its results."""

    compiling: "Future[tuple[jax.stages.Compiled, int]]"
    results: Any

    def __call__(self, *arguments: Any) -> Any:
        return self.compiling.result()[0](*arguments)

    @property
    def bytes(self) -> int:
        """What one call holds on each device, by the compiler's own account."""
        return self.compiling.result()[1]


_PROGRAMS: dict[str, Program] = {}


def build(stage: partial[Any], arguments: tuple[Any, ...], compilers: Executor) -> Program:
    """The program for arguments of these shapes. It is traced here, and compiled in `compilers`."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=_lanes()) for leaf in leaves]
    name = repr((stage.func.__name__, stage.args, structure, shapes, jax.enable_x64.value))
    if name not in _PROGRAMS:
        if len(_PROGRAMS) >= _MOST_KEPT:
            del _PROGRAMS[next(iter(_PROGRAMS))]
        _PROGRAMS[name] = _stored(name) or _new(name, stage, structure.unflatten(shapes), compilers)
    return _PROGRAMS[name]


def in_lanes(stage: partial[Any]) -> Callable[..., Any]:
    """`stage` over a leading axis. A single lane is not vmapped, which spares its loops' masks."""

    def run(*arguments: Any) -> Any:
        if len(jax.tree.leaves(arguments)[0]) > 1:
            return jax.vmap(stage)(*arguments)
        results = stage(*jax.tree.map(lambda leaf: leaf[0], arguments))
        return jax.tree.map(lambda leaf: leaf[None], results)

    run.__name__ = stage.func.__name__
    return run


def to_devices(lanes: list[Any]) -> Any:
    """One tree of host arrays for each lane, as a program's argument."""

    def place(*leaves: np.ndarray) -> jax.Array | np.ndarray:
        stacked = np.stack(leaves) if len(leaves) > 1 else leaves[0][None]
        if len(leaves) == 1 and jax.default_backend() == "cpu":
            return stacked
        return jax.make_array_from_callback(stacked.shape, _lanes(), stacked.__getitem__)

    return jax.tree.map(place, *lanes)


def to_host(tree: Any) -> Any:
    """All lanes of a program's results, from whichever host has them."""
    if jax.process_count() > 1:
        tree = multihost_utils.process_allgather(tree, tiled=True)
    return jax.tree.map(np.asarray, tree)


def _stored(name: str) -> Program | None:
    if (found := disk.fetch(name)) is None:
        return None
    compiled, (results, size) = found
    program = Program(Future(), results)
    program.compiling.set_result((compiled, size))
    return program


def _new(name: str, stage: partial[Any], shapes: tuple[Any, ...], compilers: Executor) -> Program:
    function, lanes = in_lanes(stage), _lanes()
    if isinstance(lanes, NamedSharding):
        specs = {"in_specs": lanes.spec, "out_specs": lanes.spec}
        function = jax.shard_map(function, mesh=lanes.mesh, **specs, check_vma=False)
    lowered, options = jax.jit(function).lower(*shapes), _compiler_options()
    results = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), lowered.out_info
    )

    def finish() -> tuple[jax.stages.Compiled, int]:
        compiled = lowered.compile(options)
        held = compiled.memory_analysis()
        size = held.argument_size_in_bytes + held.temp_size_in_bytes + held.output_size_in_bytes
        disk.store(name, compiled, (results, size))
        return compiled, size

    return Program(compilers.submit(finish), results)


@cache
def _lanes() -> jax.sharding.Sharding:
    if jax.device_count() == 1:
        return jax.sharding.SingleDeviceSharding(jax.devices()[0])
    return NamedSharding(Mesh(np.array(jax.devices()), ("lane",)), PartitionSpec("lane"))


@cache
def _compiler_options() -> dict[str, Any]:
    """XLA's options come and go between versions, so try each on a trivial program first."""
    known = {}
    for name, value in _CPU_OPTIONS.items() if jax.default_backend() == "cpu" else ():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda x: x, compiler_options={name: value}).lower(0).compile()
            known[name] = value
    return known
