"""A jump towards the limit of a fixed-point iteration. It changes only the speed.

ADMM spirals slowly in on its solution. A mix of its last few points whose moves nearly cancel lies
far nearer to the centre. This is Anderson's (1965) extrapolation, damped as by Scieur, d'Aspremont
and Bach (2016), Regularized nonlinear acceleration.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from repjax.solvers.linalg import dot, gauss_jordan
from repjax.solvers.loop import repeat, scan

_MOVES, _STRIDE = 5, 4  # that are mixed, and the steps in each
STEPS = _MOVES * _STRIDE
_DAMPING = 1e-4

State = tuple[Array, Array, Array]


def extrapolate(
    step: Callable[[State], State], first: State, count: int | Array, weight: Array, caution: Array
) -> tuple[Array, Array]:
    """Take `count` steps, which is at most `STEPS`, and extrapolate the state's first two arrays.

    The moves of the first decide the mix, with this `weight` for each of its values. A jump can
    land where the steps lead back to it, so `caution` must grow from 1 as the rounds go on.
    """

    def stride(old: State, taken: Array) -> tuple[State, tuple[Array, Array]]:
        left = _STRIDE if isinstance(count, int) else (count - taken).clip(0, _STRIDE)
        new = repeat(left, lambda _, state: step(state), old)
        return new, (new[0] - old[0], new[1] - old[1])

    last, (moves, others) = scan(stride, first, np.arange(0, STEPS, _STRIDE, dtype=np.int32))
    # Regress the last move on the changes from one move to the next.
    changes = moves - jnp.pad(moves[1:], [(0, 1), (0, 0)])
    sums = dot(changes * weight[None], changes.T)[..., None]
    # Where the steps only drift, the changes are rounding, and the move itself must hold them back.
    size, sums = sums[0, 0, 0] + sums[-1, -1, 0], sums[:-1]
    ridge = _DAMPING * caution * size * np.eye(_MOVES - 1, dtype=sums.dtype)[..., None]
    mix = gauss_jordan(sums[:, :-1] + ridge, sums[:, -1:], jnp.ones((_MOVES - 1, 1), bool))[:, 0]
    return last[0] + (mix * moves[1:]).sum(axis=0), last[1] + (mix * others[1:]).sum(axis=0)
