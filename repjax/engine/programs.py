"""Stages as compiled programs. A program runs one stage in several lanes at once.

Every argument and result has a leading axis of lanes, which are spread over the devices.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from repjax import cache as disk
from repjax import compiling


class Program(NamedTuple):
    """A stage that is compiled or soon will be, and the shapes of its results."""

    pending: "Future[tuple[jax.stages.Compiled, int]]"
    results: Any

    def __call__(self, *arguments: Any) -> Any:
        return self.pending.result()[0](*arguments)

    @property
    def bytes(self) -> int:
        """What one call holds on each device, by the compiler's own account."""
        return self.pending.result()[1]


def build(
    stage: partial[Any], arguments: tuple[Any, ...], compilers: Executor, brief: bool
) -> Program:
    """The program for arguments of these shapes. It is traced here, and compiled in `compilers`."""
    name = compiling.describe(stage.func, (*stage.args, brief), arguments)
    return compiling.once(
        name, lambda: _stored(name) or _new(name, stage, arguments, compilers, brief)
    )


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
    program.pending.set_result((compiled, size))
    return program


def _new(
    name: str, stage: partial[Any], arguments: tuple[Any, ...], compilers: Executor, brief: bool
) -> Program:
    function, lanes = in_lanes(stage), _lanes()
    if isinstance(lanes, NamedSharding):
        function = jax.shard_map(
            function, mesh=lanes.mesh, in_specs=lanes.spec, out_specs=lanes.spec, check_vma=False
        )
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=lanes), arguments
    )
    lowered, options = jax.jit(function).lower(*shapes), compiling.options(brief)
    results = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), lowered.out_info
    )

    def finish() -> tuple[jax.stages.Compiled, int]:
        compiled = lowered.compile(options)
        held: Any = compiled.memory_analysis()
        size = held.argument_size_in_bytes + held.temp_size_in_bytes + held.output_size_in_bytes
        disk.store(name, compiled, (results, size))
        return compiled, size

    return Program(compilers.submit(finish), results)


@cache
def _lanes() -> jax.sharding.Sharding:
    if jax.device_count() == 1:
        return jax.sharding.SingleDeviceSharding(jax.devices()[0])
    return NamedSharding(Mesh(np.array(jax.devices()), ("lane",)), PartitionSpec("lane"))
