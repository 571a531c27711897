"""The loop that all solvers share: advance a state until it says that it is done."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax


class _State(Protocol):
    @property
    def done(self) -> Array: ...


BATCH = "problem"  # the axis along which `iterate_batch` maps

State = TypeVar("State", bound=_State)
Tree = TypeVar("Tree")


def select(condition: Array, yes: Tree, no: Tree) -> Tree:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def iterate(advance: Callable[[State], State], state: State) -> State:
    """Run one problem to its end."""
    return lax.while_loop(lambda state: ~state.done, advance, state)


def iterate_batch(
    advance: Callable[[State], State],
    states: State,
    distance: Callable[[State], Array],
    thrifty: bool,
) -> State:
    """`vmap(iterate)`, except that if `thrifty`, a round advances only the quarter that is worst.

    A few hard problems take most of the steps, and finished ones should not ride along.
    """
    count = len(states.done)
    advance_unfinished = jax.vmap(
        lambda state: select(state.done, state, advance(state)), axis_name=BATCH
    )

    def advance_some(states: State) -> State:
        urgency = jnp.where(states.done, -1, distance(states)).astype(jnp.float32)
        _, chosen = lax.top_k(urgency, max(count // 4, 4))
        moved = advance_unfinished(jax.tree.map(lambda leaf: leaf[chosen], states))
        hit = jnp.arange(count, dtype=chosen.dtype)[:, None] == chosen[None]
        in_place = jax.tree.map(lambda leaf: leaf[hit.argmax(axis=1)], moved)
        return jax.vmap(select)(hit.any(axis=1), in_place, states)

    one_round = advance_some if thrifty and count >= 8 else advance_unfinished
    return lax.while_loop(lambda states: ~states.done.all(), one_round, states)
