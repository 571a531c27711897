"""Run a function that was written for one device on a mesh: with explicit axes, or `shard_map`."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Function = TypeVar("Function", bound=Callable[..., Any])
Tree = TypeVar("Tree")


def jit(*static: int) -> Callable[[Function], Function]:
    """Return a `jax.jit` decorator with these static arguments, for a function of one problem.

    Where arrays have explicit shardings, the compiler chooses those inside. Every device gets the
    whole result, but the problems of an enclosing `vmap` stay divided as they were.
    """

    def decorate(function: Function) -> Function:
        plain = jax.jit(function, static_argnums=static)

        @wraps(function)
        def call(*arguments: Any, **options: Any) -> Any:
            fixed = {place: arguments[place] for place in static}
            given = [None if place in fixed else value for place, value in enumerate(arguments)]
            mesh = _explicit_mesh((given, options))
            if mesh is None:
                return plain(*arguments, **options)

            def local(given: list[Any], options: dict[str, Any]) -> Any:
                return plain(
                    *(fixed.get(place, value) for place, value in enumerate(given)), **options
                )

            with jax.sharding.use_abstract_mesh(mesh):
                whole = NamedSharding(mesh, PartitionSpec())
                run = jax.sharding.auto_axes(local, axes=mesh.explicit_axes, out_sharding=whole)
                return run(given, options)

        return cast(Function, call)

    return decorate


def divide_leading_axis(function: Callable[[Any], Tree], mesh: Mesh, items: Any) -> Tree:
    """Apply `function` on each device to its share of the `items`, and join the results.

    Every device gets the whole of an array whose leading axis has a length of 1.
    """
    divided = PartitionSpec(mesh.axis_names)
    specs = jax.tree.map(lambda leaf: divided if len(leaf) > 1 else PartitionSpec(), items)
    run = partial(jax.shard_map, function, in_specs=(specs,), out_specs=divided, check_vma=False)
    if jax.sharding.get_abstract_mesh().explicit_axes:
        return jax.reshard(run(mesh=mesh)(jax.reshard(items, specs)), PartitionSpec())
    automatic = Mesh(mesh.devices, mesh.axis_names)  # whose axes leave shardings to the compiler
    return run(mesh=automatic)(items)


def _explicit_mesh(tree: Any) -> jax.sharding.AbstractMesh | None:
    """Return the first mesh with explicit axes among the arrays of `tree`, or None."""
    meshes = (
        jax.typeof(a).sharding.mesh for a in jax.tree.leaves(tree) if isinstance(a, jax.Array)
    )
    return next((mesh for mesh in meshes if mesh.explicit_axes), None)


def varying_like(step: Callable[[Tree], Tree], first: Tree) -> Tree:
    """Mark a loop's `first` value as varying between devices wherever its later values do.

    `shard_map` demands that, and elsewhere this does nothing.
    """

    def like(leaf: jax.Array, later: jax.ShapeDtypeStruct) -> jax.Array:
        missing = _varying_axes(later) - _varying_axes(jax.typeof(leaf))
        return jax.lax.pcast(leaf, tuple(missing), to="varying") if missing else leaf

    while jax.sharding.get_abstract_mesh().manual_axes:
        widened = jax.tree.map(like, first, jax.eval_shape(step, first))
        if all(jax.tree.leaves(jax.tree.map(lambda a, b: a is b, first, widened))):
            break
        first = widened
    return first


def _varying_axes(kind: Any) -> frozenset[str]:
    """Return the axes of `shard_map` along which a value of this type varies between devices."""
    return getattr(kind.manual_axis_type, "varying", frozenset())
