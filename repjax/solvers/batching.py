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


def map_in_blocks(function: Callable[[Array], Tree], count: int, width: int) -> Tree:
    """Map `function` over the indices below `count`, with a `vmap` of `width` of them at a time."""
    if width == 1:
        return lax.map(function, jnp.arange(count))
    blocks = blocks_of(count, width)
    mapped = lax.map(jax.vmap(function), blocks)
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
        def one_problem(index: Array) -> Tree:
            def own(is_batched: bool, leaf: Array) -> Array:
                return leaf[index] if is_batched else leaf

            return function(*jax.tree.map(own, tuple(batched), arguments))

        if jax.export.is_symbolic_dim(size) or size <= width:
            axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
            results = jax.vmap(function, axes)(*arguments)
        else:
            results = map_in_blocks(one_problem, size, width)
        return results, jax.tree.map(lambda _: True, results)

    return blocked
