"""A `jax.jit` that compiles sooner. On small data, compiling is most of a first call.

A function of `jit` that is called on its own gets compiler options that suit our programs, and the
cache on disk. Inside a user's transformation it is a plain jitted function.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar
from functools import cache, lru_cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import jax
from jax.extend.backend import register_backend_cache

from repjax.core.checks import is_traced
from repjax.runtime import cache as disk
from repjax.runtime import limits, meshes

Function = TypeVar("Function", bound=Callable[..., Any])

_CPU_OPTIONS: dict[str, Any] = {
    # A program is hundreds of small loops. On jaxlib 0.10, these four halve its compilation.
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 4,
    # Only products go to the library YNNPACK. On jaxlib 0.12, a wide sweep then takes a third less.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}
_MOST_KEPT = 64  # programs, since each takes about 600 of the 65,530 maps that Linux allows


class Program(NamedTuple):
    """A function that is compiled or soon will be, and the shapes of its results."""

    pending: "Future[tuple[jax.stages.Compiled, int]]"
    results: Any

    @property
    def bytes(self) -> int:
        """The bytes that one call holds on each device, by the compiler's own account."""
        return self.pending.result()[1]


class _Rehearsal(NamedTuple):
    """The state of a `rehearse` call: the threads that compile, and the programs met so far."""

    compilers: Executor
    programs: list[Program]


_REHEARSAL: ContextVar[_Rehearsal | None] = ContextVar("rehearsal", default=None)
_OPTIMISED: ContextVar[bool] = ContextVar("optimised", default=True)


def jit(*static: int) -> Callable[[Function], Function]:
    """Return a decorator like `jax.jit`, with the places of the function's static arguments."""

    def decorate(function: Function) -> Function:
        plain = meshes.jit(*static)(function)

        @wraps(function)
        def call(*arguments: Any) -> Any:
            """Run the compiled program, or leave the call to JAX. A rehearsal only notes it."""
            arrays = [value for place, value in enumerate(arguments) if place not in static]
            leaves, structure = jax.tree.flatten(arrays)
            rehearsal = _REHEARSAL.get()
            if is_traced(leaves) or (rehearsal is None and _is_left_to_jax(leaves)):
                return plain(*arguments)
            fixed = tuple((place, arguments[place]) for place in static)
            shapes = tuple(map(shape_of, leaves))
            settings = _OPTIMISED.get(), jax.enable_x64.value
            program = _program(function, fixed, structure, shapes, *settings)
            if rehearsal is None:
                compiled, _ = program.pending.result()
                return compiled(*arrays)
            rehearsal.programs.append(program)
            return program.results

        return cast(Function, call)

    return decorate


def rehearse(function: Callable[..., Any], *arguments: Any) -> list[Program]:
    """Compile the functions of `jit` that a call would run, on all cores, and return them.

    None of them runs. Each gives the shapes of its results, so `function` may only pass those on.
    """
    with ThreadPoolExecutor(limits.cores()) as compilers:
        rehearsal = _Rehearsal(compilers, [])
        token = _REHEARSAL.set(rehearsal)
        try:
            function(*arguments)
        finally:
            _REHEARSAL.reset(token)
    return rehearsal.programs


@contextmanager
def optimising(wanted: bool) -> Iterator[None]:
    """Set whether a CPU's programs are optimised, for those compiled within this context.

    On jaxlib 0.10, one that is not compiles 4 times as fast, and runs 4 times as long.
    """
    token = _OPTIMISED.set(wanted)
    try:
        yield
    finally:
        _OPTIMISED.reset(token)


def opaque(data: jax.Array) -> jax.Array:
    """Return `data` such that XLA does no work on it while compiling, even if it is a constant.

    Otherwise the Gram matrix of 12,800 × 201 features that a user's `jit` closes over takes 20 s.
    """
    return jax.lax.optimization_barrier(data)


def shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
    """Return the shape and type of an array or a number."""
    kind = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


def _is_left_to_jax(leaves: list[Any]) -> bool:
    """Return whether the user is debugging, or has chosen where the work is to run."""
    config = jax.config.values
    if config["jax_disable_jit"] or config["jax_debug_nans"] or config["jax_default_device"]:
        return True
    default = {jax.local_devices()[0]}
    is_placed = any(isinstance(leaf, jax.Array) and leaf.devices() != default for leaf in leaves)
    return is_placed or not jax.sharding.get_abstract_mesh().empty


@lru_cache(_MOST_KEPT)
def _program(
    function: Callable[..., Any],
    fixed: tuple[tuple[int, Any], ...],
    structure: Any,
    shapes: tuple[jax.ShapeDtypeStruct, ...],
    optimised: bool,
    x64: bool,
) -> Program:
    """Load a program from disk, or else trace it and have it compiled."""
    name = repr((function.__qualname__, fixed, structure, shapes, optimised, x64))
    is_stored = _is_our_code((fixed, structure))
    if is_stored and (found := disk.fetch(name)) is not None:
        compiled, (results, size) = found
        return Program(_finished_future((compiled, size)), results)

    arguments = jax.tree.unflatten(structure, shapes)
    for place, value in fixed:
        arguments.insert(place, value)
    lower = jax.jit(function, static_argnums=tuple(dict(fixed))).lower
    lowered = Context().run(lower, *arguments)  # the function's own calls are not rehearsed
    results = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type), lowered.out_info
    )
    chosen = options(optimised)  # here, as JAX's settings may hold for this thread only

    def finish() -> tuple[jax.stages.Compiled, int]:
        """Compile and store the program, and return it with the bytes that a call holds."""
        compiled = lowered.compile(chosen)
        size = bytes_held(compiled)
        if is_stored:
            disk.store(name, compiled, (results, size))
        return compiled, size

    rehearsal = _REHEARSAL.get()
    pending = rehearsal.compilers.submit(finish) if rehearsal else _finished_future(finish())
    return Program(pending, results)


register_backend_cache(_program, "repjax's programs")  # so that `jax.clear_caches` frees them


def _is_our_code(static: Any) -> bool:
    """Return whether static arguments name no class of a user's, who may edit it between runs."""
    classes = (leaf for leaf in jax.tree.leaves(static) if isinstance(leaf, type))
    return all(each.__module__.partition(".")[0] in ("repjax", "numpy", "jax") for each in classes)


def bytes_held(compiled: jax.stages.Compiled) -> int:
    """Return what one call holds on each device. A backend that does not say counts as 0."""
    held = compiled.memory_analysis()
    return sum(getattr(held, f"{part}_size_in_bytes", 0) for part in ("argument", "temp", "output"))


def _finished_future(value: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(value)
    return future


def options(optimised: bool = True) -> dict[str, Any]:
    """Return the compiler's options for our programs on this backend."""
    known = _known_options()
    if known and (not optimised or jax.config.values["jax_disable_most_optimizations"]):
        return known | {"xla_backend_optimization_level": 0}
    return known


@cache
def _known_options() -> dict[str, Any]:
    """Return the `_CPU_OPTIONS` that this XLA accepts, or none if the backend is not a CPU.

    XLA's options come and go between versions, so each is tried on a trivial program first.
    """
    if jax.default_backend() != "cpu":
        return {}
    known = {}
    for name, value in _CPU_OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda x: x).lower(0).compile({name: value})
            known[name] = value
    return known
