"""The loop that runs every solver, and JAX's other loops in a form that `shard_map` accepts.

A solver is written for one problem, as a state and three functions of it:

    init(problem) -> state
    step(problem, state) -> state
    terminate(problem, state) -> bool

`vmap` makes a batch of it. A problem that has terminated then keeps its state while the others go
on, so no result depends on the rest of its batch.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from repjax.runtime.meshes import varying_like
from repjax.solvers.implicit import no_derivative

Problem = TypeVar("Problem")
State = TypeVar("State")


def iterate(
    step: Callable[[Problem, State], State],
    terminate: Callable[[Problem, State], Array],
    problem: Problem,
    state: State,
) -> State:
    """Take steps from `state` until `terminate` holds. The steps have no derivative."""
    advance = partial(step, problem)
    first = varying_like(advance, state)
    return no_derivative(lax.while_loop(lambda state: ~terminate(problem, state), advance, first))


def repeat(count: int | Array, step: Callable[[Array, State], State], first: State) -> State:
    """Run `lax.fori_loop` from 0. The index is unsigned, so it never counts from an array's end."""
    if isinstance(count, int) and _is_written_out(count):
        for index in np.arange(count, dtype=np.uint32):
            first = step(jnp.asarray(index), first)
        return first
    zero: Any = np.uint32(0)
    end = count.astype(np.uint32) if isinstance(count, Array) else np.uint32(count)
    return lax.fori_loop(zero, end, step, varying_like(partial(step, zero), first))


def scan(
    step: Callable[[State, Any], tuple[State, Any]], first: State, items: Any
) -> tuple[State, Any]:
    """Run `lax.scan`."""

    def first_step(carry: State) -> State:
        return step(carry, jax.tree.map(lambda leaf: leaf[0], items))[0]

    unroll = _is_written_out(len(jax.tree.leaves(items)[0]))
    return lax.scan(step, varying_like(first_step, first), items, unroll=unroll)


def _is_written_out(rounds: int) -> bool:
    """Return whether to unroll a loop, so that a GPU's compiler can fuse its rounds.

    That spares the paper's sweep over two fifths of its launches (`.ci/gpu`).
    """
    return isinstance(rounds, int) and rounds <= 8 and jax.default_backend() == "gpu"


def branch(condition: Array, yes: Callable[[], State], no: Callable[[], State]) -> State:
    """Run `lax.cond`."""
    return lax.cond(
        condition,
        lambda: varying_like(lambda _: no(), yes()),
        lambda: varying_like(lambda _: yes(), no()),
    )


def select(condition: Array, yes: State, no: State) -> State:
    """Choose between two pytrees, as `jnp.where` does between two arrays."""
    return jax.tree.map(partial(jnp.where, condition), yes, no)
