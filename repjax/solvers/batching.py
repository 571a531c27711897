"""How solvers behave under `vmap`. Nothing here changes a result.

Left to itself, `vmap` runs both sides of every branch, and holds the working arrays of all
problems at once.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from repjax.solvers.loop import branch, select

Tree = TypeVar("Tree")

# The working values of one block of problems: what a CPU core caches, and what fills a GPU.
_CPU_BLOCK = 2**16
_ACCELERATOR_BLOCK = 2**26


@custom_vmap
def any_in_batch(condition: Array) -> Array:
    """Return whether `condition` holds for any problem of any enclosing `vmap`."""
    return condition


@any_in_batch.def_vmap
def _reduce_batch(size: int, batched: list[bool], conditions: Array) -> tuple[Array, bool]:
    return any_in_batch(conditions.any(axis=0) if batched[0] else conditions), False


def if_any(condition: Array, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """Return `compute()` where `condition` holds. A batch in which it never does skips the work."""
    return branch(
        any_in_batch(condition), lambda: select(condition, compute(), otherwise), lambda: otherwise
    )


def blocks_of(count: int, width: int) -> np.ndarray:
    """Return the indices below `count` as `[block, width]`. The last repeats to fill its block."""
    return np.arange(count + -count % width).clip(max=count - 1).reshape(-1, width)


def map_leading_axis(function: Callable[..., Tree], *arguments: Any, width: int) -> Tree:
    """Map `function` over its arguments' leading axis, with a `vmap` of `width` items at a time.

    All items share an array whose leading axis has a length of 1, and the work on it in a `vmap`.
    """
    count = max([1, *map(len, jax.tree.leaves(arguments))])
    axes = jax.tree.map(lambda leaf: 0 if len(leaf) > 1 else None, arguments)
    arguments = jax.tree.map(lambda leaf: leaf if len(leaf) > 1 else leaf[0], arguments)
    if count == 1:
        return jax.tree.map(lambda leaf: jnp.expand_dims(leaf, 0), function(*arguments))
    return _map_in_blocks(function, axes, arguments, count, width)


def _map_in_blocks(
    function: Callable[..., Tree], axes: Any, arguments: tuple[Any, ...], count: int, width: int
) -> Tree:
    """Return `vmap(function, axes)(*arguments)`, but take `width` of its items at a time."""
    if count <= width:
        return jax.vmap(function, axes)(*arguments)

    def one_item(index: Array) -> Tree:
        def own(leaf: Array, axis: int | None) -> Array:
            if axis is None:
                return leaf
            return lax.dynamic_index_in_dim(leaf, index, keepdims=False)

        return function(*jax.tree.map(own, arguments, axes))

    if width == 1:
        return lax.map(one_item, np.arange(count, dtype=np.uint32))
    blocks = blocks_of(count, width).astype(np.uint32)
    mapped = lax.map(jax.vmap(one_item), blocks)
    return jax.tree.map(lambda leaf: leaf.reshape(blocks.size, *leaf.shape[2:])[:count], mapped)


def in_blocks(function: Callable[..., Tree], values: int) -> Callable[..., Tree]:
    """Make a `vmap` of `function` take its problems a block at a time.

    Memory then stops growing with the batch, and a problem waits only for its own block. The result
    has no reverse derivative, so it belongs inside a function with a rule of its own.

    Args:
        values: about how many numbers one problem works on.
    """
    budget = _CPU_BLOCK if jax.default_backend() == "cpu" else _ACCELERATOR_BLOCK
    width = max(budget // values, 1)
    function = jax.jit(function)  # its batch then reuses the trace of one problem
    blocked = custom_vmap(function)

    @blocked.def_vmap
    def by_block(size: int, batched: list[Any], *arguments: Any) -> tuple[Tree, Any]:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        if jax.export.is_symbolic_dim(size):
            results = jax.vmap(function, axes)(*arguments)
        else:
            results = _map_in_blocks(function, axes, arguments, size, width)
        return results, jax.tree.map(lambda _: True, results)

    return blocked
