"""Run a task's stages as compiled programs, each on several tasks at once.

Every argument and result has a leading axis of lanes, one for each task, which are spread over the
devices. A scikit-learn classifier's stages cannot be compiled, and run lane by lane on the host.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from repjax.methods.estimator import Estimator
from repjax.runtime import compiling
from repjax.runtime.compiling import Program
from repjax.search.engine.search import Search
from repjax.search.engine.task import Item, Stage, Value

_SMALL = 2**16  # values


@dataclass
class Pipeline:
    """The programs of one completion, and of the methods that share it.

    Attributes:
        optimised: whether they will run for long enough to repay the compiler's optimisations.
    """

    search: Search
    optimised: bool
    programs: dict[tuple[Stage, Any], Program] = field(default_factory=dict)

    def program(
        self, stage: Stage, arguments: tuple[Any, ...], compilers: Executor | None = None
    ) -> Program:
        """It is traced here, and compiled in `compilers`. A user's method's is never stored."""
        key = stage, jax.tree.structure(arguments)
        if key not in self.programs:
            fingerprint = self.search.fingerprint(stage.label) if stage.label else ""
            static = *stage.static, self.optimised, fingerprint
            name = compiling.describe(stage.function, static, arguments)
            lower = partial(_lower, stage, arguments)
            self.programs[key] = compiling.obtain(
                name, lower, compilers, self.optimised, stored=not fingerprint
            )
        return self.programs[key]

    @property
    def bytes(self) -> int:
        """The most that it holds on a device: earlier stages' results stay while later ones run."""
        kept = sum(count_bytes(program.results) for program in self.programs.values())
        return kept // jax.device_count() + max(
            (p.bytes for p in self.programs.values()), default=0
        )


@dataclass
class Compiler:
    """A `Runner` that runs nothing. It has each stage compiled, and gives its results' shapes."""

    pipeline: Pipeline
    compilers: Executor

    def call(self, stage: Stage, *arguments: Any) -> Any:
        return self.pipeline.program(stage, arguments, self.compilers).results

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        return [function(items[0])]


@dataclass
class Devices:
    """The `Runner` of a pipeline's programs, until it is told to `stop`."""

    pipeline: Pipeline
    stop: threading.Event

    def call(self, stage: Stage, *arguments: Any) -> Any:
        if self.stop.is_set():
            raise CancelledError
        if stage.label and issubclass(self.pipeline.search.methods[stage.label], Estimator):
            lanes = (stage.function(*stage.static, *lane) for lane in to_lanes(arguments))
            return jax.tree.map(lambda *leaves: np.stack(leaves), *lanes)
        return jax.block_until_ready(self.pipeline.program(stage, arguments)(*arguments))

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        return [function(item) for item in items]


def from_lanes(lanes: Sequence[Any]) -> Any:
    """One tree of host arrays for each lane, as one tree on the devices."""

    def place(*leaves: np.ndarray) -> jax.Array | np.ndarray:
        stacked = np.stack(leaves) if len(leaves) > 1 else leaves[0][None]
        if sharding := _sharding():
            return jax.make_array_from_callback(stacked.shape, sharding, stacked.__getitem__)
        is_cheap = jax.default_backend() == "cpu" and stacked.size < _SMALL  # to copy at every call
        return stacked if is_cheap else jax.device_put(stacked)

    return jax.tree.map(place, *lanes)


def to_lanes(tree: Any) -> list[Any]:
    """The inverse of `from_lanes`. Every host gets all lanes."""

    def fetch(leaf: jax.Array | np.ndarray) -> np.ndarray:
        if jax.process_count() > 1 and isinstance(leaf, jax.Array):
            leaf = multihost_utils.process_allgather(leaf, tiled=True)
        return np.asarray(leaf)

    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, lane) for lane in zip(*map(fetch, leaves), strict=True)]


def count_bytes(tree: Any) -> int:
    """Of all the arrays in a tree, or of their shapes."""
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def in_lanes(stage: Stage) -> Callable[..., Any]:
    """`stage` over a leading axis. A single lane is not vmapped, which spares its loops' masks."""
    function = partial(stage.function, *stage.static)

    def run(*arguments: Any) -> Any:
        if len(jax.tree.leaves(arguments)[0]) > 1:
            return jax.vmap(function)(*arguments)
        results = function(*jax.tree.map(lambda leaf: leaf[0], arguments))
        return jax.tree.map(lambda leaf: leaf[None], results)

    run.__name__ = stage.function.__name__
    return run


def _lower(stage: Stage, arguments: tuple[Any, ...]) -> jax.stages.Lowered:
    function, lanes = in_lanes(stage), _sharding()
    if lanes:
        function = jax.shard_map(
            function, mesh=lanes.mesh, in_specs=lanes.spec, out_specs=lanes.spec, check_vma=False
        )
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=lanes), arguments
    )
    return jax.jit(function).lower(*shapes)


@cache
def _sharding() -> NamedSharding | None:
    if jax.device_count() == 1:
        return None
    return NamedSharding(Mesh(np.array(jax.devices()), ("lane",)), PartitionSpec("lane"))
