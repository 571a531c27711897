"""Compile once, quickly, and through the cache. On small data, compiling is most of the wait."""

import gc
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import jax
import numpy as np

from repjax.core.checks import is_traced
from repjax.runtime import cache as disk
from repjax.runtime import meshes

Function = TypeVar("Function", bound=Callable[..., Any])

# A program is hundreds of small loops. These halve its compilation, for a tenth more run time.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 4,
}
_MOST_KEPT = 256


class Program(NamedTuple):
    """A function that is compiled or soon will be, and the shapes of its results."""

    pending: "Future[tuple[jax.stages.Compiled, int]]"
    results: Any

    def __call__(self, *arguments: Any) -> Any:
        return self.pending.result()[0](*arguments)

    @property
    def bytes(self) -> int:
        """What one call holds on each device, by the compiler's own account."""
        return self.pending.result()[1]


PROGRAMS: dict[str, Program] = {}


def jit(*static: int, optimised: bool = True) -> Callable[[Function], Function]:
    """`jax.jit` with these static arguments; on one CPU, with our options and cache."""

    def decorate(function: Function) -> Function:
        plain = meshes.jit(*static)(function)
        lower = jax.jit(function, static_argnums=static).lower

        @wraps(function)
        def call(*arguments: Any) -> Any:
            debugging = jax.config.values["jax_disable_jit"] or jax.config.values["jax_debug_nans"]
            elsewhere = jax.default_backend() != "cpu" or jax.device_count() > 1
            if debugging or elsewhere or is_traced(arguments):
                return plain(*arguments)
            arrays = [value for place, value in enumerate(arguments) if place not in static]
            name = describe(function, [arguments[place] for place in static], arrays)
            return obtain(name, lambda: lower(*arguments), optimised=optimised)(*arrays)

        return cast(Function, call)

    return decorate


def unfolded(data: jax.Array) -> jax.Array:
    """Return `data` such that XLA does no work on it while compiling, even if it is a constant.

    Otherwise the Gram matrix of 12,800 × 201 features that a user's `jit` closes over takes 20 s.
    """
    return jax.lax.optimization_barrier(data)


def describe(function: Callable[..., Any], static: Any, arrays: Any) -> str:
    """What tells one program from another. Only the shapes and types of `arrays` count."""
    leaves, structure = jax.tree.flatten(arrays)
    types = [(np.shape(leaf), str(getattr(leaf, "dtype", type(leaf)))) for leaf in leaves]
    return repr((function.__qualname__, static, structure, types, jax.enable_x64.value))


def obtain(
    name: str,
    lower: Callable[[], jax.stages.Lowered],
    compilers: Executor | None = None,
    optimised: bool = True,
    stored: bool = True,
) -> Program:
    """The program of this name: from memory, from disk, or else compiled, in `compilers` if any."""
    if (program := PROGRAMS.get(name)) is None or program.pending.cancelled():
        if len(PROGRAMS) >= _MOST_KEPT:
            PROGRAMS.pop(next(iter(PROGRAMS)), None)
        entry = name if stored else None
        program = PROGRAMS[name] = _stored(entry) or _new(
            entry, _uninterrupted(lower), compilers, optimised
        )
    return program


def _uninterrupted(lower: Callable[[], jax.stages.Lowered]) -> jax.stages.Lowered:
    """Tracing makes many small objects, on which the collector would spend a tenth of it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return lower()
    finally:
        if was_enabled:
            gc.enable()


def _stored(name: str | None) -> Program | None:
    if name is None or (found := disk.fetch(name)) is None:
        return None
    compiled, (results, size) = found
    return Program(_ready((compiled, size)), results)


def _new(
    name: str | None, lowered: jax.stages.Lowered, compilers: Executor | None, optimised: bool
) -> Program:
    results = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), lowered.out_info)
    chosen = options(optimised)  # here, as JAX's settings may hold for this thread only

    def finish() -> tuple[jax.stages.Compiled, int]:
        compiled = lowered.compile(chosen)
        size = bytes_held(compiled)
        if name is not None:
            disk.store(name, compiled, (results, size))
        return compiled, size

    return Program(compilers.submit(finish) if compilers else _ready(finish()), results)


def bytes_held(compiled: jax.stages.Compiled) -> int:
    """What one call holds on each device. Some backends do not say, which counts as nothing."""
    held = compiled.memory_analysis()
    return sum(getattr(held, f"{part}_size_in_bytes", 0) for part in ("argument", "temp", "output"))


def _ready(value: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(value)
    return future


def options(optimised: bool = True) -> dict[str, Any]:
    """A program that is not `optimised` compiles 4× faster, and runs 4× slower."""
    known = _known_options()
    if known and (not optimised or jax.config.values["jax_disable_most_optimizations"]):
        return known | {"xla_backend_optimization_level": 0}
    return known


@lru_cache
def _known_options() -> dict[str, Any]:
    """XLA's options come and go between versions, so try each on a trivial program first."""
    if jax.default_backend() != "cpu":
        return {}
    known = {}
    for name, value in _CPU_OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda x: x).lower(0).compile({name: value})
            known[name] = value
    return known
