"""The projected gradient steps with which every round of NNLS begins."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from repjax.solvers.linalg import divide, times
from repjax.solvers.loop import repeat
from repjax.solvers.reductions import total
from repjax.solvers.status import Stop

STEPS_PER_ROUND = 32


class Progress(NamedTuple):
    """The state between rounds."""

    x: Array
    converged: Array
    steps: Array
    done: Array


def accelerated_gradient(
    gram: Array, correlation: Array, state: Progress, stop: Stop
) -> tuple[Array, Array]:
    """A round of FISTA, restarted whenever the momentum points uphill; and the steps so far."""
    step_size = divide(1, total(jnp.abs(gram)))  # Gershgorin: a safe step for each variable
    count = jnp.minimum(stop.max_steps - state.steps, STEPS_PER_ROUND)

    def step(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, ahead, age = carry
        new = jnp.maximum(ahead + step_size * (correlation - times(gram, ahead)), 0)
        new = jnp.where(index.astype(count.dtype) < count, new, x)
        age = jnp.where(total((new - ahead) * (new - x)) < 0, 0, age + 1)
        return new, new + age / (age + 3) * (new - x), age

    first = state.x, state.x, jnp.zeros((), gram.dtype)
    return repeat(STEPS_PER_ROUND, step, first)[0], state.steps + count
