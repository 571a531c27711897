"""The loops and branches that all solvers share.

A solver is written for one problem, and `vmap` makes a batch of it. Left to itself, JAX then masks
every variable of a loop and runs both sides of a branch. Here the whole batch decides together.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from repjax.solvers.guard import no_derivative

State = TypeVar("State", bound=Any)
Tree = TypeVar("Tree")

_SHORT = 5  # rounds


@custom_vmap
def over_batch(value: Array) -> Array:
    """The largest `value` among all the problems of any enclosing `vmap`."""
    return value


@over_batch.def_vmap
def _reduce_batch(size: int, batched: list[bool], values: Array) -> tuple[Array, bool]:
    return over_batch(values.max(axis=0) if batched[0] else values), False


@custom_vmap
def _rides_along(idle: Array) -> Array:
    """Whether a problem is `idle` while its batch works. Alone it never is, which spares masks."""
    return jnp.zeros_like(idle)


@_rides_along.def_vmap
def _if_idle(size: int, batched: list[bool], idle: Array) -> tuple[Array, bool]:
    return idle if batched[0] else _rides_along(idle), batched[0]


@custom_vmap
def _batched_alike(state: Tree, others: Any) -> Tree:
    """`state`, all of which is batched if any part of it or of the `others` is."""
    return state


@_batched_alike.def_vmap
def _batch_all(size: int, batched: list[Any], state: Tree, others: Any) -> tuple[Tree, Any]:
    state = jax.tree.map(lambda has, a: a if has else lax.broadcast(a, (size,)), batched[0], state)
    return _batched_alike(state, others), jax.tree.map(lambda _: True, state)


def select(condition: Array, yes: Tree, no: Tree) -> Tree:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def iterate(advance: Callable[[State], State], state: State, *inputs: Any) -> State:
    """Advance a named tuple until its field `done` is true.

    In a batch, a finished problem keeps all its fields but `work`, which must hold only what no
    result depends on. So a result does not depend on the other problems of its batch.

    `inputs` only spare tracing. They are arrays that the steps read, and that a `vmap` may batch.
    The state is then batched from the start, and `vmap` need not retrace the loop to learn that.
    """

    def step(old: State) -> State:
        new, idle = advance(old), _rides_along(old.done)
        if not hasattr(new, "work"):
            return select(idle, old, new)
        kept = select(idle, old._replace(work=None), new._replace(work=None))
        return kept._replace(work=new.work)

    first = _as_carried(step, _batched_alike(state, inputs))
    return no_derivative(lax.while_loop(lambda state: over_batch(~state.done), step, first))


def repeat(count: int | Array, step: Callable[[Array, Tree], Tree], first: Tree) -> Tree:
    """`lax.fori_loop` from 0. The index is unsigned, which spares the handling of negative ones.

    An accelerator would launch kernels for each round's counter, so there a short loop is unrolled.
    """
    if isinstance(count, int) and count <= _SHORT and jax.default_backend() != "cpu":
        indices: Any = np.arange(count, dtype=np.uint32)
        for index in indices:
            first = step(index, first)
        return first
    zero: Any = np.uint32(0)
    end = count.astype(jnp.uint32) if isinstance(count, Array) else np.uint32(count)
    return lax.fori_loop(zero, end, step, _as_carried(lambda carry: step(zero, carry), first))


def scan(
    step: Callable[[Tree, Any], tuple[Tree, Any]], first: Tree, items: Any
) -> tuple[Tree, Any]:
    """`lax.scan`."""

    def once(carry: Tree) -> Tree:
        return step(carry, jax.tree.map(lambda leaf: leaf[0], items))[0]

    return lax.scan(step, _as_carried(once, first), items)


def blocks_of(count: int, width: int) -> np.ndarray:
    """The indices below `count`, as `[block, width]`. The last repeats to fill its block."""
    return np.arange(count + -count % width).clip(max=count - 1).reshape(-1, width)


def if_any(condition: Array, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`compute()` where `condition` holds. It is not run unless that is so for some problem."""

    def chosen() -> Tree:
        return select(_rides_along(~condition), otherwise, compute())

    return branch(over_batch(condition), chosen, lambda: otherwise)


def branch(condition: Array, yes: Callable[[], Tree], no: Callable[[], Tree]) -> Tree:
    """`lax.cond`."""
    return lax.cond(
        condition,
        lambda: _as_carried(lambda _: no(), yes()),
        lambda: _as_carried(lambda _: yes(), no()),
    )


def _as_carried(step: Callable[[Tree], Tree], first: Tree) -> Tree:
    """Under `shard_map`, a loop's first value must differ between devices if its later ones do."""

    def like(leaf: Array, later: jax.ShapeDtypeStruct) -> Array:
        missing = _varying(later) - _varying(jax.typeof(leaf))
        return lax.pcast(leaf, tuple(missing), to="varying") if missing else leaf

    while jax.sharding.get_abstract_mesh().manual_axes:
        widened = jax.tree.map(like, first, jax.eval_shape(step, first))
        if all(jax.tree.leaves(jax.tree.map(lambda a, b: a is b, first, widened))):
            break
        first = widened
    return first


def _varying(kind: Any) -> frozenset[str]:
    return getattr(kind.manual_axis_type, "varying", frozenset())
