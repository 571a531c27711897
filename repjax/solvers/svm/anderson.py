"""A jump towards the limit of a fixed-point iteration. It changes only the speed.

ADMM spirals slowly in on its solution. A mix of its last few points whose moves nearly cancel lies
far nearer to the centre. This is Anderson's (1965) extrapolation, damped as by Scieur, d'Aspremont
and Bach (2016), Regularized nonlinear acceleration.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from repjax.solvers.arithmetic import dot
from repjax.solvers.linalg import gauss_jordan
from repjax.solvers.loop import repeat, scan

State = TypeVar("State")

_MOVES = 5  # that are mixed
_STRIDE = 4  # steps in each move
STEPS = _MOVES * _STRIDE
_RIDGE = 1e-4


def extrapolate(
    step: Callable[[State], State],
    watched: Callable[[State], tuple[Array, Array]],
    first: State,
    count: int | Array,
    weight: Array,
    damping: Array,
) -> tuple[Array, Array]:
    """Take `count` steps, which is at most `STEPS`, and extrapolate two `watched` arrays.

    The moves of the first array decide the mix, with this `weight` for each of its values. A jump
    can land where the steps lead back to it, so `damping` must grow from 1 as the rounds go on.
    """

    def stride(old: State, taken: Array) -> tuple[State, tuple[Array, ...]]:
        left = _STRIDE if isinstance(count, int) else (count - taken).clip(0, _STRIDE)
        new = repeat(left, lambda _, state: step(state), old)
        return new, tuple(map(jnp.subtract, watched(new), watched(old)))

    last, (moves, other_moves) = scan(stride, first, np.arange(0, STEPS, _STRIDE, dtype=np.int32))
    # Regress the last move on the changes from one move to the next.
    changes = moves - jnp.pad(moves[1:], [(0, 1), (0, 0)])
    gram = dot(changes * weight[None], changes.T)
    # Where the steps only drift, the changes are rounding, and the move itself must hold them back.
    ridge = _RIDGE * damping * (gram[0, 0] + gram[-1, -1]) * np.eye(_MOVES - 1, dtype=gram.dtype)
    mix = gauss_jordan(gram[:-1, :-1] + ridge, gram[:-1, -1:])

    point, other = watched(last)
    return point + (mix * moves[1:]).sum(axis=0), other + (mix * other_moves[1:]).sum(axis=0)
